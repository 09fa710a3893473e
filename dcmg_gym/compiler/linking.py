"""Optimise an entry point as one whole, and make machine code only once.

Numba optimises each function together with all that it calls, and makes machine code of that. A function
that lies eight calls deep would be treated eight times.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from numba.core import cgutils, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# A longer function is called and not copied, as LLVM would optimise it again in each caller.
_INLINED_BLOCKS = 35
# Numba's passes for reference counts, array expressions, closures and reports, of which there are none.
_IDLE_PASSES = {"ir_legalization", "nopython_rewrites", "inline_closure_likes", "annotate_types"}


class _Part(JITCodeLibrary):
    """One function's LLVM code, which only names those that it calls."""

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if len(function.blocks) > _INLINED_BLOCKS:
                function.attributes.add("noinline")
        self._final_module.link_in(llvm.parse_assembly(cgutils.normalize_ir_text(str(ir_module))))

    def finalize(self) -> None:
        self._finalized = True


class _Whole(_Part):
    def finalize(self) -> None:
        self._raise_if_finalized()
        module = self._final_module
        own = {function.name for function in module.functions if not function.is_declaration}
        reached = list(dict.fromkeys(self._linking_libraries))
        for library in reached:
            if isinstance(library, _Part):
                module.link_in(library._final_module, preserve=True)
                reached += [one for one in dict.fromkeys(library._linking_libraries) if one not in reached]
        for library in reached:
            if not isinstance(library, _Part):  # Numba's own, such as `min`.
                module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = llvm.Linkage.internal
        module.verify()
        self._optimize_final_module()
        self._finalize_final_module()

    def _optimize_final_module(self) -> None:
        """The loops are over a few buses or units. Unrolling or vectorising them only makes more code."""
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
        passes = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes.getModulePassManager().run(self._final_module, passes)


@contextmanager
def _long_job() -> Iterator[None]:
    """Compiling makes millions of objects that last, which Python would search for garbage many times.

    It also recurses as deeply as the calls and blocks of the source are nested.
    """
    collecting, depth = gc.isenabled(), sys.getrecursionlimit()
    gc.disable()
    sys.setrecursionlimit(depth + 1000)
    try:
        yield
    finally:
        sys.setrecursionlimit(depth)
        if collecting:
            gc.enable()


@cache
def _remembering(context: Any) -> Any:
    """A twin of Numba's typing context, which searches its many templates only once for each operation."""
    twin = copy(context)
    known: dict[Any, Any] = {}

    def resolve(function: Any, arguments: Any, keywords: Any) -> Any:
        typed = all(isinstance(one, types.Type) for one in arguments)  # A constant index comes as its value.
        if keywords or not typed or isinstance(function, types.Dispatcher):
            return context.resolve_function_type(function, arguments, keywords)
        if known.get(key := (function, *arguments)) is None:
            known[key] = context.resolve_function_type(function, arguments, keywords)
        return known[key]

    twin.resolve_function_type = resolve
    return twin


class _Lean(Compiler):
    def define_pipelines(self) -> Any:
        self.state.typingctx = _remembering(self.state.typingctx)
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [entry for entry in pipeline.passes if entry[0].name() not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


class PartCompiler(_Lean):
    """For a function that only compiled functions call."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = _Part(state.targetctx.codegen(), function.__qualname__)
        state.flags.no_compile = True
        result = super().compile_extra(function)
        # Numba files a function under its built-in wrapper. Any built-in of its own serves as that key.
        key = object().__sizeof__
        state.targetctx.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


class WholeCompiler(_Lean):
    """For an entry point."""

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _Whole(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        with _long_job():
            result = super().compile_extra(function)
        for environment in result._find_referenced_environments():  # `print` needs its function's.
            codegen.set_env(environment.env_name, environment)
        return result

"""Optimise an entry point as one whole, and make machine code only once.

Numba optimises each function together with all that it calls, and makes machine code of that. A function
that lies eight calls deep would be treated eight times.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Part(JITCodeLibrary):
    """One function's LLVM code, which only names those that it calls."""

    def finalize(self) -> None:
        self._finalized = True


class _Whole(JITCodeLibrary):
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
        self._optimize_final_module()
        self._finalize_final_module()


class PartCompiler(Compiler):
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


class WholeCompiler(Compiler):
    """For an entry point."""

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _Whole(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        result = super().compile_extra(function)
        for environment in result._find_referenced_environments():  # `print` needs its function's.
            codegen.set_env(environment.env_name, environment)
        return result

"""What Numba asks for an entry point's machine code before it compiles, and hands it to afterwards."""

import pickle
import sys
import zlib
from functools import cache
from typing import Any

from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from dcmg_gym.compiler import folders
from dcmg_gym.compiler.key import code_key


class ContentCache(NullCache):
    """One file for each key, and no index, so that processes and installs have nothing to fight over."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name = self._name(sig)
        for content in folders.read(name) if name else ():
            try:
                pickled = zlib.decompress(content)
            except zlib.error:  # Its checksum shows a damaged file.
                continue
            return CompileResult._rebuild(target_context, *pickle.loads(pickled))
        _announce()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        # Dynamic globals are addresses in this process.
        if not cres.library.has_dynamic_globals and (name := self._name(sig)):
            folders.write(name, zlib.compress(serialize.dumps(cres._reduce()), 1))

    def _name(self, signature: Any) -> str | None:
        argument_types, _ = sigutils.normalize_signature(signature)
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        key = code_key(self._dispatcher, argument_types, processor)
        return key and f"{self._dispatcher.__name__[:20]}-{key}"


@cache
def _announce() -> None:
    if folder := folders.writable_folder():
        then = f"Later runs load it from {folder}."
    else:
        then = "To keep it for later runs, set NUMBA_CACHE_DIR to a folder that only you can write."
    notice = f"dcmg-gym is compiling its simulator, which takes up to about 20 s. {then}"
    print(notice, file=sys.stderr, flush=True)

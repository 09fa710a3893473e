"""The files of the compiled-code cache. They hold pickles, so only the user's own, and root's, are read."""

import os
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import platformdirs

UNUSED_DAYS = 30
_NAME = "dcmg-gym"
_SUFFIX = ".jit"


def read(name: str) -> Iterator[bytes]:
    """The copies of an entry, from the folder that is written and from read-only ones before it."""
    for folder in _folders():
        path, content = folder / (name + _SUFFIX), None
        with suppress(OSError), path.open("rb") as file:
            # The open file is judged, as the owner of a folder further up could swap the path.
            if _trusted(os.fstat(file.fileno())):
                content = file.read()
                os.utime(path)
        if content is not None:
            yield content
        if _writable(folder):
            return


def write(name: str, content: bytes) -> None:
    """Store an entry in one move, and drop those that no install has used for long. It may fail unseen."""
    if (folder := writable_folder()) is None:
        return
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(OSError):
            if path.stat().st_mtime < time.time() - UNUSED_DAYS * 86_400:
                path.unlink()
    with suppress(OSError):
        handle, draft = tempfile.mkstemp(_SUFFIX, "draft-", folder)
        try:
            with open(handle, "wb") as file:
                file.write(content)
            os.chmod(draft, 0o644)  # An image built by root serves whoever runs it.
            os.replace(draft, folder / (name + _SUFFIX))
        finally:
            Path(draft).unlink(missing_ok=True)


def writable_folder() -> Path | None:
    return next(filter(_writable, _folders()), None)


def _folders() -> Iterator[Path]:
    """The folders that exist or can be made, and that no other user can write, the best first."""
    for find, mode in ((_lasting_folder, 0o755), (_temporary_folder, 0o700)):
        try:
            folder = find()
            if not folder.is_absolute():  # A user without a home.
                continue
            folder.mkdir(mode, parents=True, exist_ok=True)
            link, target = folder.lstat(), folder.stat()
        except (OSError, RuntimeError):
            continue
        if _owned(link) and _trusted(target):
            yield folder


def _lasting_folder() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen).absolute() / _NAME
    return platformdirs.user_cache_path(_NAME, appauthor=False)


def _temporary_folder() -> Path:
    """On Windows each user has a temporary folder of their own."""
    return Path(tempfile.gettempdir()) / (f"{_NAME}-{os.geteuid()}" if os.name == "posix" else _NAME)


def _owned(status: os.stat_result) -> bool:
    return os.name != "posix" or status.st_uid in (0, os.geteuid())


def _trusted(status: os.stat_result) -> bool:
    return os.name != "posix" or (_owned(status) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))


def _writable(folder: Path) -> bool:
    return os.access(folder, os.W_OK | os.X_OK)

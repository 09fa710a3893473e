"""Timers that stand still while the package compiles or loads its machine code, which is no agent's doing."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_running: ContextVar[tuple["Timer", ...]] = ContextVar("timers", default=())


class Timer(ABC):
    """It runs inside its `with` blocks."""

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def stop(self) -> None: ...

    def __enter__(self) -> None:
        self._outer = _running.get()
        _running.set((*self._outer, self))
        self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()
        _running.set(self._outer)


@contextmanager
def timers_stopped() -> Iterator[None]:
    timers = _running.get()
    _running.set(())
    for timer in reversed(timers):
        timer.stop()
    try:
        yield
    finally:
        _running.set(timers)
        for timer in timers:
            timer.start()

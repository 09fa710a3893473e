"""A limit on an agent's time, which also ends a call that would never return."""

import faulthandler
import os
import signal
import threading
import time
from numbers import Real
from types import FrameType
from typing import Any

from dcmg_gym.compiler.timers import Timer
from dcmg_gym.errors import InputError

MAX_LIMIT_S = 86_400
SETUP_S = 60.0  # To import and build an agent.
GRACE_S = 2.0  # From the alarm to the end of a worker that does not heed it.
_REPEAT_S = 0.1
_SOON_S = 1e-6  # An alarm in no time at all would be none.

_last_words: int | None = None  # A worker's descriptor for the watchdog's traceback.


class Overdue(BaseException):
    """It is no `Exception`, so that an agent's own `except Exception` lets it through."""


def checked_limit(seconds: Any) -> float | None:
    if seconds is None:
        return None
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or not 0 < float(seconds) <= MAX_LIMIT_S:
        raise InputError(f"time_limit_s = {seconds!r}: give seconds above 0, up to {MAX_LIMIT_S:,}")
    return float(seconds)


def make_expendable() -> None:
    """Let a `Deadline` end this process, which is a worker, when an agent cannot be interrupted."""
    global _last_words
    if _last_words is None:
        _last_words = os.open(os.devnull, os.O_WRONLY)


class Deadline(Timer):
    """Raises `Overdue` from a `with` block that takes longer than `seconds` by the clock.

    An alarm interrupts Python code, on the main thread of a POSIX system. Native code does not heed it,
    so a worker also has a watchdog, which needs no interpreter lock to end the process.
    """

    def __init__(self, seconds: float | None, what: str) -> None:
        self.seconds, self.what = seconds, what
        self._rings = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()

    def __enter__(self) -> None:
        self._taken_s = 0.0
        super().__enter__()

    def __exit__(self, *raised: object) -> None:
        super().__exit__()
        if self.seconds is not None and self._taken_s > self.seconds and raised[0] is not KeyboardInterrupt:
            raise Overdue(f"{self.what} took longer than the limit of {self.seconds:g} s")

    def start(self) -> None:
        if self.seconds is None:
            return
        left_s = max(self.seconds - self._taken_s, _SOON_S)
        if _last_words is not None:
            faulthandler.dump_traceback_later(left_s + GRACE_S, exit=True, file=_last_words)
        self._start_s = time.perf_counter()
        if self._rings:
            self._handler = signal.signal(signal.SIGALRM, self._ring)
            self._timer = signal.setitimer(signal.ITIMER_REAL, left_s, _REPEAT_S)

    def stop(self) -> None:
        if self.seconds is None:
            return
        taken_s = time.perf_counter() - self._start_s
        self._taken_s += taken_s
        if self._rings:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, self._handler or signal.SIG_DFL)
            if self._timer[0]:  # The caller's own alarm goes on.
                signal.setitimer(signal.ITIMER_REAL, max(self._timer[0] - taken_s, _SOON_S), self._timer[1])
        if _last_words is not None:
            faulthandler.cancel_dump_traceback_later()

    def _ring(self, _: int, frame: FrameType | None) -> None:
        while frame is not None:
            if frame.f_code in (Deadline.__enter__.__code__, Deadline.__exit__.__code__):
                return  # Raising here would leave the alarm set.
            frame = frame.f_back
        raise Overdue

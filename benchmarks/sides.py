"""Two versions side by side: each is a process that runs the calling script's functions on request."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[1]
SERVE = "--serve"

Answer = TypeVar("Answer")


class Side:
    """What `python` has installed, or the source in a folder."""

    def __init__(self, python: str = sys.executable, source: Path | None = None) -> None:
        self.variables = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONWARNINGS": "ignore"}
        if source:
            self.variables["PYTHONPATH"] = str(source)
        self._process: Any = subprocess.Popen(
            [python, sys.argv[0], SERVE], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=self.variables
        )

    def call(self, function: Callable[..., Answer], *arguments: Any) -> Answer:
        pickle.dump((function, arguments), self._process.stdin)
        self._process.stdin.flush()
        if not self._process.stdout.peek(1):
            sys.exit(f"{function.__name__} failed in {self._process.args[0]}")
        answer: Answer = pickle.load(self._process.stdout)
        return answer

    def close(self) -> None:
        self._process.communicate()


def serve_if_asked() -> None:
    """In a process that `Side` started, answer its calls and exit."""
    if SERVE not in sys.argv:
        return
    requests: Any = sys.stdin.buffer
    with os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)
        while requests.peek(1):
            function, arguments = pickle.load(requests)
            pickle.dump(function(*arguments), answers)
            answers.flush()
    sys.exit()


@contextmanager
def now_and_then(commit: str) -> Iterator[tuple[Side, Side]]:
    """This checkout, and one of its commits."""
    command = ["git", "archive", commit, "dcmg_gym", "baselines", "configs"]
    archive = io.BytesIO(subprocess.check_output(command, cwd=ROOT))
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=archive) as files:
        files.extractall(folder, filter="data")
        for name in ("baselines", "configs"):
            Path(folder, name).rename(Path(folder, f"dcmg_{name}"))
        with closing(Side()) as now, closing(Side(source=Path(folder))) as then:
            yield now, then


def report(name: str, pairs: list[tuple[float, float]], scale: float = 1.0) -> None:
    """Print each side's median, and the median and range of `scale` times the first over the second."""
    ratios = [scale * first / second for first, second in pairs]
    sides = [median(side) for side in zip(*pairs, strict=True)]
    figures = " ".join(f"{side:10,.{0 if side > 1000 else 2}f}" for side in sides)
    print(f"  {name:30} {figures} {median(ratios):7.2f}   {min(ratios):.2f} to {max(ratios):.2f}", flush=True)

"""What a run says while it goes on. Names are printed as they are, never read as markup."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from rich import progress
from rich.console import Console
from rich.text import Text


def say(line: str, style: str = "") -> None:
    Console().print(plain(line, style), soft_wrap=True)


def starting(*, shown: bool = True) -> AbstractContextManager[object]:
    """A spinner for while the agents load and the first environment resets."""
    if not shown:
        return nullcontext()
    return Console(stderr=True).status("Starting. The first run after an install compiles the plant.")


@contextmanager
def progress_bar(
    label: str, total: int, *, done: int = 0, shown: bool = True
) -> Iterator[Callable[..., None]]:
    """A bar on standard error. It yields `advance(count=1)`; a log file gets a line for each tenth."""
    console = Console(stderr=True)
    shown = shown and done < total
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        disable=not (shown and console.is_terminal),
        speed_estimate_period=600,
    )
    task = bar.add_task(label, total=total, completed=done)

    def advance(count: int = 1) -> None:
        nonlocal done
        before, done = done, done + count
        bar.advance(task, count)
        if shown and not console.is_terminal and 10 * done // total > 10 * before // total:
            console.print(plain(f"{label} {done}/{total}"))

    with bar:
        yield advance


def plain(text: str, style: str = "") -> Text:
    return Text("".join(letter if letter.isprintable() else "?" for letter in text), style)

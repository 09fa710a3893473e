"""Results in the terminal."""

from rich import box
from rich.columns import Columns
from rich.console import Console
from rich.table import Table as RichTable

from dcmg_gym.evaluation.progress import plain, progress_bar, say, starting
from dcmg_gym.evaluation.results import Results
from dcmg_gym.report import tables

__all__ = ["print_results", "print_tables", "progress_bar", "say", "starting"]


def print_tables(*beside: tables.Table) -> None:
    Console().print(Columns(map(_lay_out, beside), padding=(0, 4)))


def _lay_out(table: tables.Table) -> RichTable:
    laid_out = RichTable(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), pad_edge=False)
    laid_out.add_column(plain(table.header[0]), overflow="fold")
    for column, title in enumerate(table.header[1:], 1):
        # Titles and sentences wrap, so that no figure has to.
        texts = [title, *(row[column] for row in table.rows)]
        pieces = [piece for text in texts for piece in (text.split() if text[:1].isalpha() else [text])]
        laid_out.add_column(plain(title), justify="right", width=max(6, *map(len, pieces)), overflow="fold")
    for row in table.rows:
        laid_out.add_row(*map(plain, row))
    return laid_out


def print_results(results: Results) -> None:
    say(tables.setting(results), "bold")
    Console().print(_lay_out(headline := tables.headline(results)), plain(headline.caption, "dim"))
    for note in tables.solver_notes(results) + tables.other_notes(results):
        say(note)
    for note in tables.failure_notes(results):
        say(note, "red")

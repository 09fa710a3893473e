"""Results in the terminal."""

from rich import box
from rich.columns import Columns
from rich.console import Console
from rich.table import Table as RichTable

from dcmg_gym.evaluation.progress import plain, progress_bar, say, starting
from dcmg_gym.evaluation.results import Results
from dcmg_gym.evaluation.suite import SuiteResults, task_name
from dcmg_gym.report import standing, tables

__all__ = ["print_results", "print_suite", "print_tables", "progress_bar", "say", "starting"]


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
    for table in (tables.headline(results), *standing.task_scores(results)):
        Console().print(_lay_out(table), plain(table.caption, "dim"))
    _print_notes(results, tables.solver_notes(results))


def print_suite(suite: SuiteResults) -> None:
    say(standing.suite_setting(suite), "bold")
    Console().print(_lay_out(table := standing.suite_by_task(suite)), plain(table.caption, "dim"))
    for env_id, results in suite.tasks.items():
        _print_notes(results, [], f"{task_name(env_id)}: ")
    for sentence in standing.suite_standing(suite):
        say(sentence)


def _print_notes(results: Results, first: list[str], prefix: str = "") -> None:
    for note in first + tables.other_notes(results):
        say(prefix + note)
    for note in tables.failure_notes(results):
        say(prefix + note, "red")

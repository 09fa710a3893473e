"""The leaderboard as Markdown: its own page, and the headline in the README."""

import re
from collections.abc import Sequence

from dcmg_gym import __version__
from dcmg_gym.errors import InputError
from dcmg_gym.evaluation.results import Results
from dcmg_gym.evaluation.suite import SuiteResults
from dcmg_gym.report import standing, tables

START, END = "<!-- leaderboard -->", "<!-- /leaderboard -->"
SIGNATURE = "<!-- Written by `dcmg leaderboard`, which replaces this whole page. -->"

_LEAK = (
    "**The forecasts of this task leak:** two successive ones give back the true load and PV. It is kept "
    "for results that were made on it, and is no part of the suite."
)
_PROTOCOL = f"""\
## Protocol

- Every agent runs every episode of the test split once, on the environment's default task; where an agent
  chooses an option of its own, such as the safety layer, a note below the table says so. The episode from
  day `d` is `reset(seed=d, options={{"day": d}})`, so all meet the same noise, forecasts and contingencies.
- Agents see observations only, unless they are marked privileged. The oracle's cost is no proven lower
  bound, so a score can pass 100.
- Train on the train split, choose on val, and run the test split last. An agent that reads or holds the
  data of val or test days is privileged, and must say so: five observations name any day, and its future.
- The cost of a day is `ems_cost + penalty`, summed over its steps. A task's score is
  `100 (rule - agent) / (rule - oracle)` on mean costs. A ratio is of mean costs too.
- {tables.INTERVALS}
- An agent that fails on any day has no score.

To place your own agent, run the following; [benchmark.md](benchmark.md) has the details. When you cite a
figure, give the environment's id, the package's version and the scenario's hash with it.

```text
dcmg benchmark my_module:MyAgent --suite --out runs/mine
```
"""


def leaderboard_page(suite: SuiteResults, leaking: Sequence[Results], hardware: str) -> str:
    lines = [
        SIGNATURE,
        "# Leaderboard",
        f"Made by `dcmg leaderboard` with dcmg-gym {__version__}. Times are CPU time on {hardware}. The "
        "baselines' episodes ship with the package, with the times of the machine that made them; "
        "`dcmg leaderboard --recompute` runs them again.",
        "## The suite",
        _table(scores := standing.suite_scores(suite)),
        scores.caption,
        *map(_text, standing.suite_standing(suite)),
    ]
    for results in suite.tasks.values():
        lines += _board(results, "")
    for results in leaking:
        lines += _board(results, _LEAK)
    return "\n\n".join([*filter(None, lines), _PROTOCOL])


def _board(results: Results, warning: str) -> list[str]:
    protocol = results.protocol
    solvers = sorted({run.shipped_versions["highspy"] for run in results.runs if run.shipped_versions})
    solver = f" The shipped episodes were solved with HiGHS {', '.join(solvers)}." if solvers else ""
    notes = tables.solver_notes(results) + tables.other_notes(results)
    if any(score.failed_days for score in results.ranking):
        notes.insert(0, "The cause of each failure is in the episodes.csv that the command wrote.")
    lines = [
        f"## {protocol.env_id}",
        warning,
        f"Test split, {tables.length(results)}. Scenario hash `{protocol.scenario_hash}`.{solver}",
        _table(headline := tables.headline(results)),
        headline.caption,
        _text(standing.standing(results)),
        "\n".join(f"- {_text(note)}" for note in notes),
    ]
    for table in [*standing.task_scores(results), *tables.itemised(results), *tables.physical(results)]:
        lines += [f"### {table.title}", _table(table), table.caption]
    return lines


def check_markers(readme: str, name: str) -> None:
    if readme.count(START) != 1 or readme.count(END) != 1 or readme.index(START) > readme.index(END):
        raise InputError(f"{name}: put the lines {START} and {END}, once each, where the headline belongs")


def with_headline(readme: str, suite: SuiteResults, leaking: Results, link: str) -> str:
    """The README with the suite's scores and the standing between its markers, and all else as it was."""
    days = sum(len(each.days) * each.protocol.episode_days for each in suite.tasks.values())
    scores = standing.suite_scores(suite)
    whole = [row for row, each in zip(scores.rows, suite.ranking, strict=True) if each.score is not None]
    paragraphs = [
        _table(scores._replace(rows=whole)),
        f"The {days} test days of the suite's {len(suite.tasks)} tasks. {standing.SCORE} Privileged agents "
        "see the future.",
        _text(standing.standing(suite)),
        f"The [leaderboard]({link}) has the protocol and the full tables. It also has "
        f"`{leaking.protocol.env_id}`, whose forecasts leak the future. "
        f"{_text(standing.standing(leaking, 'There, of'))}".rstrip(),
    ]
    before, after = readme[: readme.index(START)], readme[readme.index(END) :]
    return f"{before}{START}\n" + "\n\n".join(filter(None, paragraphs)) + f"\n{after}"


def _table(table: tables.Table) -> str:
    rule = ["---", *["--:"] * (len(table.header) - 1)]
    rows = [map(_text, table.header), rule, *(map(_text, row) for row in table.rows)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _text(text: str) -> str:
    """Escape what Markdown would read as markup. An underscore inside a word is not."""
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)

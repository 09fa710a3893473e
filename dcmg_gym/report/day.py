"""One episode in full: its progress, its table of costs, its files and its figure."""

import io
from pathlib import Path

import gymnasium as gym
import pandas as pd

from dcmg_gym.data.profiles import load_profiles
from dcmg_gym.errors import InputError
from dcmg_gym.evaluation.agents import Entrant
from dcmg_gym.evaluation.episode import EXTREME_OF, Episode, play
from dcmg_gym.evaluation.protocol import Protocol
from dcmg_gym.evaluation.results import provenance
from dcmg_gym.evaluation.store import write_atomically
from dcmg_gym.figures import episode_figure
from dcmg_gym.report import long_run, tables
from dcmg_gym.report.files import holds_results, shelve, write_csv, write_json
from dcmg_gym.report.terminal import print_tables, progress_bar, say

RUN_FILES = ("summary.json", "steps.csv", "minutes.csv", "days.csv", "episode.png")
MOST_DAYS_OF_MINUTES = 31  # A year of them would be half a gigabyte.


def run_day(protocol: Protocol, entrant: Entrant, day: int, folder: Path) -> None:
    """Play from `day` with the protocol's seed itself, so that a row of a benchmark can be repeated."""
    again = holds_results(folder, "run", RUN_FILES)
    name = tables.marked(entrant.label, entrant.privileged)
    place = f"{protocol.scenario.name} ({protocol.env_id}), {protocol.split} day {day}"
    length, calendar = protocol.episode_days, load_profiles(protocol.scenario).dates
    more = f" and the {length - 1} after it" * (length > 1)
    say(f"{name} on {place} ({protocol.dates[day]}){more}, seed {protocol.seed}", "bold")
    first = calendar.index(protocol.dates[day])
    dates = [calendar[(first + passed) % len(calendar)] for passed in range(length)]
    if first + length > len(calendar):
        say(f"The data ends on {calendar[-1]}, and the episode goes on from its first day, {calendar[0]}.")
    env = protocol.make_env(entrant.options)
    with progress_bar("steps", length * protocol.scenario.timing.steps_per_day) as advance:
        episode = play(protocol, entrant, env, day, protocol.seed, advance)
    if episode.error:
        raise InputError(f"agent {entrant.run!r} failed at {episode.error}")
    _print_costs(protocol, name, episode)
    if note := tables.imbalance_note(name, [entrant], episode.figures):
        say(note)
    if again:
        say(f"The earlier run in this folder is now in {shelve(folder, RUN_FILES)}.")
    summary = provenance("run", protocol) | {
        "env_options": dict(entrant.options),
        "agent": entrant.label,
        "privileged": entrant.privileged,
        "day": day,
        "date": protocol.dates[day],
        **episode.figures,
        "totals": _totals(episode, length),
        "agent_statistics": episode.statistics,
    }
    write_json(folder / "summary.json", summary)
    period = dates[0] if length == 1 else f"{dates[0]} to {dates[-1]}"
    cost = tables.number(episode.figures["total_cost"] / tables.cost_scale(protocol))
    title = f"{_short(name)} on {_short(protocol.scenario.name)}, {period}"
    title += f": cost {cost} a day, {tables.cost_unit(protocol)}"
    _write_tables(protocol, protocol.make_env(entrant.options), episode, dates, title, folder)
    say(f"Wrote {', '.join(name for name in RUN_FILES if (folder / name).exists())} to {folder}.")
    if length > MOST_DAYS_OF_MINUTES:
        say(f"There is no minutes.csv for more than {MOST_DAYS_OF_MINUTES} days.")


def _write_tables(
    protocol: Protocol, env: gym.Env, episode: Episode, dates: list[str], title: str, folder: Path
) -> None:
    steps, minutes = [], []
    with progress_bar("tables", len(episode.actions), shown=len(dates) > long_run.PART_DAYS) as advance:
        for history in long_run.histories(env, episode):
            steps.append(history.steps)
            minutes += [history.minutes] * (len(dates) <= MOST_DAYS_OF_MINUTES)
            advance(len(history.steps))
    table = pd.concat(steps, ignore_index=True)
    energies = [key for key in episode.figures if key.endswith("_kwh")]
    table[energies] = table[energies].clip(lower=0)  # As in the episode's figures.
    days = long_run.days_table(table, list(episode.figures), dates)
    write_csv(folder / "steps.csv", table)
    if minutes:
        write_csv(folder / "minutes.csv", pd.concat(minutes))
    if len(dates) > 1:
        write_csv(folder / "days.csv", days)
    if len(steps) == 1:
        figure = episode_figure(history, title=title)
    else:
        figure = long_run.days_figure(protocol.scenario, days, table, tables.cost_scale(protocol), title)
    figure.savefig(picture := io.BytesIO(), format="png", dpi=110)
    write_atomically(folder / "episode.png", picture.getvalue())


def _short(name: str) -> str:
    """The end of a long name, since that of a path says most."""
    name = " ".join(name.split())
    return name if len(name) <= 40 else f"…{name[-39:]}"


def _totals(episode: Episode, days: int) -> dict[str, float]:
    """The figures of the whole episode, where its own are those of a mean day."""
    sums = {key: value for key, value in episode.figures.items() if not key.startswith("decision_")}
    return {key: value if key in EXTREME_OF else days * value for key, value in sums.items()}


def _print_costs(protocol: Protocol, name: str, episode: Episode) -> None:
    figures, scale, days = episode.figures, tables.cost_scale(protocol), protocol.episode_days
    columns = {"": figures} if days == 1 else {"a day": figures, "in all": _totals(episode, days)}
    costs = []
    for title, total, prefix in tables.COST_GROUPS:
        items = tables.cost_items([figures], prefix)
        costs += [(title, total), *((f"  {key.removeprefix(f'{prefix}_')}", key) for key in items)]
    rows = [
        [title, *(tables.number(each[key] / scale) for each in columns.values())]
        for title, key in [*costs, ("Total", "total_cost")]
    ]
    energies = {key: f"{title} kWh" for key, title in tables.energy_titles(protocol.scenario).items()}
    physical = [
        [title, *(tables.figure(key, each[key]) for each in columns.values())]
        for key, title in (energies | tables.OPERATION).items()
    ]
    print_tables(
        tables.Table("", "", [f"cost {tables.cost_unit(protocol)}", *columns], rows),
        tables.Table("", "", ["the day" if days == 1 else f"the {days} days", *columns], physical),
    )
    own = {key: dict.fromkeys(("sum", "mean", "max"), value) for key, value in episode.statistics.items()}
    if note := tables.solver_note(name, own):
        say(note)

"""A benchmark's tables as plain text cells, for the terminal, the report and the leaderboard to lay out."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from dcmg_gym.evaluation.agents import Entrant
from dcmg_gym.evaluation.protocol import Protocol
from dcmg_gym.evaluation.results import Results, Score
from dcmg_gym.scenario.prices import prices
from dcmg_gym.scenario.schema import Scenario

ENERGY = {
    "load_kwh": "load",
    "curtailed_kwh": "curtailed",
    "unserved_kwh": "unserved",
    "dump_kwh": "dumped",
    "loss_kwh": "losses",
}
OPERATION = {
    "switches": "switches",
    "voltage_violation_v": "voltage violation V",
    "min_voltage_v": "lowest V",
    "max_voltage_v": "highest V",
}
# A title, the key of the total, and the prefix of its items' keys.
COST_GROUPS = (("EMS cost", "ems_cost", "ems"), ("Penalties", "penalty", "penalty"))
PRIVILEGE = "A privileged agent knows what no observation tells, so it is a yardstick and not a competitor."
MISSING = "-"
INTERVALS = (
    "Intervals are paired, and come from leaving out one whole week at a time, and one training seed at a "
    "time where seeds are pooled."
)
MOSTLY = 0.9
ROUNDING_KWH = 1e-6


class Table(NamedTuple):
    title: str
    caption: str
    header: list[str]
    rows: list[list[str]]  # The first cell of each names it.


def number(value: float | None) -> str:
    """Three significant digits or more, and no exponent unless it is tiny."""
    if value is None:
        return MISSING
    if value == 0 or abs(value) < 1e-3 or not math.isfinite(value):
        return f"{value + 0.0:.1g}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def figure(key: str, value: float) -> str:
    """A voltage matters by its distance from the band's edge, which three digits would hide."""
    if key in ("min_voltage_v", "max_voltage_v"):
        return f"{value:,.2f}"
    return number(0 if key.endswith("_kwh") and value < ROUNDING_KWH else value)


def marked(label: str, privileged: bool) -> str:
    return f"{label} (privileged)" if privileged else label


def name_of(score: Score) -> str:
    seeds = f", {len(score.runs)} seeds" if len(score.runs) > 1 else ""
    return marked(score.agent, score.privileged) + seeds


def cost_scale(protocol: Protocol) -> float:
    return prices(protocol.scenario).reward_scale


def cost_unit(protocol: Protocol) -> str:
    scale = cost_scale(protocol)
    if scale == 1:
        return "in money" if protocol.scenario.costs.model == "money" else "as priced"
    return "in units of " + f"{scale:g}".replace("e+0", "e").replace("e+", "e")


def length(results: Results) -> str:
    protocol = results.protocol
    count, total = (protocol.episode_days * len(starts) for starts in (results.days, protocol.weeks))
    days = f"{count} of {total} days" if count < total else "1 day" if count == 1 else f"{count} days"
    return days + f" in episodes of {protocol.episode_days}" * (protocol.episode_days > 1)


def conditions(results: Results, days: str) -> str:
    protocol, last = results.protocol, results.protocol.seed + results.repeats - 1
    seeds = f"seeds {protocol.seed} to {last}" if results.repeats > 1 else f"seed {protocol.seed}"
    options = [f"{name}={value}" for name, value in protocol.options.items()]
    limits = {f"at most {run.entrant.limit_s:g} s a decision" for run in results.runs if run.entrant.limit_s}
    return ", ".join([f"{protocol.split} split", days, seeds, *options, *limits])


def setting(results: Results) -> str:
    """One line that says what was run."""
    protocol = results.protocol
    return f"{protocol.scenario.name} ({protocol.env_id}): {conditions(results, length(results))}"


def episode_noun(results: Results) -> str:
    return "day" if results.protocol.episode_days == 1 else "episode"


def cost_cell(results: Results, score: Score) -> str:
    if score.cost is None:
        return f"failed on {len(score.failed_days)} of {len(results.days)} {episode_noun(results)}s"
    return number(score.cost / cost_scale(results.protocol))


def headline(results: Results) -> Table:
    scale = cost_scale(results.protocol)
    rows = []
    for score in results.ranking:
        middle, worst = (
            number(None if value is None else value / scale)
            for value in (score.interquartile_mean, score.worst_tenth)
        )
        interval = " to ".join(map(number, score.interval)) if score.interval else MISSING
        against = [number(score.ratio), interval] if results.reference else []
        time_ms = number(score.figures.get("decision_cpu_ms"))
        rows.append([name_of(score), cost_cell(results, score), *against, middle, worst, time_ms])
    against = [f"ratio to {_reference(results)}", "95% interval"] if results.reference else []
    header = ["agent", "cost a day", *against, "IQM", "worst tenth", "CPU ms a decision"]
    caption = (
        f"Cost is the EMS cost plus penalties, {cost_unit(results.protocol)}; lower is better. "
        f"IQM is the mean of the middle half of the {episode_noun(results)}s."
    )
    if any(score.privileged for score in results.ranking):
        caption += f" {PRIVILEGE}"
    return Table("Cost", caption, header, rows)


def cost_items(figures: Iterable[Mapping[str, float]], prefix: str) -> list[str]:
    """The keys of the items of the EMS cost or of the penalty that anyone paid."""
    paid = (key for each in figures for key, value in each.items() if value and key.startswith(f"{prefix}_"))
    return [key for key in dict.fromkeys(paid) if key != "ems_cost"]


def itemised(results: Results) -> list[Table]:
    scale, unit = cost_scale(results.protocol), cost_unit(results.protocol)
    tables = []
    for title, total, prefix in COST_GROUPS:
        items = cost_items((score.figures for score in results.ranking), prefix)
        columns = {total: "total"} | {key: key.removeprefix(f"{prefix}_") for key in items}
        caption = f"Means for a day, {unit}. Items that nobody paid are left out."
        tables.append(_figures(results, title, caption, columns, scale))
    return tables


def energy_titles(scenario: Scenario) -> dict[str, str]:
    """The energies that the scenario's kinds of unit declare, and then those of every scenario."""
    keys = (key for unit in scenario.units for key in unit.energy_items.values())
    return {key: key.removesuffix("_kwh").replace("pv", "PV") for key in keys} | ENERGY


def physical(results: Results) -> list[Table]:
    scenario, caption = results.protocol.scenario, "Means for a day, in kWh."
    if scenario.units_with("takes_sessions"):
        caption += " Charged energy went into vehicles, and missing energy is what they left without."
    extremes = "Means for a day; the lowest and highest voltage are of all days."
    return [
        _figures(results, "Energy", caption, energy_titles(scenario), 1.0),
        _figures(results, "Switching and voltage", extremes, OPERATION, 1.0),
    ]


def solver_note(name: str, own: Mapping[str, Mapping[str, float]]) -> str | None:
    """What an optimiser proved, from its own statistics."""
    if {"decisions", "proven", "worst_gap"} <= own.keys() and own["decisions"]["sum"]:
        proven, decisions = own["proven"]["sum"], own["decisions"]["sum"]
        share = 1000 * proven // decisions / 1000  # Rounded down, so that 100% means all.
        return (
            f"{name} proved {proven:,.0f} of {decisions:,.0f} decisions ({share:.1%}) "
            f"within its tolerance; its worst gap was {own['worst_gap']['max']:.2%}."
        )
    if "gap" in own:
        mean, worst = own["gap"]["mean"], own["gap"]["max"]
        spread = "" if mean == worst else f" on average, and {worst:.2%} at worst,"
        return f"{name} left a gap of {mean:.2%}{spread} between its plan and the bound of its own model."
    return None


def imbalance_note(name: str, entrants: Iterable[Entrant], figures: Mapping[str, float]) -> str | None:
    """The mark of an agent that was trained with the safety layer, and is scored without it."""
    if not figures or any(each.registered or each.options["safety_layer"] for each in entrants):
        return None
    if figures["penalty_imbalance"] <= MOSTLY * (figures["penalty"] + abs(figures["ems_cost"])):
        return None
    return (
        f"Nearly all of the cost of {name} is imbalance: its setpoints do not add up to the load. "
        "If it was trained with the safety layer, give it that option here too."
    )


def solver_notes(results: Results) -> list[str]:
    return [note for score in results.ranking if (note := solver_note(name_of(score), score.statistics))]


def failure_notes(results: Results) -> list[str]:
    """Each distinct failure with its days, and what the agent did on the others."""
    notes = []
    for score in (score for score in results.ranking if score.failed_days):
        for run in results.runs_of(score.agent):
            days_of: dict[str | None, list[str]] = defaultdict(list)
            for episode in (episode for episode in run.episodes if episode.error):
                if str(episode.day) not in days_of[episode.error]:  # It may fail alike in each repeat.
                    days_of[episode.error].append(str(episode.day))
            name = marked(score.agent, score.privileged)
            name += f" ({run.entrant.run})" if len(score.runs) > 1 else ""
            for error, days in list(days_of.items())[:3]:
                notes.append(
                    f"{name} failed on day {', '.join(days[:10])}{', ...' * (len(days) > 10)}: {error}"
                )
            if len(days_of) > 3:
                notes.append(f"{name} failed in {len(days_of) - 3} more ways, which episodes.csv lists.")
        if (rest := score.completed) and rest.cost is not None:
            ratio = (
                f", {number(rest.ratio)} times {_reference(results)}'s on those days" if rest.ratio else ""
            )
            cost = number(rest.cost / cost_scale(results.protocol))
            notes.append(
                f"{name_of(score)} has no score. On the {rest.days} other days it cost {cost}{ratio}."
            )
    return notes


def has_intervals(results: Results) -> bool:
    return any(score.interval or score.score_interval for score in results.ranking)


def other_notes(results: Results) -> list[str]:
    notes = list(results.notes)
    reference = results.scores.get(results.reference or "")
    if reference and reference.ratio is None:
        cause = "failed on some days" if reference.failed_days else "has a mean cost near zero or below"
        notes.append(f"There are no ratios, since {_reference(results)} {cause}.")
    if results.anchors and all(score.score is None for score in results.ranking):
        if any(episode.error for run in results.anchors for episode in run.episodes):
            notes.append("There are no scores, since the rule or the oracle failed on some days.")
        elif sum(results.anchors[0].costs()) <= sum(results.anchors[1].costs()):
            notes.append("There are no scores, since the oracle is no cheaper than the rule on these days.")
    if len(set(results.weeks)) == 1 and has_intervals(results):
        notes.append(
            "All days are of one week, so the intervals take them as independent, and are too narrow."
        )
    for score in results.ranking:
        entrants = [run.entrant for run in results.runs_of(score.agent)]
        if note := imbalance_note(name_of(score), entrants, score.figures):
            notes.append(note)
        if len(score.run_costs) > 1:
            costs = (number(cost / cost_scale(results.protocol)) for cost in score.run_costs)
            each = ", ".join(f"{run} {cost}" for run, cost in zip(score.runs, costs, strict=True))
            notes.append(f"{marked(score.agent, score.privileged)} pools these training seeds: {each}.")
    for run in results.runs:
        own = {k: v for k, v in run.entrant.options.items() if v != results.options[k]}
        if own and run is results.runs_of(run.entrant.label)[0]:
            chosen = ", ".join(f"{name}={value}" for name, value in own.items())
            notes.append(f"{marked(run.entrant.label, run.entrant.privileged)} runs with {chosen}.")
    return notes


def _reference(results: Results) -> str:
    score = results.scores[results.reference or ""]
    return marked(score.agent, score.privileged)


def _figures(results: Results, title: str, caption: str, columns: Mapping[str, str], scale: float) -> Table:
    rows = [
        [
            name_of(score),
            *(figure(key, score.figures[key] / scale) if score.figures else MISSING for key in columns),
        ]
        for score in results.ranking
    ]
    return Table(title, caption, ["agent", *columns.values()], rows)

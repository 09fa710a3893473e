"""The scores as tables, and who leads as a sentence that claims no more than the intervals show."""

import math

from dcmg_gym.evaluation.results import Results
from dcmg_gym.evaluation.statistics import Interval
from dcmg_gym.evaluation.suite import SuiteResults, task_name
from dcmg_gym.report import tables
from dcmg_gym.report.tables import MISSING, Table

SCORE = "The score is 0 at the rule's mean cost and 100 at the oracle's; higher is better."


def points(value: float | None) -> str:
    return MISSING if value is None else f"{round(value, 1) + 0.0:,.{int(abs(value) < 1000)}f}"


def span(interval: Interval | None) -> str:
    """The rule and the oracle have their scores by definition, and so no interval."""
    return " to ".join(map(points, interval)) if interval and interval[1] - interval[0] > 1e-9 else MISSING


def task_scores(results: Results) -> list[Table]:
    """The table of scores, if anyone has one."""
    if all(score.score is None for score in results.ranking):
        return []
    scale, floor = tables.cost_scale(results.protocol), results.unavoidable
    assert floor is not None
    rows = [
        [
            tables.name_of(each),
            points(each.score),
            span(each.score_interval),
            tables.number(None if each.cost is None else _above(each.cost, floor["total_cost"]) / scale),
        ]
        for each in results.ranking
    ]
    header = ["agent", "score", "95% interval", "cost above the oracle's"]
    return [Table("Score", f"{SCORE} {unavoidable(results)}", header, rows)]


def unavoidable(results: Results) -> str:
    """What even foresight pays, which would hide the agents' differences in a ratio."""
    if (floor := results.unavoidable) is None:
        return ""
    cost, penalty = (floor[key] / tables.cost_scale(results.protocol) for key in ("total_cost", "penalty"))
    lost_kwh = tables.figure("unserved_kwh", floor["unserved_kwh"])
    return (
        f"The oracle's {tables.number(cost)} a day is taken as unavoidable, and cancels in the score; "
        f"it includes {tables.number(penalty)} in penalties, with {lost_kwh} kWh of load lost."
    )


def _above(cost: float, floor: float) -> float:
    return 0.0 if math.isclose(cost, floor) else cost - floor


def suite_scores(suite: SuiteResults) -> Table:
    rows = [
        [_name(suite, each.agent), points(each.score), span(each.interval), *map(points, each.tasks.values())]
        for each in suite.ranking
    ]
    caption = f"{SCORE} The suite's score is the mean of the tasks'."
    if any(each.score is None for each in suite.ranking):
        caption += " An agent has none unless it completes every task."
    caption += _why_no_interval(suite)
    if any(each.privileged for each in suite.ranking):
        caption += f" {tables.PRIVILEGE}"
    return Table("Score", caption, ["agent", "score", "95% interval", *map(task_name, suite.tasks)], rows)


def suite_by_task(suite: SuiteResults) -> Table:
    """The same in few columns, with each task's costs and intervals."""
    rows = []
    for env_id, results in suite.tasks.items():
        rows.append([f"{task_name(env_id)}, {tables.length(results)}", "", "", ""])
        for score in results.ranking:
            cells = [tables.cost_cell(results, score), points(score.score), span(score.score_interval)]
            rows.append([f"  {tables.name_of(score)}", *cells])
    rows.append([f"The suite: mean of {len(suite.tasks)} tasks", "", "", ""])
    for each in suite.ranking:
        rows.append([f"  {_name(suite, each.agent)}", "", points(each.score), span(each.interval)])
    caption = f"{SCORE} The oracle's cost is taken as unavoidable. Each task has its own unit of cost."
    caption += _why_no_interval(suite)
    return Table("", caption, ["", "cost a day", "score", "95% interval"], rows)


def suite_setting(suite: SuiteResults) -> str:
    first = next(iter(suite.tasks.values()))
    days = sum(len(each.days) * each.protocol.episode_days for each in suite.tasks.values())
    return f"The suite: {len(suite.tasks)} tasks, {tables.conditions(first, f'{days} days')}"


def standing(results: Results | SuiteResults, opening: str = "Of") -> str:
    """The best unprivileged agent. A lead is claimed only if its paired interval excludes a tie."""
    if isinstance(results, SuiteResults):
        field = [each.agent for each in results.ranking if each.score is not None and not each.privileged]
        best, unit, scale = "the highest score", "points", 1.0
    else:
        field = [each.agent for each in results.ranking if each.cost is not None and not each.privileged]
        best, unit, scale = "the lowest cost", "a day", tables.cost_scale(results.protocol)
        unit += f" {tables.cost_unit(results.protocol)}" * (scale != 1)
    if len(field) < 2:
        return ""
    ahead, level = [], []
    for other in field[1:]:
        lead = results.lead(field[0], other)
        interval = lead.interval() if lead else None
        if lead and interval and interval[0] > 0:
            low, high = (tables.number(end / scale) for end in interval)
            ahead.append(
                f"{other} by {tables.number(lead.value / scale)} {unit} (95% interval {low} to {high})"
            )
        else:
            level.append(other)
    sentences = [f"{opening} the agents without privilege, {field[0]} has {best}."]
    if level:
        sentences.append(f"It is not shown to be better than {_either(level)}: a tie is not ruled out.")
    if ahead:
        sentences.append(f"It leads {ahead[0]}{', and leads the rest too' * (len(ahead) > 1)}.")
    return " ".join(sentences)


def suite_standing(suite: SuiteResults) -> list[str]:
    """The standing on the suite, and on each task that has an agent without a score on the whole."""
    sentences = [standing(suite)]
    partial = {each.agent for each in suite.ranking if each.score is None and not each.privileged}
    for env_id, results in suite.tasks.items():
        if any(each.agent in partial and each.cost is not None for each in results.ranking):
            sentences.append(standing(results, f"On {task_name(env_id)} alone, of"))
    return list(filter(None, sentences))


def _why_no_interval(suite: SuiteResults) -> str:
    if all(each.score is None or each.interval for each in suite.ranking):
        return ""
    return " There is no interval, since on some task the oracle's lead over the rule rests on one week."


def _either(names: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _name(suite: SuiteResults, label: str) -> str:
    return next(tables.name_of(each.scores[label]) for each in suite.tasks.values() if label in each.scores)

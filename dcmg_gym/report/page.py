"""`report.html`: one file with no script and nothing to fetch. All text passes through `escape`."""

import base64
import io
import math
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from dcmg_gym.evaluation.episode import replay, typical_and_worst
from dcmg_gym.evaluation.results import Results, Score, provenance
from dcmg_gym.evaluation.suite import SuiteResults, task_name
from dcmg_gym.report import charts, standing, tables

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report_page(results: Results | SuiteResults) -> str:
    if isinstance(results, SuiteResults):
        subject, body = "the suite", _suite_body(results)
    else:
        subject, body = results.protocol.scenario.name, _body(results, _element("h1", "dcmg-gym benchmark"))
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    head = (
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        _element("title", f"dcmg-gym benchmark: {subject}"),
        f"<style>\n{style}</style>",
    )
    parts = ("<!doctype html>", '<html lang="en">', "<head>", *head, "</head>", "<body>", *body)
    return "\n".join((*parts, "</body>", "</html>", ""))


def _suite_body(suite: SuiteResults) -> Iterator[str]:
    yield _element("h1", "dcmg-gym benchmark")
    yield _element("p", standing.suite_setting(suite))
    yield _table(standing.suite_scores(suite))
    yield from (_element("p", sentence) for sentence in standing.suite_standing(suite))
    for env_id, results in suite.tasks.items():
        notes = tables.failure_notes(results)
        yield from (_element("p", f"{task_name(env_id)}: {note}", "failure") for note in notes)
    yield _element("p", tables.INTERVALS, "note")
    links = (f'<a href="#task-{k}">{escape(task_name(env_id))}</a>' for k, env_id in enumerate(suite.tasks))
    yield f"<nav>Each task in full: {', '.join(links)}</nav>"
    for k, (env_id, results) in enumerate(suite.tasks.items()):
        yield from _body(results, f'<h1 id="task-{k}" class="task">{escape(task_name(env_id))}</h1>')


def _body(results: Results, heading: str) -> Iterator[str]:
    yield heading
    yield _element("p", tables.setting(results))
    yield from map(_table, [tables.headline(results), *standing.task_scores(results)])
    yield from (_element("p", note, "failure") for note in tables.failure_notes(results))
    notes = tables.solver_notes(results) + tables.other_notes(results)
    if tables.has_intervals(results):
        notes.insert(0, tables.INTERVALS)
    yield from (_element("p", note, "note") for note in notes)
    yield from map(_table, [*tables.itemised(results), *tables.physical(results)])
    noun = tables.episode_noun(results)
    yield _element("h2", f"Cost by {noun}")
    styles = [charts.style_of(index) for index in range(len(results.ranking))]
    yield _legend(
        (colour, charts.MARKERS[marker], tables.name_of(score))
        for (colour, marker), score in zip(styles, results.ranking, strict=True)
    )
    yield _image(charts.cost_by_day(results), "The cost of each day, a line for each agent")
    yield _table(_by_season(results))
    yield _element("h2", f"Typical and worst {noun}s")
    note = f"The typical {noun} is the one of median cost. What units take, as in charging, lies below zero."
    yield _element("p", note, "note")
    yield from (_two_days(results, score) for score in results.ranking)
    yield _element("h2", "Origin")
    yield _origin(results)


def _by_season(results: Results) -> tables.Table:
    seasons, scale = charts.seasons_of(results), tables.cost_scale(results.protocol)
    present = sorted(set(seasons))
    rows = []
    for score in results.ranking:
        means = [results.costs(score.agent)[:, seasons == season].mean() / scale for season in present]
        rows.append(
            [tables.name_of(score), *("failed" if math.isnan(x) else tables.number(x) for x in means)]
        )
    days = {season: (seasons == season).sum() * results.protocol.episode_days for season in present}
    header = [f"{charts.SEASONS[season]} ({count})" for season, count in days.items()]
    caption = f"Mean cost of a day, {tables.cost_unit(results.protocol)}. The number of days is in brackets."
    return tables.Table("Cost by season", caption, ["agent", *header], rows)


def _two_days(results: Results, score: Score) -> str:
    """The days are drawn by replaying their actions, which needs no agent."""
    runs, noun = results.runs_of(score.agent), tables.episode_noun(results)
    chosen = typical_and_worst(each for run in runs for each in run.episodes)
    title = _element("h3", tables.name_of(score))
    if not chosen:
        return title + _element("p", f"It completed no {noun}.", "note")
    kinds = ["typical", "worst completed" if score.failed_days else "worst"]
    minutes, captions = [], []
    for kind, episode in zip(kinds if len(chosen) > 1 else [f"only {noun}"], chosen, strict=True):
        if not episode.actions.size:
            continue
        entrant = next(run.entrant for run in runs if any(each is episode for each in run.episodes))
        replay(env := results.protocol.make_env(entrant.options), episode)
        minutes.append(env.get_wrapper_attr("history")().minutes)
        cost = tables.number(episode.figures["total_cost"] / tables.cost_scale(results.protocol))
        seed = f", {entrant.run}" if len(score.runs) > 1 else ""
        date = results.protocol.dates[episode.day]
        captions.append(_element("span", f"{kind}: day {episode.day} ({date}){seed}, cost {cost} a day"))
    if not minutes:
        return title + _element(
            "p", f"These {noun}s ship without their actions; --recompute draws them.", "note"
        )
    image = _image(
        charts.days_side_by_side(results.protocol.scenario, minutes), "Power and charge over the day"
    )
    return f'<section>{title}<div class="pair note">{"".join(captions)}</div>{image}</section>'


def _origin(results: Results) -> str:
    summary = provenance("benchmark", results.protocol)
    shipped = [
        tables.marked(run.entrant.label, run.entrant.privileged)
        for run in (*results.runs, *results.anchors)
        if run.shipped_versions
    ]
    facts = {
        "environment": summary["env_id"],
        "options": ", ".join(f"{name}={value}" for name, value in results.options.items()),
        "scenario hash": summary["scenario_hash"],
        "versions": ", ".join(f"{name} {version}" for name, version in summary["versions"].items()),
        "shipped results": ", ".join(dict.fromkeys(shipped)) or "none used",
        "format version": str(summary["format_version"]),
    }
    return (
        "<dl>"
        + "".join(_element("dt", name) + _element("dd", fact) for name, fact in facts.items())
        + "</dl>"
    )


def _element(tag: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{escape(text)}</{tag}>"


def _table(table: tables.Table) -> str:
    header = "".join(_element("th", title) for title in table.header)
    rows = "\n".join(
        "<tr>" + _element("th", name) + "".join(_element("td", cell) for cell in cells) + "</tr>"
        for name, *cells in table.rows
    )
    return (
        f'<section>{_element("h2", table.title)}<div class="scroll"><table>\n'
        f"<thead><tr>{header}</tr></thead>\n<tbody>{rows}</tbody>\n"
        f"</table></div>{_element('p', table.caption, 'note')}</section>"
    )


def _legend(entries: Iterable[tuple[str, str, str]]) -> str:
    keys = (
        f'<span><i style="color:{colour}">{sign}</i>{escape(name)}</span>' for colour, sign, name in entries
    )
    return f'<p class="legend">{"".join(keys)}</p>'


def _image(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "dcmg"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{encoded}">'

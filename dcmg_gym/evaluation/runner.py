"""Gather each agent's episodes: from the package, from an earlier run, or by running them."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcmg_gym.arguments import whole_number
from dcmg_gym.data.profiles import load_profiles
from dcmg_gym.errors import InputError, MissingExtraError
from dcmg_gym.evaluation.agents import Entrant, enter_agent, enter_labelled, labelled, stand_in_env
from dcmg_gym.evaluation.episode import Episode, replays_alike, seeded_globals
from dcmg_gym.evaluation.fingerprint import fingerprint
from dcmg_gym.evaluation.limit import checked_limit
from dcmg_gym.evaluation.progress import progress_bar, say
from dcmg_gym.evaluation.protocol import Protocol, make_protocol, options_of
from dcmg_gym.evaluation.results import Results, Run
from dcmg_gym.evaluation.sb3 import SavedModel
from dcmg_gym.evaluation.specs import load_spec, registered_agents
from dcmg_gym.evaluation.store import SavedEpisodes, load_shipped, shipped_options
from dcmg_gym.evaluation.workers import Workers

if TYPE_CHECKING:
    from collections.abc import Callable

    from dcmg_gym.evaluation.results import Score

    benchmark: Callable[..., Results]
    score: Callable[..., Score]

ANCHORS = ("rule", "oracle")  # The agents that score 0 and 100.
SLOW = ("mpc", "mpc-perfect", "mpc-stochastic", "oracle")
MAX_REPEATS = 1000


def __getattr__(name: str) -> Any:
    """`benchmark` and `score` also write reports, so they live a layer above. This is their public path."""
    if name not in ("benchmark", "score"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("dcmg_gym.report.benchmark"), name)


@dataclass(frozen=True)
class Contest:
    """A benchmark whose settings are checked and whose agents are loaded."""

    protocols: Sequence[Protocol]  # One for each repeat. They differ in their seeds alone.
    days: Sequence[int]
    entrants: Sequence[Entrant]
    reference: str | None
    notes: Sequence[str]

    def hold(self, workers: Workers, out: Path | None, *, recompute: bool, progress: bool) -> Results:
        protocol = self.protocols[0]
        slow = [each.run for each in self.entrants if each.registered in SLOW and not self._is_shipped(each)]
        if progress and slow and not recompute:
            say(
                f"Results of {', '.join(slow)} on {protocol.scenario.name} do not ship for these "
                "settings, so they are computed. Fewer --days are quicker."
            )
        rounds = [
            gather(each, self.entrants, self.days, workers, out, recompute=recompute, progress=progress)
            for each in self.protocols
        ]
        runs = [
            replace(parts[0], episodes=[episode for part in parts for episode in part.episodes])
            for parts in zip(*rounds, strict=True)
        ]
        found = {run.entrant.registered: run for run in runs if not run.entrant.given_options}
        anchors = [found.get(name) or (None if recompute else self.shipped(name)) for name in ANCHORS]
        both = [run for run in anchors if run] if all(anchors) else []
        options = options_of(protocol.make_env())
        return Results(protocol, options, self.days, runs, self.reference, self.notes, both)

    def shipped(self, name: str) -> Run | None:
        """A registered agent's run, if all of it comes with the package. The agent is not built."""
        protocol, *repeats = self.protocols
        if repeats or name not in registered_agents() or not (options := shipped_options(protocol, name)):
            return None
        factory = load_spec(name)
        entrant = Entrant(name, name, factory, name, getattr(factory, "privileged", False), options)
        header, episodes = load_shipped(protocol, entrant)
        by_day = {episode.day: episode for episode in episodes}
        return Run(entrant, [by_day[day] for day in self.days], header["versions"])

    def _is_shipped(self, entrant: Entrant) -> bool:
        return all(load_shipped(protocol, entrant)[1] for protocol in self.protocols)


def prepare(
    agents: Iterable[tuple[str | None, Any]],
    protocol: Protocol,
    *,
    days: int | None = None,
    repeats: int = 1,
    reference: str | None = None,
    anchored: bool = False,
    time_limit_s: float | None = None,
    agent_options: Mapping[str, Mapping[str, Any]] | None = None,
) -> Contest:
    """Load the labelled agents. The reference joins them, and if `anchored` the rule and the oracle."""
    chosen = protocol.spread_days(days)
    turns = range(whole_number("repeats", repeats, 1, MAX_REPEATS))
    notes = list(load_profiles(protocol.scenario).notes)
    if days and days > (total := len(chosen) * protocol.episode_days):
        notes.append(f"{days} days were asked for, and the {protocol.split} split has {total}.")
    entrants = enter_labelled(agents, protocol, checked_limit(time_limit_s), agent_options)
    for entrant in entrants:
        if isinstance(entrant.target, SavedModel) and entrant.target.note:
            notes.append(f"{entrant.run}: {entrant.target.note}.")
    if reference in registered_agents() or reference not in [None, *(each.label for each in entrants)]:
        reference = _join(entrants, entrants, str(reference), protocol, "the reference")
    for name in ANCHORS if anchored else ():
        unchanged = [entrant for entrant in entrants if not entrant.given_options]
        _join(entrants, unchanged, name, protocol, "a baseline of the score")
    protocols = [replace(protocol, seed=protocol.seed + turn) for turn in turns]
    return Contest(protocols, chosen, entrants, reference, notes)


def is_shipped(agent: str = "mpc", *, split: str = "val", **settings: Any) -> bool:
    """Whether a comparison with this agent is free. It takes `env_id`, `scenario`, `seed`, `env_options`."""
    protocol = make_protocol(split=split, options=settings.pop("env_options", None), **settings)
    return bool(load_shipped(protocol, enter_agent(agent, protocol))[1])


def applicable_agents(env_id: str, specs: Sequence[str] | None = None) -> tuple[list[str], list[str]]:
    """The agents, by default the registered ones, that can be built for a task, and a note on the rest."""
    protocol = make_protocol(env_id)
    fit, unfit = [], []
    for spec in specs or registered_agents():
        try:
            enter_labelled(labelled(spec), protocol)
            fit.append(spec)
        except (InputError, MissingExtraError):
            unfit.append(spec)
    return fit, [f"Left out, since they cannot be built for this task: {', '.join(unfit)}."] * bool(unfit)


def gather(
    protocol: Protocol,
    entrants: Sequence[Entrant],
    days: Sequence[int],
    workers: Workers,
    out: Path | None,
    *,
    recompute: bool = False,
    progress: bool = False,
) -> list[Run]:
    """Every entrant's episodes. A saved one serves only if the environment still replays it alike."""
    found: list[dict[int, Episode]] = []
    shipped_versions = []
    saved: dict[int, SavedEpisodes] = {}
    for index, entrant in enumerate(entrants):
        header, episodes = ({}, []) if recompute else load_shipped(protocol, entrant)
        if out and not episodes:
            saved[index] = SavedEpisodes(out, protocol, entrant, _fingerprint(protocol, entrant))
            env = protocol.make_env(entrant.options)
            episodes = [each for each in map(saved[index].load, days) if each and replays_alike(env, each)]
        found.append({episode.day: episode for episode in episodes})
        shipped_versions.append(header.get("versions"))
    tasks = [(index, day) for index, have in enumerate(found) for day in days if day not in have]
    total, label = len(entrants) * len(days), f"{protocol.scenario.name}: episodes"
    with (
        closing(workers.run(protocol, entrants, tasks)) as outcomes,
        progress_bar(label, total, done=total - len(tasks), shown=progress) as advance,
    ):
        for index, episode in outcomes:
            found[index][episode.day] = episode
            if index in saved:
                saved[index].save(episode)
            advance()
    return [
        Run(entrant, [have[day] for day in days], versions)
        for entrant, have, versions in zip(entrants, found, shipped_versions, strict=True)
    ]


def _fingerprint(protocol: Protocol, entrant: Entrant) -> str:
    env = stand_in_env(protocol, entrant.options)
    with seeded_globals(0):
        return fingerprint(entrant.loaded, entrant.build(env))


def _join(entrants: list[Entrant], among: Sequence[Entrant], spec: str, protocol: Protocol, role: str) -> str:
    """Add an agent to `entrants` unless it is `among` them already, and return its label."""
    own = next((entrant for entrant in among if entrant.run == spec), None)
    if own is None:
        entrants.append(own := enter_agent(spec, protocol, spec))
    if any(entrant.label == own.label and entrant is not own for entrant in entrants):
        raise InputError(
            f"agent name {own.label!r}: {role} has it too, and they would be pooled. "
            "Give your agent another name, as in NAME=SPEC"
        )
    return own.label

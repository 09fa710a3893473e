"""The benchmark: gather each agent's episodes from the package, from an earlier run, or by running them."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any

from dcmg_gym.errors import InputError, MissingExtraError
from dcmg_gym.evaluation.agents import Entrant, enter_agent, stand_in_env
from dcmg_gym.evaluation.episode import Episode, replays_alike, seeded_globals
from dcmg_gym.evaluation.fingerprint import fingerprint
from dcmg_gym.evaluation.progress import progress_bar
from dcmg_gym.evaluation.protocol import Protocol, make_protocol
from dcmg_gym.evaluation.results import Run
from dcmg_gym.evaluation.specs import registered_agents
from dcmg_gym.evaluation.store import SavedEpisodes, load_shipped
from dcmg_gym.evaluation.workers import Workers


def __getattr__(name: str) -> Any:
    """`benchmark` and `score` also write reports, so they live a layer above. This is their public path."""
    if name not in ("benchmark", "score"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("dcmg_gym.report.benchmark"), name)


def is_shipped(agent: str = "mpc", *, split: str = "val", **settings: Any) -> bool:
    """Whether a comparison with this agent is free. It takes `env_id`, `scenario`, `seed`, `env_options`."""
    protocol = make_protocol(split=split, options=settings.pop("env_options", None), **settings)
    return bool(load_shipped(protocol, enter_agent(agent, protocol))[1])


def applicable_agents(env_id: str) -> tuple[list[str], list[str]]:
    """The registered agents that can be built for an environment, and notes on why others cannot."""
    protocol = make_protocol(env_id)
    names, refused = [], defaultdict(list)
    for name in registered_agents():
        try:
            enter_agent(name, protocol)
            names.append(name)
        except (InputError, MissingExtraError) as error:
            refused[" ".join(str(error.__cause__ or error).split())].append(name)
    return names, [f"Left out {', '.join(them)}: {reason}" for reason, them in refused.items()]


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
    total = len(entrants) * len(days)
    with (
        closing(workers.run(protocol, entrants, tasks)) as outcomes,
        progress_bar("episodes", total, done=total - len(tasks), shown=progress) as advance,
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


def with_reference(
    entrants: list[Entrant], reference: str | None, protocol: Protocol
) -> tuple[list[Entrant], str | None]:
    """The entrants with the reference among them, and its label."""
    if reference is None:
        return entrants, None
    labels = [entrant.label for entrant in entrants]
    if reference in labels and reference not in registered_agents():
        return entrants, reference
    own = next((entrant for entrant in entrants if entrant.run == reference), None)
    if own is None:
        entrants = [*entrants, own := enter_agent(reference, protocol, reference)]
    if any(entrant.label == own.label and entrant is not own for entrant in entrants):
        raise InputError(
            f"agent name {own.label!r}: the reference has it too, and they would be pooled. "
            "Give your agent another name, as in NAME=SPEC"
        )
    return entrants, own.label

"""Episodes on disk: those that a run saves as it goes, and those that ship with the package."""

import hashlib
import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from dcmg_gym import SUITE, __version__
from dcmg_gym.evaluation.agents import Entrant
from dcmg_gym.evaluation.episode import Episode, typical_and_worst, without_negative_energy
from dcmg_gym.evaluation.protocol import Protocol

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "shipped"
SHIPPED_SETS = (
    ("mpc", "dcmg/Feeder16-v0", "test"),
    ("mpc", "dcmg/Feeder16-v0", "val"),
    ("mpc", "dcmg/Feeder16Faults-v0", "test"),
    ("mpc-perfect", "dcmg/Feeder16-v0", "test"),
    ("mpc-perfect", "dcmg/Feeder16Faults-v0", "test"),
    ("oracle", "dcmg/Feeder16-v0", "test"),
    ("oracle", "dcmg/Feeder16Faults-v0", "test"),
    *((agent, env_id, "test") for agent in ("rule", "oracle", "mpc", "mpc-stochastic") for env_id in SUITE),
)
SAMPLE_DAYS = 4  # Of a shipped set, besides its typical and its worst episode, keep their actions.


def versions() -> dict[str, str]:
    """The package's version, the solver's, and those of the libraries that the numbers pass through."""
    libraries = ("highspy", "pyomo", "gymnasium", "numba", "numpy", "scipy")
    return {"dcmg-gym": __version__} | {name: version(name) for name in libraries}


def write_atomically(path: Path, content: bytes) -> None:
    """A kill at any moment leaves the old file or the new one, never half of one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_episodes(path: Path, header: Mapping[str, Any], episodes: Sequence[Episode]) -> None:
    """An .npz of two arrays: `json`, with all but the actions, and `actions` [episodes, steps, entries].

    Where some episodes come without their actions, `with_actions` lists the places of the others.
    """
    names = [each.name for each in fields(Episode) if each.name != "actions"]
    content = {
        "format_version": FORMAT_VERSION,
        **header,
        "episodes": [{name: getattr(episode, name) for name in names} for episode in episodes],
    }
    whole = {place: episode.actions for place, episode in enumerate(episodes) if episode.actions.size}
    if len(whole) < len(episodes):
        content["with_actions"] = list(whole)
    actions: Any = np.array(list(whole.values()))
    with np.errstate(over="ignore"):
        if np.array_equal(short := actions.astype(np.float32), actions):
            actions = short
    buffer = io.BytesIO()
    # Column by column, one unit's actions lie together, and compress better.
    text = np.array(json.dumps(content).encode())
    np.savez_compressed(buffer, json=text, actions=np.asfortranarray(actions))
    write_atomically(path, buffer.getvalue())


def read_episodes(path: Path) -> tuple[dict[str, Any], list[Episode]]:
    """The header and the episodes; nothing from a file that is absent, damaged or of another format."""
    try:
        with np.load(io.BytesIO(path.read_bytes())) as file:
            header, actions = json.loads(file["json"].item()), file["actions"].astype(float, order="C")
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        return {}, []
    if header["format_version"] != FORMAT_VERSION:
        return {}, []
    records = header.pop("episodes")
    episodes = [Episode(**record) for record in records]
    for place, rows in zip(header.pop("with_actions", range(len(records))), actions, strict=True):
        episodes[place] = replace(episodes[place], actions=rows)
    return header, [replace(each, figures=without_negative_energy(each.figures)) for each in episodes]


class SavedEpisodes:
    """One entrant's episodes, in a folder named after all that they depend on."""

    def __init__(self, out: Path, protocol: Protocol, entrant: Entrant, fingerprint: str) -> None:
        self.header: dict[str, Any] = {
            "agent": entrant.label,
            "run": entrant.run,
            "fingerprint": fingerprint,
            "conditions": protocol.conditions(entrant.options),
            "versions": versions(),
        }
        if entrant.limit_s is not None:
            self.header["time_limit_s"] = entrant.limit_s
        key = hashlib.sha256(json.dumps(self.header, sort_keys=True).encode()).hexdigest()[:16]
        self.folder = out / "episodes" / key

    def path(self, day: int) -> Path:
        return self.folder / f"day-{day}.npz"

    def load(self, day: int) -> Episode | None:
        """The day's episode, unless it is missing or failed: a failed day is tried again."""
        return next((each for each in read_episodes(self.path(day))[1] if each.error is None), None)

    def save(self, episode: Episode) -> None:
        write_episodes(self.path(episode.day), self.header, [episode])


def load_shipped(protocol: Protocol, entrant: Entrant) -> tuple[dict[str, Any], list[Episode]]:
    """A registered agent's shipped header and episodes, if they were made under these very conditions."""
    if entrant.registered and entrant.limit_s is None:  # Another machine's times say nothing of a limit.
        for path in _shipped_files(entrant.registered, protocol.split):
            header, episodes = read_episodes(path)
            if header.get("conditions") == protocol.conditions(entrant.options):
                return header, episodes
    return {}, []


def shipped_options(protocol: Protocol, name: str) -> dict[str, Any] | None:
    """The options of an agent whose results ship for this protocol, found without building the agent."""
    for path in _shipped_files(name, protocol.split):
        found = read_episodes(path)[0].get("conditions")
        if found and found == protocol.conditions({**found["options"], **protocol.options}):
            return dict(found["options"])
    return None


def shipped_sets() -> list[tuple[str, str, str]]:
    """The agent, id and split of each set that the package holds."""
    headers = (read_episodes(path)[0] for path in sorted(SHIPPED.glob("*.npz")))
    return [(each["agent"], each["env_id"], each["conditions"]["split"]) for each in headers if each]


def _shipped_files(name: str, split: str) -> list[Path]:
    return [path for path in sorted(SHIPPED.glob(f"*.{split}.npz")) if path.name.split(".")[1] == name]


def ship(protocol: Protocol, entrant: Entrant, episodes: Sequence[Episode]) -> Path:
    """Write a registered agent's episodes into the package.

    Actions are most of the bytes, so they are kept only for the episodes that a report draws, and for a
    sample by which to tell that the environment has changed.
    """
    kept = {*protocol.spread_days(SAMPLE_DAYS), *(each.day for each in typical_and_worst(episodes))}
    episodes = [each if each.day in kept else replace(each, actions=np.empty((0, 0))) for each in episodes]
    path = SHIPPED / f"{protocol.scenario.name}.{entrant.registered}.{protocol.split}.npz"
    header = {
        "agent": entrant.registered,
        "env_id": protocol.env_id,
        "conditions": protocol.conditions(entrant.options),
        "versions": versions(),
    }
    write_episodes(path, header, episodes)
    return path

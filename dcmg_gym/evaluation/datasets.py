"""An agent's episodes as a Minari data set, for offline RL."""

import os
import re
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from dcmg_gym import SHIPPED_SCENARIO_OF, __version__
from dcmg_gym.arguments import whole_number
from dcmg_gym.errors import InputError, MissingExtraError
from dcmg_gym.evaluation.agents import Entrant, enter_agent
from dcmg_gym.evaluation.progress import progress_bar
from dcmg_gym.evaluation.protocol import Protocol, make_protocol
from dcmg_gym.evaluation.recording import Recording, record

try:
    import h5py  # noqa: F401 (Minari would miss it only after the first episode)
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.storage import get_dataset_path
except ImportError as error:
    raise MissingExtraError(
        'a data set needs Minari: in the checkout, run `pip install ".[offline]"`'
    ) from error

MAX_EPISODES = 1_000_000
_ROOT_VARIABLE = "MINARI_DATASETS_PATH"
_ID = re.compile(r"([-\w]{3,100}(/[-\w]{2,100}){0,8}/)?[-\w]{1,100}-v\d{1,9}")


def collect(
    agent: Any,
    dataset_id: str | None = None,
    *,
    episodes: int | None = None,
    root: str | Path | None = None,
    env_id: str | None = None,
    scenario: Any = None,
    split: str = "train",
    seed: int = 0,
    env_options: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> "minari.MinariDataset":
    """Play an agent, given as to `benchmark`, and store what it saw and did.

    Fewer episodes than days are spread over the split. More go round it again, each round with the next
    seed. `root` stands in for Minari's own folder. A run that fails or is stopped leaves no data set.
    """
    protocol = make_protocol(env_id, scenario, split, seed, env_options)
    each_round = len(protocol.spread_days(None))
    count = whole_number("episodes", each_round if episodes is None else episodes, 1, MAX_EPISODES)
    entrant = enter_agent(agent, protocol)
    if dataset_id is None:
        dataset_id = f"dcmg/{_slug(protocol.scenario.name)}/{_slug(Path(entrant.run).stem)}-v0"
    if not _ID.fullmatch(dataset_id):
        raise InputError(f"id = {dataset_id!r}: write it as namespace/name-v0, in letters, digits, - and _")
    rounds, rest = divmod(count, each_round)
    days = [protocol.spread_days(None)] * rounds
    days += [protocol.spread_days(rest * protocol.episode_days)] if rest else []
    plan = [
        (day, replace(protocol, seed=seed + turn).episode_seed(day))
        for turn, some in enumerate(days)
        for day in some
    ]

    with _rooted(root), progress_bar("episodes", count, shown=progress) as advance:
        folder = get_dataset_path(dataset_id)
        if folder.exists():
            raise InputError(f"{folder}: this data set exists. Give another --id, or delete it")
        try:
            dataset = _create(dataset_id, protocol, entrant)
            for recording in record(protocol, entrant, plan):
                dataset.storage.update_episodes([_buffer(recording, dataset.action_space)])
                advance()
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        return minari.load_dataset(dataset_id)


def _create(dataset_id: str, protocol: Protocol, entrant: Entrant) -> "minari.MinariDataset":
    """An empty data set whose environment Minari can make again, so with plain JSON for arguments."""
    plain = SHIPPED_SCENARIO_OF.get(protocol.env_id) or protocol.scenario.model_dump(
        mode="json", by_alias=True, exclude_none=True
    )
    env = gym.make(gym.spec(protocol.env_id), scenario=plain, split=protocol.split, **entrant.options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`(author|author_email|code_permalink)` is set to None")
        return minari.create_dataset_from_buffers(
            dataset_id,
            [],
            env=env,
            eval_env=env,
            algorithm_name=entrant.run,
            description=f"{entrant.run} on the {protocol.split} split of {protocol.scenario.name} "
            f"(scenario hash {protocol.scenario_hash}), by dcmg-gym {__version__}."
            + " The agent is privileged."
            * entrant.privileged,
        )


def _buffer(recording: Recording, space: gym.Space[Any]) -> "EpisodeBuffer":
    return EpisodeBuffer(
        seed=recording.seed,
        options={"day": recording.day},
        observations=_columns(recording.observations),
        actions=_columns(recording.actions, space),
        rewards=recording.rewards,
        terminations=recording.terminations,
        truncations=recording.truncations,
        infos=_columns(recording.infos),
    )


def _columns(rows: Sequence[Any], space: Any = None) -> Any:
    """One array of all rows, or a dictionary of such, in the space's type if one is given."""
    if isinstance(rows[0], Mapping):
        return {key: _columns([row[key] for row in rows], space and space[key]) for key in rows[0]}
    return np.array(rows, None if space is None else space.dtype)


def _slug(name: str) -> str:
    return re.sub(r"[^-\w]", "_", name)[:100].ljust(2, "_")


@contextmanager
def _rooted(root: str | Path | None) -> Iterator[None]:
    """Minari takes its folder from the process's environment alone."""
    before = os.environ.get(_ROOT_VARIABLE)
    if root is not None:
        os.environ[_ROOT_VARIABLE] = str(Path(root).expanduser().resolve())
    try:
        yield
    finally:
        os.environ.pop(_ROOT_VARIABLE, None)
        if before is not None:
            os.environ[_ROOT_VARIABLE] = before

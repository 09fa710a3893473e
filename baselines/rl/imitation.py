"""A warm start: fit a network to what another agent did."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dcmg_baselines.agent import Floats, interface_of
from dcmg_baselines.rl.network import Network
from dcmg_baselines.rl.pilot import Pilot
from dcmg_baselines.rl.sb3 import Head, torch
from dcmg_gym.evaluation.agents import Entrant
from dcmg_gym.evaluation.protocol import Protocol
from dcmg_gym.evaluation.recording import Recording, record

MARGIN = 0.3  # How far from zero a choice should stand to count.
FULL = 0.8  # A choice that turns a unit,
LEAD = 2  # beginning so many steps early, since its leaning follows slowly.
SWITCH_WEIGHT = 10.0  # Switches are rare, and they are what costs.
_MOVED = 1e-3  # The least change of a state of charge that counts.
_BATCH, _LEARNING_RATE = 512, 1e-2

Range = tuple[Any, Any, Any]  # Over the steps: the least of a choice, its most, and their weight.


class Lessons(NamedTuple):
    """For each step, the features and the range of each choice that would about repeat the teacher's move."""

    features: Floats
    low: Floats
    high: Floats
    weight: Floats


def lessons_of(pilot: Pilot, protocol: Protocol, teacher: Entrant, day: int, seed: int) -> Lessons:
    """The teacher's moves are read from a replay's observations, so its own forms do not matter."""
    (recording,) = record(protocol, teacher, [(day, seed)])
    short, plain = (
        protocol.make_env({**teacher.options, "observation": form}) for form in ("features", "flat")
    )
    features, seen = _replay(short, recording)[:-1], interface_of(plain).read(_replay(plain, recording))
    surplus = features[:, interface_of(short).observation_names.index("margin")] < 0

    scenario, ranges = protocol.scenario, dict[str, Range]()
    for unit, modes in zip(scenario.units, seen.modes.T, strict=True):
        ranges[f"{unit.name}_mode"] = _mode_range(modes)
    for store, soc in zip(scenario.having("stores"), seen.soc.T, strict=True):
        in_money = scenario.costs.model == "money"
        ranges[f"{store.name}_value"] = (
            _worth_range(np.diff(soc), surplus) if in_money else _aim_range(store, soc)
        )
    for charger, wanted_kwh in zip(scenario.having("takes_sessions"), seen.wanted_kwh.T, strict=True):
        drew = np.diff(wanted_kwh) < -_MOVED
        ranges[f"{charger.name}_value"] = (
            np.where(drew, MARGIN, -1),
            np.where(drew, 1, 0),
            wanted_kwh[:-1] > 0,
        )
    wanted = [ranges.get(name, (-1, 1, 0)) for name in pilot.choice_names]
    low, high, weight = (
        np.column_stack([np.broadcast_to(each, surplus.shape) for each in part])
        for part in zip(*wanted, strict=True)
    )
    return Lessons(pilot.features(features), low, high, weight)


def _replay(env: Any, recording: Recording) -> Floats:
    first, _ = env.reset(seed=recording.seed, options={"day": recording.day})
    return np.array([first, *(env.step(action)[0] for action in recording.actions)], np.float64)


def _mode_range(modes: Any) -> Range:
    """Lean a little to the mode that stays, so that it is soon left, and fully to one that is coming."""
    soon = np.append(modes, [modes[-1]] * LEAD)[LEAD + 1 :]
    turning = soon != modes[:-1]
    ends = (2 * soon - 1) * np.where(turning, [[FULL], [1.0]], [[MARGIN / 3], [MARGIN]])
    return ends.min(axis=0), ends.max(axis=0), 1 + turning * SWITCH_WEIGHT


def _worth_range(rise: Floats, surplus: Any) -> Range:
    """A low value where the store gave, and a high one where it bought."""
    gave, bought = rise < -_MOVED, (rise > _MOVED) & ~surplus
    return np.select([gave, bought], [-1, MARGIN], 0.0), np.select([gave, bought], [-MARGIN, 1], MARGIN), 1


def _aim_range(store: Any, soc: Floats) -> Range:
    """Below its nominal charge a store goes to its aim and stays. Above, the aim decides little."""
    above = soc[1:] - store.soc_nominal
    lowest = np.minimum.accumulate(above[::-1])[::-1]
    depth = max(store.soc_nominal - store.soc_min, _MOVED)
    return np.clip(lowest / depth, -1, 0), np.where(above < -0.02, np.maximum(above / depth, -1), 1.0), 1


def imitate(
    network: Network, days: Iterable[Lessons], updates: int, generator: np.random.Generator
) -> Network:
    """Minimise the weighted squares of the choices' distances from their ranges."""
    features, *ranges = (np.concatenate(part) for part in zip(*days, strict=True))
    inputs, low, high, weight = (
        torch.tensor(array, dtype=torch.float32) for array in (network.inputs(features), *ranges)
    )
    torch.set_num_threads(1)
    head = Head(network)
    optimizer = torch.optim.AdamW(head.parameters(), _LEARNING_RATE, weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, updates)
    for _ in range(updates):
        rows = torch.from_numpy(generator.integers(len(inputs), size=_BATCH))
        choices = torch.tanh(head(inputs[rows])) if network.squash else head(inputs[rows])
        miss = torch.relu(low[rows] - choices) + torch.relu(choices - high[rows])
        optimizer.zero_grad()
        (weight[rows] * miss**2).mean().backward()
        optimizer.step()
        schedule.step()
    return head.network()

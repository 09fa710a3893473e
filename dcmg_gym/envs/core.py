"""A batch of microgrids: what the single, the vector and the Stable-Baselines3 environments share."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from gymnasium.utils.seeding import np_random
from numpy.typing import NDArray

from dcmg_gym.arguments import checked_array, checked_flags, whole_number
from dcmg_gym.compiler import pin
from dcmg_gym.data.profiles import Profiles, load_profiles
from dcmg_gym.envs.bound import Bound
from dcmg_gym.envs.frame import new_market, new_summary, run_balance, run_find_heeded, run_summarise
from dcmg_gym.envs.stepwise import Stepwise
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.files import ScenarioSource, load_scenario
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.task.books import INFO_KEYS, PLACE_OF, info_keys
from dcmg_gym.task.build import (
    build_task,
    new_lanes,
    new_outputs,
    new_queue,
    new_scratch,
    new_start,
    new_state,
)
from dcmg_gym.task.entries import observation_layout
from dcmg_gym.task.episode import RESET, REST, STEP, STEP_AND_RESET_AT_END, advance, advance_in_lanes
from dcmg_gym.task.interface import Interface
from dcmg_gym.task.options import Options, parse_options

MAX_ENVS = 1_000_000
MAX_THREADS = 1024
_BUSES_PER_THREAD = 512  # With fewer, waking a thread costs more than it saves.
_LEAST_LANES = 4  # Fewer environments on a thread are quicker one by one.

_advance, _advance_in_lanes = Bound(advance), Bound(advance_in_lanes)


class Snapshot(NamedTuple):
    """An environment's whole state. It belongs to one scenario and one set of options."""

    origin: tuple[Any, ...]
    memory: tuple[Any, ...]
    log: Any  # A single environment's episode so far.


class Core:
    """The arrays of `count` environments, and the call that carries out a command for each."""

    def __init__(
        self, scenario: Scenario, profiles: Profiles, options: Options, count: int, threads: int
    ) -> None:
        self.scenario, self.profiles, self.options = scenario, profiles, options
        self.count, self.threads = count, threads
        layout = observation_layout(scenario, profiles, options)
        self.interface = Interface(scenario, options, layout)
        self.task = task = build_task(scenario, profiles, options, layout)
        self.state, self.out = new_state(task, count), new_outputs(task, count, self.interface.row_width)
        self.start = new_start(task, count)
        self.commands = np.zeros(count, np.int8)
        self.actions = np.zeros((count, 2 * len(scenario.units)))
        self.leanings = np.zeros_like(self.actions)  # Only choices have them.
        self.started = np.zeros(count, np.bool_)
        self.infos = self.out.info.view(np.float64).reshape(count, -1)
        self.final_infos = self.out.final_info.view(np.float64).reshape(count, -1)
        self.info_keys = keys = info_keys(scenario)
        # Of `infos`. A slice is quicker.
        self.info_columns: Any = (
            slice(len(keys)) if keys == INFO_KEYS else np.array([PLACE_OF[k] for k in keys])
        )

        shares = list(pairwise(count * k // threads for k in range(threads + 1)))
        self.scratches = [new_scratch(task) for _ in range(threads)]
        self._calls = [
            pin(task, self.state, self.start, self.commands, self.actions, scratch, self.out, *share)
            for scratch, share in zip(self.scratches, shares, strict=True)
        ]
        self._compiled = options.secondary == "fast" and options.primary == "steady"
        self._advance = _advance
        if self._compiled and count >= _LEAST_LANES * threads:
            self._advance = _advance_in_lanes
            self._calls = [
                (*call, *pin(new_queue(task, stop - first), new_lanes(task)))
                for call, (first, stop) in zip(self._calls, shares, strict=True)
            ]
        self._before = [
            pin(task, market, self.state, self.commands, self.actions, new_scratch(task), *share)
            for share in (shares if self.interface.choices else ())
            for market in [new_market(scenario, self.out.observation, self.leanings)]
        ]
        self._after = [
            pin(task, new_summary(scenario, profiles), self.commands, self.out.observation, *share)
            for share in (shares if options.observation == "features" else ())
        ]
        self._pool: tuple[int, ThreadPoolExecutor] | None = None
        self.stepwise = Stepwise(scenario, options, task)

    @classmethod
    def make(
        cls, scenario: ScenarioSource | None, options: dict[str, Any], count: int, threads: int | None
    ) -> "Core":
        """Check a user's arguments. `threads=None` takes the processor's cores, as far as they help."""
        parsed, count = parse_options(options), whole_number("num_envs", count, 1, MAX_ENVS)
        if scenario is None:
            raise InputError(
                'dcmg/Custom-v0 needs scenario="path.toml"; `dcmg init` writes one to start from'
            )
        loaded = load_scenario(scenario)
        if "days" not in options:
            parsed = replace(parsed, days=loaded.timing.episode_days)
        if threads is None:
            cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
            threads = max(min(cores, count * loaded.network.buses // _BUSES_PER_THREAD), 1)
        threads = min(whole_number("threads", threads, 1, MAX_THREADS), count)
        return cls(loaded, load_profiles(loaded), parsed, count, threads)

    def seed(self, e: int, generator: np.random.Generator) -> None:
        """Fix all of an environment's coming episodes."""
        self.state.episodes["next_stream"][e] = generator.bit_generator.random_raw()

    def ask(self, options: Mapping[str, Any] | None, which: NDArray[Any]) -> None:
        """Check the options of a reset, and keep them for the next one of the environments `which`.

        Each option is one value for all environments, or has a row for each.
        """
        if options is None:
            return
        if not isinstance(options, Mapping):
            raise InputError(f'options={options!r}: must be a dictionary, such as {{"day": 0}}')
        day, soc, mode = (np.full_like(array, -1) for array in self.start)
        batteries = self.task.grid.units["stores"]
        for name, value in options.items():
            label = f'options["{name}"]'
            if name == "day":
                days = value if np.shape(value) == (self.count,) else [value]
                day[:] = [whole_number(label, one, 0, len(self.task.start_days) - 1) for one in days]
            elif name == "soc":
                soc[:, batteries] = checked_array(label, value, self._shape(value, batteries.sum()), least=0)
                if soc.max() > 1:
                    raise InputError(f"{label} holds {soc.max():g}: a state of charge is from 0 to 1")
            elif name == "modes":
                mode[:] = checked_flags(label, value, self._shape(value, len(batteries)))
            else:
                raise InputError(f"{label}: no such option of reset (there are day, soc, modes)")
        for kept, asked in zip(self.start, (day, soc, mode), strict=True):
            kept[which] = asked[which]

    def _shape(self, value: Any, size: int) -> tuple[int, ...]:
        return (self.count, size) if np.asarray(value, object).ndim == 2 else (size,)

    def reset(self, which: NDArray[Any]) -> None:
        self.commands[:] = np.where(which, RESET, REST)
        self._run_compiled()
        self.started |= which
        for e in np.flatnonzero(which):
            self.stepwise.forget(int(e))

    def reset_seeded(
        self, seeds: Sequence[int | None] | None, options: Mapping[str, Any] | None, which: NDArray[Any]
    ) -> None:
        """Reset as a user asks. An environment without a seed goes on with its own sequence."""
        if seeds is not None and (not hasattr(seeds, "__len__") or len(seeds) != self.count):
            raise InputError(f"seed={seeds!r}: must be a whole number, or a list of {self.count}")
        generators = {}
        for e in np.flatnonzero(which).tolist():
            seed = None if seeds is None else seeds[e]
            if seed is not None or not self.started[e]:
                generators[e] = np_random(int(seed) if isinstance(seed, np.integer) else seed)[0]
        self.ask(options, which)
        for e, generator in generators.items():
            self.seed(e, generator)
        self.reset(which)

    def run(self) -> None:
        """Carry out `commands` with `actions`."""
        if self._compiled:
            self._run_compiled()
            return
        commands = self.commands.copy()
        for share in range(self.threads):
            self.balance(share)
        for e in np.flatnonzero((commands == STEP) | (commands == STEP_AND_RESET_AT_END)):
            self.stepwise.step(self.state, self.actions[e], self.out, int(e))
        for call in self._after:
            run_summarise(*call)
        reward, ended = self.out.reward.copy(), self.out.ended.copy()
        at_end = (commands == STEP_AND_RESET_AT_END) & ended
        self.reset((commands == RESET) | at_end)
        self.out.reward[at_end], self.out.ended[at_end] = reward[at_end], True
        self.commands[:] = commands

    def balance(self, share: int) -> None:
        """Turn a thread's share of `actions` from choices into modes and kW, if they are choices."""
        if self._before:
            run_balance(*self._before[share])

    def action_masks(self) -> NDArray[np.bool_]:
        if self.interface.menu is None:
            raise InputError('action_masks() needs an environment made with action="discrete"')
        task, market, state, _, _, scratch, *_ = self._before[0]
        run_find_heeded(task, market, state, scratch, heeded := np.zeros((*self.actions.shape, 2), np.bool_))
        return self.interface.menu.masks(heeded)

    def _run_share(self, share: int) -> None:
        self.balance(share)
        self._advance(*self._calls[share])
        if self._after:
            run_summarise(*self._after[share])

    def _run_compiled(self) -> None:
        if self.threads == 1:
            self._run_share(0)
            return
        if self._pool is None or self._pool[0] != os.getpid():  # Threads do not survive a fork.
            self._pool = os.getpid(), ThreadPoolExecutor(self.threads - 1, "dcmg")
        others = [self._pool[1].submit(self._run_share, share) for share in range(1, self.threads)]
        self._run_share(0)
        for other in others:
            other.result()

    def final_observation(self, e: int) -> Any:
        """Of an episode that was reset within its last step."""
        rows = self.out.final_observation
        # Reset by a later call, it has its features already, and the day's sums must not grow twice.
        if self._after and self._compiled and self.commands[e] == STEP_AND_RESET_AT_END:
            run_summarise(*self._after[0][:3], rows, int(e), int(e) + 1)
        return self.interface.present(rows[e])

    def close(self) -> None:
        if self._pool is not None and self._pool[0] == os.getpid():
            self._pool[1].shutdown()
        self._pool = None

    def save(self) -> tuple[Any, ...]:
        """A copy of all that the environments remember."""
        return tuple(array.tobytes() for array in self._memory()), dict(self.stepwise.last_tick)

    def load(self, saved: tuple[Any, ...]) -> None:
        for array, data in zip(self._memory(), saved[0], strict=True):
            array.reshape(-1).view(np.uint8)[:] = np.frombuffer(data, np.uint8)
        self.stepwise.last_tick = dict(saved[1])

    def snapshot(self) -> Snapshot:
        return Snapshot((self.scenario, self.options, self.count), self.save(), None)

    def restore(self, snapshot: Snapshot) -> None:
        if not isinstance(snapshot, Snapshot) or snapshot.origin != (self.scenario, self.options, self.count):
            raise InputError(
                "restore() needs a snapshot() of an environment with the same scenario and options"
            )
        self.load(snapshot.memory)

    def _memory(self) -> tuple[NDArray[Any], ...]:
        out, plants = self.out, self.state.plants
        return self.state.episodes, *plants, self.started, out.observation, out.info, out.ended, self.leanings

    def __reduce__(self) -> tuple[Any, ...]:
        return Core, (self.scenario, self.profiles, self.options, self.count, self.threads), self.save()

    def __setstate__(self, saved: tuple[Any, ...]) -> None:
        self.load(saved)

"""Check the circuit laws and the spaces over many random and extreme steps of the suite's batches.

    python benchmarks/soak.py [--steps 1e8] [--seed 0] [--threads 1]

After every step, the balance of each bus and the law of each converter are recomputed for its last tick, and
the books of the whole step must not give the stores energy from nothing. It exits with 1 at the first miss.
"""

import argparse
import itertools
import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from dcmg_gym import SUITE
from dcmg_gym.compiler import entry_point
from dcmg_gym.plant.arrays import HOLDS_VOLTAGE, NONE
from dcmg_gym.task.arrays import Scratch, State, Task
from dcmg_gym.task.build import new_scratch, new_state
from dcmg_gym.task.episode import plant_of
from dcmg_gym.task.observation import visit

BATCH = 256
TOLERANCE = 1e-3  # In kW and kWh, as in tests/support/laws.py.
STYLES = ("random", "corners", "held corners", "far outside")
OPTIONS: tuple[dict[str, Any], ...] = (
    {},
    {"random_start": True},
    {"random_start": True, "safety_layer": True},
)


@entry_point
def _loads_of_last_tick(task: Task, state: State, twins: State, scratch: Scratch) -> None:
    """A step ends by giving its plant the next one's weather, so the last tick's is drawn again."""
    for e in range(len(state.episodes)):
        tick = max(state.episodes[e].step * task.rules.ticks_per_step - 1, 0)
        visit(task, state.episodes[e], tick, plant_of(twins, e), scratch)


def circuit_misses_kw(core: Any, loads: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """For each environment, the largest miss at a bus, and at a unit."""
    grid, (buses, lines, units) = core.task.grid, core.state.plants
    voltage, at, a, b = buses["voltage_v"], grid.units["bus"], grid.lines["a"], grid.lines["b"]
    live = (buses["island"][:, a] != NONE) & (buses["island"][:, b] != NONE)
    flow_ka, one_hot = live * lines["live_ks"] * (voltage[:, a] - voltage[:, b]), np.eye(voltage.shape[1])
    asked_kw = (loads["shunt_ks"] * voltage + loads["current_ka"]) * voltage + loads["power_kw"]
    drawn_kw = voltage * (flow_ka @ (one_hot[a] - one_hot[b])) + buses["served"] * asked_kw
    fed_kw = voltage[:, at] * units["current_ka"]
    filter_kw = (units["role"] == HOLDS_VOLTAGE) * grid.units["resistance_mohm"] * units["current_ka"] ** 2
    return {
        "bus": np.abs(drawn_kw + (units["dump_kw"] - fed_kw) @ one_hot[at]).max(axis=1),
        "converter": np.abs(fed_kw + filter_kw - units["power_kw"]).max(axis=1),
    }


def left_for_stores_kwh(info: dict[str, Any]) -> NDArray[Any]:
    made = sum(info.get(f"{key}_kwh", 0) for key in ("generated", "pv", "wind", "imported"))
    return np.asarray(
        made - sum(info.get(f"{key}_kwh", 0) for key in ("load", "loss", "dump", "exported", "charged"))
    )


def actions_of(style: str, shape: tuple[int, ...], rng: np.random.Generator) -> Callable[[], NDArray[Any]]:
    held = rng.choice([-1.0, 1.0], shape)
    return {
        "random": lambda: rng.uniform(-1, 1, shape),
        "corners": lambda: rng.choice([-1.0, 1.0], shape),
        "held corners": lambda: held,
        "far outside": lambda: rng.standard_cauchy(shape) * 10.0 ** rng.integers(0, 12, shape),
    }[style]


def play(envs: Any, style: str, seed: int, most_steps: int, worst: dict[str, float]) -> int:
    """Check an episode of each environment, or its first steps. Gives the number of steps."""
    core, space = envs._core, envs.single_observation_space
    twins, scratch = new_state(core.task, BATCH), new_scratch(core.task)
    capacity_kwh = np.array([getattr(unit, "capacity_kwh", 0.0) for unit in envs.scenario.units])
    action, soc = (
        actions_of(style, envs.action_space.shape, np.random.default_rng(seed)),
        core.state.plants.units["soc"],
    )
    envs.reset(seed=seed)
    steps = min(core.task.rules.steps, -(-most_steps // BATCH))
    for step in range(steps):
        before_kwh = soc @ capacity_kwh
        observation, reward, terminated, _, info = envs.step(action())
        _loads_of_last_tick(core.task, core.state, twins, scratch)
        misses = circuit_misses_kw(core, twins.plants.buses)
        misses["books"] = soc @ capacity_kwh - before_kwh - left_for_stores_kwh(info)
        kept = {name: miss < TOLERANCE for name, miss in misses.items()} | {
            "observation space": ((space.low <= observation) & (observation <= space.high)).all(axis=1),
            "finite figures": np.isfinite(reward) & np.isfinite(core.infos).all(axis=1),
            "charge": ((soc >= 0) & (soc <= 1)).all(axis=1),
            "length": terminated == (step + 1 == core.task.rules.steps),
        }
        for name, met in kept.items():
            if not met.all():
                e = int(met.argmin())
                size = f" by {misses[name][e]:.3g}" if name in misses else ""
                sys.exit(
                    f"{name} missed{size}: {envs.spec}, {style}, seed {seed}, environment {e}, step {step}"
                )
        for name, miss in misses.items():
            worst[name] = max(worst.get(name, 0.0), float(miss.max()))
    return steps * BATCH


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--steps", type=float, default=1e8)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    given = parser.parse_args()
    seeds, total = itertools.count(given.seed, BATCH), 0
    for env_id in SUITE:
        batches = [gym.make_vec(env_id, BATCH, threads=given.threads, split="all", **one) for one in OPTIONS]
        cases, start_s = list(itertools.product(batches, STYLES)), time.process_time()
        worst: dict[str, float] = {}
        steps, share = 0, round(given.steps / len(SUITE) / len(cases))
        for envs, style in cases:
            done = 0
            while done < share:
                done += play(envs, style, next(seeds), share - done, worst)
            steps += done
        total += steps
        misses = ", ".join(f"{name} {miss:.1e}" for name, miss in worst.items())
        print(
            f"{env_id}: {steps:,} steps in {time.process_time() - start_s:.0f} s; worst {misses}", flush=True
        )
    print(f"No miss in {total:,} steps.")


if __name__ == "__main__":
    main()

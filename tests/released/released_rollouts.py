"""Episodes on fixed actions. This runs on the released commit too, so it uses only what that had."""

from pathlib import Path

import gymnasium as gym
import numpy as np

import dcmg_gym
from dcmg_gym.data.profiles import scenario_hash

STORED = Path(__file__).parent / "stored"
SCENARIOS = (
    *("paper_day", "feeder16", "feeder16_faults", "four_bus", "site380", "mesh16", "mesh40_seed3"),
    *("home.toml", "init.toml", "init_faults.toml"),
)
DICTS = {"action": "dict", "observation": "dict"}
# Long lines, and a generator too large for the load: protection has to act.
STRAINED = {
    "format_version": 1,
    "extends": "four_bus",
    "lines": [{"from": 1, "to": 2, "resistance_ohm": 2.5}, {"from": 2, "to": 3, "resistance_ohm": 1}],
    "units": [{"name": "D1", "min_kw": 12}, {"name": "B2", "capacity_kwh": 4}],
}
CASES = {
    "paper_day": ("PaperDay", {}),
    "paper_day-dynamic": ("PaperDay", {"primary": "dynamic"}),
    "feeder16": ("Feeder16", {}),
    "feeder16-safe": ("Feeder16", {"safety_layer": True, "split": "val"}),
    "feeder16-persistence": ("Feeder16", {"forecast": "persistence", "split": "test"}),
    "feeder16-perfect": ("Feeder16", {"forecast": "perfect", "random_start": True, "split": "all"}),
    "feeder16-continuing": ("Feeder16", {"days": 2, "continuing": True}),
    "faults": ("Feeder16Faults", {}),
    "faults-safe": ("Feeder16Faults", {"safety_layer": True, "random_start": True}),
    "faults-dicts": ("Feeder16Faults", {"forecast": "perfect", **DICTS}),
    "four_bus": ("Custom", {"scenario": "four_bus"}),
    "four_bus-safe-dicts": ("Custom", {"scenario": "four_bus", "safety_layer": True, **DICTS}),
    "strained": ("Custom", {"scenario": STRAINED}),
    "site380": ("Custom", {"scenario": "site380"}),
    "site380-safe": ("Custom", {"scenario": "site380", "safety_layer": True}),
    "mesh16": ("Custom", {"scenario": "mesh16"}),
    "mesh40-safe": ("Custom", {"scenario": "mesh40_seed3", "safety_layer": True}),
    "home": ("Custom", {"scenario": STORED / "home.toml"}),
    "home-safe": ("Custom", {"scenario": STORED / "home.toml", "safety_layer": True, "days": 3}),
}


def hash_of(name):
    return scenario_hash(dcmg_gym.load_scenario(STORED / name if name.endswith(".toml") else name))


def rollouts(case, choose):
    """Named arrays that sum up two episodes, and the tables of the second.

    `choose(env, episode, step, observation)` gives a flat action. The second episode has no seed of its own.
    With transients, which are slow, an episode stops early.
    """
    name, options = CASES[case]
    env = gym.make(f"dcmg/{name}-v0", **options).unwrapped
    found = {
        "observation_names": list(env.observation_names),
        "n_days": env.n_days,
        **_space("observation_space", env.observation_space),
        **_space("action_space", env.action_space),
    }
    for episode, seed in enumerate((7 + len(case), None)):
        observation, info = env.reset(seed=seed)
        observations, infos, rewards, ends = [observation], [info], [], (False, False)
        while not any(ends) and not ("primary" in options and len(rewards) == 2):
            action = choose(env, episode, len(rewards), observation)
            if options.get("action") == "dict":
                mode, power_kw = np.split(action, 2)
                action = {"mode": mode.astype(np.int8), "power_kw": power_kw}
            observation, reward, *ends, info = env.step(action)
            observations.append(observation)
            infos.append(info)
            rewards.append(reward)
        flat = np.array([gym.spaces.flatten(env.observation_space, each) for each in observations], float)
        found |= {
            f"{episode}/date": env.date,
            f"{episode}/ends": ends,
            f"{episode}/rewards": rewards,
            f"{episode}/observations": flat[::31].astype(np.float32),
            f"{episode}/observation_sums": np.abs(flat).sum(axis=0),
            f"{episode}/info_keys": list(info),
            f"{episode}/info_sums": np.abs([list(each.values()) for each in infos]).sum(axis=0),
        }
    history, hindsight = env.history(), env.hindsight()
    tables = {"history/steps": history.steps, "history/minutes": history.minutes, "hindsight": hindsight}
    return {name: np.asarray(value) for name, value in found.items()}, tables


def column_sums(table, names):
    return np.array([np.nansum(np.abs(np.asarray(table[name], float))) for name in names])


def _space(name, space):
    flat = gym.spaces.flatten_space(space)
    parts = space.items() if isinstance(space, gym.spaces.Dict) else [("", space)]
    form = [f"{key} {type(part).__name__} {part.shape} {part.dtype}" for key, part in parts]
    return {f"{name}/form": form, f"{name}/bounds": [flat.low, flat.high]}

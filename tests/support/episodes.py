"""Making environments and driving them, for the tests."""

import gymnasium as gym
import numpy as np

import dcmg_gym  # noqa: F401

STYLES = ("random", "corners", "one corner", "far outside")


def make(scenario="feeder16", **options):
    return gym.make("dcmg/Custom-v0", scenario=scenario, **options).unwrapped


def actions(style, shape, seed):
    """Box actions of shape [steps, ...]."""
    rng = np.random.default_rng(seed)
    if style == "random":
        return rng.uniform(-1, 1, shape)
    if style == "corners":
        return rng.choice([-1.0, 1.0], shape)
    if style == "one corner":
        return np.broadcast_to(rng.choice([-1.0, 1.0], shape[1:]), shape)
    return rng.standard_cauchy(shape) * 10.0 ** rng.integers(0, 3, shape)


def play(env, style="random", seed=0, steps=96, **start):
    """Reset and step. Returns each step's results."""
    env.reset(seed=seed, options=start)
    return [env.step(action) for action in actions(style, (steps, *env.action_space.shape), seed)]


def dispatch(env, observation, modes, power_kw):
    """One step with physical setpoints."""
    return env.step(env.interface.action(modes, power_kw, env.interface.read(observation)))


def small_grid(*, load_kw=20.0, zip=(1, 0, 0), pv_kw=None, **changes):
    """A generator, a load, and a battery in a row, with PV beyond them if asked. Nothing is random."""
    scenario = {
        "network": {"buses": 4, "nominal_v": 100, "min_v": 90, "max_v": 110},
        "lines": [{"from": k, "to": k + 1, "resistance_ohm": 1e-3} for k in (1, 2, 3)],
        "units": [
            {"name": "D", "kind": "dispatchable", "bus": 1, "min_kw": 5, "max_kw": 40},
            {
                "name": "B",
                "kind": "battery",
                "bus": 3,
                "capacity_kwh": 50,
                "charge_kw": 20,
                "discharge_kw": 20,
            },
        ],
        "loads": [{"name": "L", "bus": 2, "scale": load_kw, "zip": zip}],
        "uncertainty": {"load_noise": 0},
    }
    if pv_kw is not None:
        scenario["units"].append({"name": "PV", "kind": "pv", "bus": 4, "peak_kw": 100, "series": "sun"})
        scenario["series"] = {"sun": {"points": [[0, pv_kw], [24, pv_kw]]}}
    return scenario | changes

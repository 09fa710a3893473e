"""Random SCPF cases, over networks that differ in size, stiffness and kind of load."""

import numpy as np

from dcmg_gym import load_scenario
from dcmg_gym.plant.instant import scpf_problem
from dcmg_gym.scenario.schema import rating_kw

LOAD_KINDS = ("zip", "zip", "constant power", "nearly constant power", "any mix")


def weakened(name, factor):
    """A scenario with longer lines, so that both ends of the band can bind at once."""
    scenario = load_scenario(name)
    lines = [
        line.model_copy(update={"resistance_ohm": factor * line.resistance_ohm}) for line in scenario.lines
    ]
    return scenario.model_copy(update={"lines": tuple(lines), "name": f"{name} x{factor}"})


def networks():
    plain = [
        load_scenario(name) for name in ("paper_day", "four_bus", "site380", "mesh7_seed1", "mesh30_seed2")
    ]
    return [*plain, weakened("paper_day", 12), weakened("mesh16_seed3", 40), weakened("mesh24_seed4", 25)]


def restored_networks():
    """With the objective of format 2, and every kind of unit."""
    bases = "site380", "mesh30_seed2", weakened("paper_day", 12), weakened("mesh16_seed3", 40)
    restored = [
        load_scenario({"extends": base, "name": f"restored {k}", "network": {"restore_voltage": True}})
        for k, base in enumerate(bases)
    ]
    return [load_scenario("building"), weakened("building", 15), *restored]


def random_problem(scenario, rng):
    low, high = np.array([rating_kw(unit) for unit in scenario.units]).T
    kinds = np.array([unit.kind for unit in scenario.units])
    pv, battery = np.isin(kinds, ("pv", "wind")), kinds == "battery"
    modes = rng.random(len(kinds)) < 0.7
    available = high[pv] * rng.random(pv.sum()) * (rng.random() < 0.7)
    high[pv] = available

    count = len(scenario.loads)
    shares = {
        "zip": rng.dirichlet([7, 2, 1], count),
        "constant power": np.tile([0.0, 0.0, 1.0], (count, 1)),
        "nearly constant power": rng.dirichlet([1, 1, 100], count),
        "any mix": rng.dirichlet([0.3, 0.3, 0.3], count),
    }[LOAD_KINDS[rng.integers(len(LOAD_KINDS))]]
    total_kw = rng.uniform(0.02, 0.7) * high[~pv].sum()
    load_zip_kw = total_kw * rng.dirichlet(np.full(count, 3.0))[:, None] * shares

    # Batteries that are nearly full or empty narrow their bounds, and some cases have no solution.
    low[battery] *= rng.choice([0, 0.3, 1, 1, 1], battery.sum())
    high[battery] *= rng.choice([0, 0.3, 1, 1, 1], battery.sum())
    reference = rng.uniform(low - 0.1 * (high - low), high + 0.1 * (high - low))
    if rng.random() < 0.4:  # Near balance, as an EMS asks.
        on = modes | (kinds != "dispatchable")
        reference[pv & modes] = high[pv & modes]
        reference[battery] += (total_kw * rng.uniform(0.95, 1.08) - reference[on].sum()) / max(
            battery.sum(), 1
        )
    return scpf_problem(
        scenario,
        modes=modes,
        reference_kw=reference,
        load_zip_kw=load_zip_kw,
        pv_available_kw=available,
        low_kw=low,
        high_kw=high,
    )

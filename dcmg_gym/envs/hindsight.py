"""All that will happen to an episode, whatever its agent does."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.compiler import pin
from dcmg_gym.data.terms import fill_terms, fixed_terms
from dcmg_gym.envs.bound import Bound
from dcmg_gym.envs.core import Core
from dcmg_gym.plant.build import new_plant
from dcmg_gym.scenario.schema import signals
from dcmg_gym.task.arrays import TERMS
from dcmg_gym.task.build import new_scratch
from dcmg_gym.task.observation import visit
from dcmg_gym.task.timetable import admit_vehicles

_visit, _admit_vehicles = Bound(visit), Bound(admit_vehicles)


def episode_signals(core: Core) -> NDArray[Any]:
    """[steps, signals]"""
    rules = core.task.rules
    first = core.state.episodes["first_tick"][0] // rules.ticks_per_step
    return core.task.timetable.values.take(first + np.arange(rules.steps), axis=0, mode="wrap")


def hindsight(core: Core) -> dict[str, NDArray[Any]]:
    """For each step of the episode, what will be observed at its start, and the means over it.

    `terms` is a record array [steps, units] with the fields of `Terms`. For each charger, `arriving_kwh` is
    what a vehicle wants in the step of its arrival, and zero in others.
    """
    task, scenario, episode = core.task, core.scenario, core.state.episodes[0]
    plant, scratch, ticks = new_plant(task.grid), new_scratch(task), task.rules.ticks_per_step
    plant.units["available"] = plant.lines["closed"] = True
    sources, chargers = task.weather.renewables["unit"], task.grid.units["takes_sessions"]
    load_kw, renewable_kw = np.zeros(ticks), np.zeros((ticks, len(sources)))
    parts_kw, available_kw = np.zeros((ticks, *scratch.load_parts_kw.shape)), plant.units["available_kw"]
    steps: dict[str, list[Any]] = {}
    pinned, work = pin(task, scratch)
    for step in range(task.rules.steps):
        for tick in range(ticks):
            load_kw[tick] = _visit(pinned, episode, step * ticks + tick, plant, work)[0]
            renewable_kw[tick], parts_kw[tick] = available_kw[sources], scratch.load_parts_kw
        plant.units["wanted_kwh"] = 0.0
        _admit_vehicles(task, episode, step, plant)
        row = {
            "load_kw": load_kw[0],
            "loads_kw": parts_kw[0].sum(axis=1),
            "renewable_kw": renewable_kw[0].copy(),
            "unit_available": plant.units["available"].copy(),
            "line_closed": plant.lines["closed"].copy(),
            "mean_load_kw": load_kw.mean(),
            "mean_loads_kw": parts_kw.sum(axis=2).mean(axis=0),
            "mean_renewable_kw": renewable_kw.mean(axis=0),
            "arriving_kwh": plant.units["wanted_kwh"][chargers],
            "hours_left": np.maximum(plant.units["leaves"][chargers] - step, 0) * task.rules.step_h,
        }
        for name, value in row.items():
            steps.setdefault(name, []).append(value)
    future = {name: np.array(values) for name, values in steps.items()}
    pvs = len(scenario.pvs)
    future |= {"pv_kw": future["renewable_kw"][:, :pvs], "mean_pv_kw": future["mean_renewable_kw"][:, :pvs]}
    terms = fill_terms(fixed_terms(scenario), signals(scenario), episode_signals(core))
    return future | {"terms": np.rec.fromarrays(terms, TERMS)}

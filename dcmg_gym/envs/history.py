"""An episode as DataFrames. docs/environment.md lists the columns."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dcmg_gym.envs.hindsight import episode_signals
from dcmg_gym.envs.replay import Replay
from dcmg_gym.envs.stepwise import Ticks
from dcmg_gym.plant.arrays import HOLDS_VOLTAGE, Plant
from dcmg_gym.plant.instant import operating_points
from dcmg_gym.scenario.schema import Scenario, signals
from dcmg_gym.task.history import History

Columns = dict[str, NDArray[Any]]


def build_history(replay: Replay) -> History:
    scenario, ticks = replay.core.scenario, replay.ticks()
    points = operating_points(replay.core.task.grid, ticks.plant)
    minutes = {"minute": np.arange(len(points.role)) * scenario.timing.tick_min}
    minutes |= {f"bus{k}_v": column for k, column in enumerate(points.voltage_v.T, 1)}
    minutes |= _unit_columns(scenario, ticks) | _load_columns(replay, ticks)
    minutes |= _total_columns(replay, ticks.plant)
    if scenario.contingencies.enabled:
        closed = ticks.plant.lines["closed"].astype(np.int64)
        minutes |= {f"line{k}_closed": column for k, column in enumerate(closed.T, 1)}
    return History(pd.DataFrame(minutes), pd.DataFrame(_step_columns(replay, minutes)), scenario, points)


def _unit_columns(scenario: Scenario, ticks: Ticks) -> Columns:
    columns: Columns = {}
    for unit, state, request_kw in zip(scenario.units, ticks.plant.units.T, ticks.request_kw.T, strict=True):
        own = {"kw": state["power_kw"], "ref_kw": state["setpoint_kw"], "setpoint_kw": request_kw}
        own["mode"] = state["mode"].astype(np.int64)
        withheld_kw = np.maximum(state["available_kw"] - state["power_kw"], 0)
        derived = {"forced_kw": withheld_kw * state["mode"], "kept_on": state["kept_on"].astype(np.int64)}
        own |= {name: derived[name] if name in derived else state[name] for name in unit.columns}
        if unit.follows:  # The plant holds the curtailed amount, and the reference follows what is available.
            own["ref_kw"] = np.maximum(state["available_kw"] - state["setpoint_kw"], 0)
        if scenario.contingencies.enabled:
            own["available"] = state["available"].astype(np.int64)
        columns |= {f"{unit.name}_{suffix}": column for suffix, column in own.items()}
    return columns


def _load_columns(replay: Replay, ticks: Ticks) -> Columns:
    scenario, task = replay.core.scenario, replay.core.task
    parts_kw, buses = ticks.load_parts_kw, ticks.plant.buses[:, task.weather.loads["bus"]]
    ratio = buses["voltage_v"] / task.grid.nominal_v
    absorbed_kw = buses["served"] * (
        parts_kw[..., 0] * ratio**2 + parts_kw[..., 1] * ratio + parts_kw[..., 2]
    )
    nominal_kw = parts_kw.sum(axis=-1)
    columns = {f"{load.name}_kw": absorbed_kw[:, i] for i, load in enumerate(scenario.loads)}
    columns |= {f"{load.name}_nominal_kw": nominal_kw[:, i] for i, load in enumerate(scenario.loads)}
    return columns | {"unserved_kw": ((1 - buses["served"]) * nominal_kw).sum(axis=1)}


def _total_columns(replay: Replay, ticks: Plant) -> Columns:
    grid, voltage_v, units = replay.core.task.grid, ticks.buses["voltage_v"], ticks.units
    drop_v = voltage_v[:, grid.lines["a"]] - voltage_v[:, grid.lines["b"]]
    filters_kw = (units["role"] == HOLDS_VOLTAGE) * grid.units["resistance_mohm"] * units["current_ka"] ** 2
    return {
        "loss_kw": (ticks.lines["live_ks"] * drop_v**2).sum(axis=1) + filters_kw.sum(axis=1),
        "dump_kw": units["dump_kw"].sum(axis=1),
        "kept_on": units["kept_on"].sum(axis=1),
    }


def _step_columns(replay: Replay, minutes: Columns) -> Columns:
    scenario, interface, logged = replay.core.scenario, replay.core.interface, replay.log.steps
    count, per_step = len(logged), replay.core.task.rules.ticks_per_step

    def by_step(name: str) -> NDArray[Any]:
        return minutes[name].reshape(count, per_step)

    def foreseen(now: NDArray[Any], forecasts: NDArray[Any]) -> NDArray[Any]:
        """What the step before forecast for each step; for the first step, what was observed."""
        return np.concatenate([now[:1], forecasts[:, 0] if forecasts.shape[1] else now])[:count]

    seen = interface.read_rows(np.array(replay.observations))
    columns = {"step": np.arange(count), "minute": by_step("minute")[:, 0]}
    columns["reward"] = np.array([reward for _, reward, _ in logged])
    infos = np.array([info for _, _, info in logged]).reshape(count, len(replay.core.info_keys))
    columns |= dict(zip(replay.core.info_keys, infos.T, strict=True))
    columns["load_kw"] = seen.load_kw[:count]
    columns["load_forecast_kw"] = foreseen(seen.load_kw, seen.load_forecast_kw)
    forecasts_kw = foreseen(seen.renewable_kw, seen.renewable_forecast_kw).T
    for source, column in zip(scenario.renewables, forecasts_kw, strict=True):
        columns[f"{source.name}_forecast_kw"] = column
    taken = replay.core.state.episodes["step"][0]
    for signal, column in zip(signals(scenario), episode_signals(replay.core).T, strict=True):
        columns[f"{scenario.units[signal.unit].name}_{signal.key}"] = column[taken - count : taken]
    for unit in scenario.units:
        columns[f"{unit.name}_mode"] = by_step(f"{unit.name}_mode")[:, 0]
        columns[f"{unit.name}_ref_kw"] = by_step(f"{unit.name}_ref_kw")[:, 0]
        columns[f"{unit.name}_kw"] = by_step(f"{unit.name}_kw").mean(axis=1)
        for name in {"soc", "wanted_kwh"}.intersection(unit.columns):
            columns[f"{unit.name}_{name}"] = by_step(f"{unit.name}_{name}")[:, -1]
    return columns

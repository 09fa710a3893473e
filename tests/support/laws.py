"""The circuit laws, the energy books and the reward, recomputed from `minutes` and the scenario alone."""

from collections import defaultdict

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dcmg_gym.scenario.prices import prices, unit_costs


def column(minutes, name, default):
    return minutes[name].to_numpy() if name in minutes else np.full(len(minutes), default)


def shed(scenario, minutes, load):
    """What a load asks for at nominal voltage, less what its ZIP law says that it was allowed."""
    power, nominal = minutes[f"{load.name}_kw"].to_numpy(), minutes[f"{load.name}_nominal_kw"].to_numpy()
    ratio = np.nan_to_num(minutes[f"bus{load.bus}_v"].to_numpy() / scenario.network.nominal_v, nan=1.0)
    return nominal - power / (np.polyval(load.zip, ratio) / sum(load.zip))


def circuit_errors_kw(scenario, minutes):
    """The largest miss of any minute: in a bus's balance, in a load's ZIP law, and in the total."""
    count = scenario.network.buses
    voltage = minutes[[f"bus{k}_v" for k in range(1, count + 1)]].to_numpy()
    drawn, loss = np.zeros_like(voltage), np.zeros(len(minutes))
    for k, line in enumerate(scenario.lines, 1):
        a, b = line.from_bus - 1, line.to_bus - 1
        current = np.nan_to_num((voltage[:, a] - voltage[:, b]) / line.resistance_ohm / 1e3)
        current *= column(minutes, f"line{k}_closed", 1)
        drawn[:, a] += np.nan_to_num(voltage[:, a]) * current
        drawn[:, b] -= np.nan_to_num(voltage[:, b]) * current
        loss += 1e3 * line.resistance_ohm * current**2

    absorbed, unserved = np.zeros(len(minutes)), np.zeros(len(minutes))
    for load in scenario.loads:
        power = minutes[f"{load.name}_kw"].to_numpy()
        unserved += shed(scenario, minutes, load)
        drawn[:, load.bus - 1] += power
        absorbed += power

    delivered = np.zeros(len(minutes))
    for unit in scenario.units:
        power, at = minutes[f"{unit.name}_kw"].to_numpy(), unit.bus - 1
        drawn[:, at] += column(minutes, f"{unit.name}_dump_kw", 0)
        filter_kw = np.nan_to_num(1e3 * unit.converter.resistance_ohm * (drawn[:, at] / voltage[:, at]) ** 2)
        if unit.kind == "charger":
            filter_kw[:] = 0
        if unit.kind in ("pv", "wind"):  # It has filter loss only while it holds the voltage.
            may_inject = (minutes[f"{unit.name}_mode"] == 1) | (minutes[f"{unit.name}_available_kw"] < 0.01)
            filter_kw[may_inject & (np.abs(power - drawn[:, at]) < filter_kw / 2)] = 0
        drawn[:, at] += filter_kw - power
        loss += filter_kw
        delivered += power
    return {
        "bus": np.abs(drawn).max(),
        "zip": np.abs(unserved - minutes["unserved_kw"]).max(),
        "loss": np.abs(loss - minutes["loss_kw"]).max(),
        "total": np.abs(delivered - absorbed - minutes["loss_kw"] - minutes["dump_kw"]).max(),
    }


def assert_physical(history, start_soc=None):
    scenario, minutes, steps = history.scenario, history.minutes, history.steps
    errors = circuit_errors_kw(scenario, minutes)
    assert max(errors.values()) < 1e-3, errors
    assert np.isfinite(minutes.drop(columns=minutes.filter(regex=r"^bus\d+_v$").columns).to_numpy()).all()

    tick_h, stored_kwh = scenario.timing.tick_min / 60, 0.0
    for i, battery in enumerate(scenario.batteries):
        power, soc = minutes[f"{battery.name}_kw"].to_numpy(), minutes[f"{battery.name}_soc"].to_numpy()
        drawn = np.where(power > 0, power / battery.discharge_efficiency, power * battery.charge_efficiency)
        start = battery.soc_nominal if start_soc is None else start_soc[i]
        np.testing.assert_allclose(soc, start - np.cumsum(drawn) * tick_h / battery.capacity_kwh, atol=1e-6)
        assert 0 <= soc.min() <= soc.max() <= 1
        stored_kwh -= power.sum() * tick_h
    day = steps.sum()
    used_kwh = day["load_kwh"] + day["loss_kwh"] + day["dump_kwh"] + stored_kwh
    used_kwh += day.get("exported_kwh", 0) + day.get("charged_kwh", 0)
    made_kwh = day["generated_kwh"] + day["pv_kwh"] + day.get("wind_kwh", 0) + day.get("imported_kwh", 0)
    assert abs(made_kwh - used_kwh) < 1e-3


def zones(scenario, row):
    """A label for each bus: what it would be connected to with every available unit on."""
    gone = {unit.bus for unit in scenario.dispatchables if not row.get(f"{unit.name}_available", 1)}
    ends = [
        (line.from_bus, line.to_bus)
        for k, line in enumerate(scenario.lines, 1)
        if row.get(f"line{k}_closed", 1) and not gone & {line.from_bus, line.to_bus}
    ]
    size = scenario.network.buses + 1
    graph = coo_array((np.ones(len(ends)), np.array(ends, int).reshape(-1, 2).T), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def allowed_kw(unit, first, soc, step_h):
    mode = first[f"{unit.name}_mode"] - first.get(f"{unit.name}_kept_on", 0)
    if not first.get(f"{unit.name}_available", 1):
        return 0, 0
    if unit.kind == "dispatchable":
        return mode * unit.min_kw, mode * unit.max_kw
    if unit.kind == "grid":
        return -unit.export_kw, unit.import_kw
    if unit.kind == "charger":  # What was wanted before the first minute's charge.
        wanted_kwh = first[f"{unit.name}_wanted_kwh"] - first[f"{unit.name}_kw"] / 60
        return -min(unit.charge_kw, wanted_kwh / step_h), 0
    if unit.kind in ("pv", "wind"):
        available = first[f"{unit.name}_available_kw"]
        return (available, available) if mode else (0, available - 0.01)
    full_kw = unit.capacity_kwh / step_h
    if mode:
        return 0, min(unit.discharge_kw, max(soc - unit.soc_min, 0) * full_kw * unit.discharge_efficiency)
    return -min(unit.charge_kw, max(unit.soc_max - soc, 0) * full_kw / unit.charge_efficiency), 0


def most_kw(unit, first, soc, step_h):
    """In its most generous mode."""
    row = dict(first) | {f"{unit.name}_mode": 1, f"{unit.name}_kept_on": 0}
    return allowed_kw(unit, row, soc, step_h)[1]


def rewards_by_hand(scenario, minutes, buy_at=None):
    """Each step's reward, for an episode from the scenario's own start. `buy_at(hour)` is a tie's price."""
    price, slack, network = prices(scenario), scenario.penalties, scenario.network
    modes = {unit.name: unit.initial_mode for unit in scenario.units}
    socs = {battery.name: battery.soc_nominal for battery in scenario.batteries}
    rewards, step_h = [], scenario.timing.step_h
    for _, step in minutes.groupby(minutes["minute"] // scenario.timing.step_min):
        first, last, mean = step.iloc[0], step.iloc[-1], step.mean()
        zone, imbalance, cost = zones(scenario, first), defaultdict(float), 0.0
        supplied, deficit_kw = set(), defaultdict(float)

        def past(size, tolerance=slack.tolerance_kw):
            return max(size - tolerance, 0)

        for unit, weight in zip(scenario.units, unit_costs(scenario), strict=True):
            name, mode, power = unit.name, first[f"{unit.name}_mode"], step[f"{unit.name}_kw"]
            low, high = allowed_kw(unit, first, socs.get(name), step_h)
            asked = first[f"{name}_setpoint_kw"]
            cost += price.limit_per_kw * past(max(low - asked, asked - high))
            if first.get(f"{name}_available", 1):
                imbalance[zone[unit.bus]] += first[f"{name}_ref_kw"]
                deficit_kw[zone[unit.bus]] -= most_kw(unit, first, socs.get(name), step_h)
                supplied |= set() if unit.kind == "charger" else {zone[unit.bus]}
                cost += (weight.switch + weight.start * mode) * (mode != modes[name])
            modes[name], priced = mode, power.mean()
            if unit.kind == "dispatchable":
                least, most = mode * unit.min_kw, unit.max_kw
                cost += price.dump_per_kw * past(mean[f"{name}_dump_kw"])
                cost += price.split_per_unit * first[f"{name}_kept_on"]
            elif unit.kind == "grid":
                least, most = -unit.export_kw, unit.import_kw
                cost += buy_at(first["minute"] / 60) * power.clip(lower=0).mean() * step_h
                cost += unit.sell_per_kwh * power.clip(upper=0).mean() * step_h
            elif unit.kind == "charger":
                least, most = -unit.charge_kw, 0
                if any(last["minute"] + 1 in (60 * one.departure_h % 1440, 1440) for one in unit.sessions):
                    cost += unit.missing_per_kwh * last[f"{name}_wanted_kwh"]
            elif unit.kind in ("pv", "wind"):
                least, most = 0, step[f"{name}_available_kw"]
                priced = (most - power).mean()
                cost += price.forced_per_kw * past(mean[f"{name}_forced_kw"])
            else:
                least, most = -unit.charge_kw, unit.discharge_kw
                before, after = socs[name], last[f"{name}_soc"]
                cost += weight.soc_square * (
                    (after - unit.soc_nominal) ** 2 - (before - unit.soc_nominal) ** 2
                )
                cost -= weight.soc_linear * (after - before)
                outside = 100 * max(unit.soc_min - after, after - unit.soc_max)
                cost += price.soc_per_percent * past(outside, slack.soc_tolerance_percent)
                socs[name] = after
            cost += weight.square * priced**2 + weight.linear * abs(priced) + weight.running * mode
            overload = np.maximum(np.maximum(power - most, least - power), 0).mean()
            cost += price.overload_per_kw * past(overload, slack.overload_tolerance_kw)

        unserved_kw = mean["unserved_kw"]
        for label in set(zone):
            loads = [load.name for load in scenario.loads if zone[load.bus] == label]
            asked_kw = sum(step[f"{name}_nominal_kw"] for name in loads) + 0 * step["minute"]
            uncovered_kw = max(asked_kw.iloc[0] + deficit_kw[label], 0) * scenario.costs.lost_load_once
            if label in supplied:
                cost += price.imbalance_per_kw * past(abs(imbalance[label] - asked_kw.iloc[0] + uncovered_kw))
            if uncovered_kw:  # What low voltage takes from the loads counts too, up to that deficit.
                shed_kw = sum(shed(scenario, step, load) for load in scenario.loads if load.name in loads)
                starved_kw = asked_kw - shed_kw - sum(step[f"{name}_kw"] for name in loads)
                unserved_kw += np.minimum(starved_kw, uncovered_kw - shed_kw).clip(lower=0).mean()
        cost += price.unserved_per_kw * past(unserved_kw)
        voltages = step.filter(regex=r"^bus\d+_v$").stack().dropna()
        beyond = max(network.min_v - voltages.min(), voltages.max() - network.max_v) if len(voltages) else 0
        cost += price.voltage_per_v * past(beyond, slack.voltage_tolerance_v)
        rewards.append(-cost / price.reward_scale)
    return np.array(rewards)

"""The circuit laws, the energy books and the reward, recomputed from `minutes` and the scenario alone."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dcmg_gym.scenario.prices import prices, unit_costs


def column(minutes, name, default):
    return minutes[name].to_numpy() if name in minutes else np.full(len(minutes), default)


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
        power, nominal = minutes[f"{load.name}_kw"].to_numpy(), minutes[f"{load.name}_nominal_kw"].to_numpy()
        ratio = np.nan_to_num(voltage[:, load.bus - 1] / scenario.network.nominal_v, nan=1.0)
        unserved += nominal - power / (np.polyval(load.zip, ratio) / sum(load.zip))
        drawn[:, load.bus - 1] += power
        absorbed += power

    delivered = np.zeros(len(minutes))
    for unit in scenario.units:
        power, at = minutes[f"{unit.name}_kw"].to_numpy(), unit.bus - 1
        drawn[:, at] += column(minutes, f"{unit.name}_dump_kw", 0)
        filter_kw = np.nan_to_num(1e3 * unit.converter.resistance_ohm * (drawn[:, at] / voltage[:, at]) ** 2)
        if unit.kind == "pv":  # It has filter loss only while it holds the voltage.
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
    assert abs(day["generated_kwh"] + day["pv_kwh"] - used_kwh) < 1e-3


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
    if unit.kind == "pv":
        available = first[f"{unit.name}_available_kw"]
        return (available, available) if mode else (0, available - 0.01)
    full_kw = unit.capacity_kwh / step_h
    if mode:
        return 0, min(unit.discharge_kw, max(soc - unit.soc_min, 0) * full_kw * unit.discharge_efficiency)
    return -min(unit.charge_kw, max(unit.soc_max - soc, 0) * full_kw / unit.charge_efficiency), 0


def rewards_by_hand(scenario, minutes):
    """Each step's reward, for an episode from the scenario's own start."""
    price, slack, network = prices(scenario), scenario.penalties, scenario.network
    modes = {unit.name: unit.initial_mode for unit in scenario.units}
    socs = {battery.name: battery.soc_nominal for battery in scenario.batteries}
    rewards = []
    for _, step in minutes.groupby(minutes["minute"] // scenario.timing.step_min):
        first, last, mean = step.iloc[0], step.iloc[-1], step.mean()
        zone, imbalance, cost = zones(scenario, first), {}, 0.0

        def past(size, tolerance=slack.tolerance_kw):
            return max(size - tolerance, 0)

        for unit, weight in zip(scenario.units, unit_costs(scenario), strict=True):
            name, mode, power = unit.name, first[f"{unit.name}_mode"], step[f"{unit.name}_kw"]
            low, high = allowed_kw(unit, first, socs.get(name), scenario.timing.step_h)
            asked = first[f"{name}_setpoint_kw"]
            cost += price.limit_per_kw * past(max(low - asked, asked - high))
            if first.get(f"{name}_available", 1):
                imbalance[zone[unit.bus]] = imbalance.get(zone[unit.bus], 0) + first[f"{name}_ref_kw"]
                cost += (weight.switch + weight.start * mode) * (mode != modes[name])
            modes[name], priced = mode, power.mean()
            if unit.kind == "dispatchable":
                least, most = mode * unit.min_kw, unit.max_kw
                cost += price.dump_per_kw * past(mean[f"{name}_dump_kw"])
                cost += price.split_per_unit * first[f"{name}_kept_on"]
            elif unit.kind == "pv":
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

        for load in scenario.loads:
            if zone[load.bus] in imbalance:
                imbalance[zone[load.bus]] -= first[f"{load.name}_nominal_kw"]
        cost += price.imbalance_per_kw * sum(past(abs(miss)) for miss in imbalance.values())
        cost += price.unserved_per_kw * past(mean["unserved_kw"])
        voltages = step.filter(regex=r"^bus\d+_v$").stack().dropna()
        beyond = max(network.min_v - voltages.min(), voltages.max() - network.max_v) if len(voltages) else 0
        cost += price.voltage_per_v * past(beyond, slack.voltage_tolerance_v)
        rewards.append(-cost / price.reward_scale)
    return np.array(rewards)

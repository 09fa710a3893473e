"""The actions worth trying in one situation, and what each costs for a step.

An action is a power for each axis of stored energy. The other units balance it in merit order.
"""

from typing import Any

from dcmg_baselines.stochastic.arrays import AXES, BALANCES, GIVES_ALL, IDLE, LOAD, RENEWABLES, Moment, Work
from dcmg_gym.compiler import compiled

TINY_KW = 1e-6
_SLACK = 1e-3  # Of a voltage limit.
_MOST_CAPS = 4  # On renewables, for one action.


@compiled
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@compiled
def _supply(supply_kw: Any, total_kw: float, kw: Any) -> None:
    """Share a total among the sources, which are the last channels."""
    point = 1
    while point < len(supply_kw) - 1 and supply_kw[point, 0] < total_kw:
        point += 1
    share = (total_kw - supply_kw[point - 1, 0]) / max(supply_kw[point, 0] - supply_kw[point - 1, 0], 1e-12)
    for i in range(1, supply_kw.shape[1]):
        before = supply_kw[point - 1, i]
        kw[len(kw) - supply_kw.shape[1] + i] = before + share * (supply_kw[point, i] - before)


@compiled
def _worst_limit(limits: Any, kw: Any) -> tuple[int, float]:
    worst, excess = -1, _SLACK
    for row in range(len(limits)):
        value = -1.0
        for c in range(len(kw)):
            value += limits[row, c] * kw[c]
        if value > excess:
            worst, excess = row, value
    return worst, excess


@compiled
def _relieve(supply_kw: Any, limit: Any, excess: float, kw: Any) -> float:
    """Move power from the source that strains a limit most to the one that strains it least.

    Returns the excess that is left.
    """
    offset, down, up = len(kw) - supply_kw.shape[1], -1, -1
    for c in range(offset + 1, len(kw)):
        if kw[c] > supply_kw[0, c - offset] + TINY_KW and (down < 0 or limit[c] > limit[down]):
            down = c
        if kw[c] < supply_kw[-1, c - offset] - TINY_KW and (up < 0 or limit[c] < limit[up]):
            up = c
    if down < 0 or up < 0 or limit[down] <= limit[up]:
        return excess
    room_kw = min(kw[down] - supply_kw[0, down - offset], supply_kw[-1, up - offset] - kw[up])
    moved_kw = min(excess / (limit[down] - limit[up]), room_kw)
    kw[down], kw[up] = kw[down] - moved_kw, kw[up] + moved_kw
    return excess - moved_kw * (limit[down] - limit[up])


@compiled
def _balance(m: Moment, limits: Any, kw: Any, cap_kw: Any) -> tuple[float, float]:
    """Complete the setpoints from those of the axes. Returns the penalties, and the sources' total.

    A broken voltage limit moves power between sources, and then caps the renewable that relieves it most.
    What neither mends is shed.
    """
    rules, sources, first_source = m.rules[0], m.sources[0], len(kw) - m.supply_kw.shape[1] + 1
    demand_kw = forced_kw = shed_kw = miss_kw = supplied_kw = 0.0
    for c in range(RENEWABLES):
        demand_kw -= kw[c]
    for c in range(RENEWABLES, first_source):
        cap_kw[c] = m.given_kw[c]
    for turns_left in range(min(first_source - LOAD, _MOST_CAPS), -1, -1):
        offered_kw = 0.0
        for c in range(RENEWABLES, first_source):
            offered_kw += cap_kw[c]
        used_kw = _clip(demand_kw - sources.free_kw, 0.0, offered_kw) if m.choice[0].curtails else offered_kw
        used = used_kw / max(offered_kw, TINY_KW)
        for c in range(RENEWABLES, first_source):
            kw[c] = cap_kw[c] * used
        supplied_kw = _clip(demand_kw - used_kw, sources.low_kw, sources.high_kw)
        miss_kw = demand_kw - used_kw - supplied_kw
        _supply(m.supply_kw, supplied_kw, kw)

        row, excess = _worst_limit(limits, kw)
        if row < 0:
            break
        excess = _relieve(m.supply_kw, limits[row], excess, kw)
        if excess < _SLACK:
            break
        source = limits[row, first_source] if first_source < len(kw) else 0.0
        best, relief = -1, 1e-9
        for c in range(RENEWABLES, first_source):
            if kw[c] > TINY_KW and limits[row, c] - source > relief:
                best, relief = c, limits[row, c] - source
        if best < 0 or turns_left == 0:
            shed_kw = min(excess / max(source - limits[row, LOAD], 1e-9), -kw[LOAD])
            break
        cap_kw[best] = max(kw[best] - excess / relief, 0.0)
        forced_kw += 0.0 if m.choice[0].curtails else kw[best] - cap_kw[best]
    penalty = rules.short * max(miss_kw, 0.0) + rules.surplus * max(-miss_kw, 0.0)
    return penalty + rules.unserved * shed_kw + rules.forced * forced_kw, supplied_kw


@compiled
def net_kw(m: Moment) -> float:
    """The load less what the renewables have."""
    total_kw = 0.0
    for c in range(len(m.given_kw)):
        total_kw -= m.given_kw[c]
    return total_kw


@compiled
def _spent(m: Moment, action_kw: Any) -> bool:
    """Whether the stores do all that they can about the net load."""
    upwards = net_kw(m) > 0
    for g in range(AXES):
        axis = m.axes[g]
        if axis.holders and abs(action_kw[g] - (axis.high_kw if upwards else axis.low_kw)) > TINY_KW:
            return False
    return True


@compiled
def _beyond(change_kw: float, give_kw: float) -> float:
    """What is left of a change in demand once the loads have given way to the voltage."""
    return change_kw - _clip(change_kw, -give_kw, give_kw)


@compiled
def price(m: Moment, action_kw: Any, swings_kw: Any, spent: bool, work: Work) -> float:
    """An action's cost for a step. Its setpoints and its change of stored energy are left in `work`.

    Setpoints balance without losses. The units that hold the voltage then share the losses and the net
    load's swing within the step, of which `swings_kw` has samples. With none it is a
    coming stage, where an idle store takes no share, since later setpoints would make up for it.
    `spent` says that a store is empty or full, and cannot help the voltage.
    """
    kw, real_kw, rules, sources = work.set_kw, work.real_kw, m.rules[0], m.sources[0]
    first_source = len(kw) - m.supply_kw.shape[1] + 1
    for g in range(AXES):
        kw[g] = m.given_kw[g] + action_kw[g]
    kw[LOAD] = m.given_kw[LOAD]
    cost, supplied_kw = _balance(m, m.limits[int(spent or _spent(m, action_kw))], kw, real_kw)

    extra_kw = curtailed_kw = used_kw = holders = 0.0
    for c in range(len(kw)):
        real_kw[c] = kw[c]
        if kw[c] and len(m.extra_per_kw2):
            half_kw = m.extra_per_kw2[c, c] * kw[c] / 2
            for other in range(c):
                half_kw += m.extra_per_kw2[c, other] * kw[other]
            extra_kw += 2 * half_kw * kw[c]
    if m.choice[0].curtails:
        for c in range(RENEWABLES, first_source):
            used_kw, curtailed_kw = used_kw + kw[c], curtailed_kw + m.given_kw[c] - kw[c]
    up_kw, down_kw = sources.high_kw - supplied_kw + curtailed_kw, supplied_kw - sources.low_kw + used_kw
    for g in range(AXES):
        if m.axes[g].holders and (len(swings_kw) or action_kw[g]):
            holders += m.axes[g].holders
            up_kw, down_kw = up_kw + m.axes[g].high_kw - kw[g], down_kw + kw[g] - m.axes[g].low_kw

    give_kw, drift_kw, samples = -rules.give * kw[LOAD], 0.0, max(len(swings_kw), 1)
    for i in range(samples):
        change_kw = _beyond(extra_kw + (swings_kw[i] if len(swings_kw) else 0.0), give_kw)
        risk = rules.unserved * max(change_kw - up_kw, 0.0) + rules.forced * max(-change_kw - down_kw, 0.0)
        cost, drift_kw = cost + risk / samples, drift_kw + change_kw / samples
    if drift_kw:
        each_kw = drift_kw / max(holders + sources.holders + (curtailed_kw > TINY_KW), 1.0)
        drift_kw -= min(each_kw, curtailed_kw) if curtailed_kw > TINY_KW else 0.0
        left_kw = (
            drift_kw
            + supplied_kw
            - _clip(supplied_kw + each_kw * sources.holders, sources.low_kw, sources.high_kw)
        )
        for g in range(AXES):
            axis = m.axes[g]
            if axis.holders and (len(swings_kw) or action_kw[g]):
                real_kw[g] = _clip(kw[g] + left_kw * axis.holders / holders, axis.low_kw, axis.high_kw)
                drift_kw -= real_kw[g] - kw[g]
        end = -1 if drift_kw > 0 else 0  # The sources share the rest by their room.
        share = min(abs(drift_kw) / max(abs(m.supply_kw[end, 0] - supplied_kw), TINY_KW), 1.0)
        for c in range(first_source, len(kw)):
            real_kw[c] += share * (m.supply_kw[end, 1 + c - first_source] - kw[c])

    for c in range(len(kw)):
        channel = m.channels[c]
        x = m.given_kw[c] - real_kw[c] if RENEWABLES <= c < first_source else real_kw[c]
        cost += channel.square * x * x + (channel.delivered * x if x > 0 else -channel.taken * x)
    for g in range(AXES):
        x, axis = real_kw[g] - m.given_kw[g], m.axes[g]
        work.moved_kwh[g] = -x * (axis.drawn_h if x > 0 else axis.stored_h)
        cost -= axis.worth_per_kwh * work.moved_kwh[g]
    return cost + sources.running


@compiled
def _reach_kw(m: Moment, g: int, upwards: bool) -> float:
    """The most that an axis can give, or take as a negative number, in its mode."""
    if upwards:
        return m.axes[g].high_kw if m.choice[0].signs[g] >= 0 else 0.0
    return m.axes[g].low_kw if m.choice[0].signs[g] <= 0 else 0.0


@compiled
def list_actions(m: Moment, patterns: Any, levels: Any, out_kw: Any) -> int:
    """Write the actions and count them. The first is to leave the stores alone.

    In each pattern the axes that balance share a total in proportion to their reach. It is a level of that
    reach, or puts the sources at a corner of their cost; and it makes no shortage or surplus worse.
    """
    lacking_kw, sources = net_kw(m), m.sources[0]
    corners_kw = lacking_kw - sources.high_kw, lacking_kw - sources.idle_kw, lacking_kw - sources.low_kw
    most_kw = max(corners_kw[2], 0.0) if m.choice[0].curtails else corners_kw[2]
    count = 1
    for g in range(AXES):
        out_kw[0, g] = 0.0
    for pattern in patterns:
        upwards = pattern[AXES] > 0
        fixed_kw, reach_kw, able = 0.0, 0.0, True
        for g in range(AXES):
            if pattern[g] != IDLE:
                own_kw = _reach_kw(m, g, upwards if pattern[g] == BALANCES else pattern[g] == GIVES_ALL)
                able = able and abs(own_kw) > TINY_KW
                reach_kw += own_kw if pattern[g] == BALANCES else 0.0
                fixed_kw += 0.0 if pattern[g] == BALANCES else own_kw
        first, lead = count, 0
        while able and pattern[lead] != BALANCES:
            lead += 1
        for i in range(3 + len(levels) if able else 0):
            total_kw = corners_kw[i] if i < 3 else fixed_kw + levels[i - 3] * reach_kw
            level = min((_clip(total_kw, corners_kw[0], most_kw) - fixed_kw) / reach_kw, 1.0)
            for g in range(AXES):
                if pattern[g] == BALANCES:
                    out_kw[count, g] = level * _reach_kw(m, g, upwards)
                else:
                    out_kw[count, g] = (pattern[g] != IDLE) * _reach_kw(m, g, pattern[g] == GIVES_ALL)
            fresh = level > 1e-9
            for earlier in range(first, count):
                fresh = fresh and abs(out_kw[earlier, lead] - out_kw[count, lead]) > TINY_KW
            count += fresh
    return count

"""What the rule's batteries need and wish for the sake of their own charge, and how they share a power."""

from typing import Any

from dcmg_baselines.fleet import clip
from dcmg_baselines.rule.arrays import Site
from dcmg_baselines.rule.shares import fill, level
from dcmg_gym.compiler import compiled


@compiled
def surplus_kwh(site: Site) -> float:
    """What the least generation, sun and wind will give beyond the load, over the steps in view."""
    island, total_kw = site.island[0], 0.0
    for t in range(island.steps):
        total_kw += max(island.floor_kw - site.steps[t].net_kw, 0.0)
    return total_kw * site.step_h


@compiled
def rescue(site: Site) -> None:
    """A battery below its limit is charged as if it were a load; one above it will wish to discharge."""
    batteries, slots, now = site.batteries, site.slots, site.steps[0]
    discharge_kw = urgent_kw = 0.0
    for i in range(len(batteries)):
        one = batteries[i]
        below, above, full_kw = one.soc_min - one.soc, one.soc - one.soc_max, one.capacity_kwh / site.step_h
        one.rescue_kw = 0.0
        if below > site.soc_tolerance:
            one.rescue_kw = -min(below * full_kw / one.in_share, one.charge_kw)
        elif above > site.soc_tolerance:
            one.rescue_kw = min(above * full_kw * one.out_share, one.discharge_kw)
        slots[i].limit = max(-one.rescue_kw, 0.0)
        discharge_kw += one.discharge_kw
    level(site.island[0].most_kw + discharge_kw + now.import_kw - now.net_kw, slots, len(batteries))
    for i in range(len(batteries)):
        batteries[i].urgent_kw = slots[i].share
        batteries[i].charge_kw -= slots[i].share
        urgent_kw += slots[i].share
    now.net_kw += urgent_kw


@compiled
def wish(site: Site) -> None:
    """Outside a surplus they make room for the one that is coming, or else steer to their nominal charge."""
    island, settings, coming_kwh = site.island[0], site.settings[0], surplus_kwh(site)
    swing_kwh = 0.0
    for one in site.batteries:
        one.wish_kw = 0.0
        swing_kwh += one.swing_kwh * _steered(one)
    if island.floor_kw <= site.steps[0].net_kw:
        if coming_kwh > settings.calm * swing_kwh:
            _drain(site, coming_kwh)
        else:
            for one in site.batteries:
                above = one.soc - one.soc_nominal
                far = abs(above) > settings.band * one.break_even
                if _steered(one) and (far or (above > 0) == one.discharging):
                    above_kwh = above * one.capacity_kwh
                    terminal_kwh = above_kwh * one.out_share if above > 0 else above_kwh / one.in_share
                    even_kw = terminal_kwh / max(24 - island.time_h, site.step_h)
                    one.wish_kw = clip(even_kw, -one.charge_kw, one.discharge_kw)
    for one in site.batteries:
        if one.rescue_kw != 0:
            one.wish_kw = max(one.rescue_kw, 0.0)


@compiled
def _steered(battery: Any) -> bool:
    return battery.here and not battery.cheaper_than_fuel


@compiled
def _drain(site: Site, coming_kwh: float) -> None:
    """Those that discharge go on with it. If their room will not do, the fullest of the others joins them."""
    batteries, slots, settings = site.batteries, site.slots, site.settings[0]
    room_kwh, fullest = 0.0, -1
    for i in range(len(batteries)):
        one = batteries[i]
        one.draining = _steered(one) and one.discharging
        if _steered(one):
            room_kwh += one.room_kwh + one.stored_kwh * one.draining
            if not one.draining and (fullest < 0 or one.stored_kwh > batteries[fullest].stored_kwh):
                fullest = i
    if fullest >= 0 and coming_kwh > settings.drain_above * room_kwh:
        batteries[fullest].draining = True
    above_kwh = 0.0
    for i in range(len(batteries)):
        one = batteries[i]
        above_kwh += (one.soc - one.soc_nominal) * one.capacity_kwh * one.draining
        slots[i].limit = one.discharge_kw * one.draining
    level((settings.drain_gain * coming_kwh + above_kwh) / site.step_h, slots, len(batteries))
    for i in range(len(batteries)):
        batteries[i].wish_kw = slots[i].share


_BY_WISH, _NEAR_NOMINAL, _IN_THEIR_MODE, _ANY = range(4)


@compiled
def share_power(site: Site, total_kw: float) -> None:
    """Share a total to deliver, or a negative one to take, in four rounds.

    First come the wishes. Then those that need no change of mode charge as far as they can without having
    to turn round later, and then go as far as they can at all. The others take what is left.
    """
    batteries, slots, giving = site.batteries, site.slots, total_kw > 0
    sign, all_free = 1.0 if giving else -1.0, True
    for one in batteries:
        one.kw = 0.0
        all_free &= _free(one, giving)
    for turn in range(_ANY + 1):
        shared_kw = 0.0
        for i in range(len(batteries)):
            one, slot = batteries[i], slots[i]
            most_kw = one.discharge_kw if giving else one.charge_kw
            if turn == _BY_WISH:
                most_kw = clip(sign * one.wish_kw, 0.0, most_kw)
            elif (turn != _ANY and not _free(one, giving)) or (turn == _NEAR_NOMINAL and giving):
                most_kw = 0.0
            elif turn == _NEAR_NOMINAL:
                near = one.soc_nominal + site.settings[0].spread * one.break_even - one.soc
                most_kw = clip(near * one.capacity_kwh / site.step_h, 0.0, most_kw)
            slot.limit = max(most_kw - sign * one.kw, 0.0)
            shared_kw += sign * one.kw
            # With prices on modes the largest goes first, so that at most one need turn round later.
            if turn == _BY_WISH or (site.prices_modes and all_free):
                slot.rank = -one.capacity_kwh
            else:
                slot.rank = -_reach_kwh(one, giving) if site.prices_modes else _betters(batteries, i, giving)
        left_kw = sign * total_kw - shared_kw
        if turn != _BY_WISH and left_kw < 1e-3:
            break
        fill(left_kw, slots, len(batteries))
        for i in range(len(batteries)):
            batteries[i].kw += sign * slots[i].share


@compiled
def _free(battery: Any, giving: bool) -> bool:
    """Whether it can go this way at no cost for a change of mode, or wishes to anyway."""
    wishes = battery.wish_kw > 0 if giving else battery.wish_kw < 0
    return battery.discharging == giving or wishes or battery.break_even == 0


@compiled
def _reach_kwh(battery: Any, giving: bool) -> float:
    return (battery.soc - battery.soc_min if giving else battery.soc_max - battery.soc) * battery.capacity_kwh


@compiled
def _betters(batteries: Any, index: int, giving: bool) -> float:
    """How many go before one, in money: the more efficient, and of equals those that can go further."""
    one, count = batteries[index], 0.0
    for other in batteries:
        lead = other.in_share * other.out_share - one.in_share * one.out_share
        count += lead > 0 or (lead == 0 and _reach_kwh(other, giving) > _reach_kwh(one, giving))
    return count

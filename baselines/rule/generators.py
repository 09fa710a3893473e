"""Which generators the rule runs."""

from typing import Any

from dcmg_baselines.rule.arrays import Site
from dcmg_gym.compiler import compiled

_ROUNDING_KW = 1e-9


@compiled
def _happens(split: Any, generators: Any) -> bool:
    for i in range(len(generators)):
        if split[i] >= 0 and not (generators[i].here and generators[i].on == split[i]):
            return False
    return True


@compiled
def _try_switch(generators: Any, index: int, splits: Any) -> None:
    """Start or stop one, unless that cuts the network."""
    one = generators[index]
    one.on = not one.on
    for s in range(len(splits)):
        if splits[s, index] >= 0 and _happens(splits[s], generators):
            one.on = not one.on
            break


@compiled
def _running_kw(site: Site) -> tuple[float, float]:
    """The least that the running ones deliver, and the most that they are counted on for."""
    least_kw = firm_kw = 0.0
    for one in site.generators:
        if one.on:
            least_kw += one.min_kw
            firm_kw += site.settings[0].loading * one.max_kw
    return least_kw, firm_kw


@compiled
def commit(site: Site, splits: Any, start_kw: float, stop_kw: float) -> None:
    """Start units until `start_kw` is covered; stop those that `stop_kw`, no smaller, does not need."""
    generators, merit, settings = site.generators, site.merit, site.settings[0]
    start_kw, stop_kw = start_kw - _ROUNDING_KW, stop_kw - _ROUNDING_KW
    s = 0
    while s < len(splits):
        if _happens(splits[s], generators):
            first = 0
            while splits[s, merit[first]] != 0:
                first += 1
            generators[merit[first]].on = True
            s = 0
        else:
            s += 1
    for index in merit:
        one = generators[index]
        if one.here and not one.on:
            least_kw, firm_kw = _running_kw(site)
            cheaper = one.free_to_run and start_kw > settings.start_margin * (least_kw + one.min_kw)
            if cheaper or start_kw > firm_kw:
                _try_switch(generators, index, splits)
    for place in range(len(merit) - 1, -1, -1):
        one = generators[merit[place]]
        if one.on:
            least_kw, firm_kw = _running_kw(site)
            idle = not one.free_to_run or stop_kw < least_kw
            if idle and stop_kw <= firm_kw - settings.loading * one.max_kw:
                _try_switch(generators, merit[place], splits)

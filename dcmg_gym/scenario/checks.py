"""The rules that tie a scenario's fields together. The plant relies on every one of them."""

from collections.abc import Iterator
from itertools import pairwise

from dcmg_gym.fields import has_controls
from dcmg_gym.scenario.problems import Place, Problem, choices
from dcmg_gym.scenario.schema import (
    SERIES_FIELDS,
    Event,
    Load,
    Scenario,
    Unit,
    signals,
)

# A name becomes the column `<name>_kw` of an episode's tables, which has to differ from all others.
_RESERVED_NAMES = ("loss", "dump", "unserved", "safety_moved")
_RESERVED_UNIT_NAMES = ("load", "load_forecast")
_COLUMN_SUFFIXES = ("ref", "available", "nominal", "setpoint", "forced", "dump", "forecast")


def find_problems(scenario: Scenario) -> list[Problem]:
    """Everything that keeps the scenario from running, short of its data."""
    problems = [*_buses(scenario)] or [*_connectivity(scenario)]
    for rule in (_network, _timing, _names, _placement, _references, _contingencies, _splits):
        problems += rule(scenario)
    for index, unit in enumerate(scenario.units):
        found = unit.problems(scenario.timing.step_h)
        problems += (Problem(("units", index, *at), mend) for at, mend in found)
    for index, load in enumerate(scenario.loads):
        problems += _load(("loads", index), load)
    for name, series in scenario.series.items():
        problems += (Problem(("series", name, *at), mend) for at, mend in series.problems())
    return problems


def _members(scenario: Scenario) -> Iterator[tuple[Place, Unit | Load]]:
    yield from ((("units", index), unit) for index, unit in enumerate(scenario.units))
    yield from ((("loads", index), load) for index, load in enumerate(scenario.loads))


def _buses(scenario: Scenario) -> Iterator[Problem]:
    named = [((*place, "bus"), member.bus) for place, member in _members(scenario)]
    for index, line in enumerate(scenario.lines):
        named += [(("lines", index, "from"), line.from_bus), (("lines", index, "to"), line.to_bus)]
        if line.from_bus == line.to_bus:
            yield Problem(("lines", index, "to"), "a line joins two different buses")
    for place, bus in named:
        if not 1 <= bus <= scenario.network.buses:
            yield Problem(place, f"no such bus (buses are 1 to {scenario.network.buses})")


def _connectivity(scenario: Scenario) -> Iterator[Problem]:
    neighbours: dict[int, list[int]] = {bus: [] for bus in range(1, scenario.network.buses + 1)}
    for line in scenario.lines:
        neighbours[line.from_bus].append(line.to_bus)
        neighbours[line.to_bus].append(line.from_bus)
    frontier = [1]
    while frontier:
        frontier += neighbours.pop(frontier.pop(), [])
    if apart := list(neighbours):
        listed = ", ".join(map(str, apart[:10])) + (", ..." if len(apart) > 10 else "")
        yield Problem(("network", "buses"), f"no lines lead from bus 1 to bus {listed}: add one to `lines`")


def _network(scenario: Scenario) -> Iterator[Problem]:
    network = scenario.network
    if network.min_v >= network.nominal_v:
        yield Problem(("network", "min_v"), f"must be below nominal_v ({network.nominal_v:g})")
    if network.max_v <= network.nominal_v:
        yield Problem(("network", "max_v"), f"must be above nominal_v ({network.nominal_v:g})")
    if network.positions is not None and len(network.positions) != network.buses:
        mend = (
            f"has {len(network.positions)} entries: give one for each of the {network.buses} buses, or none"
        )
        yield Problem(("network", "positions"), mend)


def _timing(scenario: Scenario) -> Iterator[Problem]:
    timing = scenario.timing
    if 1440 % timing.step_min:
        yield Problem(("timing", "step_min"), "must divide a day of 1440 minutes, as 5, 15, 30 and 60 do")
    for short, long in (("secondary_min", "step_min"), ("tick_min", "secondary_min")):
        if getattr(timing, long) % getattr(timing, short):
            yield Problem(("timing", short), f"must divide {long} ({getattr(timing, long)})")


def _names(scenario: Scenario) -> Iterator[Problem]:
    names = {member.name for _, member in _members(scenario)}
    seen: set[str] = set()
    for place, member in _members(scenario):
        name, at = member.name, (*place, "name")
        stem, _, suffix = name.rpartition("_")
        if name in seen:
            yield Problem(at, "another unit or load has this name: choose a different one")
        elif has_controls(name):
            yield Problem(at, "may not hold tabs, line breaks or other control characters")
        elif (
            name in _RESERVED_NAMES
            or (name in _RESERVED_UNIT_NAMES and place[0] == "units")
            or (stem in names and suffix in _COLUMN_SUFFIXES)
        ):
            yield Problem(at, f"the results already have a column {name}_kw: choose another name")
        seen.add(name)


def _placement(scenario: Scenario) -> Iterator[Problem]:
    if not scenario.having("firm"):
        mend = "nothing holds the voltage at night: add a dispatchable unit, a battery or a grid tie"
        yield Problem(("units",), mend)
    unit_at: dict[int, Unit] = {}
    for index, unit in enumerate(scenario.units):
        if (first := unit_at.setdefault(unit.bus, unit)) is not unit:
            mend = f'"{first.name}" is at this bus: give each unit a bus of its own, joined by a short line'
            yield Problem(("units", index, "bus"), mend)
    for index, load in enumerate(scenario.loads):
        if (host := unit_at.get(load.bus)) and host.unplugs:
            mend = f'this bus leaves the network while "{host.name}" is off: put the load at another bus'
            yield Problem(("loads", index, "bus"), mend)


def _references(scenario: Scenario) -> Iterator[Problem]:
    powers = [
        ((*place, field), name)
        for place, member in _members(scenario)
        for field in SERIES_FIELDS
        if (name := getattr(member, field, None)) is not None
    ]
    prices: list[tuple[Place, str]] = []
    for signal in signals(scenario):
        (prices if signal.is_price else powers).append((("units", signal.unit, signal.key), signal.series))
    for place, name in powers + prices:
        if name not in scenario.series:
            hint = choices(name, list(scenario.series), "series")
            number = "" if place[-1] in SERIES_FIELDS else "must be a number or the name of a series, and "
            yield Problem(place, f"{number}there is no table [series.{name}]; {hint}")
    power_series = dict.fromkeys(name for _, name in powers if name in scenario.series)
    for place, name in prices:
        if name in power_series:
            yield Problem(place, "this series also serves as a power: give the price a series of its own")
    for name in power_series:
        if scenario.series[name].fee_per_kwh:
            yield Problem(("series", name, "fee_per_kwh"), "this series is a power, not a price: remove it")
        for index, (_, value) in enumerate(scenario.series[name].points or ()):
            if value < 0:
                yield Problem(("series", name, "points", index, 1), "must be at least 0")


def _splits(scenario: Scenario) -> Iterator[Problem]:
    runs = [
        (first, last, ("splits", name, index))
        for name, spans in scenario.splits or ()
        for index, (first, last) in enumerate(spans or ())
    ]
    yield from (Problem(place, "give the first date first") for first, last, place in runs if first > last)
    for (_, last, earlier), (first, _, place) in pairwise(sorted(runs)):
        if first <= last:
            yield Problem(place, f"shares days with splits.{earlier[1]}[{earlier[2]}]: a day has one split")


def _load(place: Place, load: Load) -> Iterator[Problem]:
    if not sum(load.zip):
        yield Problem((*place, "zip"), "at least one of the three parts must be above 0")
    if any(load.part_series):
        for field in ("series", "zip"):
            if getattr(load, field) != Load.model_fields[field].default:
                yield Problem((*place, field), "z_series, i_series and p_series replace it: remove it")


def _contingencies(scenario: Scenario) -> Iterator[Problem]:
    contingencies, steps = scenario.contingencies, scenario.timing.steps_per_day
    if contingencies.duration_h[0] > contingencies.duration_h[1]:
        yield Problem(("contingencies", "duration_h"), "give the shortest duration first")
    for field, value in contingencies:
        if field.endswith("_per_day") and value > steps > 0:
            yield Problem(("contingencies", field), f"must be at most one a step, which is {steps} a day")
    names = [unit.name for unit in scenario.units]
    for index, name in enumerate(contingencies.tripping_units or ()):
        if name not in names:
            hint = choices(name, names, "units")
            yield Problem(("contingencies", "tripping_units", index), f"must name one of the units; {hint}")
    for index, event in enumerate(contingencies.events):
        place = ("contingencies", "events", index)
        if event.factor is not None and event.kind in ("unit_trip", "line_open"):
            yield Problem((*place, "factor"), f"a {event.kind} has no factor: remove it")
        if wrong := _target_problem(event, scenario):
            yield Problem((*place, "target"), wrong)


def _target_problem(event: Event, scenario: Scenario) -> str | None:
    target = event.target
    if event.kind == "forecast_error":
        return None if target is None else "a forecast_error strikes every PV unit: remove it"
    if event.kind == "line_open":
        if any(
            target in ((line.from_bus, line.to_bus), (line.to_bus, line.from_bus)) for line in scenario.lines
        ):
            return None
        return "must be the two buses of one of the `lines`, as [3, 4]"
    noun = "units" if event.kind == "unit_trip" else "loads"
    names = [member.name for member in getattr(scenario, noun)]
    if target in names or (target is None and event.kind == "load_surge"):
        return None
    return f"must name one of the {noun}; {choices(target, names, noun)}"

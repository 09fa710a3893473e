"""`dcmg check`: validate a scenario and its data, and say what they mean."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from dcmg_gym.data.profiles import Profiles, load_profiles, scenario_hash
from dcmg_gym.data.terms import check_terms
from dcmg_gym.errors import InputError
from dcmg_gym.figures import draw_network
from dcmg_gym.primary.gains import controller_gains
from dcmg_gym.review import available_kw, scenario_warnings
from dcmg_gym.scenario.files import load_scenario
from dcmg_gym.scenario.schema import FORMAT_1_DEFAULTS, Load, Scenario, Unit, signals

_MOST_LISTED = 20
_DRAWING_MARK = "Drawn by dcmg check"  # In a drawing's metadata: only such files are replaced.
_DRAWING_TYPES = (".png", ".svg", ".pdf")
_IN_FORMAT_2 = {
    "forecasts": '"causal": today two successive forecasts give the truth away',
    "restore_voltage": "true: the voltage stays near nominal, and the units share the losses",
    "lost_load_once": "true: a deficit that no unit could cover is not also charged as imbalance",
}


def check(
    file: Annotated[str, typer.Argument(help="A scenario file, or a shipped or generated name.")],
    figure: Annotated[
        Path | None, typer.Option(help="Where to draw the network.", show_default="FILE-network.png")
    ] = None,
    draw: Annotated[bool, typer.Option(help="Draw the network.")] = True,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 if there is a warning.")] = False,
) -> None:
    """Validate a scenario and its data, say what was understood, and draw the network."""
    if figure is not None and not draw:
        raise InputError("--figure and --no-draw contradict each other: give one")
    if figure is not None and figure.suffix.lower() not in _DRAWING_TYPES:
        raise InputError(f"--figure {figure}: the name must end in {', '.join(_DRAWING_TYPES)}")
    scenario = load_scenario(file)
    try:
        profiles = load_profiles(scenario)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    for examine in (check_terms, controller_gains):
        examine(scenario.model_copy(update={"name": file}))
    print(*_microgrid(scenario), *_data(scenario, profiles), *_upgrade(scenario), sep="\n")
    warnings = scenario_warnings(scenario)
    for warning in warnings:
        print(f"warning: {warning}")
    if draw:
        _draw(scenario, figure or Path(f"{Path(file).stem}-network.png"))
    print(f"{file} is valid, with {_count(len(warnings), 'warning')}.")
    if strict and warnings:
        raise typer.Exit(1)


def _microgrid(scenario: Scenario) -> Iterator[str]:
    network, timing, faults = scenario.network, scenario.timing, scenario.contingencies
    loops = len(scenario.lines) - network.buses + 1
    yield f"Scenario  {scenario.name}, hash {scenario_hash(scenario)}"
    yield (
        f"Network   {_count(network.buses, 'bus', 'buses')}, {_count(len(scenario.lines), 'line')}, "
        f"{_count(loops, 'loop')}; {network.nominal_v:g} V ({network.min_v:g} to {network.max_v:g} V)"
    )
    yield from _listed("Units", [_unit(unit) for unit in scenario.units])
    yield from _listed("Loads", [_load(load) for load in scenario.loads] or ["none"])
    yield (
        f"Timing    a decision every {timing.step_min} min, a horizon of {timing.horizon_steps} steps; "
        f"voltages set every {timing.secondary_min} min"
    )
    in_money = f"money; lost load at {scenario.costs.lost_load_per_kwh:g} a kWh"
    yield "Costs     " + (in_money if scenario.costs.model == "money" else "the paper's weights")
    some = f"{sum(faults.rates_per_day):g} seeded a day, {len(faults.events)} scripted"
    yield f"Faults    {some if faults.enabled else 'none'}"


def _unit(unit: Unit) -> str:
    return f"{unit.name} at bus {unit.bus}: {unit.label}, {unit.describe()}{_forecast(unit)}"


def _load(load: Load) -> str:
    if any(load.part_series):
        named = zip("ZIP", load.part_series, strict=True)
        parts = [f"{part} = {load.scale:g} x {name}" for part, name in named if name]
    else:
        parts = [f"{load.scale:g} x {load.series}" if load.series else f"a constant {load.scale:g} kW"]
        parts += [f"{share / sum(load.zip):.0%} {part}" for part, share in zip("ZIP", load.zip, strict=True)]
    return f"{load.name} at bus {load.bus}: {', '.join(parts)}{_forecast(load)}"


def _forecast(member: Unit | Load) -> str:
    name = getattr(member, "forecast", None)
    return f"; forecast from {name}" if name else ""


def _data(scenario: Scenario, profiles: Profiles) -> Iterator[str]:
    dates = profiles.dates
    span = f", {dates[0]} to {dates[-1]}" if len(dates) > 1 else ""
    splits = ", ".join(f"{len(days):,} {split}" for split, days in profiles.splits.items())
    yield f"Data      {_count(len(dates), 'day')}{span}, every {profiles.period_min} min; {splits}"
    powers_kw = {"Demand": profiles.total_load_kw()}
    for kind in dict.fromkeys(unit.kind for unit in scenario.renewables):
        powers_kw["Sun" if kind == "pv" else kind.title()] = available_kw(scenario, profiles, kind)
    for title, power_kw in powers_kw.items():
        energy_kwh = power_kw.sum() * profiles.period_min / 60
        mean_kw, peak_kw = power_kw.mean(), power_kw.max()
        yield f"{title:10}mean {mean_kw:,.2f} kW, peak {peak_kw:,.2f} kW, {energy_kwh:,.1f} kWh in all"
    for name in dict.fromkeys(signal.series for signal in signals(scenario) if signal.is_price):
        price = profiles.values[:, profiles.column_of[name]]
        yield f"Price     {name}: mean {price.mean():.4g} a kWh, from {price.min():.4g} to {price.max():.4g}"
    yield from (f"note: {note}" for note in profiles.notes)


def _upgrade(scenario: Scenario) -> Iterator[str]:
    """What the defaults of format 2 would change, wherever those of format 1 hold."""
    kept = [at for at, old in FORMAT_1_DEFAULTS.items() if getattr(getattr(scenario, at[0]), at[1]) == old]
    if kept:
        how = "format_version = 2 sets these, unless they are given or inherited"
        yield f"Format    {scenario.format_version}, with defaults of format 1. {how}; results then change:"
        yield from (f"{'':10}[{table}] {key} = {_IN_FORMAT_2[key]}" for table, key in kept)


def _listed(title: str, entries: list[str]) -> Iterator[str]:
    if len(entries) > _MOST_LISTED:
        entries = [*entries[:_MOST_LISTED], f"and {len(entries) - _MOST_LISTED:,} more"]
    yield from (f"{'' if index else title:10}{entry}" for index, entry in enumerate(entries))


def _count(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def _draw(scenario: Scenario, path: Path) -> None:
    if path.exists() and _DRAWING_MARK.encode() not in path.read_bytes():
        raise InputError(f"{path} exists and is not a drawing of this command: give another --figure")
    path.parent.mkdir(parents=True, exist_ok=True)
    draw_network(scenario).savefig(path, dpi=150, metadata={"Title": _DRAWING_MARK})
    print(f"Drew the network in {path}.")

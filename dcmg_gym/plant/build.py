"""From a scenario to the plant's arrays."""

import numpy as np

from dcmg_gym.data.terms import ratings_kw
from dcmg_gym.plant import arrays
from dcmg_gym.plant.arrays import Grid, Plant, Projection, Work
from dcmg_gym.plant.sparse import analyse, new_matrix
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.units import TRAITS

# A mean voltage that is off by half the band weighs as much as a miss of this many times the largest rating.
LEVEL_WEIGHT = 10.0


def build_grid(scenario: Scenario) -> Grid:
    network = scenario.network
    ends = [(line.from_bus - 1, line.to_bus - 1) for line in scenario.lines]
    place, pattern = analyse(network.buses, ends)
    entry_of = {entry: i for i, entry in enumerate(pattern.entries.tolist())}

    lines = np.zeros(len(ends), arrays.LINE)
    for i, (line, (a, b)) in enumerate(zip(scenario.lines, ends, strict=True)):
        first, last = sorted((place[a], place[b]))
        lines[i] = place[a], place[b], entry_of[last, first], 1e-3 / line.resistance_ohm

    units = np.zeros(len(scenario.units), arrays.UNIT)
    units["min_kw"], units["max_kw"] = ratings_kw(scenario)
    units["bus"] = [place[unit.bus - 1] for unit in scenario.units]
    units["resistance_mohm"] = [1e3 * unit.converter.resistance_ohm for unit in scenario.units]
    for trait in TRAITS:
        units[trait][scenario.units_with(trait)] = True
    for row, store in zip(
        (units[u] for u in scenario.units_with("stores")), scenario.having("stores"), strict=True
    ):
        row["stored_per_kwh"] = store.charge_efficiency / store.capacity_kwh
        row["drawn_per_kwh"] = 1 / (store.discharge_efficiency * store.capacity_kwh)
        row["soc_min"], row["soc_max"] = store.soc_min, store.soc_max

    injections = [
        (u, unit["bus"], dump) for u, unit in enumerate(units) for dump in range(1 + int(unit["unplugs"]))
    ]
    largest_kw = float(np.max(units["max_kw"] - np.minimum(units["min_kw"], 0)))
    half_band_v = (network.max_v - network.min_v) / 2
    return Grid(
        nominal_v=float(network.nominal_v),
        min_v=float(network.min_v),
        max_v=float(network.max_v),
        tick_h=scenario.timing.tick_min / 60,
        sample_h=scenario.timing.secondary_min / 60,
        protection_kw=1e3 * largest_kw,
        level_kw_per_v=LEVEL_WEIGHT * largest_kw / half_band_v if network.restore_voltage else 0.0,
        place=np.array(place, np.uint32),
        loaded=np.unique([place[load.bus - 1] for load in scenario.loads]).astype(np.uint32),
        lines=lines,
        units=units,
        injections=np.array(injections, arrays.INJECTION),
        pattern=pattern,
    )


def new_plant(grid: Grid, *batch: int) -> Plant:
    """Blank states; `tick.restart` makes one ready."""
    return Plant(
        buses=np.zeros((*batch, len(grid.place)), arrays.BUS_STATE),
        lines=np.zeros((*batch, len(grid.lines)), arrays.LINE_STATE),
        units=np.zeros((*batch, len(grid.units)), arrays.UNIT_STATE),
    )


def new_work(grid: Grid) -> Work:
    buses = len(grid.place)
    variables = len(grid.injections) + 1
    rows = min(buses, variables) + 2  # No more limits are active than there are variables.
    if grid.level_kw_per_v:
        variables, rows = variables + 1, rows + 1
    return Work(
        jacobian=new_matrix(grid.pattern),
        mismatch_ka=np.zeros(buses),
        step_v=np.zeros(buses),
        response=np.zeros(buses),
        shed_gain=np.zeros(buses),
        best_v=np.zeros(buses),
        labels=np.zeros(buses, np.int32),
        marks=np.zeros(buses, np.bool_),
        projection=Projection(
            variables=np.zeros(variables, arrays.VARIABLE),
            rows=np.zeros(rows, arrays.ROW),
            coefficients=np.zeros((rows, variables)),
            basis=np.zeros((rows, variables)),
            triangle=np.zeros((rows, rows)),
        ),
    )

"""The network linearised at nominal voltage: bus voltages linear in the powers, and losses quadratic."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import splu

from dcmg_gym.scenario.schema import Scenario

Floats = NDArray[np.float64]


class LinearNetwork(NamedTuple):
    """For powers `p` in kW that balance in each island: one for each unit, then each load's, negative.

    The buses are `rise_v_per_kw @ p` above the mean voltage of their island. With that mean at nominal,
    the units deliver `p @ extra_per_kw2 @ p` kW more than the nominal load: the losses in lines and
    filters, less what Z and I loads give up where the voltage is low.
    """

    rise_v_per_kw: Floats  # [buses, powers]
    extra_per_kw2: Floats  # [powers, powers], symmetric
    least_rise_v: float  # The band, for `rise_v_per_kw @ p`.
    most_rise_v: float


def load_slopes(scenario: Scenario) -> Floats:
    """Each load's relative change for a relative change of voltage. One given part by part counts as 0."""
    return np.array(
        [
            0.0 if any(load.part_series) else np.dot(load.zip, (2, 1, 0)) / sum(load.zip)
            for load in scenario.loads
        ]
    )


def linearise(
    scenario: Scenario,
    connected: ArrayLike | None = None,
    line_closed: ArrayLike | None = None,
    mix: Floats | None = None,
) -> LinearNetwork:
    """The linear model; by default, of the whole network.

    Args:
        connected: a flag for each unit. One that unplugs takes its bus away where its flag is false.
        line_closed: a flag for each line.
        mix: [units + loads, n]. The model then takes n powers `q`, which stand for `p = mix @ q`.
    """
    network, units = scenario.network, scenario.units
    bus_of = np.array([member.bus - 1 for member in (*units, *scenario.loads)])
    mix = np.eye(len(bus_of)) if mix is None else mix
    there = np.ones(network.buses, bool)
    if connected is not None:
        there[bus_of[: len(units)][~np.asarray(connected, bool) & [unit.unplugs for unit in units]]] = False
    ends = np.array([(line.from_bus - 1, line.to_bus - 1) for line in scenario.lines], int).reshape(-1, 2)
    live = there[ends].all(axis=1) & (True if line_closed is None else np.asarray(line_closed, bool))
    siemens = np.array([1 / line.resistance_ohm for line in scenario.lines])
    lines = coo_array((siemens[live], tuple(ends[live].T)), (network.buses,) * 2)
    island = connected_components(lines, directed=False)[1]

    def centred(values: Floats) -> Floats:
        sums = np.zeros((island.max() + 1, values.shape[1]))
        np.add.at(sums, island, values)
        return values - (sums / np.bincount(island)[:, None])[island]

    amperes = np.zeros((network.buses, mix.shape[1]))
    np.add.at(amperes, bus_of, 1e3 / network.nominal_v * mix)
    # Currents that sum to zero leave none for a tie to the ground, which only makes the matrix regular.
    ground = np.zeros(network.buses)
    ground[np.unique(island, return_index=True)[1]] = siemens.max(initial=1.0)
    admittance = (laplacian(lines + lines.T) + diags_array(ground)).tocsc()
    rise_v = centred(splu(admittance).solve(centred(amperes)))

    # A unit that tracks its source holds no voltage, and has no loss in its filter.
    filter_ohm = np.array([unit.converter.resistance_ohm * unit.firm for unit in units])
    of_units, of_loads = mix[: len(units)], mix[len(units) :]
    extra = amperes.T @ rise_v / 1e3 + 1e3 / network.nominal_v**2 * (of_units.T * filter_ohm) @ of_units
    extra -= (of_loads.T * load_slopes(scenario)) @ rise_v[bus_of[len(units) :]] / network.nominal_v
    # At a voltage V a power draws `nominal_v / V` of the current that the model gives it.
    least_v, most_v = (
        (v - network.nominal_v) * v / network.nominal_v for v in (network.min_v, network.max_v)
    )
    return LinearNetwork(
        rise_v, (extra + extra.T) / 2, least_v, min(most_v, network.max_v - network.nominal_v)
    )

"""How the losses and the voltages change as the powers leave those of a rehearsal."""

from typing import NamedTuple

import numpy as np

from dcmg_baselines.agent import Floats
from dcmg_baselines.network import linearise
from dcmg_baselines.oracle.window import Run, Window

_NEGLIGIBLE = 1e-2  # A direction is left out if a typical move along it loses less than this share of it.
_WATCHED = 2  # Buses, at each end of the band.


class Circuit(NamedTuple):
    """For a change x [units] of a step's powers, an island loses `slope @ x + |bends @ x|^2` kW more."""

    slope: Floats  # [steps, units]
    bends: Floats  # [steps, islands, directions, units]
    margin_v: (
        Floats  # [steps, islands, end, buses]: to the band's lower and upper end, for the nearest buses.
    )
    toward_v_per_kw: Floats  # [steps, islands, end, buses, units]


def circuit(window: Window, run: Run) -> Circuit:
    """All is flat under the paper's secondary layer, which pays for losses by lowering the voltage."""
    steps, islands, units = window.member.shape
    slope, bends = np.zeros((steps, units)), np.zeros((steps, islands, units, units))
    margin_v = np.full((steps, islands, 2, _WATCHED), np.inf)
    toward = np.zeros((*margin_v.shape, units))
    found = Circuit(slope, bends, margin_v, toward)
    if not window.scenario.network.restore_voltage:
        return found

    scenario, typical_kw = window.scenario, window.load_kw.sum(axis=1).mean()
    bus_of = np.array([member.bus - 1 for member in (*scenario.units, *scenario.loads)])
    powers_kw = np.hstack([run.power_kw + window.mean_source_kw, -window.future["mean_loads_kw"]])
    faults = np.hstack([window.available, window.future["line_closed"]])
    for fault in np.unique(faults, axis=0):
        at = np.flatnonzero((faults == fault).all(axis=1))
        model = linearise(scenario, fault[:units], fault[units:])
        slope[at] = 2 * powers_kw[at] @ model.extra_per_kw2[:, :units]
        for island in np.flatnonzero(window.member[at[0]].any(axis=1)):
            here = window.member[at[0], island]
            balanced = np.diag(here * 1.0) - np.outer(here, here) / here.sum()
            weights, directions = np.linalg.eigh(balanced @ model.extra_per_kw2[:units, :units] @ balanced)
            bends[at, island] = (np.sqrt(weights * (weights * typical_kw > _NEGLIGIBLE)) * directions).T
            buses = np.unique(bus_of[np.append(here, window.load_member[at[0], island])])
            buses = np.resize(buses, max(len(buses), _WATCHED))
            rise_v = powers_kw[at] @ model.rise_v_per_kw[buses].T
            for end, (sign, limit_v) in enumerate([(-1, model.least_rise_v), (1, model.most_rise_v)]):
                nearest = np.argsort(-sign * rise_v, axis=1)[:, :_WATCHED]
                margins_v = sign * (limit_v - np.take_along_axis(rise_v, nearest, axis=1))
                margin_v[at, island, end] = np.where(margins_v < 0.75 * abs(limit_v), margins_v, np.inf)
                toward[at, island, end] = sign * model.rise_v_per_kw[buses[nearest], :units] * here
    return found

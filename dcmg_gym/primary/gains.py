"""The gains of the units' voltage controllers: the stabilising set, and sound defaults.

With a = 1 - k1 and r = Rt - k2, a unit on its own has the characteristic polynomial

    Ct Lt s^3 + Ct r s^2 + a s + k3,

which is stable exactly when a > 0, r > 0 and 0 < k3 < a r / Lt. The same conditions make the unit
passive, so that it may join any network of such units, lines and passive loads.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from dcmg_gym.data.terms import ratings_kw
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.schema import Scenario, Unit

# Default gains give an output impedance across which the rated current drops this share of the voltage.
_DROP_AT_RATING = 0.02


class Gains(NamedTuple):
    """The converter applies k1 V + k2 It + k3 v, where v is the integral of the voltage error."""

    k1: float
    k2_ohm: float
    k3_per_s: float


def controller_gains(scenario: Scenario, *, check: bool = True) -> tuple[Gains, ...]:
    """Each unit's gains: the scenario's own, and derived ones where it gives none.

    Raises `InputError`, with the reason, for gains outside the stabilising set, unless `check` is off.
    """
    holders = len(scenario.having("firm"))
    shared_f = sum(bus_capacitances_f(scenario)) / max(holders, 1)
    rated_kw = np.abs(ratings_kw(scenario)).max(axis=0).tolist()
    chosen = tuple(
        _complete(unit, scenario.network.nominal_v, rated, shared_f)
        for unit, rated in zip(scenario.units, rated_kw, strict=True)
    )
    for index, (unit, gains) in enumerate(zip(scenario.units, chosen, strict=True)):
        reason = why_unstable(gains, unit.converter.resistance_ohm, unit.converter.inductance_h)
        if check and reason:
            raise InputError(
                f"{scenario.name}: units[{index}].converter.{reason}. "
                f"Leave the gains of {unit.name} out to have stable ones derived"
            )
    return chosen


def why_unstable(gains: Gains, resistance_ohm: float, inductance_h: float) -> str | None:
    """The first condition of the stabilising set that the gains break for this filter, if any."""
    k1, k2_ohm, k3_per_s = gains
    if k1 >= 1:
        return f"k1 = {k1:g}: must be below 1, or a rise in voltage draws more current and feeds itself"
    if k2_ohm >= resistance_ohm:
        return (
            f"k2_ohm = {k2_ohm:g}: must be below the filter's resistance of {resistance_ohm:g} ohm, "
            "or nothing damps the filter"
        )
    if k3_per_s <= 0:
        return f"k3_per_s = {k3_per_s:g}: must be above 0, or the voltage never reaches its reference"
    limit_per_s = (1 - k1) * (resistance_ohm - k2_ohm) / inductance_h
    if k3_per_s >= limit_per_s:
        return (
            f"k3_per_s = {k3_per_s:g}: must be below (k1 - 1)(k2 - Rt)/Lt = {limit_per_s:g}, "
            "or the integrator outruns the filter's damping and the voltage oscillates"
        )
    return None


def bus_capacitances_f(scenario: Scenario) -> list[float]:
    """The capacitance at each bus: its unit's filter, or else the network's value."""
    capacitances = [scenario.network.bus_capacitance_f] * scenario.network.buses
    for unit in scenario.units:
        capacitances[unit.bus - 1] = unit.converter.capacitance_f
    return capacitances


def _complete(unit: Unit, nominal_v: float, rated_kw: float, shared_f: float) -> Gains:
    """Fill in the absent gains, each from those before it. `shared_f` is the capacitance a unit drives."""
    converter = unit.converter
    inductance_h, capacitance_f = converter.inductance_h, converter.capacitance_f
    k1, k2_ohm, k3_per_s = converter.k1, converter.k2_ohm, converter.k3_per_s
    if k1 is None:
        # With the damping below, the output impedance is sqrt(Lt / (a Ct)).
        impedance_ohm = _DROP_AT_RATING * nominal_v**2 / (1e3 * rated_kw)
        k1 = 1 - max(2.0, inductance_h / (capacitance_f * impedance_ohm**2))
    stiffness = abs(1 - k1)
    if k2_ohm is None:
        # A damping ratio of 1/2 for the filter's resonance.
        k2_ohm = converter.resistance_ohm - sqrt(stiffness * inductance_h / capacitance_f)
    if k3_per_s is None:
        # Critical damping of the slow pair, C r s^2 + a s + k3, and at most a quarter of the limit.
        damping_ohm = abs(converter.resistance_ohm - k2_ohm)
        critical = stiffness**2 / (4 * damping_ohm * max(shared_f, capacitance_f)) if damping_ohm else 0.0
        k3_per_s = min(critical, stiffness * damping_ohm / (4 * inductance_h))
    return Gains(k1, k2_ohm, k3_per_s)

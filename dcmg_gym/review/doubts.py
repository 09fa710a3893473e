"""Warnings about a valid scenario: what will run, but hardly as its author means it to."""

from collections.abc import Iterator

import numpy as np

from dcmg_gym.data.profiles import Profiles, load_profiles
from dcmg_gym.review.estimates import least_unserved_kwh, voltage_spread_v
from dcmg_gym.scenario.schema import Scenario, series_in_use
from dcmg_gym.secondary import uniqueness_margin_kw
from dcmg_gym.units import PAPER_KINDS

_MONEY_KEYS = ("fuel_per_kwh", "running_per_h", "start_cost", "wear_per_kwh", "stored_per_kwh")
_WEIGHT_KEYS = ("power_weight", "switch_weight", "soc_weight", "curtail_weight")
_CAPPED_SHARE = 0.15  # Arrays that outsize their converters lose less than this of their energy.
_NIGHT_SHARE = 0.02


def scenario_warnings(scenario: Scenario) -> list[str]:
    """One sentence for each doubt, with its mend."""
    profiles = load_profiles(scenario)
    reviews = (_supply, _voltage_drop, _uniqueness, _renewable_data, _sessions, _ignored)
    return [warning for review in reviews for warning in review(scenario, profiles)]


def _supply(scenario: Scenario, profiles: Profiles) -> Iterator[str]:
    if not profiles.total_load_kw().any():
        yield "there is no load at any time: add [[loads]], or look at their `scale` and series"
    unserved_kwh = least_unserved_kwh(scenario, profiles)
    if short_days := np.count_nonzero(unserved_kwh > 1e-6):
        yield (
            f"supply cannot meet demand on {short_days:,} of {len(unserved_kwh):,} days; on the worst, "
            f"{profiles.dates[unserved_kwh.argmax()]}, at least {unserved_kwh.max():,.2f} kWh go unserved: "
            "raise max_kw or the batteries' size, or look at the loads' `scale` and `unit`"
        )


def _voltage_drop(scenario: Scenario, profiles: Profiles) -> Iterator[str]:
    spread_v, band_v = voltage_spread_v(scenario, profiles), scenario.network.max_v - scenario.network.min_v
    if spread_v > band_v:
        yield (
            f"at peak load the lines drop about {spread_v:,.0f} V, more than the band of {band_v:g} V, "
            "so supply may not reach the loads: look at resistance_ohm, which is in ohms"
        )


def _uniqueness(scenario: Scenario, profiles: Profiles) -> Iterator[str]:
    # The margin is linear in the loads, so a bus's margin over time is a weighted sum of the columns.
    parts_kw = (profiles.load_scale * (profiles.load_column == k) for k in range(profiles.values.shape[1]))
    weights = np.nan_to_num([uniqueness_margin_kw(scenario, zip_kw) for zip_kw in parts_kw])
    doubtful = np.flatnonzero((weights < 0).any(axis=0))
    failing = [bus + 1 for bus in doubtful if (profiles.values @ weights[:, bus]).min() < 0]
    if failing:
        listed = ", ".join(map(str, failing[:10])) + (", ..." if len(failing) > 10 else "")
        yield (
            f"the uniqueness condition fails at bus {listed}: constant power exceeds the constant-impedance "
            "part at min_v. Episodes run, but the paper does not promise that their voltages are the only "
            "solution; a larger first share in `zip` restores that"
        )


def _renewable_data(scenario: Scenario, profiles: Profiles) -> Iterator[str]:
    hour = np.arange(0, 1440, profiles.period_min) / 60
    night = (hour >= 22) | (hour < 2)
    for pv, column in zip(scenario.renewables, profiles.pv_column, strict=True):
        power_kw = pv.scale * profiles.values[:, column].reshape(len(profiles.dates), -1)
        most_kw, total = power_kw.max(), power_kw.sum()
        if most_kw < pv.peak_kw / 10 or np.minimum(power_kw, pv.peak_kw).sum() < (1 - _CAPPED_SHARE) * total:
            yield (
                f"{pv.name}: its series reaches {most_kw:,.6g} kW, but peak_kw = {pv.peak_kw:g}: "
                "look at peak_kw, `scale` and the series' `unit`"
            )
        if pv.kind == "pv" and power_kw[:, night].sum() > _NIGHT_SHARE * total:
            yield (
                f"{pv.name}: {power_kw[:, night].sum() / total:.0%} of its energy comes between 22:00 and "
                "02:00: look at the series' `column`, `timezone` and `cumulative`"
            )


def _sessions(scenario: Scenario, profiles: Profiles) -> Iterator[str]:
    step_h = scenario.timing.step_h
    for unit in scenario.having("takes_sessions"):
        for index, session in enumerate(unit.sessions):
            wanted_kwh, stay_h = session.span("energy_kwh")[1], session.least_steps(step_h) * step_h
            if wanted_kwh > unit.charge_kw * stay_h:
                yield (
                    f"{unit.name}: sessions[{index}] may want {wanted_kwh:g} kWh in {stay_h:g} h, and "
                    f"{unit.charge_kw:g} kW give only {unit.charge_kw * stay_h:g}: no agent can avoid paying "
                    "for the rest"
                )


def _ignored(scenario: Scenario, profiles: Profiles) -> Iterator[str]:
    if unused := sorted(scenario.series.keys() - series_in_use(scenario).keys()):
        yield f"no load or unit names the series {', '.join(unused)}, so it is not read"
    given = {key for unit in scenario.units for key in unit.model_dump(exclude_defaults=True)}
    given |= set(scenario.costs.model_dump(exclude_defaults=True))
    money = scenario.costs.model == "money"
    other_keys = _WEIGHT_KEYS if money else (*_MONEY_KEYS, "lost_load_per_kwh")
    if ignored := [key for key in other_keys if key in given]:
        yield f'{", ".join(ignored)}: without effect while [costs] has model = "{scenario.costs.model}"'
    if not money and (
        priced := [u.name for u in scenario.units if not isinstance(u, PAPER_KINDS) and not u.follows]
    ):
        yield (
            f"{', '.join(priced[:10])}: prices in money are added to the paper's weights, which dwarf them; "
            'set model = "money" under [costs]'
        )
    free = [u.name for u in scenario.dispatchables if not (u.fuel_per_kwh or u.running_per_h)]
    if money and free:
        yield f"{', '.join(free[:10])}: running costs nothing; give fuel_per_kwh or running_per_h"
    if scenario.pvs and profiles.period_min > 60:
        yield f"the data has one value in {profiles.period_min} min, too few to show the course of the sun"

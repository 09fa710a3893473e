"""The entries of `info`. A kind of unit declares its own, and `Penalties` those of the penalties."""

from collections.abc import Iterable

from dcmg_gym.plant.arrays import record
from dcmg_gym.scenario.prices import DEFAULT_SHARES
from dcmg_gym.scenario.schema import Scenario
from dcmg_gym.units import KINDS, PAPER_KINDS, BaseUnit

PENALTY_ITEMS = tuple(f"penalty_{price.partition('_per_')[0]}" for price in DEFAULT_SHARES)


def _keys(kinds: Iterable[type[BaseUnit]]) -> tuple[str, ...]:
    kinds = list(kinds)
    return (
        "ems_cost",
        "penalty",
        "cost",
        *dict.fromkeys(kind.cost_item for kind in kinds),
        "ems_switching",
        "ems_soc",
        *PENALTY_ITEMS,
        "load_kwh",
        *dict.fromkeys(item for kind in kinds for item in kind.energy_items.values()),
        "curtailed_kwh",
        "unserved_kwh",
        "dump_kwh",
        "loss_kwh",
        "switches",
        "voltage_violation_v",
        "min_voltage_v",
        "max_voltage_v",
        "uniqueness_failed",
        "excursion_v",
        "settling_s",
        "diverged",
        "safety_moved_kw",
        "safety_mode_changes",
    )


INFO_KEYS = _keys(PAPER_KINDS)  # Every scenario has these.
INFO = record(**dict.fromkeys(INFO_KEYS + _keys(KINDS.values()), "f8"))
PLACE_OF = {key: place for place, key in enumerate(INFO.names or ())}


def info_keys(scenario: Scenario) -> tuple[str, ...]:
    present = {*PAPER_KINDS, *map(type, scenario.units)}
    return _keys(kind for kind in KINDS.values() if kind in present)

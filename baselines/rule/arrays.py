"""What the rule's compiled code reads and writes. It decides one island of one observation at a time."""

from dataclasses import fields
from typing import Any, NamedTuple

from dcmg_baselines.fleet import record
from dcmg_baselines.rule.settings import RuleSettings
from dcmg_gym.compiler import by_reference

NEGLIGIBLE_KW = 0.005

SETTINGS = record(" ".join(field.name for field in fields(RuleSettings)))
BATTERY = record(
    "capacity_kwh swing_kwh soc_nominal soc_min soc_max in_share out_share max_charge_kw max_discharge_kw"
    " wear_per_kwh"
    " worth_per_kwh"  # Of what is left at the end.
    " break_even"  # The distance from the nominal charge at which the terminal cost equals one switch.
    " soc room_kwh stored_kwh"
    " later_per_kwh"  # The most that a kWh inside can be expected to fetch later.
    " charge_kw discharge_kw"  # What it can take and give throughout the step; nothing unless it is `here`.
    " rescue_kw"  # What would bring it back within its limits of charge,
    " urgent_kw"  # and the charging of that kind which the island can supply.
    " wish_kw kw",  # What it would like to deliver, and what it does beside `urgent_kw`.
    "unit",
    "cheaper_than_fuel here discharging draining",
)
RENEWABLE = record("available_kw curtailed_kw", "unit", "here lit curtailing")
# A step in view. `net_kw` is the load less sun and wind, and later also less the trade and with the vehicles.
# The rest are the island's ties as one. Without a tie, or in an outage, they are zero.
STEP = record("net_kw import_kw export_kw buy_per_kwh sell_per_kwh")
ISLAND = record(
    "floor_kw most_kw"  # The least generation, with every unit off that may be, and the most.
    " renewable_kw time_h"
    " mean_per_kwh usual_per_kwh",  # The mean price in view, and what buying is judged against.
    "row number steps",  # Its observation in the batch, its place in the network, and the steps in view.
    "ending",  # Whether the episode ends within them.
)
SLOT = record("limit rank share", "place")  # See `shares.py`.
OFFER = record("kw per_kwh")
TERM = record("factor", "signal")  # The factor times that signal, or with -1 the factor alone.
TIE_TERMS = ("min_kw", "max_kw", "buy", "sell")
MIN_KW, MAX_KW, BUY, SELL = range(len(TIE_TERMS))


@by_reference
class Site(NamedTuple):
    """The scenario's constants, and room for the island at hand."""

    settings: Any  # [1] of SETTINGS
    island: Any  # [1] of ISLAND
    generators: Any  # of `fleet.GENERATOR`
    batteries: Any  # of BATTERY
    renewables: Any  # of RENEWABLE
    steps: Any  # [horizon] of STEP
    slots: Any  # of SLOT, enough for any sharing.
    merit: Any  # The generators, cheapest first.
    step_h: float
    fuel_per_kwh: float  # Of the cheapest generator.
    soc_tolerance: float
    prices_modes: bool


@by_reference
class Network(NamedTuple):
    """The islands under one set of faults."""

    here: Any  # [islands, units]: in it, and available.
    loads: Any  # [islands, loads]: in it.
    floor_kw: Any  # [islands]
    splits: Any  # [splits, generators]: the modes that together cut an island, and -1 for the others.


@by_reference
class Batch(NamedTuple):
    """Observations, and the decisions for them. Each array has a row for each."""

    time_h: Any
    steps_left: Any
    soc: Any  # [batteries]
    load_kw: Any
    load_forecast_kw: Any  # [leads]
    loads_kw: Any  # [loads], or none if they are not observed.
    renewable_kw: Any  # [renewables]
    renewable_forecast_kw: Any  # [leads, renewables]
    modes: Any  # [units]: the last step's, until they are decided.
    power_kw: Any  # [units]


@by_reference
class Trade(NamedTuple):
    """The same for ties and chargers. A scenario without them has None, and their code is not compiled."""

    ties: Any  # Their units.
    chargers: Any
    terms: Any  # [ties, TIE_TERMS] of TERM
    typical_buy: Any  # [ties], for a kW over a step, as are the other prices of ties.
    rating_kw: Any  # [chargers], as is the next.
    missing_per_kwh: Any
    offers: Any  # [a day's steps or the horizon's, SOURCES] of OFFER: room to work.
    signals: Any  # [batch, horizon, signals]: the observed limits and prices.
    wanted_kwh: Any  # [batch, chargers], as is the next.
    steps_left: Any


SOURCES = 4
SURPLUS, GRID, FUEL, STORED = range(SOURCES)

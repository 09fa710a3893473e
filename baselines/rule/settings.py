"""The rule's thresholds, and those that are tuned for the shipped scenarios."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TUNED_FILE = Path(__file__).with_name("tuned.json")  # For a scenario's name, what differs from the defaults.


@dataclass(frozen=True)
class RuleSettings:
    """The rule's thresholds. `benchmarks/tune_rule.py` finds them on train days.

    A battery's swing is its energy between `soc_min` and `soc_max`.
    """

    # With the paper's costs.
    band: float = 1.0  # A battery turns round this many break-even distances from its nominal charge.
    spread: float = 0.2  # Surplus fills every battery this many such distances, then the largest first.
    calm: float = 0.005  # Forecast surplus below this share of the batteries' swing counts as none.
    drain_above: float = 0.7  # Room is made once forecast surplus passes this share of the room.
    drain_gain: float = 1.0  # The kWh drained below nominal for each kWh of forecast surplus.
    shave_above: float = 1.3  # Curtailment starts early once forecast surplus is this multiple of the room.
    start_margin: float = 1.5  # A spare generator starts at this multiple of the minimum generation.
    # With generators whose fuel is dearer than stored energy.
    reserve: float = 0.0  # This share of the swing is kept.
    carry_h: float = 1.0  # A generator stops once the batteries can stand in for this long.
    cycle_to: float = 0.0  # A running generator charges the batteries up to this share of the swing.
    loading: float = 1.0  # Another generator starts at this share of the running ones' ratings.
    # With costs in money.
    keep_curtailing: bool = True  # A curtailed unit stays so until it has nothing, not only while it must.
    # With a grid tie.
    recency: float = 0.0  # The usual price has this share of the prices in view, the rest from train days.
    cheap_by: float = 0.2  # Batteries charge from the grid this share below the usual price,
    fill_to: float = 0.8  # up to this share of the swing, less the forecast surplus.
    dear_by: float = -0.05  # They cover the load from this share above the usual price.
    backup: float = 0.0  # This share of the swing is kept for outages and peaks.
    # With chargers.
    finish_by: float = 0.75  # A vehicle is to be full within this share of the time that it has left.
    headroom: float = 0.05  # Vehicles leave this share of the tie and the generators unused.


def read_tuned() -> dict[str, dict[str, Any]]:
    return dict(json.loads(TUNED_FILE.read_text(encoding="utf-8")))


def tuned_settings(name: str) -> RuleSettings:
    """The settings tuned for the scenario of this name, or else the defaults."""
    return RuleSettings(**read_tuned().get(name, {}))

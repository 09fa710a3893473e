"""What `dcmg check` finds out about a valid scenario."""

from dcmg_gym.review.doubts import scenario_warnings
from dcmg_gym.review.estimates import available_kw, available_pv_kw, least_unserved_kwh, voltage_spread_v

__all__ = ["available_kw", "available_pv_kw", "least_unserved_kwh", "scenario_warnings", "voltage_spread_v"]

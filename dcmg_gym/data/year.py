"""The shipped series. `scripts/build_year.py` and `build_sites.py` make them; see their NOTICE.md."""

from datetime import date
from importlib.resources import files

import numpy as np

from dcmg_gym.data.track import Track, day_number
from dcmg_gym.errors import InputError

YEAR_FORMAT = 1
COUNTS_PER_UNIT = 1000  # Power is stored as whole thousandths of a kW.
COUNTS_PER_PRICE = 100_000  # A price is stored as whole cents a MWh.

# The series of one file share their days and their period.
COLUMNS_OF = {
    "year": ("pv", "load_a", "load_b", "load_c"),
    "ausgrid": ("ausgrid_load", "ausgrid_pv"),
    "rye": ("rye_load", "rye_pv", "rye_wind"),
    "aargau": ("aargau_load", "aargau_pv", "day_ahead_price"),
}
PRICES = frozenset({"day_ahead_price"})


def counts_per_unit(column: str) -> int:
    return COUNTS_PER_PRICE if column in PRICES else COUNTS_PER_UNIT


def shipped_year(column: str) -> Track:
    """One of the shipped series, in kW or in EUR a kWh. docs/data.md describes each."""
    (name,) = (name for name, columns in COLUMNS_OF.items() if column in columns)
    resource = files("dcmg_configs") / "data" / f"{name}.npz"
    with resource.open("rb") as file, np.load(file) as stored:
        if stored["format_version"] != YEAR_FORMAT:
            raise InputError(f"{resource} is not of format {YEAR_FORMAT}: reinstall dcmg-gym")
        start_min = 1440 * day_number(date.fromisoformat(str(stored["first_day"])))
        values = stored[column] / counts_per_unit(column)
        return Track(values, start_min, int(stored["period_min"]), any_year=True)

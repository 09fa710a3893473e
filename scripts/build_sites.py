"""Rebuild ausgrid.npz, rye.npz and aargau.npz in configs/data from the raw files.

    python scripts/build_sites.py FOLDER

configs/data/NOTICE.md says where each raw file comes from, and lists every change that is made here.
"""

import argparse
import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dcmg_gym import read_series
from dcmg_gym.data.year import YEAR_FORMAT, counts_per_unit

SHA256_OF = {
    "ausgrid_300_homes.csv": "2c835f78b228c6b4792b16cb6e21964ac9efafe3a13d0b5c3c7bfcd3f5f9e73d",
    "rye.csv": "4176d9c2da2355cdd44fb9b63468c34544ea221142e32e1a27b79178ec72dba2",
    "aargau_b.csv": "fb8684d4f57dc0e066a0228f56ccd33755d7d9fc314256436c584726042e5ad5",
    "day_ahead_de_2025.csv": "c95cb002d6de93e359aac4363068f49714592c665d25e68a3c68be2fb3766afc",
}
CENTRAL_EUROPE, SYDNEY = "UTC+01:00", "UTC+10:00"  # Their standard times.


def whole_days(columns: dict[str, pd.Series], first: str, last: str) -> pd.DataFrame:
    """The columns on those days. A last interval that the source lacks repeats the one before."""
    table = pd.DataFrame(columns).tz_localize(None)
    period = table.index[1] - table.index[0]
    end = pd.Timestamp(last) + pd.Timedelta(days=1)
    return table.reindex(pd.date_range(first, end, freq=period, inclusive="left")).ffill(limit=1)


def ausgrid(folder: Path) -> pd.DataFrame:
    columns = {}
    for name, heading in (("ausgrid_load", "grossload_kWh"), ("ausgrid_pv", "pv_kWh")):
        by_clock = read_series(folder / "ausgrid_300_homes.csv", heading)
        # Times are the ends of intervals, and the row at 00:00 holds the last interval of its own date.
        by_clock[:] = np.roll(by_clock.to_numpy().reshape(-1, 48), -1, axis=1).ravel()
        # The clock follows daylight saving on an even grid: a skipped hour is zero, a repeated one a sum.
        instants = by_clock.index.tz_localize(SYDNEY)
        clock = instants.tz_convert("Australia/Sydney").tz_localize(None)
        repeats = 1 + clock.duplicated(keep=False)
        columns[name] = pd.Series(by_clock[clock].to_numpy() / repeats, instants)
    return whole_days(columns, "2010-07-01", "2013-06-30")


def rye(folder: Path) -> pd.DataFrame:
    headings = {"rye_load": "Consumption", "rye_pv": "Solar", "rye_wind": "Wind"}
    columns = {
        name: read_series(
            folder / "rye.csv",
            heading,
            unit="kW",
            timezone="UTC",
            time_column="index",
            long_gaps="interpolate",
        ).tz_convert(CENTRAL_EUROPE)
        for name, heading in headings.items()
    }
    return whole_days(columns, "2020-01-02", "2020-12-10")


def aargau(folder: Path) -> pd.DataFrame:
    headings = {"aargau_load": "Overall_Consumption_Calc_kW", "aargau_pv": "Generation_kW"}
    columns = {
        name: read_series(folder / "aargau_b.csv", heading, timezone="Europe/Zurich", label="end").tz_convert(
            CENTRAL_EUROPE
        )
        for name, heading in headings.items()
    }
    table = whole_days(columns, "2019-01-01", "2019-12-31")
    price = read_series(
        folder / "day_ahead_de_2025.csv", "price_eur_per_mwh", unit="EUR/MWh", timezone=CENTRAL_EUROPE
    )
    # 2025 began on a Wednesday and 2019 on a Tuesday: a day later, the cheap weekends meet the idle ones.
    table["day_ahead_price"] = np.repeat(np.roll(price.to_numpy(), 24), 4)
    return table


def stored(table: pd.DataFrame) -> dict[str, Any]:
    """The content of a site's file."""
    if table.isna().any(axis=None):
        raise SystemExit(f"{', '.join(table)}: the raw files do not cover the days")
    counts = {name: np.rint(table[name].to_numpy() * counts_per_unit(name)).astype("<i4") for name in table}
    return {
        "format_version": YEAR_FORMAT,
        "first_day": f"{table.index[0]:%Y-%m-%d}",
        "period_min": (table.index[1] - table.index[0]) // pd.Timedelta(minutes=1),
        **counts,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help=f"it holds {', '.join(SHA256_OF)}")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "configs/data")
    arguments = parser.parse_args()
    for name, digest in SHA256_OF.items():
        path = arguments.folder / name
        if not path.is_file():
            raise SystemExit(f"{path} is missing; configs/data/NOTICE.md says where it comes from")
        if hashlib.sha256(path.read_bytes()).hexdigest() != digest:
            print(f"{path} is not byte for byte the file that the shipped data was made from")
    for site in (ausgrid, rye, aargau):
        path = arguments.out / f"{site.__name__}.npz"
        np.savez_compressed(path, allow_pickle=False, **stored(site(arguments.folder)))
        print(f"wrote {path}")


if __name__ == "__main__":
    main()

"""Small series files that the tests write."""

import numpy as np
import pandas as pd

TIMES = pd.date_range("2024-01-11", periods=72, freq="h")
POWER_KW = np.round(1100 + 900 * np.sin(np.arange(72) / 4), 2)


def table_text(times=TIMES, values=POWER_KW, header="Time,Load (kW)", spelling="%Y-%m-%d %H:%M"):
    """A file's text, with the separator that the header has."""
    separator = next(mark for mark in ";\t|," if mark in header)
    stamps = times.strftime(spelling) if isinstance(times, pd.DatetimeIndex) else times
    rows = (f"{stamp}{separator}{value}" for stamp, value in zip(stamps, values, strict=True))
    return "\n".join([header, *rows]) + "\n"


def saved(folder, content, name="load.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_series(series, times=TIMES, power_kw=POWER_KW):
    assert list(series.index) == list(times)
    np.testing.assert_allclose(series, power_kw, rtol=1e-9, atol=1e-9)

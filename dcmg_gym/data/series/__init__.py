"""Reading power and prices from the files that meters, inverters and spreadsheets write.

`read` joins the steps: `files`, `header` and `layouts` find the table; `rows` and `selection` take its
rows; `times`, `undated`, `numbers` and `units` read its cells; `clock`, `grid` and `uneven` put the rows on
a regular time axis; `counter` and `gaps` complete it.
"""

from dcmg_gym.data.series.read import SeriesReport, read_series, read_series_report
from dcmg_gym.data.series.resample import resample_series, to_standard_time

__all__ = ["SeriesReport", "read_series", "read_series_report", "resample_series", "to_standard_time"]

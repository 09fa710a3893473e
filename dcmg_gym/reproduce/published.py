"""Read the authors' saved run into this package's order, signs and units."""

import os
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

from dcmg_gym.errors import InputError

FILE_NAME = "data_HMPC_LoadMeasure.mat"
REPOSITORY = (
    "https://github.com/DecodEPFL/Hierarchical-control-in-islanded-DC-microgrids-with-flexible-structures"
)
LARGEST_FILE_MB = 50  # The run's file has 1.3 MB.
MINUTES = 1440

_NOMINAL_V = 100.0
_BALANCED_KW = 0.1
_UNIT_ROWS = [0, 3, 2, 1, 4, 5]  # The file's rows run D1, B4, B3, D2, B5, PV6.
_BUS_ROWS = [*_UNIT_ROWS, *range(6, 16)]
_BATTERY_ROWS = [1, 0, 2]  # B4, B3, B5
_MEND = f"give the file {FILE_NAME} from {REPOSITORY}"

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class PublishedRun:
    """The run by minute. Units are D1, D2, B3, B4, B5, PV6, buses 1 to 16, and loads L7 to L16.

    The file counts minutes 1 to 1440, and its EMS runs at 1, 15, 30, ... Row `m` here is its minute `m`, and
    row 0 repeats minute 1, so that both layers run at whole multiples of their periods.
    """

    load_zip_kw: Floats  # [minutes, loads, 3], at nominal voltage
    pv_available_kw: Floats  # [minutes]
    load_forecast_kw: Floats  # [192, loads]: row j is for minute 15 (j + 1)
    pv_forecast_kw: Floats  # [192]
    reference_kw: Floats  # [minutes, units]: the EMS's references
    curtailed_kw: Floats  # [minutes]: the EMS's curtailment
    low_kw: Floats  # [minutes, units]: the bounds of the SCPF
    high_kw: Floats
    scpf_voltage_v: Floats  # [minutes, buses], NaN while disconnected
    scpf_power_kw: Floats  # [minutes, units]
    plant_voltage_v: Floats
    plant_power_kw: Floats
    soc: Floats  # [minutes, batteries], at the minute's start


def other_controller(run: PublishedRun) -> str | None:
    """How the run shows that its EMS is not the paper's, whose references add up to the measured load."""
    steps = slice(15, None, 15)
    miss_kw = np.abs(run.reference_kw[steps].sum(axis=1) - run.load_zip_kw[steps].sum(axis=(1, 2))).mean()
    if miss_kw <= _BALANCED_KW:
        return None
    return (
        f"is a run of another controller: its references miss the measured load by {miss_kw:.1f} kW on "
        f"average, and those of the paper's EMS balance it; {_MEND}"
    )


def read_published_run(path: str | os.PathLike[str]) -> PublishedRun:
    """Read the authors' MATLAB file. Raises `InputError` for any other file."""
    file = _File(Path(path))
    parts = (("YL", _NOMINAL_V**2), ("I", _NOMINAL_V), ("P", 1.0))  # kS, kA and kW
    loads = [
        [scale * file.by_minute(f"realProfiles.L.{load}.{part}") for part, scale in parts]
        for load in range(10)
    ]
    forecast_kw = file.array("PL_nom_s", (11, 192)).T

    def units(field: str) -> Floats:
        return file.by_minute(f"datalog.{field}", 6)[:, _UNIT_ROWS]

    def buses(field: str) -> Floats:
        voltage_v = file.by_minute(f"datalog.{field}", 16)[:, _BUS_ROWS]
        return np.where(voltage_v > 1.0, voltage_v, np.nan)

    reference_kw = units("MPC.P_ref")
    return PublishedRun(
        load_zip_kw=np.array(loads).transpose(2, 0, 1).copy(),
        pv_available_kw=np.abs(_from_minute_zero(file.array("P_nom", (11, 2 * MINUTES))[0])),
        load_forecast_kw=forecast_kw[:, 1:],
        pv_forecast_kw=np.abs(forecast_kw[:, 0]),
        reference_kw=reference_kw,
        curtailed_kw=-file.by_minute("datalog.MPC.Pred_PV"),
        low_kw=reference_kw + units("OPF.DeltaPmin"),
        high_kw=reference_kw + units("OPF.DeltaPmax"),
        scpf_voltage_v=buses("OPF.v_opf"),
        scpf_power_kw=units("OPF.Pg"),
        plant_voltage_v=buses("OPFsim.v_sim"),
        plant_power_kw=units("OPFsim.p_G_sim"),
        soc=file.by_minute("datalog.SOC", 3)[:, _BATTERY_ROWS],
    )


class _File:
    """The variables of a MATLAB file, each checked as it is taken."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise InputError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}; {_MEND}")
        if path.stat().st_size > LARGEST_FILE_MB * 1e6:
            raise InputError(f"{path}: is over {LARGEST_FILE_MB} MB, too large to be the run; {_MEND}")
        wanted = ("datalog", "realProfiles", "P_nom", "PL_nom_s")
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            try:
                self.variables = loadmat(stream, simplify_cells=True, variable_names=wanted)
            except (
                MatReadError,
                zlib.error,
                ValueError,
                TypeError,
                OSError,
                IndexError,
                NotImplementedError,
            ):
                raise InputError(
                    f"{path}: is not a whole MATLAB 5 file (a web page, or a broken download?); {_MEND}"
                ) from None

    def array(self, field: str, shape: tuple[int, ...]) -> Floats:
        value: Any = self.variables
        try:
            for key in field.split("."):
                value = value[int(key) if key.isdigit() else key]
            array = np.asarray(value, dtype=float)
        except (LookupError, TypeError, ValueError):
            raise InputError(f"{self.path}: has no array {field}, so it is not the run; {_MEND}") from None
        if array.shape != shape:
            raise InputError(f"{self.path}: {field} has the shape {array.shape}, not {shape}; {_MEND}")
        if not np.isfinite(array).all():
            raise InputError(f"{self.path}: {field} has values that are not finite; {_MEND}")
        return array

    def by_minute(self, field: str, *rows: int) -> Floats:
        return _from_minute_zero(self.array(field, (*rows, MINUTES)).T)


def _from_minute_zero(values: Floats) -> Floats:
    return np.concatenate([values[:1], values[: MINUTES - 1]])

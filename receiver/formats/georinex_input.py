"""Datasets from `georinex.load` as input. georinex itself is never imported."""

from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

from gnss_models.arrays import BoolArray, ByteArray, FloatArray, IntArray, zero_nan
from gnss_models.constellations import ALL_LETTERS, SAT_BY_NAME
from gnss_models.errors import InputError, Warn
from gnss_models.gps_time import GPS_EPOCH, time_text
from receiver.formats.signal_choice import ObservationTable, SystemRows
from receiver.navigation import NavigationData, ephemeris_from_record

_ORBIT_NAMES = (
    *("Crs", "DeltaN", "M0", "Cuc", "Eccentricity", "Cus", "sqrtA", "Toe", "Cic", "Omega0", "Cis"),
    *("Io", "Crc", "omega", "OmegaDot", "IDOT"),
)
_CLOCK_NAMES = ("SVclockBias", "SVclockDrift", "SVclockDriftRate")
# In the order of navigation.RECORD_ORDER. An empty name is a value that is not needed.
_RECORD_NAMES = {
    "G": (*_CLOCK_NAMES, "IODE", *_ORBIT_NAMES, "", "", "", "SVacc", "health", "TGD", "IODC", "TransTime"),
    "E": (*_CLOCK_NAMES, "IODnav", *_ORBIT_NAMES, "DataSrc", "", "", "SISA", "health", "BGDe5a", "BGDe5b", "TransTime"),
    "C": (*_CLOCK_NAMES, "AODE", *_ORBIT_NAMES, "", "", "", "SVacc", "SatH1", "TGD1", "TGD2", "TransTime", "AODC"),
}


def _checked_time_ns(dataset: Any, kind: str) -> IntArray:
    if not hasattr(dataset, "data_vars") or not {"time", "sv"} <= set(dataset.coords):
        raise InputError(f"expected a file name or a georinex Dataset, not {type(dataset).__name__}")
    if dataset.attrs.get("rinextype", kind) != kind:
        raise InputError(f"this georinex Dataset holds {dataset.attrs['rinextype']!r} data, where {kind!r} is needed")
    if dataset.attrs.get("time_system", "GPS") not in ("GPS", "GAL"):
        raise InputError(f"this georinex Dataset is in {dataset.attrs['time_system']} time, not GPS time")
    return (dataset["time"].values - np.datetime64(GPS_EPOCH)).astype("timedelta64[ns]").astype(np.int64)


def _grid(dataset: Any, name: str) -> FloatArray:
    return np.asarray(dataset[name].transpose("time", "sv").values, dtype=float)


def _read(dataset: Any, epochs: IntArray, columns: BoolArray, name: str) -> tuple[FloatArray, ByteArray]:
    values = _grid(dataset, name)[epochs][:, columns].ravel()
    flags = _grid(dataset, f"{name}lli")[epochs][:, columns].ravel() if f"{name}lli" in dataset else values * 0
    return np.where(values == 0, np.nan, values), zero_nan(flags).astype(np.uint8)


def observation_tables(dataset: Any, warn: Warn) -> Generator[ObservationTable, None, None]:
    time_ns, epochs = np.unique(_checked_time_ns(dataset, "obs"), return_index=True)
    types = [str(name) for name in dataset.data_vars]
    if not any(name.endswith("lli") for name in types):
        warn("a georinex Dataset has no loss-of-lock flags; load it with useindicators=True")
    names = [str(name) for name in dataset["sv"].values]
    prns, systems = np.array([int(name[1:3]) for name in names]), {}
    for letter in {name[0] for name in names}:
        columns = np.array([name[0] == letter for name in names])
        epoch = np.repeat(np.arange(len(epochs)), np.count_nonzero(columns))
        read = partial(_read, dataset, epochs, columns)
        systems[letter] = SystemRows(epoch, np.tile(prns[columns], len(epochs)), types, read)
    if len(time_ns):
        yield ObservationTable(time_ns, np.zeros(len(time_ns), dtype=bool), systems)


def navigation_data(dataset: Any, warn: Warn, letters: str = ALL_LETTERS) -> NavigationData:
    time_ns, data = _checked_time_ns(dataset, "nav"), NavigationData()
    grids = {str(name): _grid(dataset, name) for name in dataset.data_vars}
    # georinex names a second record of one satellite and time "E01_1".
    for column, name in enumerate(str(name)[:3] for name in dataset["sv"].values):
        if name not in SAT_BY_NAME or name[0] not in letters or "sqrtA" not in grids:
            continue
        for row in np.flatnonzero(~np.isnan(grids["sqrtA"][:, column])):
            numbers = [float(grids[key][row, column]) if key in grids else np.nan for key in _RECORD_NAMES[name[0]]]
            try:
                data.ephemerides.append(ephemeris_from_record(SAT_BY_NAME[name], int(time_ns[row]), numbers))
            except ValueError as error:
                warn(f"the georinex record of {name} at {time_text(time_ns[row])} is left out because {error}")
    return data

"""The skies that availability is predicted for: nominal ones by name, almanacs and navigation files."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, norm
from gnss_models.constellations import BASE_SYSTEMS, System, system_of
from gnss_models.ephemeris import Ephemeris
from gnss_models.errors import InputError, Warn
from gnss_models.gps_time import DAY_NS, SECOND_NS, WEEK_NS, from_datetime, time_text
from gnss_models.orbits import OrbitTable
from receiver.formats.almanac import read_almanac
from receiver.formats.sources import load_navigation
from receiver.settings import LogOptions
from sim_hw.constellation import BEIDOU, GALILEO_24, GPS_24, KONNO_GREENWICH_DEG, Slots, circular_orbits

# Konno 2007, table 5-4.
_GPS_30 = Slots(
    System.GPS,
    26_610_000.0,
    55.0,
    {
        272.85: (270.63, 161.88, 20.15, 44.88, 134.35),
        332.85: (71.93, 182.53, 318.43, 214.38, 294.05),
        32.85: (97.98, 9.93, 342.18, 228.53, 127.23),
        92.85: (138.633, 255.93, 37.33, 167.88, 283.68),
        152.85: (193.93, 307.43, 51.48, 331.81, 83.33),
        212.85: (245.71, 355.23, 103.98, 131.41, 220.98),
    },
)
# Groups of orbits, each with the Greenwich angle in degrees at the start.
NOMINAL = {
    "konno24": [(GPS_24, KONNO_GREENWICH_DEG)],
    "gps24": [(GPS_24, 279.06)],
    "konno30": [(_GPS_30, 169.263)],  # sidereal time on 2007-03-12 at 00:00 UTC
    "konno30b": [(_GPS_30, 319.674)],  # and at 10:00
    "galileo": [(GALILEO_24, KONNO_GREENWICH_DEG)],
    "beidou": [(slots, 0.0) for slots in BEIDOU],
}

_PAST_NS = 510 * WEEK_NS  # nearest to this long ago, a 10-bit week is the latest that has come
_STALE_DAYS = 14
_ONE_SIDED = 0.15  # the length of the mean direction: near 0 for a whole constellation, and 0.3 or more for one sky


@dataclass(frozen=True)
class Sky:
    start_ns: int | None  # None for nominal orbits, which belong to no date
    offset_s: FloatArray
    sats: IntArray
    position_m: FloatArray  # (epoch, satellite, 3)
    healthy: BoolArray  # (epoch, satellite)


def _records(source: str, near_ns: int | None, letters: str, warn: Warn) -> list[Ephemeris]:
    path = Path(source)
    if not path.exists():
        raise InputError(f"{source!r} is neither a file nor one of {', '.join(NOMINAL)}")
    almanac = read_almanac(path, from_datetime(datetime.now()) - _PAST_NS if near_ns is None else near_ns, warn)
    if almanac and near_ns is None:
        warn(f"{path} is taken to be from {time_text(almanac[0].toe_ns)[:10]}; --start chooses the day to predict")
    if almanac:
        return almanac
    records = load_navigation([path], warn, LogOptions(letters=letters)).ephemerides
    if _is_one_receivers(records):
        count = len({record.sat for record in records})
        warn(
            f"{path} seems to come from one receiver, so it lacks the satellites that this did not see; it has "
            f"{count}. Availability may come out too low: give an almanac or a merged broadcast file"
        )
    return records


def _is_one_receivers(records: Sequence[Ephemeris]) -> bool:
    """Whether the satellites, each at its record's time, crowd on one side of the Earth."""
    # Geosynchronous satellites do so in any file.
    records = [record for record in records if not record.is_geosynchronous] or records
    toe_ns = np.array([record.toe_ns for record in records])
    position_m, _ = OrbitTable(records).at(np.arange(len(records)), toe_ns, np.zeros(len(records)))
    directions = position_m / norm(position_m)[:, None]
    return bool(norm(np.nanmean(directions, axis=0)) > _ONE_SIDED)


def _follow(records: Sequence[Ephemeris], time_ns: IntArray) -> tuple[IntArray, FloatArray, BoolArray]:
    """Each satellite by its record nearest in time. Past its hours, an ephemeris is still as good as an almanac."""
    by_sat = defaultdict[int, list[int]](list)
    for place, record in enumerate(records):
        by_sat[record.sat].append(place)
    toe_ns, healthy = np.array([r.toe_ns for r in records]), np.array([r.healthy for r in records])
    places = [np.array(by_sat[sat]) for sat in sorted(by_sat)]
    index = np.stack([each[np.abs(toe_ns[each] - time_ns[:, None]).argmin(axis=1)] for each in places], axis=1)
    position_m, _ = OrbitTable(records).at(index, np.broadcast_to(time_ns[:, None], index.shape), np.zeros(index.shape))
    return np.array(sorted(by_sat)), position_m, healthy[index]


def _oldest_days(records: Sequence[Ephemeris], ends_ns: IntArray) -> int:
    """How far any satellite's nearest record is from either end of the span."""
    sats, apart_ns = np.array([r.sat for r in records]), np.abs(np.array([[r.toe_ns] for r in records]) - ends_ns)
    return max(int(apart_ns[sats == sat].min(axis=0).max()) for sat in set(sats.tolist())) // DAY_NS


def load_sky(
    sources: Sequence[str],
    start: datetime | None,
    offset_s: FloatArray,
    systems: Sequence[System],
    warn: Warn,
    uses_geostationary: bool = False,
) -> Sky:
    """Without `start`, files begin at the midnight before the middle of their records."""
    start_ns, offset_ns = from_datetime(start) if start else None, np.rint(offset_s * SECOND_NS).astype(np.int64)
    letters = "".join(system.letter for system in (*BASE_SYSTEMS, *systems))
    records = [record for each in sources if each not in NOMINAL for record in _records(each, start_ns, letters, warn)]
    records = [record for record in records if uses_geostationary or not record.is_geostationary]
    parts = []
    for name in (each for each in sources if each in NOMINAL):
        orbits = [orbit for group in NOMINAL[name] for orbit in circular_orbits(*group)]
        parts.append(_follow(orbits, orbits[0].toe_ns + offset_ns))
    if records:
        toes_ns = np.sort([record.toe_ns for record in records])
        start_ns = int(toes_ns[len(toes_ns) // 2]) // DAY_NS * DAY_NS if start_ns is None else start_ns
        if (days := _oldest_days(records, start_ns + offset_ns[[0, -1]])) > _STALE_DAYS:
            warn(f"some orbits are {days:,} days from the time predicted, so satellites may have moved or failed")
        parts.append(_follow(records, start_ns + offset_ns))
    elif start:
        raise InputError("a nominal constellation belongs to no date; --start needs an almanac or a navigation file")
    for system in System:
        if sum((system_of(sats) == system).any() for sats, _, _ in parts) > 1:
            raise InputError(f"{system.label} is given twice, in {' and '.join(sources)}")
    sats, position_m, healthy = (
        np.concatenate(each, axis=min(n, 1)) for n, each in enumerate(zip(*parts, strict=True))
    )
    keep = np.flatnonzero(healthy.any(axis=0) & np.isin(system_of(sats), systems))
    if not len(keep):
        raise InputError(f"{' and '.join(sources)}: there is no healthy satellite of receiver.constellations")
    keep = keep[np.argsort(sats[keep])]
    return Sky(start_ns, offset_s, sats[keep], position_m[:, keep], healthy[:, keep])

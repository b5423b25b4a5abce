"""The reference antennas' positions, as typed or as a file's header gives them."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from dfgbas.settings.trial import Trial
from gnss_models.arrays import FloatArray, norm
from gnss_models.errors import InputError, Warn
from gnss_models.frames import ecef_from_degrees, geodetic_from_ecef
from receiver.formats.sources import ObservationStream

_SURFACE_HEIGHTS_M = (-1000.0, 9000.0)
_HEADER_DOUBT_M = 30.0  # a header's position is rarely further off than this
_STATION_SIZE_M = 1000.0
_SAME_PLACE_M = 0.1
_LEAST_OFFSET_M = 0.02
_WAYS_TO_GIVE = "as ecef_m or llh under [[reference]], or with `dfgbas replay --reference-ecef=X,Y,Z`"


def three_numbers(values: Sequence[float], what: str) -> FloatArray:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if numbers.shape != (3,) or not (np.abs(numbers) < 1e9).all():
        raise InputError(f"{what} must be three numbers, not {values!r}")
    return numbers


def antenna_position_m(
    ecef_m: Sequence[float] | None,
    llh: Sequence[float] | None,
    header_m: FloatArray | None,
    name: str,
    warn: Warn,
    needs_survey: bool = True,
) -> FloatArray:
    warn = warn if needs_survey else lambda _: None
    what = f"the position of {name}"
    if ecef_m is not None and llh is not None:
        raise InputError(f"{what} is given twice, as ECEF and as latitude, longitude and height")
    if ecef_m is not None:
        position_m = three_numbers(ecef_m, what)
    elif llh is not None:
        lat_deg, lon_deg, height_m = three_numbers(llh, what)
        if abs(lat_deg) > 90 or abs(lon_deg) > 360:
            raise InputError(f"{what} must be latitude and longitude in degrees, then height, not {llh}")
        position_m = ecef_from_degrees(lat_deg, lon_deg, height_m)
    elif header_m is not None:
        position_m = header_m
        warn(
            f"{name}: no surveyed position was given, so the header's is used. It may be metres off, which "
            f"moves every result by as much, outside the protection levels. Give it {_WAYS_TO_GIVE}"
        )
    else:
        raise InputError(f"{name}: the file gives no antenna position; give it {_WAYS_TO_GIVE}")
    height_m = float(geodetic_from_ecef(position_m)[2])
    if not _SURFACE_HEIGHTS_M[0] <= height_m <= _SURFACE_HEIGHTS_M[1]:
        raise InputError(f"{what} is not on the Earth's surface: its height would be {height_m:,.0f} m")
    if header_m is not None and (apart_m := float(norm(position_m - header_m))) > _HEADER_DOUBT_M:
        warn(f"{what} is {apart_m:,.0f} m from the one in its header; check that it belongs to this file")
    return position_m


def stream_antenna_m(
    ecef_m: Sequence[float] | None,
    llh: Sequence[float] | None,
    stream: ObservationStream,
    warn: Warn,
    needs_survey: bool,
) -> FloatArray:
    """The position of the antenna whose files these are, checked against their header."""
    header_m, marker_m = stream.header_position_m, stream.header_marker_m
    position_m = antenna_position_m(ecef_m, llh, header_m, stream.name, warn, needs_survey)
    if needs_survey and header_m is not None and marker_m is not None:
        offset_m = float(norm(header_m - marker_m))
        if offset_m > _LEAST_OFFSET_M and norm(position_m - marker_m) < offset_m / 2:
            warn(
                f"the position of {stream.name} looks like its marker's. The header puts the antenna {offset_m:.2f} m "
                f"from the marker, at {','.join(f'{axis_m:.4f}' for axis_m in header_m)}, so results are off by as much"
            )
    return position_m


def surveyed_antennas_m(trial: Trial, warn: Warn) -> list[FloatArray]:
    surveyed = [each for each in trial.reference if each.ecef_m or each.llh]
    return [antenna_position_m(each.ecef_m, each.llh, None, "a reference", warn) for each in surveyed]


def check_station(trial: Trial, antennas_m: Sequence[FloatArray], warn: Warn) -> None:
    """Warn of antennas that are too far apart or in one place, and of runways whose height is in doubt."""
    numbered = combinations(enumerate(antennas_m, start=1), 2)
    apart_m = {(first, second): float(norm(a - b)) for (first, a), (second, b) in numbered}
    if (widest_m := max(apart_m.values(), default=0.0)) > _STATION_SIZE_M:
        warn(f"reference antennas are {widest_m:,.0f} m apart, but the protection levels treat them as one site")
    for first, second in (pair for pair, each_m in apart_m.items() if each_m < _SAME_PLACE_M):
        warn(
            f"references {first} and {second} have the same position. If they share an antenna they share its "
            "multipath and its faults, so the protection levels are too small; if not, one position is wrong"
        )
    if antennas_m:
        for doubt in trial.runway_doubts(antennas_m).values():
            warn(doubt)

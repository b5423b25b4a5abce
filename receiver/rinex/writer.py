"""RINEX 3.04 text for observations and ephemerides."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.ephemeris import FNAV_ISSUE, Ephemeris
from gnss_models.gps_time import SECOND_NS, WEEK_NS, to_datetime
from gnss_models.signals import SAT_NAMES, WAVELENGTH_M, Band, System
from receiver.navigation import FNAV_SOURCES, INAV_SOURCES, RECORD_ORDER
from receiver.observations import ObservationBlock
from receiver.rinex.fields import VALUE_WIDTH
from receiver.signal_choice import BAND_DIGIT
from receiver.text_columns import join_rows, label_column, number_column

Signals = Mapping[Band, str]  # each band's attribute letter

_UNKNOWN_TRANSMIT_S = 0.9999e9
_ACCURACY_M = (2.0, 3.12)


def _header(file_type: str, records: Iterable[tuple[str, str]]) -> bytes:
    start = [(f"{'3.04':>9}{'':11}{file_type:<20}M", "RINEX VERSION / TYPE"), ("dfgbas", "PGM / RUN BY / DATE")]
    return "".join(f"{text:<60.60}{label}\n" for text, label in [*start, *records, ("", "END OF HEADER")]).encode()


def _second_of_minute(time_ns: int) -> float:
    return time_ns % (60 * SECOND_NS) / SECOND_NS


def observation_header(
    marker: str, position_m: FloatArray, first_ns: int, systems: Sequence[System], signals: Signals
) -> bytes:
    types = [f"{kind}{BAND_DIGIT[band]}{attribute}" for band, attribute in signals.items() for kind in "CL"]
    first = "".join(f"{part:6d}" for part in to_datetime(first_ns).timetuple()[:5])
    records = [
        (marker, "MARKER NAME"),
        *(("", label) for label in ("OBSERVER / AGENCY", "REC # / TYPE / VERS", "ANT # / TYPE")),
        ("".join(f"{axis_m:14.4f}" for axis_m in position_m), "APPROX POSITION XYZ"),
        (f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"),
        *((f"{system.letter}{len(types):5d} {' '.join(types)}", "SYS / # / OBS TYPES") for system in systems),
        (f"{first}{_second_of_minute(first_ns):13.7f}     GPS", "TIME OF FIRST OBS"),
    ]
    return _header("OBSERVATION DATA", records)


def observation_records(block: ObservationBlock, signals: Signals) -> bytes:
    tracked = ~np.isnan(block.code_m).all(axis=0)
    columns = [label_column(SAT_NAMES, block.sats[np.nonzero(tracked)[1]])]
    blank = np.full((2, np.count_nonzero(tracked)), ord(" "), dtype=np.uint8)
    for band in signals:
        cycles = block.carrier_m[band][tracked] / WAVELENGTH_M[band]
        flags = label_column(["  ", "1 ", "2 ", "3 "], block.flags[band][tracked])
        columns += [number_column(block.code_m[band][tracked], 3, VALUE_WIDTH), blank]
        columns += [number_column(cycles, 3, VALUE_WIDTH), flags]
    rows, parts = join_rows(columns).splitlines(keepends=True), []
    spans = pairwise([0, *np.cumsum(np.count_nonzero(tracked, axis=1)).tolist()])
    for time_ns, (start, end) in zip(block.time_ns.tolist(), spans, strict=True):
        minute = to_datetime(time_ns - time_ns % (60 * SECOND_NS))
        parts.append(f"> {minute:%Y %m %d %H %M}{_second_of_minute(time_ns):11.7f}  0{end - start:3d}\n".encode())
        parts += rows[start:end]
    return b"".join(parts)


def _navigation_record(ephemeris: Ephemeris) -> str:
    week, toe_ns = divmod(ephemeris.toe_ns, WEEK_NS)
    is_gps, is_fnav, transmit_ns = ephemeris.system == System.GPS, ephemeris.issue >= FNAV_ISSUE, ephemeris.transmit_ns
    derived = {
        "iod": ephemeris.issue % FNAV_ISSUE,
        "toe_s": toe_ns / SECOND_NS,
        "sources": 1 if is_gps else FNAV_SOURCES if is_fnav else INAV_SOURCES,
        "week": week,
        "spare": 0,
        "accuracy_m": _ACCURACY_M[ephemeris.system],
        "health": int(not ephemeris.healthy),
        "first_delay_s": ephemeris.group_delay_s,
        "iodc_or_second_delay_s": ephemeris.iodc if is_gps else 0 if is_fnav else ephemeris.group_delay_s,
        "transmit_s": _UNKNOWN_TRANSMIT_S if transmit_ns is None else (transmit_ns - week * WEEK_NS) / SECOND_NS,
    }
    numbers = [f"{derived[name] if name in derived else getattr(ephemeris, name):19.12E}" for name in RECORD_ORDER]
    first = f"{SAT_NAMES[ephemeris.sat]} {to_datetime(ephemeris.toc_ns):%Y %m %d %H %M %S}{''.join(numbers[:3])}\n"
    return first + "".join(f"    {''.join(numbers[start : start + 4])}\n" for start in range(3, len(numbers), 4))


def navigation_text(ephemerides: Iterable[Ephemeris]) -> bytes:
    return _header("N: GNSS NAV DATA", []) + "".join(map(_navigation_record, ephemerides)).encode()

"""RINEX 3.04 text for observations and ephemerides."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from gnss_models.arrays import FloatArray, IntArray
from gnss_models.constellations import SAT_NAMES, Band, System, system_of
from gnss_models.ephemeris import FNAV_ISSUE, NO_ACCURACY, Ephemeris
from gnss_models.gps_time import SECOND_NS, WEEK_NS, to_datetime
from gnss_models.leap_seconds import gps_less_utc_ns
from gnss_models.signals import band_wavelength_m
from receiver.formats.rinex.fields import VALUE_WIDTH
from receiver.formats.signal_choice import ObservationTable, SystemRows
from receiver.formats.text_columns import join_rows, label_column, number_column
from receiver.navigation import FNAV_SOURCES, INAV_SOURCES, RECORD_ORDER
from receiver.observations import ObservationBlock

Signals = Mapping[System, Mapping[Band, str]]  # the attribute letter on each band; all systems have as many bands
Types = Mapping[str, Sequence[str]]  # each system letter's observation types

_UNKNOWN_TRANSMIT_S = 0.9999e9
_NO_ACCURACY_M = {"URA": 8192.0, "SISA": -1.0}
_TYPES_PER_LINE = 13
_FLAG_TEXTS = ("  ", "1 ", "2 ", "3 ")
_FIELD_RANGE = (-999_999_999.0, 9_999_999_999.0)


def _header(file_type: str, data_ns: int, records: Iterable[tuple[str, str]]) -> bytes:
    """The file is dated by its data, so that the same data always give the same file."""
    date = to_datetime(data_ns - int(gps_less_utc_ns(np.array([data_ns]))[0]))
    start = [
        (f"{'3.04':>9}{'':11}{file_type:<20}M", "RINEX VERSION / TYPE"),
        (f"{'dfgbas':<40}{date:%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE"),
    ]
    lines = (f"{text:<60.60}{label}\n" for text, label in [*start, *records, ("", "END OF HEADER")])
    return "".join(lines).encode("ascii", "replace")


def _second_of_minute(time_ns: int) -> float:
    return time_ns % (60 * SECOND_NS) / SECOND_NS


def observation_header(
    marker: str, position_m: FloatArray, first_ns: int, systems: Sequence[System], signals: Signals
) -> bytes:
    types = {}
    for system in systems:
        names = [system.facts.signals[band].rinex_digit + attribute for band, attribute in signals[system].items()]
        types[system.letter] = [kind + name for name in names for kind in "CLS"]
    return table_header(marker, position_m, first_ns, types)


def _type_lines(letter: str, names: Sequence[str]) -> Iterable[tuple[str, str]]:
    for start in range(0, len(names), _TYPES_PER_LINE):
        opening = "" if start else f"{letter}{len(names):5d}"
        yield f"{opening:6} {' '.join(names[start : start + _TYPES_PER_LINE])}", "SYS / # / OBS TYPES"


def table_header(marker: str, position_m: FloatArray, first_ns: int, types: Types) -> bytes:
    first = "".join(f"{part:6d}" for part in to_datetime(first_ns).timetuple()[:5])
    records = [
        (marker, "MARKER NAME"),
        *(("", label) for label in ("OBSERVER / AGENCY", "REC # / TYPE / VERS", "ANT # / TYPE")),
        ("".join(f"{axis_m:14.4f}" for axis_m in position_m), "APPROX POSITION XYZ"),
        (f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"),
        *(line for letter, names in types.items() for line in _type_lines(letter, names)),
        (f"{first}{_second_of_minute(first_ns):13.7f}     GPS", "TIME OF FIRST OBS"),
        # A blank shift says that the carriers are as the receiver gave them.
        *(
            (f"{letter} {name}", "SYS / PHASE SHIFT")
            for letter, names in types.items()
            for name in names
            if name[0] == "L"
        ),
    ]
    return _header("OBSERVATION DATA", first_ns, records)


def observation_records(block: ObservationBlock, signals: Signals) -> bytes:
    tracked = ~np.isnan(block.code_m).all(axis=0)
    epoch, column = np.nonzero(tracked)
    columns = [label_column(SAT_NAMES, block.sats[column])]
    blank = np.full((2, np.count_nonzero(tracked)), ord(" "), dtype=np.uint8)
    for band in np.array([list(signals[system]) for system in System])[system_of(block.sats[column])].T:
        cell = (band, epoch, column)
        cycles = block.carrier_m[cell] / band_wavelength_m(block.sats)[band, column]
        flags = label_column(_FLAG_TEXTS, block.flags[cell])
        columns += [number_column(block.code_m[cell], 3, VALUE_WIDTH), blank]
        columns += [number_column(cycles, 3, VALUE_WIDTH), flags]
        columns += [number_column(block.cn0_db_hz[cell], 3, VALUE_WIDTH), blank]
    return _epochs(block.time_ns, np.count_nonzero(tracked, axis=1), join_rows(columns).splitlines(keepends=True))


def _system_lines(letter: str, rows: SystemRows, names: Sequence[str]) -> list[bytes]:
    columns = [label_column([f"{letter}{prn:02d}" for prn in range(100)], rows.prn)]
    missing = np.full(len(rows.prn), np.nan), np.zeros(len(rows.prn), dtype=np.uint8)
    for name in names:
        values, flags = rows.read(name) if name in rows.types else missing
        # One value that overflows its field would shift every line.
        values = np.where((values >= _FIELD_RANGE[0]) & (values <= _FIELD_RANGE[1]), values, np.nan)
        columns += [number_column(values, 3, VALUE_WIDTH), label_column(_FLAG_TEXTS, flags)]
    return join_rows(columns).splitlines(keepends=True)


def table_records(table: ObservationTable, types: Types) -> bytes:
    """Every observation type, where `observation_records` has the chosen signals alone."""
    present = [(letter, rows) for letter, rows in table.systems.items() if len(rows.prn)]
    lines = [line for letter, rows in present for line in _system_lines(letter, rows, types[letter])]
    epoch = np.concatenate([np.zeros(0, dtype=np.int64), *(rows.epoch for _, rows in present)])
    in_order = [lines[row] for row in np.argsort(epoch, kind="stable").tolist()]
    return _epochs(table.time_ns, np.bincount(epoch, minlength=len(table.time_ns)), in_order)


def _epochs(times_ns: IntArray, counts: IntArray, rows: Sequence[bytes]) -> bytes:
    parts: list[bytes] = []
    for time_ns, (start, end) in zip(times_ns.tolist(), pairwise([0, *np.cumsum(counts).tolist()]), strict=True):
        minute = to_datetime(time_ns - time_ns % (60 * SECOND_NS))
        parts.append(f"> {minute:%Y %m %d %H %M}{_second_of_minute(time_ns):11.7f}  0{end - start:3d}\n".encode())
        parts += rows[start:end]
    return b"".join(parts)


def _written_accuracy_m(ephemeris: Ephemeris) -> float:
    """RINEX has no field for the alert flag of GPS, which says the same as no prediction does."""
    if ephemeris.has_alert or ephemeris.accuracy_m == NO_ACCURACY:
        return _NO_ACCURACY_M[ephemeris.system.facts.accuracy_scale]
    return ephemeris.system.facts.usual_accuracy_m if ephemeris.accuracy_m is None else ephemeris.accuracy_m


def _own_fields(ephemeris: Ephemeris, week: int) -> dict[str, float]:
    """The fields whose meaning depends on the constellation. `week` is the GPS week."""
    delay_s, second_delay_s = ephemeris.group_delay_s, ephemeris.second_delay_s
    usual = {"iod": ephemeris.issue % FNAV_ISSUE, "week": week, "first_delay_s": delay_s}
    if ephemeris.system == System.GPS:
        return usual | {"sources": 1, "iodc_or_second_delay_s": ephemeris.iodc}
    if ephemeris.is_fnav:
        return usual | {"sources": FNAV_SOURCES, "iodc_or_second_delay_s": 0}
    if ephemeris.system == System.GALILEO:
        return usual | {"sources": INAV_SOURCES, "first_delay_s": second_delay_s, "iodc_or_second_delay_s": delay_s}
    of_beidou = {"iod": ephemeris.aode, "aodc": ephemeris.iodc, "week": week - ephemeris.system.facts.first_week}
    return usual | of_beidou | {"sources": 0, "iodc_or_second_delay_s": second_delay_s}


def _navigation_record(ephemeris: Ephemeris) -> str:
    """Times are on the constellation's own scale."""
    behind_ns, transmit_ns = ephemeris.system.facts.behind_gps_s * SECOND_NS, ephemeris.transmit_ns
    week, toe_ns = divmod(ephemeris.toe_ns - behind_ns, WEEK_NS)
    week_start_ns = week * WEEK_NS + behind_ns
    derived = {
        **_own_fields(ephemeris, week),
        "toe_s": toe_ns / SECOND_NS,
        "spare": 0,
        "accuracy_m": _written_accuracy_m(ephemeris),
        "health": ephemeris.sent_health_bits,
        "transmit_s": _UNKNOWN_TRANSMIT_S if transmit_ns is None else (transmit_ns - week_start_ns) / SECOND_NS,
    }
    names = [name for name in RECORD_ORDER if name != "aodc" or name in derived]
    numbers = [f"{derived[name] if name in derived else getattr(ephemeris, name):19.12E}" for name in names]
    toc = to_datetime(ephemeris.toc_ns - behind_ns)
    first = f"{SAT_NAMES[ephemeris.sat]} {toc:%Y %m %d %H %M %S}{''.join(numbers[:3])}\n"
    return first + "".join(f"    {''.join(numbers[start : start + 4])}\n" for start in range(3, len(numbers), 4))


def navigation_text(ephemerides: Sequence[Ephemeris]) -> bytes:
    latest_ns = max((record.known_from_ns for record in ephemerides), default=0)
    return _header("N: GNSS NAV DATA", latest_ns, []) + "".join(map(_navigation_record, ephemerides)).encode()

"""A reader of RINEX navigation files. It keeps LNAV, I/NAV, F/NAV, D1, D2 and GPS L5 health, and counts the rest."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from gnss_models.constellations import ALL_LETTERS, SAT_BY_NAME
from gnss_models.ephemeris import L5Health
from gnss_models.errors import Warn
from gnss_models.gps_time import from_calendar
from gnss_models.input_limits import NAVIGATION_FILE
from receiver.formats.rinex.header import VERSION_LABEL, Header, expect_kind, read_header
from receiver.formats.rinex.lines import Lines, shown
from receiver.formats.rinex.observation_file import full_year
from receiver.navigation import NavigationData, ephemeris_from_record, transmit_time_ns

_NUMBER_WIDTH = 19
_LINES_BY_MESSAGE = {b"": 8, b"LNAV": 8, b"INAV": 8, b"FNAV": 8, b"D1": 8, b"D2": 8, b"CNAV": 9}
_MOST_LINES = max(_LINES_BY_MESSAGE.values()) + 1
_RINEX2_SYSTEM = {"N": "G", "E": "E", "L": "E"}
_CNAV_HEALTH, _CNAV_TRANSMIT = 24, 31
_L5_UNHEALTHY = 1
_BARE_EXPONENT = re.compile(rb"(?<=\d)([+-]\d{3})$")
_CUT_NUMBER = re.compile(rb"[ -]?-?\d?\.\d*(?:[DEde][+-]?\d?)?")  # as it begins in its columns, with no whole exponent
_TO_PYTHON = bytes.maketrans(b"Dd,", b"EE.")


def _number(text: bytes) -> float:
    """Fortran's rules: D may mark the exponent, a three-digit exponent drops its letter, and blanks are ignored."""
    text = text.translate(_TO_PYTHON, b" ")
    try:
        return float(text) if text else math.nan
    except ValueError:
        try:
            return float(_BARE_EXPONENT.sub(rb"E\1", text))
        except ValueError:
            raise ValueError(f"{shown(text)} is not a number") from None


def _records(lines: Lines, header: Header) -> Iterator[tuple[Header, int, bytes, list[bytes]]]:
    """Each record's header, first line number, RINEX 4 message type and lines."""
    number, message, record = 0, b"", list[bytes]()
    while (line := lines.next()) is not None:
        is_header = VERSION_LABEL in line
        if not (is_header or (line.startswith(b">") if header.version >= 4 else line[:3].strip())):
            if number and (line.strip() or record) and len(record) < _MOST_LINES:
                record.append(line)
            continue
        if number:
            yield header, number, message, record
        number, message, record = lines.number, b"", [line]
        if is_header:
            header, number = read_header(lines, line), 0
            expect_kind(header, "navigation", lines)
        elif header.version >= 4:
            message, record = line[10:14].strip() or b"other" if line[2:5] == b"EPH" else b"other", []
    if number:
        yield header, number, message, record


def _add_record(data: NavigationData, header: Header, message: bytes, record: list[bytes], letters: str) -> None:
    first = record[0] if record else b""
    # RTKLIB writes Galileo under a header of version 2.12, but with the records of version 3.
    names_its_system = header.version >= 3 or first[:1].isalpha()
    letter = first[:1].decode("latin-1") if names_its_system else _RINEX2_SYSTEM.get(header.file_type)
    indent = 4 if names_its_system else 3
    if letter not in set(letters) or message not in _LINES_BY_MESSAGE:
        data.other_records += 1
        return
    if len(record) < _LINES_BY_MESSAGE[message]:
        raise ValueError(f"it is cut off after {len(record)} lines")
    if any(line.strip() for line in record[_LINES_BY_MESSAGE[message] :]):
        raise ValueError("it has a line too many")
    try:
        sat = SAT_BY_NAME[f"{letter}{int(first[indent - 3 : indent - 1]):02d}"]
        year, month, day, hour, minute, second = map(_number, first[indent - 1 : indent + _NUMBER_WIDTH].split())
        toc_ns = from_calendar(full_year(int(year)), int(month), int(day), int(hour), int(minute), second)
    except (ValueError, KeyError, OverflowError):
        raise ValueError(f"{shown(first[:23])} is no satellite and date") from None
    starts = range(indent, indent + 4 * _NUMBER_WIDTH, _NUMBER_WIDTH)
    texts = [line[start : start + _NUMBER_WIDTH] for line in record[: _LINES_BY_MESSAGE[message]] for start in starts]
    if cut := next((text for text in texts[1:] if len(text) < _NUMBER_WIDTH and _CUT_NUMBER.fullmatch(text)), None):
        raise ValueError(f"{shown(cut)} is cut off")
    numbers = [_number(text) for text in texts[1:]]
    if message == b"CNAV":
        health = numbers[_CNAV_HEALTH]
        healthy = math.isfinite(health) and not int(health) & _L5_UNHEALTHY
        data.l5_health.append(L5Health(sat, transmit_time_ns(numbers[_CNAV_TRANSMIT], toc_ns) or toc_ns, healthy))
    else:
        data.ephemerides.append(ephemeris_from_record(sat, toc_ns, numbers))


def read_navigation(path: Path, warn: Warn, letters: str = ALL_LETTERS) -> NavigationData:
    """A damaged record costs only that record, with a warning."""
    lines = Lines(path, warn)
    first_header = read_header(lines)
    expect_kind(first_header, "navigation", lines)
    lines.limit_size(NAVIGATION_FILE)
    data, problems, first_problem = NavigationData(), 0, ""
    for header, number, message, record in _records(lines, first_header):
        try:
            _add_record(data, header, message, record, letters)
        except ValueError as error:
            problems += 1
            first_problem = first_problem or f"{lines.where(number)}: this record is left out because {error}"
    if problems:
        warn(first_problem + (f"; so are {problems - 1} more" if problems > 1 else ""))
    return data

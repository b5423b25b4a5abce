"""RINEX headers, and the header records that may turn up again in the middle of a file."""

import contextlib
from dataclasses import dataclass, field

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.errors import InputError
from gnss_models.frames import enu_axes
from gnss_models.input_limits import HEADER, OBSERVATION_TYPES
from receiver.formats.identity import AntennaIdentity, Triple
from receiver.formats.rinex.lines import Lines, shown

VERSION_LABEL = b"RINEX VERSION / TYPE"
ALL_SYSTEMS = "*"  # RINEX 2 has one list of observation types for every system


_NAVIGATION_LETTERS = "NGHEL"
_LABEL_COLUMN = 60
_FARTHEST_M = 1e9
_SECONDS_TO_GPS = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": 14, "BDS": 14}


@dataclass
class Header:
    version: float
    file_type: str  # the type letter
    system: str = ""  # the letter of the only constellation, or M for several
    marker: str = ""
    receiver: str = ""
    antenna: str = ""
    position_m: Triple | None = None
    antenna_up_east_north_m: Triple | None = (0.0, 0.0, 0.0)
    types: dict[str, list[str]] = field(default_factory=dict)
    type_counts: dict[str, int] = field(default_factory=dict)  # as stated
    scale: dict[tuple[str, str], int] = field(default_factory=dict)  # by system and type; "" is every type
    seconds_to_gps: int = 0
    _continued: tuple[str, int] = ("", 1)  # system and factor of a record that runs over several lines

    @property
    def kind(self) -> str:
        return "observation" if self.file_type == "O" else "navigation"

    @property
    def identity(self) -> AntennaIdentity:
        return AntennaIdentity(
            self.marker, self.antenna, position_m=self.position_m, offset_m=self.antenna_up_east_north_m
        )

    @property
    def antenna_m(self) -> FloatArray | None:
        """The marker's position plus the antenna's offset from it."""
        if self.position_m is None or self.antenna_up_east_north_m is None:
            return None
        marker_m, (up_m, east_m, north_m) = np.array(self.position_m), self.antenna_up_east_north_m
        return marker_m + np.array([east_m, north_m, up_m]) @ enu_axes(marker_m)

    def types_of(self, system: str) -> list[str] | None:
        return self.types.get(system) or self.types.get(ALL_SYSTEMS)

    def apply(self, line: bytes, lines: Lines, number: int) -> None:
        text = line.decode("latin-1")
        label = text[60:].strip()
        try:
            self._apply(label, text[:60])
        except InputError as error:
            raise lines.error(str(error), number) from error
        except (ValueError, KeyError) as error:
            raise lines.error(f"cannot read this {label} record: {shown(line)}", number) from error

    def _present_name(self, name: str) -> str:
        """RINEX 3.02 put BeiDou's B1I on band 1, which later versions give to B1C. Some writers kept to that."""
        old_names = ("1I", "1Q", "1X") if self.version < 3.03 else ("1I", "1Q")
        return f"{name[0]}2{name[2]}" if self._continued[0] == "C" and name[1:] in old_names else name

    def _apply(self, label: str, text: str) -> None:
        if label == "MARKER NAME":
            self.marker = text.strip()
        elif label == "REC # / TYPE / VERS":
            self.receiver = text[20:40].strip()
        elif label == "ANT # / TYPE":
            self.antenna = " ".join(text.split())
        elif label == "APPROX POSITION XYZ":
            position_m = _triple(text)
            self.position_m = position_m if any(position_m or ()) else None
        elif label == "ANTENNA: DELTA H/E/N":
            self.antenna_up_east_north_m = _triple(text)
        elif label in ("# / TYPES OF OBSERV", "SYS / # / OBS TYPES"):
            if text[:6].strip():
                self._continued = (text[0] if label.startswith("SYS") else ALL_SYSTEMS, 1)
                self.types[self._continued[0]] = []
                self.type_counts[self._continued[0]] = int(text[1:6]) if text[1:6].strip().isdecimal() else 0
            self.types[self._continued[0]] += [self._present_name(name) for name in text[6:].split()]
            if len(self.types[self._continued[0]]) > OBSERVATION_TYPES.most:
                raise InputError(f"the header lists too many observation types; {OBSERVATION_TYPES}")
        elif label == "SYS / SCALE FACTOR":
            if text[0] != " ":
                self._continued = (text[0], int(text[1:6]) or 1)
            system, factor = self._continued
            if factor not in (1, 10, 100, 1000):
                raise ValueError("no scale factor")
            self.scale.update({(system, self._present_name(name)): factor for name in text[10:].split() or [""]})
        elif label == "TIME OF FIRST OBS":
            time_system = "".join(filter(str.isalpha, text)) or ("BDT" if self.system == "C" else "GPS")
            if time_system not in _SECONDS_TO_GPS:
                raise InputError(f"the epochs are in {time_system} time; convert the file to GPS time")
            self.seconds_to_gps = _SECONDS_TO_GPS[time_system]


def _triple(text: str) -> Triple | None:
    """None if it cannot be read. Writers stray from the three columns of 14, and some leave them blank."""
    text = text.replace(",", ".")
    for cells in (text.split(), [text[start : start + 14].strip() or "0" for start in (0, 14, 28)]):
        with contextlib.suppress(ValueError):
            x, y, z = map(float, cells)
            return (x, y, z) if all(abs(value_m) < _FARTHEST_M for value_m in (x, y, z)) else None
    return None


def read_header(lines: Lines, first: bytes | None = None) -> Header:
    while first is None or not first.strip():
        first = lines.next()
        if first is None:
            raise InputError(f"{lines.path}: the file is empty")
    if VERSION_LABEL not in first:
        raise lines.error(f"not a RINEX file: it starts with {shown(first)}")
    # In joined files, the end of the one before or a byte order mark may stand in front.
    first = first[max(first.index(VERSION_LABEL) - _LABEL_COLUMN, 0) :]
    try:
        text = first.decode("latin-1").upper()
        header = Header(version=float(text[:9].replace(",", ".")), file_type=text[20:21], system=text[40:41])
    except ValueError as error:
        raise lines.error(f"cannot read the RINEX version: {shown(first)}") from error
    if not 2 <= header.version < 5:
        raise lines.error(f"RINEX version {header.version:g} is not supported; 2, 3 and 4 are")
    if header.file_type not in ("O", *_NAVIGATION_LETTERS):
        raise lines.error(f"this RINEX file holds neither observations nor navigation data: {shown(first)}")
    start = lines.number
    while (line := lines.next()) is not None:
        if lines.number - start >= HEADER.most:
            raise HEADER.error(lines.where(start), "this header has no END OF HEADER")
        if line[60:].strip() == b"END OF HEADER" or line.strip() == b"END OF HEADER":
            if header.kind == "observation" and not header.types:
                raise lines.error("the header lists no observation types")
            return header
        if header.kind == "observation":
            header.apply(line, lines, lines.number)
    raise lines.error("the file is cut off: it ends inside the header")


def expect_kind(header: Header, kind: str, lines: Lines) -> None:
    if header.kind != kind:
        raise InputError(f"{lines.path}: this is a RINEX {header.kind} file, where {kind} data is needed")

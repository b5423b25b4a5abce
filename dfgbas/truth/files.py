"""Truth as users have it, from a file or as fixed coordinates, made into the track of the antenna."""

import re
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from dfgbas.settings.antennas import three_numbers
from dfgbas.settings.truth import TruthSettings
from dfgbas.text.csv_cells import is_content
from dfgbas.truth.lever_arm import heading_off_track_deg, level_along_track_deg, offsets_m
from dfgbas.truth.nmea_reader import SENTENCE, read_nmea
from dfgbas.truth.pos_format import unpack_pos_rows
from dfgbas.truth.pos_reader import read_pos
from dfgbas.truth.rows import NumberedLines, Rows, Stated, is_ecef, is_geodetic
from dfgbas.truth.table_head import find_head, head_at
from dfgbas.truth.table_reader import read_table
from dfgbas.truth.track import Truth
from gnss_models.arrays import BoolArray, FloatArray, IntArray, norm
from gnss_models.errors import InputError
from gnss_models.frames import SEMI_MAJOR_AXIS_M, ecef_from_degrees
from gnss_models.gps_time import DAY_NS, nearest_with_remainder
from gnss_models.input_limits import TRUTH_FILE, TRUTH_LINES
from receiver.formats.compressed import refuse_cut
from receiver.formats.files import decode_text, open_file
from receiver.formats.rinex.lines import Lines

_TITLE_LINES = 100
_RULE = re.compile(r"[-=_*+|][-=_*+|\s,;]*")
_NEAR_ZERO_DEG = 1.0
_MOST_CRAB_DEG = 45.0
_ROWS_AT_ONCE = 4096  # keeps the temporary arrays small
_AS_THE_FILE_SAYS = TruthSettings()


def _content_lines(path: Path, comments: deque[tuple[int, str]]) -> NumberedLines:
    """The comments above the first of them go to `comments`. A ruled line is no content."""
    lines = Lines(path, refuse_cut, kind="truth file")
    lines.limit_size(TRUTH_FILE)
    has_begun = False
    for number, line in enumerate(map(decode_text, lines), start=1):
        if number > TRUTH_LINES.most:
            raise TRUTH_LINES.error(path, "it has too many lines")
        if is_content(line) and not _RULE.fullmatch(line):
            has_begun = True
            yield number, line
        elif line.startswith("#") and not has_begun:
            comments.append((number, line))


def _read_file(path: Path, settings: TruthSettings, near_ns: int | None) -> tuple[IntArray, FloatArray, Stated]:
    """The times in order, their rows of numbers, and what the file says of them."""
    comments = deque[tuple[int, str]](maxlen=_TITLE_LINES)
    rest = _content_lines(path, comments)
    top = list(islice(rest, _TITLE_LINES))
    if not top:
        raise InputError(f"{path}: the file is empty")
    head = find_head([*comments, *top], settings)
    if head is None and any(SENTENCE.search(line) for _, line in top):
        rows, dated_ns = read_nmea(path, chain(top, rest), settings)
        time_ns, numbers, _ = rows.in_order()
        if dated_ns is None:
            return time_ns, numbers, rows.stated
        midnight_ns = nearest_with_remainder(int(time_ns[0]), DAY_NS, dated_ns) - time_ns[0]
        return time_ns + midnight_ns, numbers, replace(rows.stated, period_ns=None)
    if head is None and (top[0][1].lstrip().startswith("%") or not re.search("[A-Za-z]", top[0][1])):
        rows = read_pos(path, chain(top, rest))
        return *rows.in_order()[:2], rows.stated
    return _table_in_order(path, read_table(path, head or head_at(top, 0), rest, settings, near_ns))


def _table_in_order(path: Path, rows: Rows) -> tuple[IntArray, FloatArray, Stated]:
    """A time with two positions has none, as either may be the wrong one."""
    time_ns, numbers, clashes = rows.in_order()
    if clashes and not rows.stated.has_times:
        raise InputError(f"{path}, line {min(clashes)}: a track needs the columns gps_week and tow_s, or time")
    for line in clashes:
        rows.pass_over(line, "a second position for one time; a spreadsheet may have rounded the times")
    rows.check_damage(path)
    if (is_unusable := _is_blank_position(numbers) | np.isin(time_ns, [*clashes.values()])).any():
        return time_ns[~is_unusable], numbers[~is_unusable], rows.stated
    return time_ns, numbers, rows.stated


def _is_blank_position(numbers: FloatArray) -> BoolArray:
    """Some loggers write a latitude and longitude of 0 while they have no fix. A track may also really pass there."""
    is_zero: BoolArray = (numbers[:, 0] == 0) & (numbers[:, 1] == 0)
    if not is_zero.any():
        return is_zero
    passes_there = is_zero.all() or (np.abs(numbers[~is_zero, :2]) < _NEAR_ZERO_DEG).all(axis=1).any()
    return np.zeros_like(is_zero) if passes_there else is_zero


def _lift_to_ellipsoid(numbers: FloatArray, settings: TruthSettings) -> str:
    """Add the geoid to heights above sea level, in place, and say how."""
    from gnss_models.geoid import geoid_heights_m  # its table is large

    if settings.geoid_height_m is not None:
        numbers[:, 2] += settings.geoid_height_m
        return f"heights above sea level, which is {settings.geoid_height_m:g} m above the ellipsoid"
    numbers[:, 2] += geoid_heights_m(numbers[:, 0], numbers[:, 1])
    return "heights above sea level, by a geoid that may be a metre or two off (truth.geoid_height_m gives yours)"


def _check_heading(source: object, time_ns: IntArray, position_m: FloatArray, heading_deg: FloatArray) -> None:
    if (off_deg := heading_off_track_deg(time_ns, position_m, heading_deg)) > _MOST_CRAB_DEG:
        raise InputError(
            f"{source}: its heading is some {off_deg:.0f} degrees off its track, so the lever arm cannot be turned. "
            "It must be clockwise from true north, and in degrees unless its title says rad"
        )


def _move_to_antenna(
    source: object, time_ns: IntArray, numbers: FloatArray, lever_arm_m: tuple[float, float, float]
) -> str:
    """Add the lever arm to the ECEF positions, in place, and say how it was turned."""
    position_m, attitude_deg = numbers[:, :3], numbers[:, 3:]
    how = "turned by the file's attitude"
    if attitude_deg.size:
        _check_heading(source, time_ns, position_m, attitude_deg[:, 2])
    else:
        how = "turned by the track and taken as level, since the file lacks roll, pitch or heading"
        by_track_deg = level_along_track_deg(time_ns, position_m)
        if by_track_deg is None and any(lever_arm_m[:2]):
            raise InputError(
                f"{source}: the truth has no attitude and never moves, so truth.lever_arm_m cannot be turned"
            )
        attitude_deg = np.zeros_like(position_m) if by_track_deg is None else by_track_deg
    for start in range(0, len(numbers), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        position_m[part] += offsets_m(position_m[part], attitude_deg[part], lever_arm_m)
    return "a lever arm of {:g} m forward, {:g} m right and {:g} m down, ".format(*lever_arm_m) + how


def _fixed(source: Sequence[float]) -> tuple[IntArray, FloatArray, Stated]:
    numbers = three_numbers(source, "a fixed truth")
    if not (is_ecef(numbers.tolist()) or is_geodetic(numbers.tolist())):
        raise InputError(
            f"a fixed truth must be ECEF X,Y,Z in metres, or LAT,LON,H in degrees and metres, not {source}"
        )
    return np.zeros(1, dtype=np.int64), numbers[None].copy(), Stated(has_times=False)


def load_truth(
    source: Path | Sequence[float], settings: TruthSettings = _AS_THE_FILE_SAYS, near_ns: int | None = None
) -> Truth:
    """The settings overrule what a file says. `near_ns` is a time of the run, which settles a date such as 02/03."""
    time_ns, numbers, stated = _read_file(source, settings, near_ns) if isinstance(source, Path) else _fixed(source)
    is_utc = stated.has_times and (settings.time_system or stated.time_system) == "UTC"
    notes = ["times in UTC"] * is_utc + stated.notes + ([stated.damage] if stated.damage else [])
    if (settings.heights or stated.heights) == "sea_level" and not is_ecef(numbers[0].tolist()):
        notes.append(_lift_to_ellipsoid(numbers, settings))
    for start in range(0, len(numbers), _ROWS_AT_ONCE):
        part = numbers[start : start + _ROWS_AT_ONCE, :3]
        part[:] = np.where((norm(part) > SEMI_MAJOR_AXIS_M / 2)[:, None], part, ecef_from_degrees(*part.T))
    if settings.lever_arm_m:
        notes.append(_move_to_antenna(source, time_ns, numbers, settings.lever_arm_m))
    if not stated.has_times:
        return Truth(None, numbers[0, :3], notes=notes)
    return Truth(time_ns, numbers[:, :3], stated.has_own_clock, is_utc, stated.period_ns, notes)


def load_truths(
    rover: Path | Sequence[float] | None, reference: Path | None, settings: TruthSettings, near_ns: int | None = None
) -> Truth | None:
    """The lever arm is the aircraft's alone."""
    if rover is None:
        return None
    of_reference = load_truth(reference, replace(settings, lever_arm_m=None), near_ns) if reference else None
    return replace(load_truth(rover, settings, near_ns), reference=of_reference)


def read_own_truth(path: Path) -> Truth:
    """A run folder's truth.pos. As dfgbas writes it, it is read many times quicker than any other file."""
    with open_file(path) as file:
        rows = unpack_pos_rows(file.read(TRUTH_FILE.most))
    return Truth(*rows) if rows else load_truth(path)

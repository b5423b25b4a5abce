"""Truth from RTKLIB's .pos files."""

import re
from pathlib import Path

from dfgbas.truth.pos_format import FIXED
from dfgbas.truth.rows import BAD_ROW, NumberedLines, Rows, Stated, from_minutes_deg, is_ecef, is_geodetic
from dfgbas.truth.stamps import StampForm, stamp_form
from gnss_models.errors import InputError
from gnss_models.gps_time import SECOND_NS

_TIME_TITLE = re.compile(r"%\s*(UTC|JST)[\s;,]")
_JST_AHEAD_NS = 9 * 3600 * SECOND_NS


def read_pos(path: Path, lines: NumberedLines) -> Rows:
    """Only rows with Q = 1 count."""
    rows = Rows(Stated(has_own_clock=False))
    form: StampForm | None = None
    has_minutes, ahead_ns = False, 0
    for number, line in lines:
        if line.lstrip().startswith("%"):
            if "baseline(m)" in line:
                raise InputError(f"{path}: truth must be ECEF, or latitude, longitude and height, and not a baseline")
            if zone := _TIME_TITLE.match(line):
                rows.stated.time_system, ahead_ns = "UTC", _JST_AHEAD_NS * (zone[1] == "JST")
            if "/geodetic" in line:
                rows.stated.heights = "sea_level"
            has_minutes |= "latitude(d'" in line
            continue
        fields = line.replace(",", " ").replace(";", " ").split()
        try:
            stamp = " ".join(fields[:2])
            form = form or stamp_form(stamp, None)
            time_ns = form.read(stamp) - ahead_ns
            if has_minutes:
                numbers = [from_minutes_deg(fields[2:5]), from_minutes_deg(fields[5:8]), float(fields[8])]
                quality = int(fields[9])
            else:
                numbers, quality = [float(each) for each in fields[2:5]], int(fields[5])
            if quality == FIXED and not (is_ecef(numbers) or is_geodetic(numbers)):
                raise ValueError("not near the Earth")
        except BAD_ROW:
            rows.pass_over(number, f"not an RTKLIB .pos row: {line[:60]!a}")
            continue
        if quality == FIXED:
            rows.add(number, time_ns, numbers)
    rows.check_damage(path)
    if not rows:
        raise InputError(f"{path}: there is no row with Q = 1, and only those count as truth")
    return rows

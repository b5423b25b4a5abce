"""The many ways in which a truth file writes a time."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from dfgbas.truth.rows import BAD_ROW
from gnss_models.gps_time import DAY_NS, WEEK_NS, from_calendar, nearest_with_remainder, to_ns

_CLOCK = r"(\d\d?):(\d\d?):(\d\d?(?:\.\d*)?) ?([AP]M)?(?:Z|UTC|\+00:?00)?"
_TIME_OF_DAY = re.compile(_CLOCK)
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/](\d\d?)[-/](\d\d?)[ T]+{_CLOCK}")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}) +{_CLOCK}")
_SPREADSHEET_DAYS_TO_1980, _UNIX_S_TO_1980 = 29_226, 315_964_800  # to the start of GPS time
_NEAR_NS = 2 * DAY_NS


def _fields(pattern: re.Pattern[str], text: str) -> tuple[str, ...]:
    if not (found := pattern.fullmatch(text)):
        raise ValueError("another form")
    return found.groups()


def _clock_ns(hour: str, minute: str, second: str, half: str | None) -> int:
    hours = int(hour) % 12 + 12 * (half == "PM") if half else int(hour)
    return from_calendar(1980, 1, 6, hours, int(minute), float(second))


def _calendar(pattern: re.Pattern[str], year: int, month: int, day: int) -> Callable[[str], int]:
    """A reader for dates whose year, month and day stand at these places."""

    def read(text: str) -> int:
        fields = _fields(pattern, text)
        return from_calendar(int(fields[year]), int(fields[month]), int(fields[day])) + _clock_ns(*fields[3:])

    return read


def _within(value: float, limit: float) -> float:
    if not 0 <= value < limit:
        raise ValueError("out of range")
    return value


def _week_and_seconds(text: str) -> int:
    week, tow_s = map(float, text.split())
    if not week.is_integer():
        raise ValueError("no week")
    return int(_within(week, 7000)) * WEEK_NS + to_ns(_within(tow_s, 1e7))


def _seconds(seconds: float) -> int:
    """A double holds so many seconds to under a microsecond."""
    return round(_within(seconds, 4e9) * 1e6) * 1000


def _spreadsheet_days(text: str) -> int:
    return _seconds((float(text) - _SPREADSHEET_DAYS_TO_1980) * 86_400)


@dataclass(frozen=True)
class StampForm:
    read: Callable[[str], int]  # raises one of BAD_ROW
    period_ns: int | None = None
    needs_the_run: bool = False  # any number reads this way, so only the run's own time can vouch for it
    is_utc: bool = False
    least_decimals: int = 0  # that a track needs in this form
    note: str = ""  # for a form that is only a guess


_FORMS = (
    StampForm(_week_and_seconds),
    StampForm(_calendar(_YEAR_FIRST, year=0, month=1, day=2)),
    StampForm(_calendar(_YEAR_LAST, year=2, month=1, day=0)),
    StampForm(_calendar(_YEAR_LAST, year=2, month=0, day=1)),
    StampForm(_spreadsheet_days, needs_the_run=True, least_decimals=8),
    StampForm(lambda text: _seconds(float(text)), needs_the_run=True),
    StampForm(lambda text: _seconds(float(text) - _UNIX_S_TO_1980), needs_the_run=True, is_utc=True),
    StampForm(lambda text: to_ns(_within(float(text), 2 * 604_800)), period_ns=WEEK_NS),
    StampForm(lambda text: _clock_ns(*_fields(_TIME_OF_DAY, text)), period_ns=DAY_NS),
)


def stamp_form(first: str, near_ns: int | None) -> StampForm:
    """The form of a file whose first time is this. Raises ValueError with the cause.

    Where it could be read in two ways, as 02/03/2026 can, the one near the run's own time `near_ns` is taken.
    """
    readings: list[tuple[StampForm, int]] = []
    for form in _FORMS:
        try:
            readings.append((form, form.read(first)))
        except BAD_ROW:
            continue
    if near := [form for form, time_ns in readings if near_ns and abs(time_ns - near_ns) < _NEAR_NS]:
        return near[0]
    plain = {time_ns: form for form, time_ns in readings if not form.needs_the_run}
    if len(plain) > 1:
        raise ValueError(f"the day and month of {first[:40]!a} cannot be told apart; write dates as 2026-03-02")
    if not plain:
        raise ValueError(unreadable_time(first))
    ((time_ns, form),) = plain.items()
    if form.period_ns == WEEK_NS and time_ns < DAY_NS and near_ns:
        # Only seconds of the day can put it near a run that is not on a Sunday.
        is_far = abs(nearest_with_remainder(time_ns, WEEK_NS, near_ns) - near_ns) > DAY_NS // 2
        return replace(form, period_ns=DAY_NS, note="times as seconds of the day") if is_far else form
    return form


def unreadable_time(text: str) -> str:
    return f"expected a GPS time (2026-03-02 12:00:00.5, or week and seconds), not {text[:40]!a}"

"""GPS time as whole nanoseconds since 1980-01-06: exact, and free of week roll-overs."""

from datetime import date, datetime, timedelta
from typing import TypeVar

import numpy as np

from gnss_models.arrays import FloatArray, IntArray

SECOND_NS = 1_000_000_000
WEEK_S = 604_800
MILLISECOND_NS = SECOND_NS // 1000
DAY_NS = 86_400 * SECOND_NS
WEEK_NS = WEEK_S * SECOND_NS
GAP_INTERVALS = 1.5  # a step of more than this many of the usual intervals is a gap
GPS_EPOCH = datetime(1980, 1, 6)

Time = TypeVar("Time", int, IntArray)


def to_ns(seconds: float) -> int:
    return round(seconds * SECOND_NS)


def from_calendar(year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0.0) -> int:
    """Raises ValueError for a date that does not exist or that GPS time cannot hold."""
    if not (1980 <= year < 2110 and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 61):
        raise ValueError("time out of range")
    days = date(year, month, day).toordinal() - GPS_EPOCH.toordinal()
    return (days * 86_400 + hour * 3600 + minute * 60) * SECOND_NS + to_ns(second)


def from_datetime(moment: datetime) -> int:
    return (moment - GPS_EPOCH) // timedelta(microseconds=1) * 1000


def to_datetime(time_ns: int) -> datetime:
    """The calendar reading of a GPS clock, to the microsecond. This is not UTC."""
    return GPS_EPOCH + timedelta(microseconds=(int(time_ns) + 500) // 1000)


def time_text(time_ns: int) -> str:
    return to_datetime(time_ns).isoformat(sep=" ", timespec="milliseconds").removesuffix(".000")


def week_and_tow(time_ns: IntArray) -> tuple[IntArray, FloatArray]:
    return time_ns // WEEK_NS, (time_ns % WEEK_NS) / SECOND_NS


def day_of_year(time_ns: IntArray) -> IntArray:
    """From 1, by the GPS clock."""
    days = np.datetime64(GPS_EPOCH, "D") + time_ns // DAY_NS
    return (days - days.astype("datetime64[Y]")).astype(np.int64) + 1


def usual_interval_s(time_ns: IntArray) -> float:
    """The median step between epochs, which a header's INTERVAL may misstate. Infinite under two epochs."""
    steps_ns = sorted((time_ns[1:] - time_ns[:-1]).tolist())
    return round(steps_ns[(len(steps_ns) - 1) // 2] / SECOND_NS, 3) if steps_ns else float("inf")


def nearest_with_remainder(remainder_ns: Time, period_ns: int, near_ns: Time) -> Time:
    """The full time closest to `near_ns` that leaves this remainder: resolves a time of week or a Z-count."""
    return near_ns + (remainder_ns - near_ns + period_ns // 2) % period_ns - period_ns // 2

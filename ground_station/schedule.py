"""Broadcast frames: the station sends at most one set of corrections in each half second."""

from gnss_models.gps_time import SECOND_NS, Time

FRAME_NS = SECOND_NS // 2
_TICK_NS = SECOND_NS // 10  # the step of the Z-count


def nominal_time_ns(tag_ns: Time) -> Time:
    """The epoch that a time tag such as 59.999 s stands for."""
    return (tag_ns + _TICK_NS // 2) // _TICK_NS * _TICK_NS


def frame_of(tag_ns: Time) -> Time:
    return nominal_time_ns(tag_ns) // FRAME_NS


def frame_end_ns(tag_ns: int) -> int:
    """The earliest time tag that belongs to the next frame."""
    return (frame_of(tag_ns) + 1) * FRAME_NS - _TICK_NS // 2

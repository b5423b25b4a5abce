"""Navigation data, and how the numbers of a RINEX record become an ephemeris."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from gnss_models.accuracy_index import LARGEST_SISA_M, accuracy_index, accuracy_m
from gnss_models.constellations import SYSTEM_BY_SAT, System
from gnss_models.ephemeris import FNAV_ISSUE, NO_ACCURACY, Ephemeris, L5Health
from gnss_models.gps_time import SECOND_NS, WEEK_NS, WEEK_S, nearest_with_remainder, to_ns
from messages.ephemeris_crc import with_issue_of_content

# The values of a record in file order, named as in Ephemeris where they go there as they are.
RECORD_ORDER = (
    *("af0", "af1", "af2"),
    *("iod", "crs", "delta_n", "m0"),
    *("cuc", "eccentricity", "cus", "sqrt_a"),
    *("toe_s", "cic", "omega0", "cis"),
    *("i0", "crc", "omega", "omega_dot"),
    *("i_dot", "sources", "week", "spare"),
    *("accuracy_m", "health", "first_delay_s", "iodc_or_second_delay_s"),
    *("transmit_s", "aodc"),
)
FNAV_SOURCES, INAV_SOURCES = 0b01_0000_0010, 0b10_0000_0101

_MAY_BE_BLANK = {
    "sources",
    "week",
    "spare",
    "accuracy_m",
    "first_delay_s",
    "iodc_or_second_delay_s",
    "transmit_s",
    "aodc",
}
_COPIED = tuple(name for name in RECORD_ORDER if name in Ephemeris.__slots__ and name != "accuracy_m")
_FNAV_CLOCK, _INAV_CLOCK, _FNAV_MESSAGE = 1 << 8, 1 << 9, 1 << 1
_NO_URA_INDEX = 15
_LONGEST_LEAD_NS = 4 * 3600 * SECOND_NS


@dataclass
class NavigationData:
    ephemerides: list[Ephemeris] = field(default_factory=list)
    l5_health: list[L5Health] = field(default_factory=list)
    other_records: int = 0


def transmit_time_ns(transmit_s: float, reference_ns: int) -> int | None:
    """Writers mark an unknown time with blanks, zeros or nines, so one far from the reference time is unknown."""
    if not abs(transmit_s) < 2 * WEEK_S:
        return None
    time_ns = nearest_with_remainder(to_ns(transmit_s), WEEK_NS, reference_ns)
    return time_ns if abs(time_ns - reference_ns) <= _LONGEST_LEAD_NS else None


def _accuracy_m(system: System, written: float) -> float | None:
    """What a file's accuracy field means. Writers differ: some leave it zero, and some give the index."""
    if written < 0 or (system.facts.accuracy_scale == "URA" and written == _NO_URA_INDEX):
        return NO_ACCURACY
    if written == 0 or (system.facts.accuracy_scale == "SISA" and written > LARGEST_SISA_M):
        return None
    return accuracy_m(system, accuracy_index(system, written))


def ephemeris_from_record(sat: int, toc_ns: int, numbers: Sequence[float]) -> Ephemeris:
    """NaN stands for a blank. Raises ValueError for a record that cannot be used.

    Times are on the constellation's own scale, as RINEX has them.
    The week comes from the record's date, so a 10-bit or a Galileo week number does no harm.
    """
    given = dict(zip(RECORD_ORDER, numbers, strict=False))
    system = SYSTEM_BY_SAT[sat]
    if system.label != "BeiDou":
        given["aodc"] = 0.0  # the place of the fit interval, which writers fill with all sorts
    transmit_s = given["transmit_s"]
    values = {name: 0.0 if math.isnan(value) and name in _MAY_BE_BLANK else value for name, value in given.items()}
    for name, value in values.items():
        if not abs(value) < 1e10:
            raise ValueError(f"its {name} is missing or impossible")

    issue, aode, second_delay_s = int(values["iod"]), 0, 0.0
    group_delay_s, iodc = values["first_delay_s"], int(values["iodc_or_second_delay_s"])
    if system == System.GALILEO:
        sources = int(values["sources"])
        if sources & _FNAV_CLOCK or (sources & _FNAV_MESSAGE and not sources & _INAV_CLOCK):
            issue += FNAV_ISSUE
        else:
            second_delay_s, group_delay_s = group_delay_s, values["iodc_or_second_delay_s"]
        iodc = 0
    elif system.label == "BeiDou":
        aode, iodc, second_delay_s = issue, int(values["aodc"]), values["iodc_or_second_delay_s"]
    behind_ns = system.facts.behind_gps_s * SECOND_NS
    toe_ns = nearest_with_remainder(to_ns(values["toe_s"]), WEEK_NS, toc_ns)
    transmit_ns = transmit_time_ns(transmit_s, toe_ns)
    # GPS sends an ephemeris from two hours before its reference time. Some writers give that time for want of another.
    if system == System.GPS and transmit_ns == toe_ns:
        transmit_ns = None
    ephemeris = Ephemeris(
        sat=sat,
        issue=issue,
        healthy=True,
        toc_ns=toc_ns + behind_ns,
        toe_ns=toe_ns + behind_ns,
        transmit_ns=None if transmit_ns is None else transmit_ns + behind_ns,
        aode=aode,
        group_delay_s=group_delay_s,
        iodc=iodc,
        has_alert=False,
        health_bits=int(values["health"]),
        accuracy_m=_accuracy_m(system, values["accuracy_m"]),
        second_delay_s=second_delay_s,
        **{name: values[name] for name in _COPIED},
    ).with_health_judged()
    ephemeris = with_issue_of_content(ephemeris)
    # An unhealthy record is kept whatever its orbit, because it must still retire the older ones.
    if ephemeris.healthy and not ephemeris.is_plausible:
        raise ValueError("its numbers describe no navigation satellite")
    return ephemeris

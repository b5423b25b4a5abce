"""An ephemeris as the whole numbers that the satellite broadcasts.

Every protocol goes through this form, so one ephemeris decodes to the same record from any receiver.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, lru_cache

from gnss_models.accuracy_index import accuracy_index, accuracy_m
from gnss_models.constellations import System, sat_named
from gnss_models.ephemeris import FNAV_ISSUE, Ephemeris
from gnss_models.gps_time import SECOND_NS, WEEK_NS, WEEK_S, nearest_with_remainder
from messages.ephemeris_crc import with_issue_of_content
from receiver.formats.binary.framing import DamagedFrame
from receiver.formats.binary.layouts import Counts

GPS_WEEKS, GALILEO_WEEKS = System.GPS.facts.weeks, System.GALILEO.facts.weeks
GALILEO_FIRST_WEEK = System.GALILEO.facts.first_week
# Where the health of each signal lies in the health bits of RINEX. Galileo's have three: status, then data validity.
HEALTH_SHIFTS = {"health": 0, "e1_health": 0, "e5a_health": 3, "e5b_health": 6}

_WEEK_EDGE_NS = 4 * 3600 * SECOND_NS
# A stream repeats its ephemerides every few seconds. This holds one for each satellite; more would only fill memory.
REPEATS_REMEMBERED = 160
OF_THE_SENDING = {"sent_s", "z_count", "page"}  # the fields that change while an ephemeris stays the same


class Message(Enum):
    LNAV = "LNAV"
    INAV = "I/NAV"
    FNAV = "F/NAV"
    D1 = "D1"
    D2 = "D2"  # only the layout of its pages differs from D1

    @cached_property
    def system(self) -> System:
        """For BeiDou this is its first generation, which has the time scale and units of both."""
        if self in (Message.D1, Message.D2):
            return System.BEIDOU_2
        return System.GPS if self is Message.LNAV else System.GALILEO


GALILEO_HEALTH = {Message.INAV: ("e1_health", "e5b_health"), Message.FNAV: ("e5a_health",)}

# The size of one count, in semicircles for these angles (IS-GPS-200 tables 20-I and 20-III; Galileo OS SIS ICD 5.1;
# BDS ICD B1I 5.2.4).
_ANGLES = {
    **dict.fromkeys(("m0", "omega0", "i0", "omega"), 2.0**-31),
    **dict.fromkeys(("delta_n", "omega_dot", "i_dot"), 2.0**-43),
}
_ORBIT = {
    **_ANGLES,
    **dict.fromkeys(("cuc", "cus", "cic", "cis"), 2.0**-29),
    **{"crc": 2.0**-5, "crs": 2.0**-5, "sqrt_a": 2.0**-19, "eccentricity": 2.0**-33},
}
_STEPS = {
    System.GPS: {**_ORBIT, "af0": 2.0**-31, "af1": 2.0**-43, "af2": 2.0**-55, "group_delay_s": 2.0**-31},
    System.GALILEO: {**_ORBIT, "af0": 2.0**-34, "af1": 2.0**-46, "af2": 2.0**-59, "group_delay_s": 2.0**-32},
    System.BEIDOU_2: {
        **_ORBIT,
        **dict.fromkeys(("cuc", "cus", "cic", "cis"), 2.0**-31),
        **{"crc": 2.0**-6, "crs": 2.0**-6, "af0": 2.0**-33, "af1": 2.0**-50, "af2": 2.0**-66, "group_delay_s": 1e-10},
    },
}
_OPTIONAL = (*HEALTH_SHIFTS, "iodc", "alert", "second_delay_s", "sent_s")
_TIME_STEP_S = {System.GPS: 16, System.GALILEO: 60, System.BEIDOU_2: 8}


def _steps(system: System, half_turn: float) -> dict[str, float]:
    return {name: step * (half_turn if name in _ANGLES else 1) for name, step in _STEPS[system].items()}


@dataclass(frozen=True)
class Broadcast:
    """`counts` has the orbit and clock under the names of Ephemeris, and iod, toe, toc, week and accuracy, an index.

    It may have the keys of HEALTH_SHIFTS, iodc, alert, second_delay_s, and sent_s, the time of week that goes with
    `week`. Times are on the constellation's own scale. For BeiDou, iod and iodc are the ages of data.
    """

    message: Message
    prn: int
    counts: Counts

    @staticmethod
    def from_values(message: Message, prn: int, values: Mapping[str, float], half_turn: float) -> "Broadcast":
        """From a receiver's own decoding, with toe and toc in seconds. `half_turn` is 1 or pi, as its angles are."""
        time_step_s = _TIME_STEP_S[message.system]
        steps = _steps(message.system, half_turn) | {"toe": time_step_s, "toc": time_step_s}
        names = [*steps, "iod", "week", "accuracy", *(name for name in _OPTIONAL if name in values)]
        steps["second_delay_s"] = steps["group_delay_s"]
        if not all(abs(values[name]) < 1e10 for name in names):
            raise DamagedFrame("a number of the ephemeris is missing or impossible")
        return Broadcast(message, prn, {name: round(values[name] / steps.get(name, 1)) for name in names})

    @staticmethod
    def from_ephemeris(record: Ephemeris, sent_ns: int) -> "Broadcast":
        by_label = {"GPS": Message.LNAV, "Galileo": Message.FNAV if record.is_fnav else Message.INAV}
        message, facts = by_label.get(record.system.label, Message.D1), record.system.facts
        behind_ns = facts.behind_gps_s * SECOND_NS
        # A receiver finds the week of toe from the time of sending, so that must be near.
        sent_ns = sent_ns if abs(sent_ns - record.toe_ns) < WEEK_NS // 4 else record.toe_ns
        week, tow_ns = divmod(sent_ns - behind_ns, WEEK_NS)
        values = {name: getattr(record, name) for name in _STEPS[message.system]}
        values |= {name: math.remainder(values[name], math.tau) for name in _ANGLES}
        values |= {
            "iod": record.issue % FNAV_ISSUE,
            "iodc": record.iodc & 0x300 | record.issue & 0xFF,
            "toe": (record.toe_ns - behind_ns) % WEEK_NS / SECOND_NS,
            "toc": (record.toc_ns - behind_ns) % WEEK_NS / SECOND_NS,
            "accuracy": accuracy_index(record.system, record.accuracy_m),
            "week": (week - facts.first_week) % facts.weeks,
            "sent_s": tow_ns // SECOND_NS,
        }
        if message is Message.LNAV:
            values |= {"health": record.sent_health_bits, "alert": record.has_alert}
        elif message is Message.D1:
            values |= {"health": bool(record.sent_health_bits), "iod": record.aode % 32, "iodc": record.iodc % 32}
            values["second_delay_s"] = record.second_delay_s
        else:
            values |= {name: record.sent_health_bits >> HEALTH_SHIFTS[name] & 7 for name in GALILEO_HEALTH[message]}
            values["second_delay_s"] = record.second_delay_s
        return Broadcast.from_values(message, record.prn, values, math.pi)

    def values(self, half_turn: float) -> dict[str, float]:
        """The inverse of `from_values`."""
        time_step_s = _TIME_STEP_S[self.message.system]
        steps = _steps(self.message.system, half_turn) | {"toe": time_step_s, "toc": time_step_s}
        steps["second_delay_s"] = steps["group_delay_s"]
        return {name: count * steps.get(name, 1) for name, count in self.counts.items()}

    @cached_property
    def own_toe_ns(self) -> int:
        """For Galileo and BeiDou, whose week numbers need no other date to go by."""
        week = self.counts["week"] + self.message.system.facts.first_week
        return self.toe_ns(week * WEEK_NS + self._time_of_week_ns("toe"))

    @cached_property
    def _behind_gps_ns(self) -> int:
        return self.message.system.facts.behind_gps_s * SECOND_NS

    def toe_ns(self, near_ns: int) -> int:
        """By the broadcast week, so that an old record never passes for this week's. `near_ns` settles roll-overs."""
        week, toe_ns = self.counts["week"], self._time_of_week_ns("toe")
        if self.message is Message.LNAV:
            week = nearest_with_remainder(week, GPS_WEEKS, near_ns // WEEK_NS)
        else:
            week += self.message.system.facts.first_week
        if "sent_s" in self.counts:
            return nearest_with_remainder(toe_ns, WEEK_NS, week * WEEK_NS + self.counts["sent_s"] * SECOND_NS)
        # Around the week's end, senders differ on whether the number is the week of toe or of sending.
        shift = 1 if toe_ns < _WEEK_EDGE_NS else -1 if toe_ns > WEEK_NS - _WEEK_EDGE_NS else 0
        shifted_ns = (week + shift) * WEEK_NS + toe_ns
        return shifted_ns if abs(shifted_ns - near_ns) <= _WEEK_EDGE_NS else week * WEEK_NS + toe_ns

    def ephemeris(self, near_ns: int) -> Ephemeris:
        """Raises DamagedFrame if the counts are impossible."""
        return _remembered_ephemeris(self.message, self.prn, self._lasting_counts, self.toe_ns(near_ns))

    @cached_property
    def _lasting_counts(self) -> frozenset[tuple[str, int]]:
        """Those that are the same each time that a satellite sends this ephemeris."""
        return frozenset([item for item in self.counts.items() if item[0] not in OF_THE_SENDING])

    def _ephemeris(self, toe_ns: int) -> Ephemeris:
        counts, system = self.counts, self.message.system
        record = Ephemeris(
            sat=sat_named(system.letter, self.prn),
            issue=counts["iod"] + FNAV_ISSUE * (self.message is Message.FNAV),
            healthy=True,
            toc_ns=nearest_with_remainder(self._time_of_week_ns("toc"), WEEK_NS, toe_ns),
            toe_ns=toe_ns,
            transmit_ns=None,
            iodc=0 if system == System.GALILEO else counts["iodc"],
            aode=counts["iod"] if self.message is Message.D1 else 0,
            health_bits=sum(counts.get(name, 0) << shift for name, shift in HEALTH_SHIFTS.items()),
            accuracy_m=accuracy_m(system, counts["accuracy"]),
            has_alert=bool(counts.get("alert")),
            second_delay_s=counts.get("second_delay_s", 0) * _STEPS[system]["group_delay_s"],
            **{name: counts[name] * step for name, step in _steps(system, math.pi).items()},
        ).with_health_judged()
        record = with_issue_of_content(record)
        # An unhealthy record is kept whatever its orbit, because it must still retire the older ones.
        if not 0 <= counts["iod"] < FNAV_ISSUE or (record.healthy and not record.is_plausible):
            raise DamagedFrame("the ephemeris describes no navigation satellite")
        return record

    def _time_of_week_ns(self, name: str) -> int:
        """On the GPS scale, so it may lie some seconds beyond the week's end."""
        seconds = self.counts[name] * _TIME_STEP_S[self.message.system]
        if not 0 <= seconds < WEEK_S:
            raise DamagedFrame(f"{name} is no time of week")
        return seconds * SECOND_NS + self._behind_gps_ns


@lru_cache(maxsize=REPEATS_REMEMBERED)
def _remembered_ephemeris(message: Message, prn: int, counts: frozenset[tuple[str, int]], toe_ns: int) -> Ephemeris:
    return Broadcast(message, prn, dict(counts))._ephemeris(toe_ns)

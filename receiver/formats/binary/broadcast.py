"""An ephemeris as the whole numbers that the satellite broadcasts.

Every protocol goes through this form, so one ephemeris decodes to the same record from any receiver.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum

from gnss_models.accuracy_index import accuracy_index, accuracy_m
from gnss_models.ephemeris import FNAV_ISSUE, Ephemeris
from gnss_models.gps_time import SECOND_NS, WEEK_NS, WEEK_S, nearest_with_remainder
from gnss_models.signals import MAX_PRN, System
from receiver.formats.binary.framing import DamagedFrame
from receiver.formats.binary.layouts import Counts

GPS_WEEKS, GALILEO_WEEKS = 1024, 4096  # after which each week number rolls over
GALILEO_FIRST_WEEK = 1024
# Where the health of each signal lies in the health bits of RINEX. Galileo's have three: status, then data validity.
HEALTH_SHIFTS = {"health": 0, "e1_health": 0, "e5a_health": 3, "e5b_health": 6}

_WEEK_EDGE_NS = 4 * 3600 * SECOND_NS


class Message(Enum):
    LNAV = "LNAV"
    INAV = "I/NAV"
    FNAV = "F/NAV"

    @property
    def system(self) -> System:
        return System.GPS if self is Message.LNAV else System.GALILEO


GALILEO_HEALTH = {Message.INAV: ("e1_health", "e5b_health"), Message.FNAV: ("e5a_health",)}

# The size of one count, in semicircles for these angles (IS-GPS-200 tables 20-I and 20-III; Galileo OS SIS ICD 5.1).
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
}
_E5A_DELAY_STEP_S = 2.0**-32
_OPTIONAL = (*HEALTH_SHIFTS, "iodc", "alert", "e5a_delay_s", "sent_s")
_TIME_STEP_S = {System.GPS: 16, System.GALILEO: 60}


def _steps(system: System, half_turn: float) -> dict[str, float]:
    return {name: step * (half_turn if name in _ANGLES else 1) for name, step in _STEPS[system].items()}


@dataclass(frozen=True)
class Broadcast:
    """`counts` has the orbit and clock under the names of Ephemeris, and iod, toe, toc, week and accuracy, an index.

    It may have the keys of HEALTH_SHIFTS, iodc, alert, e5a_delay_s, and sent_s, the time of week that goes with `week`.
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
        steps["e5a_delay_s"] = _E5A_DELAY_STEP_S
        if not all(abs(values[name]) < 1e10 for name in names):
            raise DamagedFrame("a number of the ephemeris is missing or impossible")
        return Broadcast(message, prn, {name: round(values[name] / steps.get(name, 1)) for name in names})

    @staticmethod
    def from_ephemeris(record: Ephemeris, sent_ns: int) -> "Broadcast":
        is_gps = record.system == System.GPS
        message = Message.LNAV if is_gps else Message.FNAV if record.issue >= FNAV_ISSUE else Message.INAV
        # A receiver finds the week of toe from the time of sending, so that must be near.
        week, tow_ns = divmod(sent_ns if abs(sent_ns - record.toe_ns) < WEEK_NS // 4 else record.toe_ns, WEEK_NS)
        values = {name: getattr(record, name) for name in _STEPS[record.system]}
        values |= {name: math.remainder(values[name], math.tau) for name in _ANGLES}
        values |= {
            "iod": record.issue % FNAV_ISSUE,
            "iodc": record.iodc & 0x300 | record.issue & 0xFF,
            "toe": record.toe_ns % WEEK_NS / SECOND_NS,
            "toc": record.toc_ns % WEEK_NS / SECOND_NS,
            "accuracy": accuracy_index(record.system, record.accuracy_m),
            "week": week % GPS_WEEKS if is_gps else (week - GALILEO_FIRST_WEEK) % GALILEO_WEEKS,
            "sent_s": tow_ns // SECOND_NS,
        }
        if is_gps:
            values |= {"health": record.sent_health_bits, "alert": record.has_alert}
        else:
            values |= {name: record.sent_health_bits >> HEALTH_SHIFTS[name] & 7 for name in GALILEO_HEALTH[message]}
            values["e5a_delay_s"] = record.e5a_delay_s
        return Broadcast.from_values(message, record.sat % MAX_PRN + 1, values, math.pi)

    def values(self, half_turn: float) -> dict[str, float]:
        """The inverse of `from_values`."""
        time_step_s = _TIME_STEP_S[self.message.system]
        steps = _steps(self.message.system, half_turn) | {"toe": time_step_s, "toc": time_step_s}
        steps["e5a_delay_s"] = _E5A_DELAY_STEP_S
        return {name: count * steps.get(name, 1) for name, count in self.counts.items()}

    @property
    def own_toe_ns(self) -> int:
        """For Galileo, whose week number needs no other date to go by."""
        return self.toe_ns((self.counts["week"] + GALILEO_FIRST_WEEK) * WEEK_NS + self._time_of_week_ns("toe"))

    def toe_ns(self, near_ns: int) -> int:
        """By the broadcast week, so that an old record never passes for this week's. `near_ns` settles roll-overs."""
        week, toe_ns = self.counts["week"], self._time_of_week_ns("toe")
        if self.message is Message.LNAV:
            week = nearest_with_remainder(week, GPS_WEEKS, near_ns // WEEK_NS)
        else:
            week += GALILEO_FIRST_WEEK
        if "sent_s" in self.counts:
            return nearest_with_remainder(toe_ns, WEEK_NS, week * WEEK_NS + self.counts["sent_s"] * SECOND_NS)
        # Around the week's end, senders differ on whether the number is the week of toe or of sending.
        shift = 1 if toe_ns < _WEEK_EDGE_NS else -1 if toe_ns > WEEK_NS - _WEEK_EDGE_NS else 0
        shifted_ns = (week + shift) * WEEK_NS + toe_ns
        return shifted_ns if abs(shifted_ns - near_ns) <= _WEEK_EDGE_NS else week * WEEK_NS + toe_ns

    def ephemeris(self, near_ns: int) -> Ephemeris:
        counts, system, toe_ns = self.counts, self.message.system, self.toe_ns(near_ns)
        record = Ephemeris(
            sat=system * MAX_PRN + self.prn - 1,
            issue=counts["iod"] + FNAV_ISSUE * (self.message is Message.FNAV),
            healthy=True,
            toc_ns=nearest_with_remainder(self._time_of_week_ns("toc"), WEEK_NS, toe_ns),
            toe_ns=toe_ns,
            transmit_ns=None,
            iodc=counts["iodc"] if system == System.GPS else 0,
            health_bits=sum(counts.get(name, 0) << shift for name, shift in HEALTH_SHIFTS.items()),
            accuracy_m=accuracy_m(system, counts["accuracy"]),
            has_alert=bool(counts.get("alert")),
            e5a_delay_s=counts.get("e5a_delay_s", 0) * _E5A_DELAY_STEP_S,
            **{name: counts[name] * step for name, step in _steps(system, math.pi).items()},
        ).with_health_judged()
        # An unhealthy record is kept whatever its orbit, because it must still retire the older ones.
        if not 0 <= counts["iod"] < FNAV_ISSUE or (record.healthy and not record.is_plausible):
            raise DamagedFrame("the ephemeris describes no navigation satellite")
        return record

    def _time_of_week_ns(self, name: str) -> int:
        seconds = self.counts[name] * _TIME_STEP_S[self.message.system]
        if not 0 <= seconds < WEEK_S:
            raise DamagedFrame(f"{name} is no time of week")
        return seconds * SECOND_NS

"""One kind of correction message over time: which set was the latest at each epoch."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from airborne.link.timeliness import Timeliness
from airborne.settings import AirborneSettings
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.constellations import SAT_COUNT
from gnss_models.gps_time import SECOND_NS
from messages.corrections import NO_CRC, CorrectionMessages, Corrections
from messages.tables import DECORRELATION
from receiver.memory import NEVER_NS


@dataclass(frozen=True)
class CurrentCorrections:
    """The arrays of `values`, like the others, are (epoch, satellite)."""

    values: Corrections
    present: BoolArray  # in the latest set, and that set is fresh
    age_s: FloatArray
    measurement: IntArray
    link_age_s: FloatArray  # (epoch); infinite before the first message

    @staticmethod
    def none(shape: tuple[int, ...], link_age_s: FloatArray) -> "CurrentCorrections":
        """For the modes that use no corrections."""
        values = Corrections.blank(1).take(np.zeros(shape, dtype=np.int64))
        return CurrentCorrections(values, values.group > 0, values.prc_m, values.group, link_age_s)


class SlowFields:
    """Type 1 gives P and the ephemeris CRC for one satellite a message. This remembers them for the others."""

    def __init__(self) -> None:
        # Until a satellite's turn comes, the largest P that the field can hold is the safe one.
        self._decorrelation = np.full(SAT_COUNT, DECORRELATION.largest)
        self._crc, self._issue = np.full(SAT_COUNT, NO_CRC), np.full(SAT_COUNT, -1)

    def fill(self, rows: Corrections) -> Corrections:
        sat = np.concatenate([np.arange(SAT_COUNT), rows.sat])
        decorrelation = np.concatenate([self._decorrelation, rows.decorrelation])
        crc, issue = np.concatenate([self._crc, rows.ephemeris_crc]), np.concatenate([self._issue, rows.issue])
        order, source = np.argsort(sat, kind="stable"), np.empty_like(sat)
        source[order] = order[np.maximum.accumulate(np.where(np.isnan(decorrelation[order]), 0, np.arange(len(sat))))]
        latest = source[order[np.diff(sat[order], append=-1) != 0]]
        self._decorrelation, self._crc, self._issue = decorrelation[latest], crc[latest], issue[latest]
        source = source[SAT_COUNT:]
        known_crc = np.where(issue[source] == rows.issue, crc[source], NO_CRC)
        return replace(rows, decorrelation=decorrelation[source], ephemeris_crc=known_crc)


class CorrectionStream:
    def __init__(self, settings: AirborneSettings, refused: Counter[str], slow: SlowFields | None = None) -> None:
        self._settings, self._timeliness, self._slow = settings, Timeliness(settings, refused), slow
        # Message 0 and row 0 stand for "nothing yet".
        self._arrival_ns, self._time_ns = np.array([NEVER_NS]), np.array([NEVER_NS])
        self._measurement = np.array([-1])
        self._rows = Corrections.blank(1)

    def accept(self, messages: CorrectionMessages, mine: BoolArray, arrival_ns: IntArray) -> None:
        """Keep those of `messages` that are `mine`, timely, and later than all before them."""
        if not mine.any():
            return
        keep, usable_ns = self._timeliness.judge(messages.time_ns, messages.part, arrival_ns[messages.frame], mine)
        rows = messages.rows.take(keep[messages.rows.group])
        rows = replace(rows, group=(len(self._time_ns) + np.cumsum(keep) - 1)[rows.group])
        self._rows = Corrections.concatenate([self._rows, self._slow.fill(rows) if self._slow else rows])
        self._arrival_ns = np.append(self._arrival_ns, usable_ns)
        self._time_ns = np.append(self._time_ns, messages.time_ns[keep])
        self._measurement = np.append(self._measurement, messages.measurement[keep])

    def at(self, time_ns: IntArray, sats: IntArray) -> CurrentCorrections:
        """Epochs must come in order: sets that the last of them has outdated are forgotten."""
        rows, set_time_ns = self._rows, self._time_ns[np.searchsorted(self._arrival_ns, time_ns, side="right") - 1]
        column = np.full(SAT_COUNT, len(sats))
        column[sats] = np.arange(len(sats))
        # The extra row and column take the corrections that these epochs and satellites do not need.
        latest = np.zeros((len(time_ns) + 1, len(sats) + 1), dtype=np.int64)
        first_epoch = np.searchsorted(time_ns, self._arrival_ns)[rows.group]
        np.maximum.at(latest.reshape(-1), first_epoch * (len(sats) + 1) + column[rows.sat], np.arange(len(rows.sat)))
        latest = np.maximum.accumulate(latest[:-1, :-1], axis=0)

        age_s = np.where(set_time_ns == NEVER_NS, np.inf, (time_ns - set_time_ns) / SECOND_NS)
        in_set = self._time_ns[rows.group[latest]] == set_time_ns[:, None]
        present = in_set & (age_s <= self._settings.max_correction_age_s)[:, None]
        values = rows.take(np.where(present, latest, 0))
        measurement = self._measurement[values.group]
        self._forget_before(int(set_time_ns[-1]))
        return CurrentCorrections(values, present, np.where(present, age_s[:, None], np.nan), measurement, age_s)

    def _forget_before(self, time_ns: int) -> None:
        keep = self._time_ns >= time_ns
        keep[0] = True
        rows = self._rows.take(keep[self._rows.group])
        self._rows = replace(rows, group=(np.cumsum(keep) - 1)[rows.group])
        self._arrival_ns, self._time_ns = self._arrival_ns[keep], self._time_ns[keep]
        self._measurement = self._measurement[keep]

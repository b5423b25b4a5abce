"""Which ephemeris a receiver may use for each satellite at each time. Nothing is used before it was broadcast."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from gnss_models.arrays import BoolArray, IntArray
from gnss_models.ephemeris import FNAV_ISSUE, Ephemeris
from gnss_models.gps_time import SECOND_NS
from gnss_models.orbits import OrbitTable
from messages.ephemeris_crc import ephemeris_crc
from receiver.navigation import NavigationData
from receiver.observations import TAG_TOLERANCE_NS

MISSING = -1
UNHEALTHY = -2
GEOSTATIONARY = -3  # and not to be used

_SPARE_PLACES = 3
_ISSUES = 2 * FNAV_ISSUE
_UNHEALTHY_LASTS_S = 4 * 3600
_TWIN_WAIT_S = 60  # the two Galileo messages take 30 and 50 s to send an ephemeris


class _Timeline:
    """For each key, a value that changes at whole GPS seconds. A whole block is looked up in one search."""

    def __init__(self) -> None:
        self._groups: dict[int, IntArray] = {}
        self.replace({-1: [(-1, 0, MISSING)]})

    def replace(self, groups: Mapping[int, Sequence[tuple[int, int, int]]]) -> None:
        """Each group lists key, second and value, and takes the place of the group of that number."""
        self._groups |= {number: np.array(rows, dtype=np.int64).reshape(-1, 3) for number, rows in groups.items()}
        key, second, value = np.concatenate(list(self._groups.values())).T
        order = np.argsort(key << 32 | second, kind="stable")
        self._key, self._position, self._value = key[order], (key << 32 | second)[order], value[order]

    def at(self, key: IntArray, time_ns: IntArray) -> IntArray:
        second = (time_ns[:, None] + TAG_TOLERANCE_NS) // SECOND_NS
        found = np.searchsorted(self._position, key << 32 | second, side="right") - 1
        return np.where(self._key[found] == key, self._value[found], MISSING)


def _known_s(record: Ephemeris) -> int:
    return record.known_from_ns // SECOND_NS


def _unhealthy_span_s(bad: Ephemeris, healthy: Sequence[Ephemeris]) -> tuple[int, int]:
    """It lasts until a healthy record of the same message, as Galileo's two messages report different signals."""
    start_s = _known_s(bad)
    later_s = (_known_s(each) for each in healthy if each.is_fnav == bad.is_fnav and _known_s(each) > start_s)
    end_s = min([start_s + _UNHEALTHY_LASTS_S, *later_s])
    if bad.is_fnav and not bad.health_bits and bad.disclaimer:
        # Some receivers give every F/NAV record no accuracy. I/NAV of the same issue vouches for the same orbit.
        twins = (each for each in healthy if (each.issue + FNAV_ISSUE, each.toe_ns) == (bad.issue, bad.toe_ns))
        end_s = min([end_s, *map(_known_s, twins)])
        if any(not each.is_fnav and _known_s(each) <= start_s for each in healthy):
            start_s += _TWIN_WAIT_S
    return start_s, end_s


def _unhealthy_spans_s(records: Sequence[Ephemeris]) -> list[tuple[int, int]]:
    healthy = [record for record in records if record.healthy]
    spans_s = (_unhealthy_span_s(record, healthy) for record in records if not record.healthy)
    return [(start_s, end_s) for start_s, end_s in spans_s if start_s < end_s]


def _identity(record: Ephemeris) -> tuple[int, int, int, int | None]:
    """A repeated healthy record says nothing new, but every warning counts."""
    return record.sat, record.issue, record.toe_ns, None if record.healthy else record.known_from_ns


def _is_dead(record: Ephemeris, time_ns: int) -> bool:
    """Whether it ceased to matter hours before this time."""
    return max(record.toe_ns, record.known_from_ns) <= time_ns - 2 * _UNHEALTHY_LASTS_S * SECOND_NS


def _usable_span_s(record: Ephemeris, unhealthy_spans_s: Sequence[tuple[int, int]]) -> tuple[int, int]:
    start_s, end_s = record.usable_span_ns[0] // SECOND_NS, record.usable_span_ns[1] // SECOND_NS + 1
    for bad_from_s, bad_until_s in unhealthy_spans_s:
        if bad_from_s >= _known_s(record):
            end_s = min(end_s, bad_from_s)
        else:
            start_s = max(start_s, bad_until_s)
    return start_s, end_s


class EphemerisStore:
    """Look-ups give an index into `orbits`, or MISSING, UNHEALTHY or GEOSTATIONARY, for each epoch and satellite."""

    def __init__(self, data: NavigationData, hold_s: float, uses_geostationary: bool = False) -> None:
        self._uses_geostationary = uses_geostationary
        self.records: list[Ephemeris] = []
        self.orbits = OrbitTable()
        self._hold_s = round(hold_s)
        self._known: set[tuple[int, int, int, int | None]] = set()
        self._by_sat: dict[int, list[int]] = defaultdict(list)
        self._free: list[int] = []
        # The spare places at the end answer for the negative indices.
        self._issues, self._crcs, self._end_ns = np.zeros((3, _SPARE_PLACES), dtype=np.int64)
        self._preferred, self._by_issue, self._l5_healthy = _Timeline(), _Timeline(), _Timeline()
        self._l5_healthy.replace({0: [(each.sat, each.time_ns // SECOND_NS, each.healthy) for each in data.l5_health]})
        self.add(data.ephemerides)

    def add(self, ephemerides: Iterable[Ephemeris]) -> None:
        """Indices that were handed out stay valid."""
        fresh = []
        for record in sorted(ephemerides, key=lambda each: (each.known_from_ns, each.toe_ns)):
            if _identity(record) not in self._known:
                self._known.add(_identity(record))
                fresh.append(record)
        if not fresh:
            return
        reused = [self._free.pop() for _ in fresh[: len(self._free)]]
        more = len(fresh) - len(reused)
        indices = [*reused, *range(len(self.records), len(self.records) + more)]
        self.records += fresh[len(reused) :]
        for index, record in zip(indices, fresh, strict=True):
            self.records[index] = record
            self._by_sat[record.sat].append(index)
        self.orbits.put(indices, fresh)
        self._issues, self._crcs, self._end_ns = (
            np.insert(each, -_SPARE_PLACES, [-1] * more) for each in (self._issues, self._crcs, self._end_ns)
        )
        self._issues[indices] = [record.issue for record in fresh]
        self._crcs[indices] = self._end_ns[indices] = -1
        self._schedule({record.sat for record in fresh})

    def forget_dead(self, time_ns: int) -> None:
        """Give up the records that ceased to matter hours before this time. New ones will take their indices."""
        dead = {i for indices in self._by_sat.values() for i in indices if _is_dead(self.records[i], time_ns)}
        sats = {self.records[index].sat for index in dead}
        for sat in sats:
            self._by_sat[sat] = [index for index in self._by_sat[sat] if index not in dead]
        self._known -= {_identity(self.records[index]) for index in dead}
        self._free += sorted(dead)
        self._schedule(sats)

    def disclaimers(self, sats: Iterable[int]) -> dict[int, str]:
        """For each of these satellites that has disowned its range while it claimed good health, how it did."""
        records = (self.records[index] for sat in sats for index in self._by_sat.get(sat, ()))
        return {each.sat: each.disclaimer for each in records if each.disclaimer and not each.health_bits}

    def _schedule(self, sats: Iterable[int]) -> None:
        preferred: dict[int, list[tuple[int, int, int]]] = {}
        by_issue: dict[int, list[tuple[int, int, int]]] = {}
        for sat in sats:
            indices = self._by_sat[sat]
            indices.sort(key=lambda index: self.records[index].known_from_ns)
            if not self._uses_geostationary and any(self.records[index].is_geostationary for index in indices):
                preferred[sat], by_issue[sat] = [(sat, 0, GEOSTATIONARY)], []
                continue
            bad_spans_s = _unhealthy_spans_s([self.records[index] for index in indices])
            spans_s = {i: _usable_span_s(self.records[i], bad_spans_s) for i in indices if self.records[i].healthy}
            preferred[sat] = [(sat, *change) for change in self._preferences(spans_s, bad_spans_s)]
            by_issue[sat] = [(sat * _ISSUES + self.records[i].issue, start_s, i) for i, (start_s, _) in spans_s.items()]
            for index, (_, end_s) in spans_s.items():
                self._end_ns[index] = end_s * SECOND_NS - TAG_TOLERANCE_NS
        self._preferred.replace(preferred)
        self._by_issue.replace(by_issue)

    def _preferences(
        self, spans_s: dict[int, tuple[int, int]], bad_spans_s: list[tuple[int, int]]
    ) -> Iterable[tuple[int, int]]:
        """The times at which one satellite's best record may change, and the best from then on."""
        indices = np.array([*spans_s, MISSING])
        start_s, end_s = np.array([*spans_s.values(), (0, 0)]).T
        ripe_s = np.array([*(_known_s(self.records[index]) + self._hold_s for index in spans_s), 0])
        bad_from_s, bad_until_s = np.array([*bad_spans_s, (0, 0)]).T
        times_s = np.sort(np.concatenate([start_s, end_s, ripe_s, bad_from_s, bad_until_s]))[:, None]

        # Records are in the order heard. Best is the newest past its hold, I/NAV before F/NAV;
        # failing that the oldest, so that a satellite which has just risen need not wait.
        count, order = len(indices), np.arange(len(indices))
        rank = np.where(times_s >= ripe_s, order + count * (self._issues[indices] < FNAV_ISSUE), -1 - order)
        usable = (times_s >= start_s) & (times_s < end_s)
        best = np.where(usable.any(axis=1), indices[np.where(usable, rank, -2 - count).argmax(axis=1)], MISSING)
        is_bad = ((times_s >= bad_from_s) & (times_s < bad_until_s)).any(axis=1)
        return zip(times_s[:, 0].tolist(), np.where(is_bad, UNHEALTHY, best).tolist(), strict=True)

    def preferred(self, time_ns: IntArray, sats: IntArray) -> IntArray:
        """The ground's choice. A new ephemeris waits out the hold, so that aircraft have it before it is named."""
        return self._preferred.at(sats, time_ns)

    def with_issue(self, time_ns: IntArray, sats: IntArray, issue: IntArray) -> IntArray:
        index = self._by_issue.at(sats * _ISSUES + np.maximum(issue, 0), time_ns)
        return np.where((issue >= 0) & (time_ns[:, None] < self._end_ns[index]), index, MISSING)

    def newest(self, time_ns: int, sat: int) -> int | None:
        """The record that the ground will use once the hold that runs at this time is over."""
        heard = [
            i for i in self._by_sat.get(sat, ()) if self.records[i].healthy and self.records[i].known_from_ns <= time_ns
        ]
        return max(reversed(heard), key=lambda index: self.records[index].issue < FNAV_ISSUE, default=None)

    def history(self, index: int) -> list[int]:
        """The records of this one's satellite in the order heard, up to itself."""
        indices = self._by_sat[self.records[index].sat]
        return indices[: indices.index(index) + 1] if index in indices else [index]

    def l5_unhealthy(self, time_ns: IntArray, sats: IntArray) -> BoolArray:
        return self._l5_healthy.at(sats, time_ns) == 0

    def issue(self, index: IntArray) -> IntArray:
        return self._issues[index]

    def crc(self, index: IntArray) -> IntArray:
        """Worked out on first use, as a day's file holds thousands of records that a flight never needs."""
        for each in set(index[(index >= 0) & (self._crcs[index] < 0)].tolist()):
            self._crcs[each] = ephemeris_crc(self.records[each])
        return self._crcs[index]

"""Received bytes to station data, approach data and corrections. What is refused is counted by cause."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from airborne.link.correction_stream import CorrectionStream, CurrentCorrections, SlowFields
from airborne.link.opened_blocks import OpenedBlocks
from airborne.link.raw_stream import RawStream
from airborne.link.timeliness import Timeliness
from airborne.settings import AirborneSettings
from gnss_models.arrays import FloatArray, IntArray
from gnss_models.constellations import System, system_of
from gnss_models.gps_time import SECOND_NS
from gnss_models.runway import ApproachPath
from gnss_models.signals import Smoothing
from gnss_models.troposphere.anomalies import AnomalyBounds
from messages import tables
from messages.corrections import CorrectionMessages, Corrections, measurement_of
from messages.framing import TimedBlocks, encode_name
from messages.layout import MessageError
from messages.raw_ranges import decode_raw
from messages.station import Approach, StationData, decode_anomalies, decode_approaches, decode_station
from receiver.memory import NEVER_NS

_STANDARD_TYPES = {Smoothing.SFCS: tables.TYPE_CORRECTIONS, Smoothing.SFCS_30: tables.TYPE_GAST_D}
# The same few blocks come round every few seconds.
_station_of = lru_cache(maxsize=8)(decode_station)
_approaches_of = lru_cache(maxsize=8)(decode_approaches)
_anomalies_of = lru_cache(maxsize=8)(decode_anomalies)


@dataclass(frozen=True)
class StationOffer:
    """What the station has said about itself so far."""

    needs_anomalies: bool
    station: StationData | None = None
    approach: Approach | None = None
    anomalies: AnomalyBounds | None = None  # only if they are needed

    @property
    def is_known(self) -> bool:
        return self.station is not None and (self.anomalies is not None or not self.needs_anomalies)

    @property
    def path(self) -> ApproachPath | None:
        return None if self.approach is None else self.approach.path

    def contradicts(self, earlier: "StationOffer") -> bool:
        """Whether the station or the runway is no longer where it was."""
        has_moved = self.station and earlier.station and (self.station.point_m != earlier.station.point_m).any()
        return bool(has_moved) or (earlier.path is not None and self.path != earlier.path)


@dataclass(frozen=True)
class Stretch:
    """Consecutive epochs under one StationOffer, with the time since each of three things last happened."""

    epochs: slice
    service: StationOffer
    station_data_age_s: FloatArray
    approach_age_s: FloatArray  # since the selected approach was last broadcast
    contradiction_age_s: FloatArray


class _Occurrences:
    """The times at which something happens, as far as later epochs still need them."""

    def __init__(self) -> None:
        self._times_ns = [NEVER_NS]

    def add(self, time_ns: int) -> None:
        self._times_ns.append(time_ns)

    def age_s(self, time_ns: IntArray) -> FloatArray:
        """The time since the latest one, at each of these epochs. None may have been added from after the last."""
        times_ns, self._times_ns = np.array(self._times_ns), self._times_ns[-1:]
        return (time_ns - times_ns[np.searchsorted(times_ns, time_ns, side="right") - 1]) / SECOND_NS


class Inbox:
    def __init__(
        self,
        station_id: str,
        settings: AirborneSettings,
        needs_anomalies: bool,
        open_blocks: Callable[[list[bytes], IntArray, int], OpenedBlocks] = OpenedBlocks,
    ) -> None:
        self._open_blocks = open_blocks
        self._station_code, self._settings = encode_name(station_id, 6), settings
        self.refused: Counter[str] = Counter()
        self._streams: dict[Smoothing, CorrectionStream] = {}
        self._standard: dict[Smoothing, CorrectionStream] = {}
        self._raw: RawStream | None = None
        self._pending = TimedBlocks.empty()
        self.service = StationOffer(needs_anomalies)
        self._heard = {name: _Occurrences() for name in ("station", "approach")}
        self._contradictions = _Occurrences()

    def listen_for_corrections(self, smoothings: Sequence[Smoothing]) -> None:
        for smoothing in smoothings:
            if smoothing != Smoothing.SFCS_30:
                self._streams[smoothing] = CorrectionStream(self._settings, self.refused)
            if smoothing in _STANDARD_TYPES:
                self._standard[smoothing] = CorrectionStream(self._settings, self.refused, SlowFields())

    def listen_for_raw_ranges(self) -> RawStream:
        self._raw = RawStream(Timeliness(self._settings, self.refused))
        return self._raw

    def receive(self, messages: TimedBlocks, time_ns: IntArray) -> list[Stretch]:
        """Open what has arrived by the last of these epochs. Later arrivals wait."""
        self._pending = TimedBlocks.merge([self._pending, messages])
        if not len(time_ns):
            return []
        due, self._pending = self._pending.split_after(int(time_ns[-1]))
        if not due.blocks:
            return self._stretches({0: self.service}, time_ns)
        opened = self._open_blocks(due.blocks, due.time_ns, self._station_code)
        self.refused.update(opened.refused)
        if self._raw is None:
            self._accept_corrections(opened)
        else:
            chosen = opened.of_type(tables.TYPE_RAW)
            raw = decode_raw(opened.frames, chosen)
            self.refused["malformed"] += len(chosen) - len(raw.frame)
            self._raw.accept(raw, due.time_ns)
        return self._follow_service(opened, time_ns)

    def corrections(self, smoothing: Smoothing, time_ns: IntArray, sats: IntArray) -> CurrentCorrections:
        if smoothing == Smoothing.SFCS_30:
            return self._standard[smoothing].at(time_ns, sats)
        extended = self._streams[smoothing].at(time_ns, sats)
        if smoothing != Smoothing.SFCS:
            return extended
        type1, is_gps = self._standard[smoothing].at(time_ns, sats), system_of(sats) == System.GPS

        def by_system(gps: np.ndarray, other: np.ndarray) -> np.ndarray:
            return np.where(is_gps[:, None] if gps.ndim == 3 else is_gps, gps, other)

        pairs = ((getattr(type1.values, f.name), getattr(extended.values, f.name)) for f in fields(Corrections))
        return CurrentCorrections(
            values=Corrections(*(by_system(*pair) for pair in pairs)),
            present=by_system(type1.present, extended.present),
            age_s=by_system(type1.age_s, extended.age_s),
            measurement=by_system(type1.measurement, extended.measurement),
            link_age_s=np.minimum(type1.link_age_s, extended.link_age_s),
        )

    def _well_formed(self, opened: OpenedBlocks, message_type: int) -> CorrectionMessages:
        """The others of this type are counted as refused."""
        messages = opened.corrections(message_type)
        self.refused["malformed"] += len(opened.of_type(message_type)) - len(messages.frame)
        return messages

    def _accept_corrections(self, opened: OpenedBlocks) -> None:
        extended = self._well_formed(opened, tables.TYPE_EXTENDED)
        for smoothing, stream in self._streams.items():
            on_l1, on_second = (extended.measurement == measurement_of(smoothing, each) for each in (False, True))
            stream.accept(extended, on_l1 | on_second, opened.arrival_ns)
        for smoothing, stream in self._standard.items():
            messages = self._well_formed(opened, _STANDARD_TYPES[smoothing])
            stream.accept(messages, np.ones(len(messages.frame), dtype=bool), opened.arrival_ns)

    def _follow_service(self, opened: OpenedBlocks, time_ns: IntArray) -> list[Stretch]:
        """Cut these epochs wherever the station's offer changes."""
        types, arrival_ns = opened.types, opened.arrival_ns
        services = {0: self.service}
        is_offer = (types == tables.TYPE_STATION) | (types == tables.TYPE_APPROACH)
        is_offer |= (types == tables.TYPE_ANOMALIES) & self.service.needs_anomalies
        for index, message_type in zip(np.flatnonzero(is_offer).tolist(), types[is_offer].tolist(), strict=True):
            try:
                name, value = self._offered(message_type, opened.frames.body(index))
            except MessageError:
                self.refused["malformed"] += 1
                continue
            if value is None:
                continue
            heard_ns, known = int(arrival_ns[index]), getattr(self.service, name)
            if name in self._heard:
                self._heard[name].add(heard_ns)
            if value is not known and value != known:
                earlier, self.service = self.service, replace(self.service, **{name: value})
                services[int(np.searchsorted(time_ns, heard_ns))] = self.service
                if self.service.contradicts(earlier):
                    self._contradictions.add(heard_ns)
        return self._stretches(services, time_ns)

    def _stretches(self, services: dict[int, StationOffer], time_ns: IntArray) -> list[Stretch]:
        """`services` has each offer under the epoch from which it holds."""
        ages_s = [
            each.age_s(time_ns) for each in (self._heard["station"], self._heard["approach"], self._contradictions)
        ]
        cuts = [slice(start, end) for start, end in pairwise([*services, len(time_ns)])]
        return [Stretch(cut, services[cut.start], *(age_s[cut] for age_s in ages_s)) for cut in cuts]

    def _offered(self, message_type: int, body: bytes) -> tuple[str, Any]:
        """The field of StationOffer that this message fills, and its value."""
        if message_type == tables.TYPE_STATION:
            return "station", _station_of(body)
        if message_type == tables.TYPE_ANOMALIES:
            return "anomalies", _anomalies_of(body)
        return "approach", self._select(_approaches_of(body))

    def _select(self, approaches: list[Approach]) -> Approach | None:
        """The selected approach, if it is among these. Once chosen, it stays: other blocks may carry other runways."""
        current = self.service.approach
        name = self._settings.approach or (current.name if current else None)
        return next((each for each in approaches if name in (None, each.name)), None)

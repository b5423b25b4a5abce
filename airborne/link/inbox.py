"""Received bytes to station data, approach data and corrections. What is refused is counted by cause."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from airborne.link.correction_stream import CorrectionStream, CurrentCorrections, SlowFields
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
from messages.corrections import Corrections, decode_extended, decode_standard, measurement_of
from messages.framing import Frames, TimedBlocks, encode_name, open_frames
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


@dataclass(frozen=True)
class Stretch:
    """Consecutive epochs under one Service."""

    epochs: slice
    service: StationOffer
    station_data_age_s: FloatArray


class Inbox:
    def __init__(self, station_id: str, settings: AirborneSettings, needs_anomalies: bool) -> None:
        self._station_code, self._settings = encode_name(station_id, 6), settings
        self.refused: Counter[str] = Counter()
        self._streams: dict[Smoothing, CorrectionStream] = {}
        self._standard: dict[Smoothing, CorrectionStream] = {}
        self._raw: RawStream | None = None
        self._pending = TimedBlocks.empty()
        self._service, self._station_heard_ns = StationOffer(needs_anomalies), NEVER_NS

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
            return [Stretch(slice(None), self._service, (time_ns - self._station_heard_ns) / SECOND_NS)]
        frames = open_frames(due.blocks)
        ours = frames.intact & (frames.station == self._station_code)
        normal = ours & (frames.mbi == tables.NORMAL_MBI)
        self.refused.update(
            damaged=int((~frames.intact).sum()),
            foreign=int((frames.intact & ~ours).sum()),
            test=int((ours & ~normal).sum()),
        )
        types = np.where(normal, frames.type, -1)
        if self._raw is None:
            self._accept_corrections(frames, types, due.time_ns)
        else:
            raw = decode_raw(frames, chosen := np.flatnonzero(types == tables.TYPE_RAW))
            self.refused["malformed"] += len(chosen) - len(raw.frame)
            self._raw.accept(raw, due.time_ns)
        return self._follow_service(frames, types, due.time_ns, time_ns)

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

    def _accept_corrections(self, frames: Frames, types: IntArray, arrival_ns: IntArray) -> None:
        chosen = np.flatnonzero(types == tables.TYPE_EXTENDED)
        extended = decode_extended(frames, chosen)
        self.refused["malformed"] += len(chosen) - len(extended.frame)
        for smoothing, stream in self._streams.items():
            on_l1, on_second = (extended.measurement == measurement_of(smoothing, each) for each in (False, True))
            stream.accept(extended, on_l1 | on_second, arrival_ns)
        for smoothing, stream in self._standard.items():
            chosen = np.flatnonzero(types == _STANDARD_TYPES[smoothing])
            messages = decode_standard(frames, _STANDARD_TYPES[smoothing], chosen, arrival_ns)
            self.refused["malformed"] += len(chosen) - len(messages.frame)
            stream.accept(messages, np.ones(len(messages.frame), dtype=bool), arrival_ns)

    def _follow_service(
        self, frames: Frames, types: IntArray, arrival_ns: IntArray, time_ns: IntArray
    ) -> list[Stretch]:
        services, heard_ns = {0: self._service}, [self._station_heard_ns]
        is_bound = (types == tables.TYPE_ANOMALIES) & self._service.needs_anomalies
        for index in np.flatnonzero(
            (types == tables.TYPE_STATION) | (types == tables.TYPE_APPROACH) | is_bound
        ).tolist():
            try:
                if types[index] == tables.TYPE_STATION:
                    service = replace(self._service, station=_station_of(frames.body(index)))
                    heard_ns.append(int(arrival_ns[index]))
                elif is_bound[index]:
                    service = replace(self._service, anomalies=_anomalies_of(frames.body(index)))
                else:
                    service = replace(self._service, approach=self._select(_approaches_of(frames.body(index))))
            except MessageError:
                self.refused["malformed"] += 1
                continue
            if service != self._service:
                self._service = services[int(np.searchsorted(time_ns, arrival_ns[index]))] = service
        self._station_heard_ns = heard_ns[-1]
        age_s = (time_ns - np.array(heard_ns)[np.searchsorted(heard_ns, time_ns, side="right") - 1]) / SECOND_NS
        cuts = pairwise([*services, len(time_ns)])
        return [Stretch(slice(start, end), services[start], age_s[start:end]) for start, end in cuts]

    def _select(self, approaches: list[Approach]) -> Approach | None:
        """Once chosen, an approach stays: other Type 4 blocks may carry other runways."""
        current = self._service.approach
        name = self._settings.approach or (current.name if current else None)
        return next((each for each in approaches if name in (None, each.name)), current)

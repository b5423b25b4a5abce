"""The recurrence of carrier navigation: one epoch of the aircraft in, its position against the antenna out."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from airborne.carrier.coasting import Coaster
from airborne.carrier.differencing import Differencer, Matched, OwnEpoch
from airborne.carrier.error_model import Conditions
from airborne.carrier.estimator import Baseline, Estimator, FilterOutcome
from airborne.carrier.range_model import RangeModel
from airborne.carrier.settings import CarrierSettings
from airborne.carrier.tag_monitor import TagMonitor, TagVerdict
from airborne.link.inbox import StationOffer
from airborne.link.raw_stream import RawStream, StationEpoch
from airborne.settings import AirborneSettings
from gnss_models.arrays import FloatArray, IntArray
from gnss_models.gps_time import SECOND_NS, to_ns
from gnss_models.signals import SAT_COUNT, Band
from gnss_models.troposphere.anomalies import CASES, AnomalyBounds
from gnss_models.troposphere.unb import TroposphereSettings
from messages.station import StationData
from receiver.ephemeris_store import EphemerisStore
from receiver.exclusions import Exclusion, ExclusionArray
from receiver.memory import NEVER_NS
from receiver.observations import TAG_TOLERANCE_NS
from receiver.settings import ChannelSettings


def _unknown(*shape: int) -> FloatArray:
    return field(default_factory=lambda: np.full(shape, np.nan))


@dataclass
class Row:
    """One epoch's result. Covariance and biases are on `axes`; arrays over satellites hold every satellite."""

    age_s: float = np.inf  # of the last epoch that both ends have
    exclusion: ExclusionArray = field(default_factory=lambda: np.full(SAT_COUNT, Exclusion.NO_CORRECTION, np.uint8))
    ground_band: IntArray = field(default_factory=lambda: np.full(SAT_COUNT, Band.L1))
    sigma_m: FloatArray = _unknown(SAT_COUNT)
    blamed_at: FloatArray = _unknown(SAT_COUNT)
    spare: int = -1
    excess: float = 0.0
    time_tag_error_s: float = np.nan
    moves: bool = False
    position_m: FloatArray = _unknown(3)
    antenna_m: FloatArray = _unknown(3)
    axes: FloatArray = _unknown(3, 3)
    covariance_m2: FloatArray = _unknown(3, 3)
    biases_m: FloatArray = _unknown(3, CASES)
    latency_m: float = np.nan  # what may have happened since that epoch beyond noise, or by a wrong time tag
    k: float = np.nan
    ambiguities: int = 0
    fixed: int = 0
    wrong_fix_risk: float = np.nan


@dataclass(frozen=True)
class _Anchor:
    """The filter's last epoch."""

    station: StationEpoch
    tag_ns: int
    model: RangeModel
    exclusion: ExclusionArray
    matched: Matched | None
    outcome: FilterOutcome | None
    time_tag: TagVerdict = field(default_factory=TagVerdict)


class FilterTrack:
    def __init__(
        self,
        stream: RawStream,
        store: EphemerisStore,
        settings: AirborneSettings,
        carrier: CarrierSettings,
        channel: ChannelSettings,
        troposphere: TroposphereSettings,
    ) -> None:
        self._stream, self._settings, self._carrier, self._troposphere = stream, settings, carrier, troposphere
        self._differencer = Differencer(store, settings.check_ephemeris_crc, channel.receiver.code_bias_sigma_m)
        self._estimator = Estimator(carrier, channel.monitors, channel.receiver.mask_deg)
        self._tag_monitor = TagMonitor(carrier, channel.monitors)
        self._coaster = Coaster(store.orbits, carrier, channel.monitors, settings.correction_rate_sigma_m_s)
        self._unmatched: deque[OwnEpoch] = deque()
        self._anchor: _Anchor | None = None
        self._blamed_ns, self._blamed_at = np.full(SAT_COUNT, NEVER_NS), np.full(SAT_COUNT, np.nan)

    def advance(self, own: OwnEpoch, service: StationOffer) -> Row:
        self._unmatched.append(own)
        while own.tag_ns - self._unmatched[0].tag_ns > to_ns(self._settings.max_correction_age_s) + TAG_TOLERANCE_NS:
            self._unmatched.popleft()
        self.catch_up(own.tag_ns, service)
        return Row() if self._anchor is None else self._row(own, self._anchor)

    def catch_up(self, time_ns: int, service: StationOffer) -> None:
        """Filter the latest epoch that both ends have by this time."""
        heard = self._stream.take(time_ns, lambda sent_ns: self._own_epoch_at(sent_ns) is not None)
        if heard and (then := self._own_epoch_at(int(heard.antenna.time_ns))):
            while self._unmatched and self._unmatched[0].tag_ns <= then.tag_ns:
                self._unmatched.popleft()
            if service.station and service.anomalies:
                self._anchor = self._filter(then, heard, service.station, service.anomalies)

    def _own_epoch_at(self, time_ns: int) -> OwnEpoch | None:
        nearest = min(self._unmatched, key=lambda each: abs(each.tag_ns - time_ns), default=None)
        return nearest if nearest and abs(nearest.tag_ns - time_ns) <= TAG_TOLERANCE_NS else None

    def _filter(self, own: OwnEpoch, heard: StationEpoch, station: StationData, anomalies: AnomalyBounds) -> _Anchor:
        # With no satellite the message holds no position.
        antenna_m = heard.antenna.position_m if len(heard.ranges.sat) else own.rough_m
        model = RangeModel(self._settings.troposphere, self._troposphere, station, antenna_m, own.tag_ns)
        held_out = own.tag_ns - self._blamed_ns <= to_ns(self._carrier.exclusion_s)
        matched, exclusion = self._differencer.match(own, heard, model, held_out)
        if matched is None:
            return _Anchor(heard, own.tag_ns, model, exclusion, None, None)
        conditions = Conditions(station.sigma_gradient_m_per_m, matched.sight.zenith_sigma_m, anomalies)
        outcome = self._estimator.process(matched.differences, conditions, matched.is_tainted)
        blamed = np.array(list(outcome.blamed), dtype=np.int64)
        self._blamed_ns[blamed], self._blamed_at[blamed] = own.tag_ns, list(outcome.blamed.values())
        exclusion[blamed] = Exclusion.RESIDUAL
        self._differencer.forget(slice(None) if outcome.failed_at else blamed)
        return _Anchor(heard, own.tag_ns, model, exclusion, matched, outcome, self._tag_monitor.process(matched))

    def _row(self, own: OwnEpoch, anchor: _Anchor) -> Row:
        antenna, ranges, outcome = anchor.station.antenna, anchor.station.ranges, anchor.outcome
        row = Row((own.tag_ns - anchor.tag_ns) / SECOND_NS, moves=bool(antenna.moves))
        row.ground_band[ranges.sat] = ranges.second_band
        if row.age_s > self._settings.max_correction_age_s:
            return row
        row.exclusion, row.blamed_at = anchor.exclusion.copy(), self._blamed_at.copy()
        row.time_tag_error_s = anchor.time_tag.error_s
        if anchor.matched and outcome:
            row.sigma_m[anchor.matched.differences.sats], row.excess = outcome.sigma_m, outcome.failed_at
            if outcome.baseline:
                self._place(row, own, anchor, anchor.matched, outcome.baseline)
        return row

    def _place(self, row: Row, own: OwnEpoch, anchor: _Anchor, matched: Matched, baseline: Baseline) -> None:
        model, antenna, step_m = anchor.model, anchor.station.antenna, baseline.step.values[:, 0]
        position_m, covariance_m2 = matched.position_m + step_m @ model.axes, baseline.step.covariance
        spare, excess, unseen_m = baseline.spare, baseline.excess, 0.0
        if own.tag_ns != anchor.tag_ns:
            if (coasted := self._coaster.carry(matched, step_m, own, model)) is None:
                return
            position_m, covariance_m2 = coasted.position_m, covariance_m2 + coasted.covariance_m2
            spare, excess, unseen_m = min(spare, coasted.spare), max(excess, coasted.excess), coasted.unseen_m
        since_s = row.age_s + matched.lead_s
        row.position_m, row.covariance_m2, row.axes = position_m, covariance_m2, model.axes
        row.antenna_m = antenna.position_m + antenna.velocity_m_s * since_s
        row.latency_m = unseen_m + float(
            antenna.velocity_error_m_s * abs(since_s) + antenna.acceleration_m_s2 * since_s**2 / 2
        )
        row.latency_m += anchor.time_tag.unseen_m
        row.biases_m, row.k, row.spare, row.excess = baseline.step.values[:, 1:], baseline.k, spare, excess
        row.ambiguities, row.fixed, row.wrong_fix_risk = baseline.ambiguities, baseline.fixed, baseline.wrong_fix_risk

"""The recurrence of carrier navigation: one epoch of the aircraft in, its position against the antenna out."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from airborne.carrier.coasting import Coaster
from airborne.carrier.common_epochs import CommonEpochs, OwnEpoch
from airborne.carrier.differencing import Differencer, Matched
from airborne.carrier.error_model import Conditions
from airborne.carrier.estimator import Estimator, FilterOutcome
from airborne.carrier.kalman import Estimate
from airborne.carrier.range_model import RangeModel
from airborne.carrier.settings import CarrierSettings
from airborne.carrier.tag_monitor import TagMonitor, TagVerdict
from airborne.link.inbox import StationOffer
from airborne.link.raw_stream import RawStream, StationEpoch
from airborne.settings import AirborneSettings
from airborne.shortlist import Shortlist
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.constellations import SAT_COUNT, SignalPair
from gnss_models.gps_time import SECOND_NS, to_ns
from gnss_models.troposphere.anomalies import CASES
from gnss_models.troposphere.unb import TroposphereSettings
from messages.station import StationData
from receiver.ephemeris_store import EphemerisStore
from receiver.exclusions import Exclusion, ExclusionArray, add_reasons
from receiver.memory import NEVER_NS
from receiver.observations import TAG_TOLERANCE_NS
from receiver.settings import ChannelSettings

_NO_CORRECTIONS = np.full(SAT_COUNT, Exclusion.NO_CORRECTION, np.uint8)


def _unknown(*shape: int) -> FloatArray:
    return field(default_factory=np.full(shape, np.nan).copy)


@dataclass
class Row:
    """One epoch's result. Covariance and biases are on `axes`; arrays over satellites hold every satellite."""

    age_s: float = np.inf  # of the last epoch that both ends have
    exclusion: ExclusionArray = field(default_factory=_NO_CORRECTIONS.copy)
    ground_pair: IntArray = field(default_factory=np.full(SAT_COUNT, SignalPair.L1_ALONE).copy)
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
    filters: Estimate | None = None  # each filter's step from one point, for the level under faults
    latency_m: float = np.nan  # what may have happened since that epoch beyond noise, or by a wrong time tag
    k: float = np.nan
    ambiguities: int = 0
    fixed: int = 0
    wrong_fix_risk: float = np.nan


@dataclass(frozen=True)
class _Anchor:
    """The filter's last epoch."""

    own: OwnEpoch
    station: StationEpoch
    axes: FloatArray
    build_model: Callable[[], RangeModel]
    exclusion: ExclusionArray
    run: Matched | None
    place: int  # of this epoch in that run
    outcome: FilterOutcome | None
    time_tag: TagVerdict

    @cached_property
    def model(self) -> RangeModel:
        """Of this epoch alone. Only coasting needs it."""
        return self.build_model()


def _exclusions(common: CommonEpochs, epoch: int, is_surplus: BoolArray, held_out: BoolArray) -> ExclusionArray:
    """For every satellite."""
    exclusion = _NO_CORRECTIONS.copy()
    exclusion[common.sats] = common.exclusion[epoch]
    if is_surplus.any() or held_out.any():
        return add_reasons(exclusion, [(is_surplus, Exclusion.SURPLUS), (held_out, Exclusion.RESIDUAL)])
    return exclusion


class FilterTrack:
    def __init__(
        self,
        stream: RawStream,
        store: EphemerisStore,
        settings: AirborneSettings,
        carrier: CarrierSettings,
        channel: ChannelSettings,
        troposphere: TroposphereSettings,
        shortlist: Shortlist,
    ) -> None:
        self._shortlist = shortlist
        self._stream, self._settings, self._carrier, self._troposphere = stream, settings, carrier, troposphere
        self._differencer = Differencer(channel.receiver.code_bias_sigma_m)
        self._store = store
        self._estimator = Estimator(carrier, channel.monitors, channel.receiver.mask_deg)
        self._tag_monitor = TagMonitor(carrier, channel.monitors, channel.receiver.code_bias_sigma_m)
        self._coaster = Coaster(store.orbits, carrier, channel.monitors, settings.correction_rate_sigma_m_s)
        self._unmatched: deque[OwnEpoch] = deque()
        self._anchor: _Anchor | None = None
        self._blamed_ns, self._blamed_at = np.full(SAT_COUNT, NEVER_NS), np.full(SAT_COUNT, np.nan)
        self._is_faulty = np.zeros(SAT_COUNT, dtype=bool)  # by a monitor, since the filters last ran

    def advance(self, epochs: Sequence[OwnEpoch], service: StationOffer) -> list[Row]:
        pairs = []
        for own in epochs:
            self._unmatched.append(own)
            while (
                own.tag_ns - self._unmatched[0].tag_ns > to_ns(self._settings.max_correction_age_s) + TAG_TOLERANCE_NS
            ):
                self._unmatched.popleft()
            pairs.append(self._latest_pair(own.tag_ns))
        anchors, rows = self._filter([pair for pair in pairs if pair], service), []
        for own, pair in zip(epochs, pairs, strict=True):
            if pair:
                self._anchor = next(anchors, self._anchor)
            rows.append(Row() if self._anchor is None else self._row(own, self._anchor))
        return rows

    def catch_up(self, time_ns: int, service: StationOffer) -> None:
        """Filter the latest epoch that both ends have by this time."""
        if pair := self._latest_pair(time_ns):
            self._anchor = next(self._filter([pair], service), self._anchor)

    def _latest_pair(self, time_ns: int) -> tuple[OwnEpoch, StationEpoch] | None:
        """The latest epoch that both ends have by this time, if it is a new one."""
        heard = self._stream.take(time_ns, lambda sent_ns: self._own_epoch_at(sent_ns) is not None)
        if not (heard and (then := self._own_epoch_at(int(heard.antenna.time_ns)))):
            return None
        while self._unmatched and self._unmatched[0].tag_ns <= then.tag_ns:
            self._unmatched.popleft()
        return then, heard

    def _own_epoch_at(self, time_ns: int) -> OwnEpoch | None:
        nearest = min(self._unmatched, key=lambda each: abs(each.tag_ns - time_ns), default=None)
        return nearest if nearest and abs(nearest.tag_ns - time_ns) <= TAG_TOLERANCE_NS else None

    def _model(self, pairs: Sequence[tuple[OwnEpoch, StationEpoch]], station: StationData) -> RangeModel:
        # With no satellite the message holds no position.
        antenna_m = np.array(
            [heard.antenna.position_m if len(heard.ranges.sat) else station.point_m for _, heard in pairs]
        )
        tag_ns = np.array([own.tag_ns for own, _ in pairs])
        return RangeModel(self._settings.troposphere, self._troposphere, station, antenna_m, tag_ns)

    def _filter(self, pairs: Sequence[tuple[OwnEpoch, StationEpoch]], service: StationOffer) -> Iterator[_Anchor]:
        """Run the filters on one pair after another. Without the station's data they cannot run."""
        if not (pairs and service.station and service.anomalies):
            return
        station = service.station
        common = CommonEpochs(pairs, self._model(pairs, station), self._store, self._settings.check_ephemeris_crc)
        self._differencer.begin(common)
        time_tags, is_surplus = self._tag_monitor.process(common), self._surplus(common)
        is_steady = self._differencer.is_steady()
        is_steady[1:] &= (is_surplus[1:] == is_surplus[:-1]).all(axis=1)
        first = 0
        while first < len(pairs):
            run, held_out = self._next_run(common, first, is_steady)
            self._is_faulty[common.sats] |= common.is_faulty[first]
            matched = None
            outcomes: Sequence[FilterOutcome | None] = [None]  # for one epoch that the filters cannot take
            if common.is_placed[first]:
                matched = self._differencer.match(run, held_out | is_surplus[first])
                conditions = Conditions(
                    station.sigma_gradient_m_per_m, common.sight.zenith_sigma_m[run], service.anomalies
                )
                outcomes = self._estimate(pairs[first][0].tag_ns, matched, conditions)
                self._differencer.note_last_taken(first + len(outcomes) - 1)
            for place, outcome in enumerate(outcomes):
                epoch = first + place
                held_out[list(outcome.blamed if outcome else ())] = True
                exclusion = _exclusions(common, epoch, is_surplus[epoch], held_out)
                model = partial(self._model, [pairs[epoch]], station)
                axes = common.model.axes[epoch]
                yield _Anchor(*pairs[epoch], axes, model, exclusion, matched, place, outcome, time_tags[epoch])
            first += len(outcomes)

    def _next_run(self, common: CommonEpochs, first: int, is_steady: BoolArray) -> tuple[slice, BoolArray]:
        """The epochs from `first` in which nothing changes, and the satellites that are held out in them."""
        window = slice(first, first + self._estimator.useful_run_length)
        held_out = common.own_tag_ns[window, None] - self._blamed_ns <= to_ns(self._carrier.exclusion_s)
        goes_on = (is_steady[window] & (held_out == held_out[0]).all(axis=1))[1:]
        return slice(first, first + 1 + int(np.logical_and.accumulate(goes_on).sum())), held_out[0]

    def _surplus(self, common: CommonEpochs) -> BoolArray:
        """For each epoch and every satellite, whether the filters have no room for it."""
        is_surplus = np.zeros((len(common.pairs), SAT_COUNT), dtype=bool)
        for epoch in np.flatnonzero(common.is_placed).tolist():
            is_surplus[epoch, common.sats] = self._shortlist.left_off(
                common.sats, common.use[epoch], common.has_states[epoch], common.sight.elevation_rad[epoch]
            )
        return is_surplus

    def _estimate(self, tag_ns: int, matched: Matched, conditions: Conditions) -> list[FilterOutcome]:
        """The outcomes of the epochs that the filters take. Only one that is taken alone can have a failure."""
        outcomes = self._estimator.process_run(matched.differences, conditions, np.flatnonzero(self._is_faulty))
        outcome = outcomes[0]
        self._is_faulty[:] = False
        if outcome.blamed or outcome.failed_at:
            blamed = np.array(list(outcome.blamed), dtype=np.int64)
            self._blamed_ns[blamed], self._blamed_at[blamed] = tag_ns, list(outcome.blamed.values())
            self._differencer.forget(slice(None) if outcome.failed_at else blamed)
        return outcomes

    def _row(self, own: OwnEpoch, anchor: _Anchor) -> Row:
        antenna, ranges, outcome = anchor.station.antenna, anchor.station.ranges, anchor.outcome
        row = Row((own.tag_ns - anchor.own.tag_ns) / SECOND_NS, moves=bool(antenna.moves))
        row.ground_pair[ranges.sat] = ranges.signal_pair
        if row.age_s > self._settings.max_correction_age_s:
            return row
        row.exclusion, row.blamed_at = anchor.exclusion, self._blamed_at.copy()
        row.time_tag_error_s = anchor.time_tag.error_s
        if anchor.run and outcome:
            row.sigma_m[anchor.run.differences.sats], row.excess = outcome.sigma_m, outcome.failed_at
            self._place(row, own, anchor, anchor.run, outcome)
        return row

    def _place(self, row: Row, own: OwnEpoch, anchor: _Anchor, run: Matched, outcome: FilterOutcome) -> None:
        if (baseline := outcome.baseline) is None:
            return
        antenna, steps = anchor.station.antenna, baseline.steps
        position_m = run.position_m[anchor.place] + steps.values[0, :, 0] @ anchor.axes
        spare, excess, unseen_m = baseline.spare, baseline.excess, 0.0
        if own.tag_ns != anchor.own.tag_ns:
            matched = run.epoch(anchor.place)
            coasted = self._coaster.carry(matched, anchor.own, baseline, list(outcome.blamed), own, anchor.model)
            if coasted is None:
                return
            steps = Estimate(steps.values.copy(), steps.covariance + coasted.errors.covariance)
            steps.values[..., :1] += coasted.errors.values
            position_m, unseen_m = coasted.position_m, coasted.unseen_m
            spare, excess = min(spare, coasted.spare), max(excess, coasted.excess)
        since_s = row.age_s + run.lead_s.item(anchor.place)
        row.position_m, row.axes = position_m, anchor.axes
        row.antenna_m = antenna.position_m + antenna.velocity_m_s * since_s
        antenna_doubt_m = antenna.velocity_error_m_s * abs(since_s) + antenna.acceleration_m_s2 * since_s**2 / 2
        row.latency_m = unseen_m + float(antenna_doubt_m) + anchor.time_tag.unseen_m
        row.filters, row.covariance_m2, row.biases_m = steps, steps.covariance[0], steps.values[0, :, 1:]
        row.k, row.spare, row.excess = baseline.k, spare, excess
        row.ambiguities, row.fixed, row.wrong_fix_risk = baseline.ambiguities, baseline.fixed, baseline.wrong_fix_risk

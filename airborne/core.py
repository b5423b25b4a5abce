"""The airborne side: blocks of observations and received bytes in, one solution for each epoch out."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntFlag
from functools import reduce
from operator import or_

import numpy as np

from airborne.alerts import Alert, FlagEvents, Notice, Status, Verdict, judge
from airborne.correction_stream import CurrentCorrections
from airborne.guidance import Guidance, guidance
from airborne.inbox import Inbox, Stretch
from airborne.motion import Motion, MotionTracker
from airborne.positioning import Fix, Measurements, Positioner
from airborne.settings import AirborneSettings, Mode
from airborne.switching import by_epoch, strategy_ii, strategy_iii
from gnss_models.arrays import FloatArray, IntArray
from gnss_models.categories import CATEGORIES, CategoryName
from gnss_models.runway import ApproachPath
from gnss_models.signals import Smoothing
from messages.corrections import NO_CRC, measurement_of
from messages.framing import TimedBlocks
from messages.station import StationData
from receiver.ephemeris_store import EphemerisStore
from receiver.events import Event, Evidence, ExclusionEvents, channel_evidence
from receiver.exclusions import Exclusion, ExclusionArray, add_reasons
from receiver.iono_monitor import IonoRates
from receiver.observations import ObservationBlock
from receiver.pairing import Pairing
from receiver.satellite_states import SatelliteTracker
from receiver.screening import ChannelScreen
from receiver.settings import IonoMonitorSettings, ReceiverSettings
from receiver.smoothing import Smoother

# Stands in before the first Type 2. No satellite is used with it, so none of its numbers reaches a result.
_UNKNOWN_STATION = StationData(False, 0.0, 0.0, 0.0, 0.0, 0.0, 1e4, 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Candidate:
    """Everything that depends on the smoothing. Each array has epochs first."""

    smoothing: IntArray
    fix: Fix
    guidance: Guidance
    verdict: Verdict
    corrections: CurrentCorrections
    exclusion: ExclusionArray
    filter_age_s: FloatArray


@dataclass(frozen=True)
class Solutions:
    time_ns: IntArray
    sats: IntArray
    status: IntArray
    chosen: Candidate
    vpl_by_smoothing_m: dict[Smoothing, FloatArray]
    motion: Motion
    iono: IonoRates
    path: ApproachPath | None  # the levels are on its axes
    events: list[Event]


class Airborne:
    def __init__(
        self,
        mode: Mode,
        station_id: str,
        store: EphemerisStore,
        pairing: Pairing,
        settings: AirborneSettings,
        receiver_settings: ReceiverSettings,
        monitor_settings: IonoMonitorSettings,
        category: CategoryName = "cat3",
    ) -> None:
        self._smoothings = [Smoothing.DFREE, Smoothing.IFREE] if mode == "hybrid" else [Smoothing[mode.upper()]]
        self._store, self._settings, self._receiver_settings = store, settings, receiver_settings
        self._category = CATEGORIES[category]
        self.inbox = Inbox(station_id, self._smoothings, settings)
        self.smoother = Smoother(receiver_settings, pairing)
        self.screen = ChannelScreen(receiver_settings, monitor_settings, store)
        self._satellites = SatelliteTracker(store.orbits)
        self._motion = MotionTracker(monitor_settings.min_turn_speed_m_s)
        self._positioners = {s: Positioner(s, self._category, settings, receiver_settings) for s in self._smoothings}
        self._exclusion_events = {s: ExclusionEvents("airborne", s) for s in self._smoothings}
        self._alert_events, self._notice_events = FlagEvents("alert", Alert), FlagEvents("notice", Notice)

    def process(self, observations: ObservationBlock, messages: TimedBlocks) -> list[Solutions]:
        """An epoch sees the messages that arrived by its time tag. The result is cut where the station data change."""
        stretches = self.inbox.receive(messages, observations.time_ns)
        return [self._solve(observations.select(stretch.epochs), stretch) for stretch in stretches]

    def raise_between_epochs(self, time_ns: int, alerts: Mapping[IntFlag, Evidence]) -> tuple[Alert, list[Event]]:
        """Add the watchdog's alerts to those in force. The next epoch's verdict replaces them all."""
        in_force = Alert(self._alert_events.in_force | reduce(or_, alerts))
        return in_force, self._alert_events.process(np.array([time_ns]), np.array([in_force.value]), alerts)

    def _solve(self, observations: ObservationBlock, stretch: Stretch) -> Solutions:
        block = self.smoother.process(observations)
        time_ns, sats = block.time_ns, block.sats
        corrections = {s: self.inbox.corrections(s, time_ns, sats) for s in self._smoothings}
        # Without a match the receiver's own choice still gives the elevation that the monitor needs.
        issue = np.full(block.raw_code_m.shape, -1)
        for each in corrections.values():
            issue = np.where(each.present, each.values.issue, issue)
        named = self._store.with_issue(time_ns, sats, issue)
        ephemeris = np.where(named >= 0, named, self._store.preferred(time_ns, sats))
        states = self._satellites.process(block, ephemeris)
        approved = np.any([~np.isnan(each.values.sigma_m) for each in corrections.values()], axis=0)
        motion = self._motion.process(block, states, approved)
        screened = self.screen.process(block, ephemeris, motion.elevation_rad, motion.turn_rate_rad_s)

        own, candidates, events = Measurements(block, states, motion), [], []
        evidence = channel_evidence(screened.iono, motion.elevation_rad, self._receiver_settings.mask_deg)
        for smoothing, each in corrections.items():
            exclusion = self._exclude(smoothing, screened.exclusion[smoothing], each, ephemeris, block.second_band)
            candidates.append(self._candidate(smoothing, own, each, exclusion, stretch))
            # A silent link is one alert, not an exclusion of every satellite.
            silent = ~(each.link_age_s <= self._settings.max_correction_age_s)[:, None]
            exclusion = np.where(silent, np.uint8(Exclusion.NOT_TRACKED), exclusion)
            events += self._exclusion_events[smoothing].process(time_ns, sats, exclusion, evidence)

        chosen = self._switch(*candidates) if len(candidates) == 2 else candidates[0]
        status = np.where(chosen.verdict.alerts == 0, Status.AVAILABLE, Status.ALERT)
        status[np.isnan(chosen.fix.position_m[:, 0])] = Status.NO_SOLUTION
        vpls_m = {s: each.fix.vertical.largest_m for s, each in zip(self._smoothings, candidates, strict=True)}
        events += self._events(time_ns, chosen, vpls_m, stretch)
        return Solutions(time_ns, sats, status, chosen, vpls_m, motion, screened.iono, stretch.service.path, events)

    def _exclude(
        self,
        smoothing: Smoothing,
        own_reasons: ExclusionArray,
        corrections: CurrentCorrections,
        ephemeris: IntArray,
        second_band: IntArray,
    ) -> ExclusionArray:
        values, on_second_code = corrections.values, self._receiver_settings.dfree_code == "L5"
        crc_differs = (values.ephemeris_crc != NO_CRC) & (values.ephemeris_crc != self._store.crc(ephemeris))
        crc_differs &= self._settings.check_ephemeris_crc
        uses_second_code = smoothing == Smoothing.IFREE or (smoothing == Smoothing.DFREE and on_second_code)
        other_signal = corrections.measurement != measurement_of(smoothing, on_second_code)
        other_signal |= uses_second_code & (values.second_band != second_band)
        return add_reasons(
            own_reasons,
            [
                (~corrections.present, Exclusion.NO_CORRECTION),
                (other_signal, Exclusion.SIGNAL_MISMATCH),
                (values.iono_flag & (smoothing != Smoothing.IFREE), Exclusion.GROUND_IONO_RATE),
                (np.isnan(values.sigma_m), Exclusion.INVALID_CORRECTION),
                (crc_differs | (values.issue != self._store.issue(ephemeris)), Exclusion.EPHEMERIS_MISMATCH),
            ],
        )

    def _candidate(
        self,
        smoothing: Smoothing,
        own: Measurements,
        corrections: CurrentCorrections,
        exclusion: ExclusionArray,
        stretch: Stretch,
    ) -> Candidate:
        station, approach, path = stretch.service.station, stretch.service.approach, stretch.service.path
        use = (exclusion == Exclusion.NONE) & (station is not None)
        fix = self._positioners[smoothing].solve(own, corrections, use, station or _UNKNOWN_STATION, path)
        guide = guidance(fix.position_m, approach, self._category)
        verdict = judge(fix, guide, corrections.link_age_s, stretch, self._settings)
        label = np.full(len(exclusion), smoothing.value)
        return Candidate(label, fix, guide, verdict, corrections, exclusion, own.block.age_s[smoothing])

    def _switch(self, dfree: Candidate, ifree: Candidate) -> Candidate:
        vpls_m = (dfree.fix.vertical.largest_m, ifree.fix.vertical.largest_m)
        if self._settings.strategy == "II":
            use_ifree = strategy_ii(*vpls_m, dfree.verdict.alerts == 0, ifree.verdict.alerts == 0)
        else:
            flagged = (dfree.exclusion == Exclusion.IONO_RATE) | (dfree.exclusion == Exclusion.GROUND_IONO_RATE)
            use_ifree = strategy_iii(*vpls_m, flagged.any(axis=1))
        # A bad L1 code is worse still in IFree, whose wider sigmas may hide it.
        return by_epoch(use_ifree & (dfree.verdict.alerts & Alert.INCONSISTENT_RANGES.value == 0), dfree, ifree)

    def _events(
        self, time_ns: IntArray, chosen: Candidate, vpls_m: dict[Smoothing, FloatArray], stretch: Stretch
    ) -> list[Event]:
        fix, station = chosen.fix, stretch.service.station or _UNKNOWN_STATION
        alert_evidence: dict[IntFlag, Evidence] = {
            Alert.STALE_CORRECTIONS: (chosen.corrections.link_age_s, self._settings.max_correction_age_s),
            Alert.TOO_FEW_SATELLITES: (
                fix.satellites,
                fix.satellites - fix.spare_satellites + self._settings.min_spare_satellites,
            ),
            Alert.INCONSISTENT_RANGES: (fix.chi_square, chosen.verdict.chi_square_limit),
            Alert.OUT_OF_RANGE: (fix.distance_m, station.max_distance_m),
            Alert.VPL_OVER_LIMIT: (fix.vertical.largest_m, chosen.guidance.val_m),
            Alert.LPL_OVER_LIMIT: (fix.lateral.largest_m, chosen.guidance.lal_m),
        }
        notices = np.where(~np.isnan(fix.position_m[:, 0]) & ~fix.h1_protected, Notice.NO_H1_PROTECTION.value, 0)
        notice_evidence: dict[IntFlag, Evidence] = {Notice.NO_H1_PROTECTION: (fix.receivers, 2.0)}
        if len(vpls_m) == 2:
            notices |= np.where(chosen.smoothing == Smoothing.IFREE, Notice.HYBRID_USES_IFREE.value, 0)
            notice_evidence[Notice.HYBRID_USES_IFREE] = (vpls_m[Smoothing.DFREE], vpls_m[Smoothing.IFREE])
        alerts = self._alert_events.process(time_ns, chosen.verdict.alerts, alert_evidence)
        return alerts + self._notice_events.process(time_ns, notices, notice_evidence)

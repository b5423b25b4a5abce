"""The airborne side: blocks of observations and received bytes in, one solution for each epoch out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntFlag
from functools import reduce
from operator import or_

import numpy as np

from airborne import gast_d
from airborne.alerts import Alert, FlagEvents, Notice, Status, judge
from airborne.correction_stream import CurrentCorrections
from airborne.fallback import fallback_position_m
from airborne.guidance import Guidance, guidance
from airborne.inbox import Inbox, Stretch
from airborne.motion import Motion, MotionTracker
from airborne.positioning import Fix, Positioner
from airborne.ranges import Measurements, Ranges
from airborne.settings import AirborneSettings, Mode
from airborne.switching import by_epoch, strategy_ii, strategy_iii
from gnss_models.arrays import FloatArray, IntArray
from gnss_models.categories import CATEGORIES, CategoryName
from gnss_models.error_models import airborne_sigma_m
from gnss_models.runway import ApproachPath
from gnss_models.signals import Smoothing
from gnss_models.troposphere.unb import TroposphereSettings
from messages.corrections import NO_CRC, measurement_of
from messages.framing import TimedBlocks
from messages.station import Approach, StationData
from receiver.channels import Channels, channels_of
from receiver.ephemeris_store import EphemerisStore
from receiver.events import Event, Evidence, ExclusionEvents
from receiver.exclusions import Exclusion, ExclusionArray, add_reasons
from receiver.iono_monitor import IonoRates
from receiver.observations import ObservationBlock
from receiver.pairing import Pairing
from receiver.satellite_states import SatelliteTracker
from receiver.screening import ChannelScreen
from receiver.settings import ChannelSettings
from receiver.smoothing import Smoother

# Stands in before the first Type 2. No satellite is used with it, so none of its numbers reaches a result.
_UNKNOWN_STATION = StationData(False, 0.0, 0.0, 0.0, 0.0, 0.0, 1e4, 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Candidate:
    """Everything that depends on the smoothing. Each array has epochs first."""

    smoothing: IntArray
    fix: Fix
    guidance: Guidance
    alerts: IntArray  # Alert flags
    corrections: CurrentCorrections
    exclusion: ExclusionArray
    filter_age_s: FloatArray
    dsigma_m: FloatArray


@dataclass(frozen=True)
class Solutions:
    time_ns: IntArray
    sats: IntArray
    status: IntArray
    chosen: Candidate
    vpl_by_smoothing_m: dict[Smoothing, FloatArray]
    fallback_m: FloatArray  # only where there is no solution
    motion: Motion
    iono: IonoRates
    channels: Channels
    approach: Approach | None  # the levels are on its axes
    events: list[Event]

    @property
    def path(self) -> ApproachPath | None:
        return None if self.approach is None else self.approach.path


class Airborne:
    def __init__(
        self,
        mode: Mode,
        station_id: str,
        store: EphemerisStore,
        pairing: Pairing,
        settings: AirborneSettings,
        channel: ChannelSettings,
        troposphere: TroposphereSettings,
        category: CategoryName = "cat3",
    ) -> None:
        self._smoothings = [s for s in Smoothing if s.label == mode] or [Smoothing.DFREE, Smoothing.IFREE]
        self._store, self._settings, self._receiver_settings = store, settings, channel.receiver
        self._category, self._monitors = CATEGORIES[category], channel.monitors
        # GAST D navigates with the 30 s ranges, but takes the rest from Type 1.
        self._received = [Smoothing.SFCS_30, Smoothing.SFCS] if mode == "gast-d" else self._smoothings
        self.inbox = Inbox(station_id, self._received, settings)
        self.smoother, self.screen = Smoother(channel.receiver, pairing), ChannelScreen(channel, store)
        self._satellites = SatelliteTracker(store.orbits)
        self._motion = MotionTracker(channel.iono_monitor.min_turn_speed_m_s)
        self._positioner = Positioner(self._category, settings, channel, troposphere)
        self._troposphere = troposphere
        self._exclusion_events = {s: ExclusionEvents("airborne", s) for s in self._smoothings}
        self._alert_events, self._notice_events = FlagEvents("alert", Alert), FlagEvents("notice", Notice)

    def process(
        self, observations: ObservationBlock, messages: TimedBlocks, lateness: Evidence | None = None
    ) -> list[Solutions]:
        """An epoch sees the messages that arrived by its time tag. The result is cut where the station data change.

        Live, `lateness` has how many seconds late each epoch came, and the most that is allowed.
        """
        late_s, limit_s = (np.broadcast_to(each, len(observations)) for each in lateness or (0.0, 0.0))
        stretches = self.inbox.receive(messages, observations.time_ns)
        return [self._solve(observations.select(s.epochs), s, (late_s[s.epochs], limit_s[s.epochs])) for s in stretches]

    def raise_between_epochs(self, time_ns: int, alerts: Mapping[IntFlag, Evidence]) -> tuple[Alert, list[Event]]:
        """Add the watchdog's alerts to those in force. The next epoch's verdict replaces them all."""
        in_force = Alert(self._alert_events.in_force | reduce(or_, alerts))
        return in_force, self._alert_events.process(np.array([time_ns]), np.array([in_force.value]), alerts)

    def _solve(self, observations: ObservationBlock, stretch: Stretch, lateness: Evidence) -> Solutions:
        block = self.smoother.process(observations)
        time_ns, sats = block.time_ns, block.sats
        corrections = {s: self.inbox.corrections(s, time_ns, sats) for s in self._received}
        # Without a match the receiver's own choice still gives the elevation that the monitor needs.
        issue = np.full(block.raw_code_m.shape, -1)
        for each in corrections.values():
            issue = np.where(each.values.issue >= 0, each.values.issue, issue)
        named = self._store.with_issue(time_ns, sats, issue)
        ephemeris = np.where(named >= 0, named, self._store.preferred(time_ns, sats))
        states = self._satellites.process(block, ephemeris)
        approved = np.any([~np.isnan(each.values.sigma_m) for each in corrections.values()], axis=0)
        motion = self._motion.process(block, states, approved)
        sigma_m = airborne_sigma_m(motion.elevation_rad, self._settings.aad)
        screened = self.screen.process(block, ephemeris, motion.elevation_rad, sigma_m, (), motion.turn_rate_rad_s)

        own, candidates, events = Measurements(block, states, motion, sigma_m), [], []
        for smoothing in self._smoothings:
            candidate = self._candidate(smoothing, own, corrections, screened.exclusion, ephemeris, stretch)
            candidates.append(candidate)
            # A silent link is one alert, not an exclusion of every satellite.
            silent = ~(candidate.corrections.link_age_s <= self._settings.max_correction_age_s)[:, None]
            exclusion = np.where(silent, np.uint8(Exclusion.NOT_TRACKED), candidate.exclusion)
            evidence: dict[Exclusion, Evidence] = {
                **screened.evidence,
                Exclusion.RESIDUAL: (candidate.fix.excluded_at, candidate.fix.excluded_over),
                Exclusion.DSIGMA: (candidate.dsigma_m, self._monitors.dsigma_range_m),
            }
            events += self._exclusion_events[smoothing].process(time_ns, sats, exclusion, evidence)

        chosen = self._switch(*candidates) if len(candidates) == 2 else candidates[0]
        chosen = replace(chosen, alerts=chosen.alerts | (lateness[0] > lateness[1]) * Alert.LATE_EPOCH.value)
        status = np.where(chosen.alerts == 0, Status.AVAILABLE, Status.ALERT)
        status[np.isnan(chosen.fix.position_m[:, 0])] = Status.NO_SOLUTION
        vpls_m = {s: each.fix.vertical.largest_m for s, each in zip(self._smoothings, candidates, strict=True)}
        events += self._events(time_ns, chosen, vpls_m, stretch, lateness)
        group_delay_m, is_unsolved = self._store.orbits.group_delay_m(ephemeris), status == Status.NO_SOLUTION
        fallback_m = fallback_position_m(own, screened.exclusion, group_delay_m, self._troposphere, is_unsolved)
        channels = channels_of("airborne", block, motion.elevation_rad, chosen.exclusion, screened.iono)
        return Solutions(
            time_ns,
            sats,
            status,
            chosen,
            vpls_m,
            fallback_m,
            motion,
            screened.iono,
            channels,
            stretch.service.approach,
            events,
        )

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
        received: Mapping[Smoothing, CurrentCorrections],
        own_reasons: ExclusionArray,
        ephemeris: IntArray,
        stretch: Stretch,
    ) -> Candidate:
        service, block, corrections = stretch.service, own.block, received[smoothing]
        station, long, reasons = service.station or _UNKNOWN_STATION, None, own_reasons[smoothing]
        if smoothing == Smoothing.SFCS_30:
            corrections, long_corrections = gast_d.pair_corrections(corrections, received[Smoothing.SFCS])
            station, long = gast_d.as_station(station), Ranges(own, Smoothing.SFCS, long_corrections)
            reasons = np.where(reasons == Exclusion.NONE, own_reasons[Smoothing.SFCS], reasons)
        ranges, dsigma_m = Ranges(own, smoothing, corrections), np.full(reasons.shape, np.nan)
        exclusion = self._exclude(smoothing, reasons, corrections, ephemeris, block.second_band)
        if long is not None and self._monitors.enabled:
            dsigma_m = gast_d.range_differences_m(ranges, long, exclusion == Exclusion.NONE)
            exclusion[np.abs(dsigma_m) > self._monitors.dsigma_range_m] = Exclusion.DSIGMA

        use = (exclusion == Exclusion.NONE) & (service.station is not None)
        fix = self._positioner.solve(ranges, long, use, station, service.path)
        exclusion[~np.isnan(fix.excluded_at)] = Exclusion.RESIDUAL
        guide = guidance(fix.position_m, service.approach, self._category)
        alerts = judge(fix, guide, corrections.link_age_s, stretch, self._settings)
        if long is not None:
            alerts |= gast_d.judge(fix, service, self._settings, self._monitors)
        label = np.full(len(exclusion), smoothing.value)
        return Candidate(label, fix, guide, alerts, corrections, exclusion, block.age_s[smoothing], dsigma_m)

    def _switch(self, dfree: Candidate, ifree: Candidate) -> Candidate:
        vpls_m = (dfree.fix.vertical.largest_m, ifree.fix.vertical.largest_m)
        if self._settings.strategy == "II":
            use_ifree = strategy_ii(*vpls_m, dfree.alerts == 0, ifree.alerts == 0)
        else:
            flagged = (dfree.exclusion == Exclusion.IONO_RATE) | (dfree.exclusion == Exclusion.GROUND_IONO_RATE)
            use_ifree = strategy_iii(*vpls_m, flagged.any(axis=1))
        # A bad L1 code is worse still in IFree, whose wider sigmas may hide it.
        return by_epoch(use_ifree & (dfree.alerts & Alert.INCONSISTENT_RANGES.value == 0), dfree, ifree)

    def _events(
        self,
        time_ns: IntArray,
        chosen: Candidate,
        vpls_m: dict[Smoothing, FloatArray],
        stretch: Stretch,
        lateness: Evidence,
    ) -> list[Event]:
        fix, station = chosen.fix, stretch.service.station or _UNKNOWN_STATION
        alert_evidence: dict[IntFlag, Evidence] = {
            Alert.STALE_CORRECTIONS: (chosen.corrections.link_age_s, self._settings.max_correction_age_s),
            Alert.TOO_FEW_SATELLITES: (
                fix.satellites,
                fix.satellites - fix.spare_satellites + self._settings.min_spare_satellites,
            ),
            Alert.INCONSISTENT_RANGES: (fix.chi_square, fix.chi_square_limit),
            Alert.DSIGMA: (gast_d.position_difference_m(fix), self._monitors.dsigma_position_m),
            Alert.WEAK_GEOMETRY: (gast_d.geometry_ratio(fix, self._monitors), 1.0),
            Alert.LATE_EPOCH: lateness,
            Alert.OUT_OF_RANGE: (fix.distance_m, station.max_distance_m),
            Alert.VPL_OVER_LIMIT: (fix.vertical.largest_m, chosen.guidance.val_m),
            Alert.LPL_OVER_LIMIT: (fix.lateral.largest_m, chosen.guidance.lal_m),
        }
        notices = np.where(~np.isnan(fix.position_m[:, 0]) & ~fix.h1_protected, Notice.NO_H1_PROTECTION.value, 0)
        notice_evidence: dict[IntFlag, Evidence] = {Notice.NO_H1_PROTECTION: (fix.receivers, 2.0)}
        if len(vpls_m) == 2:
            notices |= np.where(chosen.smoothing == Smoothing.IFREE, Notice.HYBRID_USES_IFREE.value, 0)
            notice_evidence[Notice.HYBRID_USES_IFREE] = (vpls_m[Smoothing.DFREE], vpls_m[Smoothing.IFREE])
        alerts = self._alert_events.process(time_ns, chosen.alerts, alert_evidence)
        return alerts + self._notice_events.process(time_ns, notices, notice_evidence)

"""The airborne side: blocks of observations and received bytes in, one solution for each epoch out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntFlag
from functools import partial, reduce
from operator import or_
from typing import TYPE_CHECKING, Protocol

import numpy as np

from airborne.alerts import Alert, FlagEvents, Notice, Status, as_flags
from airborne.assembly import Assembly
from airborne.code import gast_d
from airborne.code.navigator import CodeNavigator
from airborne.hold_off import HoldOff
from airborne.link.inbox import Inbox, Stretch
from airborne.link.runway import ReceivedRunway
from airborne.shared_work import SharedWork
from airborne.shortlist import Shortlist
from airborne.solutions import Candidate, Navigated, Solutions
from airborne.time_tag import time_tag_warning
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.error_models import airborne_sigma_m
from messages.framing import TimedBlocks
from receiver.ephemeris_store import EphemerisStore
from receiver.events import Event, Evidence
from receiver.exclusions import is_usable_unprotected
from receiver.monitors.channels import channels_of
from receiver.monitors.screening import ChannelScreen, Screened
from receiver.observations import ObservationBlock
from receiver.tracking.motion import Measurements, MotionTracker
from receiver.tracking.pairing import Pairing
from receiver.tracking.satellite_states import SatelliteTracker
from receiver.tracking.smoothing import SmoothedBlock, Smoother
from receiver.tracking.standalone import Standalone

if TYPE_CHECKING:
    from airborne.carrier.track import FilterTrack


class Navigator(Protocol):
    """One way to get positions and protection levels from the receiver's screened measurements."""

    def prepare(self, time_ns: IntArray, sats: IntArray) -> tuple[IntArray, BoolArray]:
        """Return the ephemeris issue that the station names for each range, or -1, and whether it approves it."""

    def navigate(self, measured: Measurements, ephemeris: IntArray, screened: Screened, stretch: Stretch) -> Navigated:
        """Solve the epochs that were last prepared."""


_CHANGED_DATA = (
    "the broadcast changed the place of the station or of the approach. If the ground was not started again "
    "with new settings, two stations may be sending under one name"
)


@dataclass(frozen=True)
class EpochDelay:
    """How late each live epoch came, and the most that is allowed."""

    late_s: FloatArray
    limit_s: float


class Airborne:
    """Smooths and screens the aircraft's own receiver, and hands the result to the navigator of its mode."""

    def __init__(
        self, assembly: Assembly, store: EphemerisStore, pairing: Pairing, beside: "Airborne | None" = None
    ) -> None:
        """A side `beside` another is given the same blocks in turn with it, and the two share what work they can."""
        channel = assembly.channel
        self._shared: SharedWork = (
            beside._shared if beside else SharedWork(Smoother(channel.receiver, pairing), store.orbits)
        )
        self._store = store
        self._settings = assembly.airborne
        self._monitors = channel.monitors
        self.inbox = Inbox(assembly.station_id, assembly.airborne, assembly.bounds_anomalies, self._shared.open_blocks)
        self.uses_station = assembly.mode != "raim"
        self.smoother = self._shared.smoother
        self.screen = ChannelScreen(channel, store, is_airborne=True)
        self._satellites = SatelliteTracker(store.orbits, self._shared.at_transmission)
        self._motion = MotionTracker(channel.iono_monitor.min_turn_speed_m_s)
        self._model_sigma_m = partial(airborne_sigma_m, aad=assembly.airborne.aad)
        self._standalone = Standalone(self._model_sigma_m, channel.receiver.mask_deg, assembly.troposphere)
        self._runway = ReceivedRunway(assembly.runway_check)
        self._hold_off = HoldOff(assembly.airborne.hold_off_s)
        self.warnings: dict[Alert, str] = {}  # the first cause of each alert that needs words
        self._alert_events = FlagEvents("alert", Alert)
        self._notice_events = FlagEvents("notice", Notice)
        self._carrier_track: FilterTrack | None = None
        self._navigator = self._build_navigator(assembly)

    def _build_navigator(self, assembly: Assembly) -> Navigator:
        """Carrier and RAIM are imported only here, because they load scipy and the code modes must not."""
        settings, channel, troposphere = assembly.airborne, assembly.channel, assembly.troposphere
        shortlist = Shortlist(assembly.max_satellites)
        if assembly.mode == "carrier":
            from airborne.carrier.navigator import CarrierNavigator
            from airborne.carrier.track import FilterTrack

            raw_ranges = self.inbox.listen_for_raw_ranges()
            self._carrier_track = FilterTrack(
                raw_ranges, self._store, settings, assembly.carrier, channel, troposphere, shortlist
            )
            return CarrierNavigator(self._carrier_track, settings, assembly.carrier, assembly.category)
        if assembly.mode == "raim":
            from airborne.raim.checker import Checker
            from airborne.raim.history import RangeHistory
            from airborne.raim.navigator import RaimNavigator

            approach = assembly.own_approach
            history = RangeHistory(self._store.orbits, assembly.raim, troposphere)
            checker = Checker(history, assembly.raim, channel.monitors, approach.path if approach else None)
            return RaimNavigator(
                checker, self._store.orbits, shortlist, settings, assembly.raim, assembly.category, approach
            )
        return CodeNavigator(assembly.mode, self.inbox, self._store, settings, channel, troposphere, assembly.category)

    def process(
        self, observations: ObservationBlock, messages: TimedBlocks, delay: EpochDelay | None = None
    ) -> list[Solutions]:
        """Solve the next epochs, each with the messages that arrived by its time tag.

        The result is cut into parts where the station's data change. Only a live service has a `delay`.
        """
        delay = delay or EpochDelay(np.zeros(len(observations)), 0.0)
        parts = []
        for stretch in self.inbox.receive(messages, observations.time_ns):
            delay_here = replace(delay, late_s=delay.late_s[stretch.epochs])
            block = self._shared.smooth(observations).select(stretch.epochs)
            parts.append(self._solve(block, stretch, delay_here))
        return parts

    @property
    def works_between_epochs(self) -> bool:
        return self._carrier_track is not None

    def work_between_epochs(self, messages: TimedBlocks, last_epoch_ns: int) -> None:
        """Run the carrier filter on epochs that are past, so that the next epoch need not wait for it."""
        (stretch,) = self.inbox.receive(messages, np.array([last_epoch_ns]))
        if self._carrier_track:
            self._carrier_track.catch_up(last_epoch_ns, stretch.service)

    def raise_between_epochs(self, time_ns: int, alerts: Mapping[IntFlag, Evidence]) -> tuple[Alert, list[Event]]:
        """Add the watchdog's alerts to those in force. The next epoch's verdict replaces them all."""
        self._hold_off.note_alert(time_ns)
        in_force = Alert(self._alert_events.in_force | reduce(or_, alerts))
        events = self._alert_events.process(np.array([time_ns]), np.array([in_force.value]), alerts)
        return in_force, events

    def _measure(self, block: SmoothedBlock) -> tuple[Measurements, IntArray]:
        """Return what the receiver has by itself, and the ephemeris in use for each range."""
        issue, approved = self._navigator.prepare(block.time_ns, block.sats)
        named = self._store.with_issue(block.time_ns, block.sats, issue)
        # Without a match the receiver's own choice still gives the elevation that the monitors need.
        ephemeris = np.where(named >= 0, named, self._store.preferred(block.time_ns, block.sats))
        states = self._satellites.process(block, ephemeris)
        motion = self._motion.process(block, states, approved)
        sigma_m = self._model_sigma_m(motion.elevation_rad)
        return Measurements(block, states, motion, sigma_m), ephemeris

    def _solve(self, block: SmoothedBlock, stretch: Stretch, delay: EpochDelay) -> Solutions:
        """Solve epochs that all have the same station data."""
        measured, ephemeris = self._measure(block)
        motion = measured.motion
        screened = self.screen.process(
            block, ephemeris, motion.elevation_rad, measured.model_sigma_m, turn_rate_rad_s=motion.turn_rate_rad_s
        )
        navigated = self._navigator.navigate(measured, ephemeris, screened, stretch)

        chosen = replace(navigated.chosen, alerts=self._all_alerts(block.time_ns, navigated, stretch, delay))
        status = np.where(chosen.alerts == 0, Status.AVAILABLE, Status.ALERT)
        status[~chosen.fix.solved] = Status.NO_SOLUTION
        group_delay_m = self._store.orbits.group_delay_m(ephemeris, block.signal_pair)
        usable = is_usable_unprotected(screened.exclusion)
        fallback_m = self._standalone.positions_m(block, measured.states, group_delay_m, usable, ~chosen.fix.solved)
        alert_events = self._alerts(block.time_ns, chosen, stretch, delay)
        notice_events = self._notices(block.time_ns, navigated)
        return Solutions(
            time_ns=block.time_ns,
            sats=block.sats,
            status=status,
            chosen=chosen,
            vpl_by_smoothing_m=navigated.vpl_by_smoothing_m,
            relative=navigated.relative,
            fallback_m=fallback_m,
            motion=motion,
            iono=screened.iono,
            cn0_db_hz=block.cn0_db_hz,
            channels=channels_of("airborne", block, motion.elevation_rad, chosen.exclusion, screened.iono),
            approach=navigated.approach,
            events=navigated.events + alert_events + notice_events,
        )

    def _all_alerts(self, time_ns: IntArray, navigated: Navigated, stretch: Stretch, delay: EpochDelay) -> IntArray:
        """The navigator's alerts, and those that are the same in every mode."""
        self._runway.check(stretch.service)
        # A ship's antenna may well be a geoid's height above its deck.
        is_ashore = True if navigated.relative is None else ~navigated.relative.moves & navigated.chosen.fix.solved
        tests: dict[Alert, BoolArray | bool] = {
            Alert.LATE_EPOCH: delay.late_s > delay.limit_s,
            Alert.RUNWAY_TOO_FAR: self._runway.distance_fault is not None,
            Alert.RUNWAY_HEIGHT_UNCONFIRMED: (self._runway.height_doubt is not None) & is_ashore,
        }
        alerts = navigated.chosen.alerts | as_flags(tests, len(time_ns))
        causes = {
            Alert.RUNWAY_TOO_FAR: self._runway.distance_fault,
            Alert.RUNWAY_HEIGHT_UNCONFIRMED: self._runway.height_doubt,
            Alert.STATION_DATA_CHANGED: _CHANGED_DATA,
            Alert.TIME_TAG_ERROR: time_tag_warning(navigated.chosen.fix.time_tag_error_s),
        }
        for alert, text in causes.items():
            if text and (alerts & alert.value).any():
                self.warnings.setdefault(alert, text)
        is_held_off = self._hold_off.process(time_ns, alerts)
        return alerts | is_held_off * Alert.HOLD_OFF.value

    def _alerts(self, time_ns: IntArray, chosen: Candidate, stretch: Stretch, delay: EpochDelay) -> list[Event]:
        """An event for each alert that is raised or cleared, with the value and threshold behind it."""
        fix, station = chosen.fix, stretch.service.station
        satellites_needed = fix.satellites - fix.spare_satellites + self._settings.min_spare_satellites
        evidence: dict[IntFlag, Evidence] = {
            Alert.STALE_CORRECTIONS: (chosen.corrections.link_age_s, self._settings.max_correction_age_s),
            Alert.TOO_FEW_SATELLITES: (fix.satellites, satellites_needed),
            Alert.INCONSISTENT_RANGES: (fix.chi_square, fix.chi_square_limit),
            Alert.DSIGMA: (gast_d.position_difference_m(fix), self._monitors.dsigma_position_m),
            Alert.WEAK_GEOMETRY: (gast_d.geometry_ratio(fix, self._monitors), 1.0),
            Alert.TIME_TAG_ERROR: (fix.time_tag_error_s, np.nan),
            Alert.LATE_EPOCH: (delay.late_s, delay.limit_s),
            Alert.OUT_OF_RANGE: (fix.distance_m, station.max_distance_m if station else np.nan),
            Alert.VPL_OVER_LIMIT: (fix.vertical.largest_m, chosen.guidance.val_m),
            Alert.LPL_OVER_LIMIT: (fix.lateral.largest_m, chosen.guidance.lal_m),
        }
        return self._alert_events.process(time_ns, chosen.alerts, evidence)

    def _notices(self, time_ns: IntArray, navigated: Navigated) -> list[Event]:
        """An event for each notice that is raised or cleared."""
        fix = navigated.chosen.fix
        lacks_h1 = fix.solved & ~fix.h1_protected
        notices = {Notice.NO_H1_PROTECTION: (lacks_h1, (fix.receivers, 2.0)), **navigated.notices}
        flags = reduce(or_, (applies * notice.value for notice, (applies, _) in notices.items()))
        evidence = {notice: figures for notice, (_, figures) in notices.items()}
        return self._notice_events.process(time_ns, flags, evidence)

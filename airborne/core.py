"""The airborne side: blocks of observations and received bytes in, one solution for each epoch out."""

from collections.abc import Mapping
from dataclasses import replace
from enum import IntFlag
from functools import reduce
from operator import or_

import numpy as np

from airborne.alerts import Alert, FlagEvents, Notice, Status
from airborne.assembly import Assembly
from airborne.carrier.navigator import CarrierNavigator
from airborne.carrier.track import FilterTrack
from airborne.code import gast_d
from airborne.code.navigator import CodeNavigator
from airborne.link.inbox import Inbox, Stretch
from airborne.raim.checker import Checker
from airborne.raim.history import RangeHistory
from airborne.raim.navigator import RaimNavigator
from airborne.solutions import Candidate, Navigated, Solutions
from gnss_models.arrays import IntArray
from gnss_models.error_models import airborne_sigma_m
from messages.framing import TimedBlocks
from receiver.ephemeris_store import EphemerisStore
from receiver.events import Event, Evidence
from receiver.monitors.channels import channels_of
from receiver.monitors.screening import ChannelScreen
from receiver.observations import ObservationBlock
from receiver.tracking.motion import Measurements, MotionTracker
from receiver.tracking.pairing import Pairing
from receiver.tracking.satellite_states import SatelliteTracker
from receiver.tracking.smoothing import Smoother
from receiver.tracking.standalone import standalone_position_m


class Airborne:
    def __init__(self, given: Assembly, store: EphemerisStore, pairing: Pairing) -> None:
        settings, channel, troposphere = given.airborne, given.channel, given.troposphere
        self._store, self._settings, self._monitors, self._troposphere = store, settings, channel.monitors, troposphere
        self.inbox, self.uses_station = Inbox(given.station_id, settings, given.bounds_anomalies), given.mode != "raim"
        self.smoother, self.screen = Smoother(channel.receiver, pairing), ChannelScreen(channel, store)
        self._satellites = SatelliteTracker(store.orbits)
        self._motion = MotionTracker(channel.iono_monitor.min_turn_speed_m_s)
        self._alert_events, self._notice_events = FlagEvents("alert", Alert), FlagEvents("notice", Notice)
        self._track: FilterTrack | None = None
        self._navigator: CarrierNavigator | CodeNavigator | RaimNavigator
        if given.mode == "carrier":
            self._track = FilterTrack(
                self.inbox.listen_for_raw_ranges(), store, settings, given.carrier, channel, troposphere
            )
            self._navigator = CarrierNavigator(self._track, settings, given.carrier, given.category)
        elif given.mode == "raim":
            history, approach = RangeHistory(store.orbits, given.raim, troposphere), given.own_approach
            checker = Checker(history, given.raim, channel.monitors, approach.path if approach else None)
            self._navigator = RaimNavigator(checker, settings, given.raim, given.category, approach)
        else:
            self._navigator = CodeNavigator(
                given.mode, self.inbox, store, settings, channel, troposphere, given.category
            )

    def process(
        self, observations: ObservationBlock, messages: TimedBlocks, lateness: Evidence | None = None
    ) -> list[Solutions]:
        """An epoch sees the messages that arrived by its time tag. The result is cut where the station data change.

        Live, `lateness` has how many seconds late each epoch came, and the most that is allowed.
        """
        late_s, limit_s = (np.broadcast_to(each, len(observations)) for each in lateness or (0.0, 0.0))
        stretches = self.inbox.receive(messages, observations.time_ns)
        return [self._solve(observations.select(s.epochs), s, (late_s[s.epochs], limit_s[s.epochs])) for s in stretches]

    @property
    def works_between_epochs(self) -> bool:
        return self._track is not None

    def work_between_epochs(self, messages: TimedBlocks, last_epoch_ns: int) -> None:
        """The carrier filter needs only epochs that are past, so the next one need not wait for it."""
        (stretch,) = self.inbox.receive(messages, np.array([last_epoch_ns]))
        if self._track:
            self._track.catch_up(last_epoch_ns, stretch.service)

    def raise_between_epochs(self, time_ns: int, alerts: Mapping[IntFlag, Evidence]) -> tuple[Alert, list[Event]]:
        """Add the watchdog's alerts to those in force. The next epoch's verdict replaces them all."""
        in_force = Alert(self._alert_events.in_force | reduce(or_, alerts))
        return in_force, self._alert_events.process(np.array([time_ns]), np.array([in_force.value]), alerts)

    def _solve(self, observations: ObservationBlock, stretch: Stretch, lateness: Evidence) -> Solutions:
        block = self.smoother.process(observations)
        time_ns, sats = block.time_ns, block.sats
        issue, approved = self._navigator.prepare(time_ns, sats)
        # Without a match the receiver's own choice still gives the elevation that the monitor needs.
        named = self._store.with_issue(time_ns, sats, issue)
        ephemeris = np.where(named >= 0, named, self._store.preferred(time_ns, sats))
        states = self._satellites.process(block, ephemeris)
        motion = self._motion.process(block, states, approved)
        sigma_m = airborne_sigma_m(motion.elevation_rad, self._settings.aad)
        screened = self.screen.process(block, ephemeris, motion.elevation_rad, sigma_m, (), motion.turn_rate_rad_s)
        own = Measurements(block, states, motion, sigma_m)
        found = self._navigator.navigate(own, ephemeris, screened, stretch)

        chosen = replace(
            found.chosen, alerts=found.chosen.alerts | (lateness[0] > lateness[1]) * Alert.LATE_EPOCH.value
        )
        status = np.where(chosen.alerts == 0, Status.AVAILABLE, Status.ALERT)
        status[np.isnan(chosen.fix.position_m[:, 0])] = Status.NO_SOLUTION
        group_delay_m, is_unsolved = self._store.orbits.group_delay_m(ephemeris), status == Status.NO_SOLUTION
        return Solutions(
            time_ns=time_ns,
            sats=sats,
            status=status,
            chosen=chosen,
            vpl_by_smoothing_m=found.vpl_by_smoothing_m,
            relative=found.relative,
            fallback_m=standalone_position_m(own, screened.exclusion, group_delay_m, self._troposphere, is_unsolved),
            motion=motion,
            iono=screened.iono,
            channels=channels_of("airborne", block, motion.elevation_rad, chosen.exclusion, screened.iono),
            approach=found.approach,
            events=found.events + self._alerts(time_ns, chosen, stretch, lateness) + self._notices(time_ns, found),
        )

    def _alerts(self, time_ns: IntArray, chosen: Candidate, stretch: Stretch, lateness: Evidence) -> list[Event]:
        fix, station = chosen.fix, stretch.service.station
        evidence: dict[IntFlag, Evidence] = {
            Alert.STALE_CORRECTIONS: (chosen.corrections.link_age_s, self._settings.max_correction_age_s),
            Alert.TOO_FEW_SATELLITES: (
                fix.satellites,
                fix.satellites - fix.spare_satellites + self._settings.min_spare_satellites,
            ),
            Alert.INCONSISTENT_RANGES: (fix.chi_square, fix.chi_square_limit),
            Alert.DSIGMA: (gast_d.position_difference_m(fix), self._monitors.dsigma_position_m),
            Alert.WEAK_GEOMETRY: (gast_d.geometry_ratio(fix, self._monitors), 1.0),
            Alert.LATE_EPOCH: lateness,
            Alert.OUT_OF_RANGE: (fix.distance_m, station.max_distance_m if station else np.nan),
            Alert.VPL_OVER_LIMIT: (fix.vertical.largest_m, chosen.guidance.val_m),
            Alert.LPL_OVER_LIMIT: (fix.lateral.largest_m, chosen.guidance.lal_m),
        }
        return self._alert_events.process(time_ns, chosen.alerts, evidence)

    def _notices(self, time_ns: IntArray, found: Navigated) -> list[Event]:
        fix = found.chosen.fix
        lone = ~np.isnan(fix.position_m[:, 0]) & ~fix.h1_protected
        notices = {Notice.NO_H1_PROTECTION: (lone, (fix.receivers, 2.0)), **found.notices}
        flags = reduce(or_, (applies * notice.value for notice, (applies, _) in notices.items()))
        return self._notice_events.process(time_ns, flags, {notice: why for notice, (_, why) in notices.items()})

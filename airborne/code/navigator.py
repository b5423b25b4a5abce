"""The modes that navigate with smoothed code and the station's corrections."""

from dataclasses import replace
from enum import IntFlag

import numpy as np

from airborne.alerts import Alert, Notice, as_flags, judge
from airborne.code import gast_d
from airborne.code.positioning import Positioner
from airborne.code.ranges import Ranges
from airborne.code.switching import by_epoch, strategy_ii, strategy_iii
from airborne.guidance import guidance
from airborne.link.correction_stream import CurrentCorrections
from airborne.link.inbox import Inbox, Stretch
from airborne.settings import AirborneSettings, Mode
from airborne.solutions import Candidate, Navigated
from gnss_models.arrays import BoolArray, IntArray
from gnss_models.categories import Category
from gnss_models.signals import PAIR_BANDS, Smoothing
from gnss_models.troposphere.unb import TroposphereSettings
from messages.corrections import NO_CRC, measurement_of
from messages.station import StationData
from receiver.ephemeris_store import EphemerisStore
from receiver.events import Event, Evidence, ExclusionEvents
from receiver.exclusions import Exclusion, ExclusionArray, add_reasons, is_usable_unprotected
from receiver.monitors.screening import Screened
from receiver.settings import ChannelSettings
from receiver.tracking.motion import Measurements

_UNKNOWN_STATION = StationData.placeholder()
_SMOOTHINGS_OF_MODE = {
    "sfcs": [Smoothing.SFCS],
    "gast-d": [Smoothing.SFCS_30],
    "dfree": [Smoothing.DFREE],
    "ifree": [Smoothing.IFREE],
    "hybrid": [Smoothing.DFREE, Smoothing.IFREE],
}


class CodeNavigator:
    """Solves with each smoothing that the mode has, and chooses between them."""

    def __init__(
        self,
        mode: Mode,
        inbox: Inbox,
        store: EphemerisStore,
        settings: AirborneSettings,
        channel: ChannelSettings,
        troposphere: TroposphereSettings,
        category: Category,
    ) -> None:
        self._inbox = inbox
        self._store = store
        self._settings = settings
        self._receiver_settings = channel.receiver
        self._monitors = channel.monitors
        self._category = category
        self._smoothings = _SMOOTHINGS_OF_MODE[mode]
        self._last_resort = Smoothing.SFCS if mode == "hybrid" else self._smoothings[0]
        # GAST D also needs SFCS's corrections for their issue and B-values, and hybrid to fall back on.
        self._received = self._smoothings + [Smoothing.SFCS] * (mode in ("gast-d", "hybrid"))
        inbox.listen_for_corrections(self._received)
        self._positioners = {each: Positioner(category, settings, channel, troposphere) for each in self._smoothings}
        self._last_positioner = Positioner(category, settings, channel, troposphere, is_last_resort=True)
        self._exclusion_events = {each: ExclusionEvents("airborne", each.label) for each in self._smoothings}
        self._corrections: dict[Smoothing, CurrentCorrections] = {}

    def prepare(self, time_ns: IntArray, sats: IntArray) -> tuple[IntArray, BoolArray]:
        """Return the ephemeris issue that the station names for each range, or -1, and whether it approves it."""
        self._corrections = {each: self._inbox.corrections(each, time_ns, sats) for each in self._received}
        issue = np.full((len(time_ns), len(sats)), -1)
        approved = np.zeros(issue.shape, dtype=bool)
        for corrections in self._corrections.values():
            issue = np.where(corrections.values.issue >= 0, corrections.values.issue, issue)
            approved |= ~np.isnan(corrections.values.sigma_m)
        return issue, approved

    def navigate(self, measured: Measurements, ephemeris: IntArray, screened: Screened, stretch: Stretch) -> Navigated:
        """Solve the epochs that were last prepared."""
        candidates: dict[Smoothing, Candidate] = {}
        events: list[Event] = []
        for smoothing in self._smoothings:
            positioner = self._positioners[smoothing]
            candidates[smoothing] = self._candidate(smoothing, positioner, measured, screened, ephemeris, stretch)
            events += self._events(smoothing, candidates[smoothing], measured, screened)
        vpls_m = {smoothing: each.fix.vertical.largest_m for smoothing, each in candidates.items()}
        chosen = candidates[self._smoothings[0]]
        if len(candidates) > 1:
            chosen = self._switch(candidates[Smoothing.DFREE], candidates[Smoothing.IFREE])
        if not chosen.fix.solved.all():
            last_resort = self._last_resort_candidate(measured, screened, ephemeris, stretch)
            chosen = by_epoch(last_resort.fix.solved & ~chosen.fix.solved, chosen, last_resort)
        notices: dict[IntFlag, tuple[BoolArray, Evidence]] = {}
        if len(candidates) > 1:
            both_vpls_m = (vpls_m[Smoothing.DFREE], vpls_m[Smoothing.IFREE])
            notices[Notice.HYBRID_USES_IFREE] = (chosen.method == Smoothing.IFREE, both_vpls_m)
        return Navigated(chosen, stretch.service.approach, events, notices, vpls_m)

    def _last_resort_candidate(
        self, measured: Measurements, screened: Screened, ephemeris: IntArray, stretch: Stretch
    ) -> Candidate:
        """A position for epochs that would have none, from doubted ranges too, and in hybrid by SFCS.

        It is always under an alert, which says what it lacks.
        """
        smoothing = self._last_resort
        is_doubted = is_usable_unprotected(screened.exclusion) & (screened.exclusion != Exclusion.NONE)
        lenient = replace(screened, exclusion=np.where(is_doubted, np.uint8(Exclusion.NONE), screened.exclusion))
        candidate = self._candidate(smoothing, self._last_positioner, measured, lenient, ephemeris, stretch)
        is_another_smoothing = smoothing not in self._smoothings
        uses_doubted = (is_doubted[smoothing] & (candidate.exclusion == Exclusion.NONE)).any(axis=1)
        lacks: dict[Alert, BoolArray | bool] = {
            Alert.NO_IONOSPHERE_LEVEL: is_another_smoothing,
            Alert.DOUBTFUL_RANGES: uses_doubted | (not is_another_smoothing),
        }
        return replace(candidate, alerts=candidate.alerts | as_flags(lacks, len(uses_doubted)))

    def _events(
        self, smoothing: Smoothing, candidate: Candidate, measured: Measurements, screened: Screened
    ) -> list[Event]:
        """An event for each exclusion that begins or ends in this smoothing."""
        # A silent link is one alert, not an exclusion of every satellite.
        is_silent = ~(candidate.corrections.link_age_s <= self._settings.max_correction_age_s)
        evidence: dict[Exclusion, Evidence] = {
            **screened.evidence,
            Exclusion.RESIDUAL: (candidate.fix.excluded_at, candidate.fix.excluded_over),
            Exclusion.DSIGMA: (candidate.dsigma_m, self._monitors.dsigma_range_m),
        }
        block = measured.block
        events = self._exclusion_events[smoothing]
        return events.until_lost(block.time_ns, block.sats, candidate.exclusion, evidence, is_silent[:, None])

    def _exclude_uncorrected(self, ranges: Ranges, reasons: ExclusionArray, ephemeris: IntArray) -> ExclusionArray:
        """Add a reason for each range that has no valid correction of its own kind."""
        smoothing, corrections = ranges.smoothing, ranges.corrections
        values = corrections.values
        has_crc = self._settings.check_ephemeris_crc & (values.ephemeris_crc != NO_CRC)
        crc_differs = has_crc & (values.ephemeris_crc != self._store.crc(ephemeris))
        issue_differs = values.issue != self._store.issue(ephemeris)

        dfree_on_second_code = self._receiver_settings.dfree_code == "L5"
        uses_second_code = smoothing == Smoothing.IFREE or (smoothing == Smoothing.DFREE and dfree_on_second_code)
        signal_differs = corrections.measurement != measurement_of(smoothing, dfree_on_second_code)
        own_pair = ranges.measured.block.signal_pair
        signal_differs |= uses_second_code & (values.signal_pair != own_pair)
        signal_differs |= PAIR_BANDS[values.signal_pair, 0] != PAIR_BANDS[own_pair, 0]
        return add_reasons(
            reasons,
            [
                (~corrections.present, Exclusion.NO_CORRECTION),
                (signal_differs, Exclusion.SIGNAL_MISMATCH),
                (values.iono_flag & (smoothing != Smoothing.IFREE), Exclusion.GROUND_IONO_RATE),
                (np.isnan(values.sigma_m), Exclusion.INVALID_CORRECTION),
                (crc_differs | issue_differs, Exclusion.EPHEMERIS_MISMATCH),
            ],
        )

    def _candidate(
        self,
        smoothing: Smoothing,
        positioner: Positioner,
        measured: Measurements,
        screened: Screened,
        ephemeris: IntArray,
        stretch: Stretch,
    ) -> Candidate:
        """Position, levels, guidance and alerts by one smoothing."""
        service = stretch.service
        station = service.station or _UNKNOWN_STATION
        corrections = self._corrections[smoothing]
        reasons = screened.exclusion[smoothing]
        ranges_100_s = None  # only GAST D has a second set of ranges
        if smoothing == Smoothing.SFCS_30:
            corrections, corrections_100_s = gast_d.pair_corrections(corrections, self._corrections[Smoothing.SFCS])
            ranges_100_s = Ranges(measured, Smoothing.SFCS, screened.variance_m2[Smoothing.SFCS], corrections_100_s)
            station = gast_d.as_station(station)
            reasons = np.where(reasons == Exclusion.NONE, screened.exclusion[Smoothing.SFCS], reasons)
        ranges = Ranges(measured, smoothing, screened.variance_m2[smoothing], corrections)
        exclusion = self._exclude_uncorrected(ranges, reasons, ephemeris)
        dsigma_m = np.full(exclusion.shape, np.nan)
        if ranges_100_s is not None and self._monitors.enabled:
            dsigma_m = gast_d.range_differences_m(ranges, ranges_100_s, exclusion == Exclusion.NONE)
            exclusion[np.abs(dsigma_m) > self._monitors.dsigma_range_m] = Exclusion.DSIGMA

        use = (exclusion == Exclusion.NONE) & service.is_known
        fix = positioner.solve(ranges, ranges_100_s, use, station, service.path, service.anomalies)
        exclusion[~np.isnan(fix.excluded_at)] = Exclusion.RESIDUAL
        deviations = guidance(fix.position_m, service.approach, self._category)
        alerts = judge(fix, deviations, corrections.link_age_s, stretch, self._settings)
        if ranges_100_s is not None:
            alerts |= gast_d.judge(fix, service, self._settings, self._monitors)
        return Candidate(
            method=np.full(len(exclusion), smoothing.value),
            fix=fix,
            guidance=deviations,
            alerts=alerts,
            corrections=corrections,
            exclusion=exclusion,
            filter_age_s=measured.block.age_s[smoothing],
            dsigma_m=dsigma_m,
        )

    def _switch(self, dfree: Candidate, ifree: Candidate) -> Candidate:
        """Take DFree or IFree at each epoch, by the strategy that is set."""
        dfree_vpl_m, ifree_vpl_m = dfree.fix.vertical.largest_m, ifree.fix.vertical.largest_m
        if self._settings.strategy == "II":
            use_ifree = strategy_ii(dfree_vpl_m, ifree_vpl_m, dfree.alerts == 0, ifree.alerts == 0)
        else:
            flagged = (dfree.exclusion == Exclusion.IONO_RATE) | (dfree.exclusion == Exclusion.GROUND_IONO_RATE)
            use_ifree = strategy_iii(dfree_vpl_m, ifree_vpl_m, flagged.any(axis=1))
        # A bad L1 code is worse still in IFree, whose wider sigmas may hide it.
        dfree_is_consistent = dfree.alerts & (Alert.INCONSISTENT_RANGES | Alert.TIME_TAG_ERROR).value == 0
        return by_epoch(use_ifree & dfree_is_consistent, dfree, ifree)

"""The modes that navigate with smoothed code and the station's corrections."""

from collections.abc import Mapping

import numpy as np

from airborne.alerts import Alert, Notice, judge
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
from gnss_models.signals import Smoothing
from gnss_models.troposphere.unb import TroposphereSettings
from messages.corrections import NO_CRC, measurement_of
from messages.station import StationData
from receiver.ephemeris_store import EphemerisStore
from receiver.events import Evidence, ExclusionEvents
from receiver.exclusions import Exclusion, ExclusionArray, add_reasons
from receiver.monitors.screening import Screened
from receiver.settings import ChannelSettings
from receiver.tracking.motion import Measurements

# Stands in before the first Type 2. No satellite is used with it, so none of its numbers reaches a result.
_UNKNOWN_STATION = StationData(False, 0.0, 0.0, 0.0, 0.0, 0.0, 1e4, 0.0, 0.0, 0.0)


class CodeNavigator:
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
        self._smoothings = [s for s in Smoothing if s.label == mode] or [Smoothing.DFREE, Smoothing.IFREE]
        self._inbox, self._store, self._settings, self._receiver_settings = inbox, store, settings, channel.receiver
        self._category, self._monitors = category, channel.monitors
        # GAST D navigates with the 30 s ranges, but takes the rest from Type 1.
        self._received = [Smoothing.SFCS_30, Smoothing.SFCS] if mode == "gast-d" else self._smoothings
        inbox.listen_for_corrections(self._received)
        self._positioner = Positioner(category, settings, channel, troposphere)
        self._exclusion_events = {s: ExclusionEvents("airborne", s.label) for s in self._smoothings}
        self._corrections: dict[Smoothing, CurrentCorrections] = {}

    def prepare(self, time_ns: IntArray, sats: IntArray) -> tuple[IntArray, BoolArray]:
        """The ephemeris issue that the station names, or -1, and the satellites that it approves."""
        self._corrections = {s: self._inbox.corrections(s, time_ns, sats) for s in self._received}
        issue = np.full((len(time_ns), len(sats)), -1)
        for each in self._corrections.values():
            issue = np.where(each.values.issue >= 0, each.values.issue, issue)
        return issue, np.any([~np.isnan(each.values.sigma_m) for each in self._corrections.values()], axis=0)

    def navigate(self, own: Measurements, ephemeris: IntArray, screened: Screened, stretch: Stretch) -> Navigated:
        """The epochs that were last prepared."""
        candidates, events = [], []
        for smoothing in self._smoothings:
            candidate = self._candidate(smoothing, own, self._corrections, screened.exclusion, ephemeris, stretch)
            candidates.append(candidate)
            # A silent link is one alert, not an exclusion of every satellite.
            silent = ~(candidate.corrections.link_age_s <= self._settings.max_correction_age_s)[:, None]
            exclusion = np.where(silent, np.uint8(Exclusion.NOT_TRACKED), candidate.exclusion)
            evidence: dict[Exclusion, Evidence] = {
                **screened.evidence,
                Exclusion.RESIDUAL: (candidate.fix.excluded_at, candidate.fix.excluded_over),
                Exclusion.DSIGMA: (candidate.dsigma_m, self._monitors.dsigma_range_m),
            }
            events += self._exclusion_events[smoothing].process(own.block.time_ns, own.block.sats, exclusion, evidence)
        vpls_m = {s: each.fix.vertical.largest_m for s, each in zip(self._smoothings, candidates, strict=True)}
        if len(candidates) == 1:
            return Navigated(candidates[0], stretch.service.approach, events, {}, vpls_m)
        chosen, both_m = self._switch(*candidates), (vpls_m[Smoothing.DFREE], vpls_m[Smoothing.IFREE])
        return Navigated(
            chosen,
            stretch.service.approach,
            events,
            {Notice.HYBRID_USES_IFREE: (chosen.method == Smoothing.IFREE, both_m)},
            vpls_m,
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

        use = (exclusion == Exclusion.NONE) & service.is_known
        fix = self._positioner.solve(ranges, long, use, station, service.path, service.anomalies)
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

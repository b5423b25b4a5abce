"""Mode `raim`: the checker's results as positions, protection levels, guidance and alerts."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from airborne.alerts import Alert, as_flags, judge_solution
from airborne.fix import Fix, clock_offset_s
from airborne.guidance import Guidance, guidance
from airborne.link.correction_stream import CurrentCorrections
from airborne.link.inbox import Stretch
from airborne.protection import LARGEST_LEVEL_M, Levels
from airborne.raim.checker import Checker
from airborne.raim.history import BatchRanges
from airborne.raim.settings import RaimSettings
from airborne.settings import AirborneSettings
from airborne.shortlist import Shortlist
from airborne.solutions import RAIM, Candidate, Navigated
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.categories import Category
from gnss_models.constellations import Band
from gnss_models.orbits import OrbitTable
from gnss_models.signals import GAMMA, PAIR_BANDS, Smoothing, ionosphere_free_m
from messages.station import Approach
from receiver.events import ExclusionEvents
from receiver.exclusions import Exclusion, ExclusionArray, add_reasons
from receiver.monitors.screening import Screened
from receiver.tracking.motion import Measurements


def _levels(levels_m: FloatArray) -> Levels:
    sigma_m, fault_free_m, faulted_m = np.minimum(levels_m, LARGEST_LEVEL_M).T
    absent = np.full_like(sigma_m, np.nan)
    return Levels(sigma_m, fault_free_m, absent, absent, absent, faulted_m, absent, absent, absent, absent)


class RaimNavigator:
    def __init__(
        self,
        checker: Checker,
        orbits: OrbitTable,
        shortlist: Shortlist,
        settings: AirborneSettings,
        raim: RaimSettings,
        category: Category,
        approach: Approach | None,
    ) -> None:
        self._checker, self._settings, self._raim, self._category, self._approach = (
            checker,
            settings,
            raim,
            category,
            approach,
        )
        self._orbits, self._shortlist = orbits, shortlist
        self._smoothing = Smoothing.IFREE if raim.frequencies == 2 else Smoothing.SFCS
        self._events = ExclusionEvents("airborne", "raim")

    def prepare(self, time_ns: IntArray, sats: IntArray) -> tuple[IntArray, BoolArray]:
        """No station names an ephemeris, or withholds a satellite."""
        shape = (len(time_ns), len(sats))
        return np.full(shape, -1), np.ones(shape, dtype=bool)

    def _ranges(self, measured: Measurements, ephemeris: IntArray, use: BoolArray) -> list[BatchRanges]:
        block, states, smoothing = measured.block, measured.states, self._smoothing
        first_m, second_m = block.tracks.code_m
        code_m = (
            ionosphere_free_m(first_m, second_m, GAMMA[block.signal_pair]) if self._raim.frequencies == 2 else first_m
        )
        epoch, column = cell = np.nonzero(use)
        rows = BatchRanges(
            sat=block.sats[column],
            ephemeris=ephemeris[cell],
            signal_pair=block.signal_pair[column],
            lock_s=block.age_s[smoothing][cell],
            noise_factor=block.noise_factor[smoothing, 0, column],
            first_code_m=first_m[cell],
            code_m=code_m[cell],
            carrier_m=(block.range_m - block.code_minus_carrier_m)[smoothing][cell],
            velocity_m_s=(states.position_m - states.previous_position_m)[cell] / block.interval_s[epoch],
        )
        cuts = np.searchsorted(epoch, np.arange(len(use) + 1))
        return [rows.take(slice(start, end)) for start, end in pairwise(cuts)]

    def _guidance(self, position_m: FloatArray) -> Guidance:
        """The mode's own limits take the category's place. Those that an approach sets still hold."""
        guide, approach, raim = guidance(position_m, self._approach, self._category), self._approach, self._raim
        val_m = np.where(bool(approach and approach.fasval_m), np.minimum(guide.val_m, raim.val_m), raim.val_m)
        lal_m = np.where(bool(approach and approach.faslal_m), np.minimum(guide.lal_m, raim.lal_m), raim.lal_m)
        return replace(guide, val_m=val_m, lal_m=lal_m)

    def _reasons(self, measured: Measurements, ephemeris: IntArray, screened: Screened) -> ExclusionArray:
        """Why each satellite is not offered to the checker."""
        block = measured.block
        # With no station to cancel it, a signal's group delay must be known. Those of B1C and B2a are not.
        lacks_delay = np.isnan(self._orbits.group_delay_m(ephemeris, block.signal_pair))
        lacks_delay &= (self._raim.frequencies == 2) | (PAIR_BANDS[block.signal_pair, 0] != Band.L1)
        # One epoch gives a carrier no history, and an orbit no velocity.
        is_new = (block.age_s[self._smoothing] == 0) | np.isnan(measured.states.previous_clock_m)
        tests = [(lacks_delay, Exclusion.NO_GROUP_DELAY), (is_new, Exclusion.JUST_ACQUIRED)]
        reasons = add_reasons(screened.exclusion[self._smoothing], tests)
        epochs = zip(reasons == Exclusion.NONE, measured.motion.elevation_rad, strict=True)
        is_surplus = [self._shortlist.left_off(block.sats, use, use, elevation) for use, elevation in epochs]
        return add_reasons(reasons, [(np.array(is_surplus), Exclusion.SURPLUS)])

    def navigate(self, measured: Measurements, ephemeris: IntArray, screened: Screened, stretch: Stretch) -> Navigated:
        block, reasons = measured.block, self._reasons(measured, ephemeris, screened)
        epochs = zip(
            block.time_ns.tolist(),
            self._ranges(measured, ephemeris, reasons == Exclusion.NONE),
            measured.motion.position_m,
            strict=True,
        )
        each = [self._checker.advance(*epoch) for epoch in epochs]
        found = {name: np.array([getattr(checked, name) for checked in each]) for name in vars(each[0])}
        blamed_at, blamed_over = found["blamed"][..., block.sats].swapaxes(0, 1)
        exclusion = add_reasons(reasons, [(~np.isnan(blamed_at), Exclusion.RESIDUAL)])
        use, unknown, count = exclusion == Exclusion.NONE, np.full(exclusion.shape, np.nan), len(each)
        fix = Fix(
            position_m=found["position_m"],
            clock_offset_s=clock_offset_s(measured, found["position_m"], use),
            distance_m=np.full(count, np.nan),
            satellites=np.count_nonzero(use, axis=1),
            spare_satellites=found["spare"],
            receivers=np.zeros(count, dtype=np.int64),
            h1_protected=np.ones(count, dtype=bool),  # there is no reference receiver to fail
            chi_square=found["square"],
            chi_square_limit=found["threshold"],
            time_tag_error_s=np.full(count, np.nan),
            vertical=_levels(found["levels_m"][:, 0]),
            lateral=_levels(found["levels_m"][:, 1]),
            sigma_m=unknown,
            residual_m=unknown,
            s_vertical=unknown,
            excluded_at=blamed_at,
            excluded_over=blamed_over,
        )
        guide = self._guidance(fix.position_m)
        too_few = fix.spare_satellites < self._settings.min_spare_satellites
        alerts = judge_solution(fix, guide) | as_flags({Alert.TOO_FEW_SATELLITES: too_few}, count)
        evidence = screened.evidence | {Exclusion.RESIDUAL: (blamed_at, blamed_over)}
        none = CurrentCorrections.none(exclusion.shape, np.full(count, np.nan))
        chosen = Candidate(
            np.full(count, RAIM), fix, guide, alerts, none, exclusion, block.age_s[self._smoothing], unknown
        )
        return Navigated(
            chosen, self._approach, self._events.until_lost(block.time_ns, block.sats, exclusion, evidence), {}, {}
        )

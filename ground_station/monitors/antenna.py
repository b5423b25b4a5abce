"""What one receiver's own measurements say of its antenna: is it where it was typed, and has it stayed there?"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gnss_models.arrays import FloatArray, IntArray
from gnss_models.error_models import Gad, ground_receiver_sigma_m
from gnss_models.frames import enu_axes
from gnss_models.signals import Smoothing
from gnss_models.troposphere.unb import TroposphereSettings
from ground_station.monitors.restart import CodeEpochs, RestartMonitor
from ground_station.monitors.survey import Standing, SurveyMonitor
from ground_station.monitors.time_tag import TimeTagScreen
from ground_station.settings import SurveySettings
from receiver.ephemeris_store import EphemerisStore
from receiver.exclusions import Exclusion
from receiver.monitors.screening import Screened
from receiver.settings import ChannelSettings
from receiver.tracking.satellite_states import SatelliteStates
from receiver.tracking.smoothing import SmoothedBlock
from receiver.tracking.standalone import Standalone


@dataclass(frozen=True)
class Sky:
    """The satellites as the typed antenna position would see them. Arrays are (epoch, satellite)."""

    ephemeris: IntArray
    states: SatelliteStates
    expected_m: FloatArray  # the range, but for the receiver's clock and the ionosphere; NaN below the mask
    direction: FloatArray  # ECEF


class AntennaMonitor:
    def __init__(
        self,
        antenna_m: FloatArray,
        store: EphemerisStore,
        survey: SurveySettings,
        channel: ChannelSettings,
        gad: Gad,
        troposphere: TroposphereSettings,
    ) -> None:
        monitors = channel.monitors
        self._store = store
        self._axes = enu_axes(antenna_m)
        self._step_k = monitors.restart_step_k
        self._standalone = Standalone(partial(ground_receiver_sigma_m, gad=gad), channel.receiver.mask_deg, troposphere)
        self.restart = RestartMonitor(monitors.restart_step_k) if monitors.enabled else None
        self.time_tags = TimeTagScreen() if monitors.enabled else None
        self.has_jumped = False  # with its carriers running, which is final
        self.survey = None
        if monitors.enabled and survey.enabled:
            self.survey = SurveyMonitor(antenna_m, survey, monitors.readmission_s)

    def process(self, block: SmoothedBlock, sky: Sky, screened: Screened) -> tuple[Standing, IntArray]:
        """Whether the receiver may be used at each epoch, as far as it can tell, and since when its carriers run."""
        unknown = np.full(len(block.time_ns), np.nan)
        standing = Standing(np.zeros(len(unknown), dtype=np.uint8), unknown, unknown)
        if self.restart is None:
            return standing, block.time_ns
        steps = self.restart.process(self._l1_code(block, sky, screened), block.sats)
        if self.survey:
            epochs = self.survey.sample_epochs(block.time_ns, steps.is_inconclusive)
            # Every range is offered. A wrong survey gets good ones screened out, and the fit drops a bad one.
            group_delay_m = self._store.orbits.group_delay_m(sky.ephemeris, block.signal_pair)
            fixes = self._standalone.solve(block, sky.states, group_delay_m, ~np.isnan(block.range_m), epochs)
            standing = self.survey.judge(block.time_ns, steps.is_inconclusive, epochs, fixes)
        is_jump = (screened.exclusion[Smoothing.SFCS] == Exclusion.ANTENNA_MOVED).any(axis=1)
        has_jumped = np.logical_or.accumulate(is_jump) | self.has_jumped
        self.has_jumped = bool(has_jumped[-1])
        has_moved = steps.has_stepped | has_jumped
        standing = Standing(
            reason=np.where(has_moved, np.uint8(Exclusion.ANTENNA_MOVED), standing.reason),
            value=np.where(has_moved, steps.sigmas, standing.value),
            threshold=np.where(has_moved, self._step_k, standing.threshold),
        )
        return standing, steps.unbroken_since_ns

    def _l1_code(self, block: SmoothedBlock, sky: Sky, screened: Screened) -> CodeEpochs:
        is_in_doubt = block.doubtful[Smoothing.SFCS] | screened.iono.sfcs_flagged
        return CodeEpochs(
            time_ns=block.time_ns,
            correction_m=np.where(is_in_doubt, np.nan, sky.expected_m - block.range_m[Smoothing.SFCS]),
            variance_m2=screened.variance_m2[Smoothing.SFCS],
            is_carried=(block.age_s[Smoothing.SFCS] > 0) & ~np.isnan(sky.expected_m),
            ephemeris=sky.ephemeris,
            direction=sky.direction @ self._axes.T,
        )

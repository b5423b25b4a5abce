"""Carrier smoothing: SFCS, DFree, IFree and the short SFCS of GAST D (Konno 2007, sections 2.2.2 and 4.3)."""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, zero_nan
from gnss_models.error_models import GAST_D_TIME_CONSTANT_S, ifree_noise_factor
from gnss_models.signals import (
    GAMMA,
    Band,
    Smoothing,
    System,
    divergence_free_carrier_m,
    ionosphere_free_m,
    system_of,
)
from receiver.memory import LastTime, Previous, Recurrence, RunningSum
from receiver.observations import ObservationBlock, is_p_code
from receiver.settings import ReceiverSettings
from receiver.tracking.filter_variance import FilterVariance
from receiver.tracking.pairing import Pairing, second_bands
from receiver.tracking.slips import SlipDetector, Tracks


@dataclass(frozen=True)
class SmoothedBlock:
    """Arrays are (smoothing, epoch, satellite) unless noted. Steps run from the epoch before; NaN at a restart."""

    time_ns: IntArray
    sats: IntArray
    second_band: IntArray  # (satellite)
    interval_s: FloatArray  # (epoch, 1)
    raw_code_m: FloatArray  # (epoch, satellite), on L1
    range_m: FloatArray  # NaN where a signal is missing
    doubtful: BoolArray
    age_s: FloatArray
    variance_factor: FloatArray  # noise variance over that of a converged L1 filter
    noise_factor: FloatArray  # (smoothing, 1, satellite): sigma of its code over that of L1
    divergence_m: FloatArray  # the code's step less the carrier's
    innovation_m: FloatArray  # raw code less the last smoothed range carried forward
    code_minus_carrier_m: FloatArray  # smoothed; each arc starts anywhere
    cn0_db_hz: FloatArray  # (epoch, satellite), on L1
    carrier_step_m: FloatArray
    range_step_m: FloatArray
    iono_step_m: FloatArray  # (epoch, satellite)
    iono_age_s: FloatArray  # (epoch, satellite): since either carrier restarted
    is_p_code: BoolArray  # (2, epoch, satellite), for L1 and the second band
    tracks: Tracks  # the raw pair


def time_constant_s(smoothing: Smoothing, settings: ReceiverSettings) -> float:
    return GAST_D_TIME_CONSTANT_S if smoothing == Smoothing.SFCS_30 else settings.time_constant_s


def code_weights(gamma: FloatArray, settings: ReceiverSettings) -> FloatArray:
    """Share of the L1 code and of the second code in each smoothed range: (2, smoothing, 1, satellite)."""
    second = np.stack(
        [np.zeros_like(gamma), np.full_like(gamma, settings.dfree_code == "L5"), 1 / (1 - gamma), 0 * gamma]
    )
    return np.stack([1 - second, second])[:, :, None, :]


def code_bias_variance_m2(differs: BoolArray, second_band: IntArray, settings: ReceiverSettings) -> FloatArray:
    """What it costs where two receivers track different codes. `differs` is (2, smoothing, epoch, satellite)."""
    return (differs * code_weights(GAMMA[second_band], settings) ** 2).sum(axis=0) * settings.code_bias_sigma_m**2


class Smoother:
    def __init__(self, settings: ReceiverSettings, pairing: Pairing) -> None:
        self._settings = settings
        self.pairing = pairing  # a change restarts the second band
        self._wanted = np.array([system.label in settings.constellations for system in System])
        self._slips = SlipDetector(settings)
        self._restarts, self._iono_restarts = LastTime((len(Smoothing),)), LastTime()
        self._filter, self._variance = Recurrence(), FilterVariance(settings.code_correlation_time_s)
        self._last_offset, self._divergence_sum = Previous(0.0), RunningSum((len(Smoothing),))
        self._time_constant_s = np.array([time_constant_s(each, settings) for each in Smoothing])[:, None, None]
        self.slip_count = 0
        self.clock_step_count = 0

    def process(self, block: ObservationBlock) -> SmoothedBlock:
        settings, block = self._settings, block.of_satellites(self._wanted[system_of(block.sats)])
        if not len(block.sats):
            # One empty column makes sums over satellites NaN, as they are in a longer block, and not zero.
            block = ObservationBlock.blank(block.time_ns, np.zeros(1, dtype=np.int64))
        second_band = second_bands(self.pairing, block.sats)
        gamma, tracks = GAMMA[second_band], self._slips.process(block, second_band)
        self.slip_count += tracks.slips
        self.clock_step_count += tracks.clock_steps

        dfree_band = int(settings.dfree_code == "L5")
        has_both = ~np.isnan(tracks.code_m).any(axis=0)

        def filter_inputs(pair_m: FloatArray, dfree_m: FloatArray) -> FloatArray:
            return np.stack([pair_m[0], dfree_m, ionosphere_free_m(pair_m[0], pair_m[1], gamma), pair_m[0]])

        code_m = filter_inputs(tracks.code_m, np.where(has_both, tracks.code_m[dfree_band], np.nan))
        code_step_m = filter_inputs(tracks.code_step_m, tracks.code_step_m[dfree_band])
        dfree_step_m = divergence_free_carrier_m(
            tracks.carrier_step_m[dfree_band], tracks.iono_step_m * gamma**dfree_band
        )
        carrier_step_m = filter_inputs(tracks.carrier_step_m, dfree_step_m)

        # Eq. 2-12 written for smoothed less raw code, which stays small and needs no ambiguity.
        # The weight is 1/k until the filter is as old as its time constant.
        divergence_m = code_step_m - carrier_step_m
        age_s = self._restarts.age_s(np.isnan(divergence_m), block.time_ns, block.sats)
        memory_s = np.minimum(age_s + tracks.interval_s, np.maximum(self._time_constant_s, tracks.interval_s))
        weight = tracks.interval_s / memory_s
        offset_m = self._filter(1 - weight, (weight - 1) * zero_nan(divergence_m), block.sats)
        innovation_m = divergence_m - self._last_offset(offset_m, block.sats)
        # A young filter moves mostly by code noise, which a rate must not carry forward.
        code_pull_m = np.where(age_s >= self._time_constant_s, weight * innovation_m, 0.0)

        raw_less_carrier_m = self._divergence_sum(zero_nan(divergence_m), block.sats)

        ones = np.ones_like(gamma)
        noise = np.stack([ones, ones * settings.kappa**dfree_band, ifree_noise_factor(gamma, settings.kappa), ones])
        start_up = self._variance.factor(weight, tracks.interval_s, block.sats)
        return SmoothedBlock(
            time_ns=block.time_ns,
            sats=block.sats,
            second_band=second_band,
            interval_s=tracks.interval_s,
            raw_code_m=block.code_m[Band.L1],
            range_m=code_m + offset_m,
            doubtful=tracks.doubtful[[0, dfree_band, 1, 0]],
            age_s=age_s,
            variance_factor=noise[:, None, :] ** 2 * start_up,
            noise_factor=noise[:, None, :],
            divergence_m=divergence_m,
            innovation_m=innovation_m,
            code_minus_carrier_m=raw_less_carrier_m + offset_m,
            cn0_db_hz=block.cn0_db_hz[Band.L1],
            carrier_step_m=carrier_step_m,
            range_step_m=carrier_step_m + code_pull_m,
            iono_step_m=tracks.iono_step_m,
            iono_age_s=self._iono_restarts.age_s(np.isnan(tracks.iono_step_m), block.time_ns, block.sats),
            is_p_code=is_p_code(tracks.tracking),
            tracks=tracks,
        )

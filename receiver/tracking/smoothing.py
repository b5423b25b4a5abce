"""Carrier smoothing: SFCS, DFree, IFree and the short SFCS of GAST D (Konno 2007, sections 2.2.2 and 4.3)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_models.arrays import BoolArray, FloatArray, IntArray, zero_nan
from gnss_models.constellations import System, system_of
from gnss_models.error_models import GAST_D_TIME_CONSTANT_S, ifree_noise_factor
from gnss_models.signals import GAMMA, PAIR_BANDS, Smoothing, divergence_free_carrier_m, ionosphere_free_m
from receiver.memory import LastTime, Previous, Recurrence, RunningSum
from receiver.observations import ObservationBlock, is_p_code
from receiver.settings import ReceiverSettings
from receiver.tracking.filter_variance import FilterVariance
from receiver.tracking.pairing import Pairing, signal_pairs
from receiver.tracking.slips import SlipDetector, Tracks


@dataclass(frozen=True)
class SmoothedBlock:
    """Arrays are (smoothing, epoch, satellite) unless noted. Steps run from the epoch before; NaN at a restart.

    "L1" stands for the first signal of a satellite's pair, which for BeiDou is B1I or B1C.
    """

    time_ns: IntArray
    sats: IntArray
    signal_pair: IntArray  # (satellite)
    dfree_is_on_second_code: bool
    interval_s: FloatArray  # (epoch, 1)
    raw_code_m: FloatArray  # (epoch, satellite), on L1
    has_second_code: BoolArray  # (epoch, satellite), with or without its carrier
    range_m: FloatArray  # NaN where a signal is missing
    doubtful: BoolArray
    age_s: FloatArray
    time_constant_s: FloatArray  # (smoothing, 1, 1)
    code_weight: FloatArray  # of this epoch's code in the smoothed range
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

    def select(self, epochs: slice) -> "SmoothedBlock":
        """Return a block of only these epochs."""
        if len(time_ns := self.time_ns[epochs]) == len(self.time_ns):
            return self
        tracks = replace(self.tracks, **_by_epoch(self.tracks, epochs))
        return replace(self, time_ns=time_ns, tracks=tracks, **_by_epoch(self, epochs))


def _by_epoch(arrays: SmoothedBlock | Tracks, epochs: slice) -> dict[str, Any]:
    """These epochs of each array that has an axis of epochs. An axis of length 1 stands for all epochs."""
    return {
        name: values[..., epochs, :]
        for name, values in vars(arrays).items()
        if isinstance(values, np.ndarray) and values.ndim > 1 and values.shape[-2] > 1
    }


def time_constant_s(smoothing: Smoothing, settings: ReceiverSettings) -> float:
    return GAST_D_TIME_CONSTANT_S if smoothing == Smoothing.SFCS_30 else settings.time_constant_s


def by_smoothing(*, l1: NDArray[Any], dfree: NDArray[Any], ifree: NDArray[Any]) -> NDArray[Any]:
    """Stack values in the order of Smoothing. Both SFCS filters take those of L1."""
    return np.stack([l1, dfree, ifree, l1])


def code_weights(gamma: FloatArray, settings: ReceiverSettings) -> FloatArray:
    """Share of the L1 code and of the second code in each smoothed range: (2, smoothing, 1, satellite)."""
    of_second = by_smoothing(
        l1=np.zeros_like(gamma),
        dfree=np.full_like(gamma, settings.dfree_code == "L5"),
        ifree=1 / (1 - gamma),
    )
    return np.stack([1 - of_second, of_second])[:, :, None, :]


def code_bias_variance_m2(differs: BoolArray, signal_pair: IntArray, settings: ReceiverSettings) -> FloatArray:
    """The variance added where two receivers track different codes. `differs` is (2, smoothing, epoch, satellite)."""
    return (differs * code_weights(GAMMA[signal_pair], settings) ** 2).sum(axis=0) * settings.code_bias_sigma_m**2


def _filter_inputs(pair_m: FloatArray, dfree_m: FloatArray, gamma: FloatArray) -> FloatArray:
    """What each filter takes from a pair of values on L1 and the second band. DFree's input is given apart."""
    l1_m, second_m = pair_m
    return by_smoothing(l1=l1_m, dfree=dfree_m, ifree=ionosphere_free_m(l1_m, second_m, gamma))


class Smoother:
    """Runs the four filters side by side on one receiver's observations."""

    def __init__(self, settings: ReceiverSettings, pairing: Pairing) -> None:
        self._settings = settings
        self.pairing = pairing  # a change restarts the second band
        self._system_is_used = np.array([system.label in settings.constellations for system in System])
        self._dfree_band = int(settings.dfree_code == "L5")  # 0 for L1, 1 for the second band
        self._time_constant_s = np.array([time_constant_s(each, settings) for each in Smoothing])[:, None, None]
        self._slips = SlipDetector(settings)
        self._restarts = LastTime((len(Smoothing),))
        self._iono_restarts = LastTime()
        self._filter = Recurrence()
        self._variance = FilterVariance(settings.code_correlation_time_s)
        self._last_offset = Previous(0.0)
        self._divergence_sum = RunningSum((len(Smoothing),))
        self.slip_count = 0
        self.clock_step_count = 0

    def process(self, observations: ObservationBlock) -> SmoothedBlock:
        """Smooth the next epochs, of the constellations that are in use."""
        block = self._of_used_systems(observations)
        time_ns, sats = block.time_ns, block.sats
        signal_pair = signal_pairs(self.pairing, sats)
        gamma = GAMMA[signal_pair]
        tracks = self._slips.process(block, signal_pair)
        self.slip_count += tracks.slips
        self.clock_step_count += tracks.clock_steps
        code_m, code_step_m, carrier_step_m = self._inputs(tracks, gamma)

        divergence_m = code_step_m - carrier_step_m
        age_s = self._restarts.age_s(np.isnan(divergence_m), time_ns, sats)
        weight = self._code_weight(age_s, tracks.interval_s)
        # Eq. 2-12 written for smoothed less raw code, which stays small and needs no ambiguity.
        offset_m = self._filter(1 - weight, (weight - 1) * zero_nan(divergence_m), sats)
        innovation_m = divergence_m - self._last_offset(offset_m, sats)
        # A young filter moves mostly by code noise, which a rate must not carry forward.
        code_pull_m = np.where(age_s >= self._time_constant_s, weight * innovation_m, 0.0)
        raw_less_carrier_m = self._divergence_sum(zero_nan(divergence_m), sats)

        noise_factor = self._noise_factor(gamma)
        start_up_factor = self._variance.factor(weight, tracks.interval_s, sats)
        l1_doubtful, second_doubtful = tracks.doubtful
        (first_band, second_band), columns = PAIR_BANDS[signal_pair].T, np.arange(len(sats))
        return SmoothedBlock(
            time_ns=time_ns,
            sats=sats,
            signal_pair=signal_pair,
            dfree_is_on_second_code=bool(self._dfree_band),
            interval_s=tracks.interval_s,
            raw_code_m=np.ascontiguousarray(block.code_m[first_band, :, columns].T),
            has_second_code=~np.isnan(block.code_m[second_band, :, columns]).T,
            range_m=code_m + offset_m,
            doubtful=by_smoothing(l1=l1_doubtful, dfree=tracks.doubtful[self._dfree_band], ifree=second_doubtful),
            age_s=age_s,
            time_constant_s=self._time_constant_s,
            code_weight=weight,
            variance_factor=noise_factor**2 * start_up_factor,
            noise_factor=noise_factor,
            divergence_m=divergence_m,
            innovation_m=innovation_m,
            code_minus_carrier_m=raw_less_carrier_m + offset_m,
            cn0_db_hz=np.ascontiguousarray(block.cn0_db_hz[first_band, :, columns].T),
            carrier_step_m=carrier_step_m,
            range_step_m=carrier_step_m + code_pull_m,
            iono_step_m=tracks.iono_step_m,
            iono_age_s=self._iono_restarts.age_s(np.isnan(tracks.iono_step_m), time_ns, sats),
            is_p_code=is_p_code(tracks.tracking),
            tracks=tracks,
        )

    def _of_used_systems(self, observations: ObservationBlock) -> ObservationBlock:
        block = observations.of_satellites(self._system_is_used[system_of(observations.sats)])
        if len(block.sats):
            return block
        # One empty column makes sums over satellites NaN, as they are in a longer block, and not zero.
        return ObservationBlock.blank(block.time_ns, np.zeros(1, dtype=np.int64))

    def _inputs(self, tracks: Tracks, gamma: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each filter's code, the step of that code, and the step of the carrier that smooths it."""
        band = self._dfree_band
        has_both_bands = ~np.isnan(tracks.code_m).any(axis=0)
        dfree_code_m = np.where(has_both_bands, tracks.code_m[band], np.nan)
        iono_step_on_band_m = tracks.iono_step_m * gamma**band
        dfree_carrier_step_m = divergence_free_carrier_m(tracks.carrier_step_m[band], iono_step_on_band_m)
        return (
            _filter_inputs(tracks.code_m, dfree_code_m, gamma),
            _filter_inputs(tracks.code_step_m, tracks.code_step_m[band], gamma),
            _filter_inputs(tracks.carrier_step_m, dfree_carrier_step_m, gamma),
        )

    def _code_weight(self, age_s: FloatArray, interval_s: FloatArray) -> FloatArray:
        """The newest code's weight. It is 1/k at the k-th epoch, until the filter is as old as its time constant."""
        longest_memory_s = np.maximum(self._time_constant_s, interval_s)
        return interval_s / np.minimum(age_s + interval_s, longest_memory_s)

    def _noise_factor(self, gamma: FloatArray) -> FloatArray:
        """The sigma of each filter's code over that of the L1 code: (smoothing, 1, satellite)."""
        kappa = self._settings.kappa
        ones = np.ones_like(gamma)
        factor = by_smoothing(l1=ones, dfree=ones * kappa**self._dfree_band, ifree=ifree_noise_factor(gamma, kappa))
        return factor[:, None, :]

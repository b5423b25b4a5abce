"""Continuity of each channel: loss of lock, cycle slips and receiver clock steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gnss_models.arrays import BoolArray, ByteArray, FloatArray, IntArray, median_or_zero, zero_nan
from gnss_models.gps_time import SECOND_NS
from gnss_models.signals import GAMMA, MILLISECOND_M, PAIR_BANDS, divergence_free_carrier_m, l1_iono_from_carriers_m
from receiver.memory import NEVER_NS, LastTime, Previous, Recurrence, previous_rows
from receiver.observations import HALF_CYCLE, LOSS_OF_LOCK, ObservationBlock
from receiver.settings import ReceiverSettings

_NOISE_MEMORY_S, _NOISE_MEMORY_EPOCHS = 100.0, 20  # whichever is longer


@dataclass(frozen=True)
class Tracks:
    """Arrays are (2, epoch, satellite), for the two signals. A step is NaN where the channel restarts."""

    interval_s: FloatArray  # (epoch, 1)
    code_m: FloatArray  # NaN without a carrier too
    carrier_m: FloatArray
    half_cycle: BoolArray
    code_step_m: FloatArray
    carrier_step_m: FloatArray  # with any clock step that the code took
    iono_step_m: FloatArray  # (epoch, satellite), on L1
    doubtful: BoolArray  # a jump that later epochs must explain; one on L1 puts both bands in doubt
    tracking: ByteArray
    slips: int
    clock_steps: int

    def pairs(self, epoch: IntArray, column: IntArray) -> dict[str, Any]:
        """What carrier navigation takes of these cells, as (cell, band)."""
        names = ("half_cycle", "tracking", "code_m", "carrier_m")
        return {name: getattr(self, name)[:, epoch, column].T for name in names}


def _median_of_three(a: FloatArray, b: FloatArray, c: FloatArray) -> FloatArray:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


class SlipDetector:
    def __init__(self, settings: ReceiverSettings) -> None:
        self._settings = settings
        self._last_time_ns = NEVER_NS
        self._code, self._carrier, self._state = Previous(np.nan), Previous(np.nan), Previous(0)
        self._rate, self._earlier_rate, self._limit = Previous(np.nan), Previous(np.nan), Previous(np.nan)
        self._noise, self._last_noise = Recurrence(), Previous(0.0)
        self._code_jumped, self._last_code_jump = Previous(False), LastTime((2,))

    def process(self, block: ObservationBlock, signal_pair: IntArray) -> Tracks:
        sats, gamma = block.sats, GAMMA[signal_pair]
        bands = PAIR_BANDS[signal_pair].T[:, None, :]
        cells = bands * block.code_m[0].size + np.arange(block.code_m[0].size).reshape(len(block), len(sats))
        code_m, carrier_m, flags, tracking = (values.take(cells) for values in block.arrays[:4])
        code_m = np.where(np.isnan(carrier_m), np.nan, code_m)
        interval_s = (block.time_ns - previous_rows(self._last_time_ns, block.time_ns))[:, None] / SECOND_NS
        if (interval_s <= 0).any():
            raise ValueError("epochs must come in time order, each once")
        self._last_time_ns = int(block.time_ns[-1])

        # A steady half-cycle flag is harmless. A change of it, of the band or of the tracked code moves the carrier.
        state = (bands * 256 + tracking) * 4 + (flags & HALF_CYCLE)
        locked = (state == self._state(state, sats)) & (flags & LOSS_OF_LOCK == 0)
        locked &= interval_s <= self._settings.max_gap_s
        interval_s = np.minimum(interval_s, self._settings.max_gap_s)
        code_step_m = code_m - self._code(code_m, sats)
        carrier_step_m = np.where(locked & ~np.isnan(code_step_m), carrier_m - self._carrier(carrier_m, sats), np.nan)
        clock_steps = np.rint(median_or_zero(np.rint((code_step_m[0] - carrier_step_m[0]) / MILLISECOND_M)))
        carrier_step_m += clock_steps[:, None] * MILLISECOND_M

        slipped, impossible, doubtful = self._test_carriers(
            carrier_step_m[0] - carrier_step_m[1], gamma, interval_s, sats
        )
        code_jumped = self._test_codes(code_step_m, np.where(slipped, np.nan, carrier_step_m), gamma, interval_s, sats)
        # The jump may be an outlier of the code, so the filter restarts on the epoch after it.
        # Any slip that matters shows on L1, so a jump of the second code alone spares the carriers.
        first_jumped, second_jumped = self._code_jumped(code_jumped, sats)
        broken = slipped | first_jumped
        slips = np.count_nonzero(broken & ~np.isnan(carrier_step_m[0]))
        carrier_step_m[:, broken] = np.nan
        code_step_m[1, second_jumped] = np.nan
        recent_jump = self._last_code_jump.age_s(code_jumped, block.time_ns, sats) <= self._settings.code_jump_hold_s
        return Tracks(
            interval_s=interval_s,
            code_m=code_m,
            carrier_m=carrier_m,
            half_cycle=flags & HALF_CYCLE != 0,
            code_step_m=code_step_m,
            carrier_step_m=carrier_step_m,
            iono_step_m=l1_iono_from_carriers_m(carrier_step_m[0], carrier_step_m[1], gamma),
            doubtful=recent_jump | recent_jump[0] | (doubtful & ~broken) | impossible,
            tracking=tracking,
            slips=int(slips),
            clock_steps=int(np.count_nonzero(clock_steps)),
        )

    def _test_carriers(
        self, step_m: FloatArray, gamma: FloatArray, interval_s: FloatArray, sats: IntArray
    ) -> tuple[BoolArray, BoolArray, BoolArray]:
        """Slips, those of them that no front could explain, and doubts, from the difference of the two carriers.

        The edge of an ionosphere front jumps like a slip, and restarting IFree there would lose it
        when it is needed most. But a front's rate lasts and a slip's does not, so the next epoch decides.
        """
        settings = self._settings
        limit_m_s = settings.slip_threshold_m / interval_s + settings.slip_threshold_growth_m_s
        rate_m_s = step_m / interval_s
        impossible = np.abs(rate_m_s) > limit_m_s + settings.max_iono_rate_m_s * (gamma - 1)
        rate_m_s[impossible] = np.nan
        last_m_s = self._rate(rate_m_s, sats)
        earlier_m_s = zero_nan(self._earlier_rate(last_m_s, sats))
        last_limit_m_s = self._limit(np.broadcast_to(limit_m_s, rate_m_s.shape).copy(), sats)
        # If the second carrier has now dropped out, nothing can clear the last epoch's doubt.
        next_m_s = np.where(np.isnan(rate_m_s), earlier_m_s, rate_m_s)
        stood_out = np.abs(last_m_s - _median_of_three(earlier_m_s, last_m_s, next_m_s)) > last_limit_m_s
        return impossible | stood_out, impossible, np.abs(rate_m_s - zero_nan(last_m_s)) > limit_m_s

    def _test_codes(
        self,
        code_step_m: FloatArray,
        carrier_step_m: FloatArray,
        gamma: FloatArray,
        interval_s: FloatArray,
        sats: IntArray,
    ) -> BoolArray:
        """Jumps of code less carrier: the only test with one frequency, and it sees slips that cancel between two."""
        iono_m = zero_nan(l1_iono_from_carriers_m(carrier_step_m[0], carrier_step_m[1], gamma))
        expected_m = divergence_free_carrier_m(carrier_step_m, np.stack([iono_m, gamma * iono_m]))
        jump_m, settings = np.abs(code_step_m - expected_m), self._settings
        # A low or weak satellite is noisy enough to pass a fixed limit now and then, so the limit follows its noise.
        weight = np.minimum(interval_s / _NOISE_MEMORY_S, 1 / _NOISE_MEMORY_EPOCHS) * np.ones_like(jump_m)
        drive_m2 = weight * np.minimum(zero_nan(jump_m), settings.code_jump_m) ** 2
        noise_m2 = self._last_noise(self._noise((1 - weight) * ~np.isnan(code_step_m), drive_m2, sats), sats)
        return jump_m > np.maximum(settings.code_jump_m, settings.code_jump_k * np.sqrt(noise_m2))

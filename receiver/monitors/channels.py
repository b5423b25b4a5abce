"""What one receiver's channels look like, for people and for site surveys. Nothing navigates with it."""

from dataclasses import dataclass, fields, replace

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.signals import PAIR_WAVELENGTH_M, SPEED_OF_LIGHT_M_S, Smoothing
from receiver.exclusions import ExclusionArray
from receiver.monitors.iono_rate import IonoRates
from receiver.tracking.smoothing import SmoothedBlock

# Between them these hold both codes. SFCS has no use as code minus carrier, as the ionosphere is in it.
CMC_SMOOTHINGS = [Smoothing.DFREE, Smoothing.IFREE]
B_SMOOTHINGS = [Smoothing.SFCS, Smoothing.IFREE]


@dataclass(frozen=True)
class Channels:
    """Arrays are (epoch, satellite). From `cmc_m` to `b_factor`, a last axis holds the two smoothings above.

    A factor is what a value's sigma would be if each receiver's smoothed L1 code had a sigma of 1.
    """

    receiver: str
    time_ns: IntArray
    sats: IntArray
    elevation_rad: FloatArray
    exclusion: ExclusionArray
    iono_rate_m_s: FloatArray
    iono_threshold_m_s: FloatArray
    cmc_m: FloatArray  # smoothed code less carrier, with a constant of each arc's own
    cmc_age_s: FloatArray
    cmc_factor: FloatArray
    b_m: FloatArray
    b_age_s: FloatArray
    b_factor: FloatArray
    # Two raw combinations with no geometry in them. A last axis holds the value, and its step from the epoch before.
    widelane_m: FloatArray  # the widelane carrier less the narrowlane code, which shows the code's noise
    geometry_free_m: FloatArray  # L1 less the second carrier, which shows the carrier's
    step_s: FloatArray
    second_mhz: FloatArray

    def at(self, epochs: IntArray | BoolArray) -> "Channels":
        """These epochs alone, given by a mask or by rising indices."""
        if len(self.time_ns[epochs]) == len(self.time_ns):
            return self
        by_epoch = (field.name for field in fields(self) if field.name not in ("receiver", "sats"))
        return replace(self, **{name: getattr(self, name)[epochs] for name in by_epoch})


def channels_of(
    receiver: str, block: SmoothedBlock, elevation_rad: FloatArray, exclusion: ExclusionArray, iono: IonoRates
) -> Channels:
    """The B-values, and their part of the factor, are left for the station to fill in."""
    shape = (*exclusion.shape, 2)

    def pair(values: FloatArray, smoothings: list[Smoothing]) -> FloatArray:
        return np.broadcast_to(values[smoothings].transpose(1, 2, 0), shape)

    tracks = block.tracks
    first_m, second_m = PAIR_WAVELENGTH_M[block.signal_pair].T
    code_m = np.stack([tracks.code_m, tracks.code_step_m], axis=-1)
    carrier_m = np.stack([tracks.carrier_m, tracks.carrier_step_m], axis=-1)
    carrier_m[tracks.half_cycle] = np.nan
    ratio = (first_m / second_m)[:, None]  # of the frequencies
    wide_m = (carrier_m[0] - ratio * carrier_m[1]) / (1 - ratio)
    narrow_m = (code_m[0] + ratio * code_m[1]) / (1 + ratio)
    return Channels(
        receiver=receiver,
        time_ns=block.time_ns,
        sats=block.sats,
        elevation_rad=elevation_rad,
        exclusion=exclusion,
        iono_rate_m_s=iono.rate_m_s,
        iono_threshold_m_s=iono.threshold_m_s,
        cmc_m=pair(block.code_minus_carrier_m, CMC_SMOOTHINGS),
        cmc_age_s=pair(block.age_s, CMC_SMOOTHINGS),
        cmc_factor=pair(block.noise_factor, CMC_SMOOTHINGS),
        b_m=np.broadcast_to(np.nan, shape),
        b_age_s=pair(block.age_s, B_SMOOTHINGS),
        b_factor=pair(block.noise_factor, B_SMOOTHINGS),
        widelane_m=wide_m - narrow_m,
        geometry_free_m=carrier_m[0] - carrier_m[1],
        step_s=np.broadcast_to(block.interval_s, exclusion.shape),
        second_mhz=np.broadcast_to(SPEED_OF_LIGHT_M_S / second_m / 1e6, exclusion.shape),
    )

"""What one receiver's channels look like, for people and for site surveys. Nothing navigates with it."""

from dataclasses import dataclass, fields, replace

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.signals import Smoothing
from receiver.exclusions import ExclusionArray
from receiver.iono_monitor import IonoRates
from receiver.smoothing import SmoothedBlock


@dataclass(frozen=True)
class Channels:
    """Arrays are (epoch, satellite). A factor is a value's sigma over that of one converged L1 filter."""

    receiver: str
    time_ns: IntArray
    sats: IntArray
    elevation_rad: FloatArray
    exclusion: ExclusionArray
    iono_rate_m_s: FloatArray
    iono_threshold_m_s: FloatArray
    cmc_m: FloatArray  # smoothed code less divergence-free carrier, with a constant of each arc's own
    cmc_age_s: FloatArray
    cmc_factor: FloatArray
    b_m: FloatArray  # of SFCS, which every receiver has
    b_age_s: FloatArray
    b_factor: FloatArray

    def at(self, epochs: IntArray | BoolArray) -> "Channels":
        by_epoch = (field.name for field in fields(self) if field.name not in ("receiver", "sats"))
        return replace(self, **{name: getattr(self, name)[epochs] for name in by_epoch})


def channels_of(
    receiver: str, block: SmoothedBlock, elevation_rad: FloatArray, exclusion: ExclusionArray, iono: IonoRates
) -> Channels:
    """Without B-values, which take other receivers."""
    unknown = np.full(exclusion.shape, np.nan)
    return Channels(
        receiver=receiver,
        time_ns=block.time_ns,
        sats=block.sats,
        elevation_rad=elevation_rad,
        exclusion=exclusion,
        iono_rate_m_s=iono.rate_m_s,
        iono_threshold_m_s=iono.threshold_m_s,
        cmc_m=block.code_minus_carrier_m,
        cmc_age_s=block.age_s[Smoothing.DFREE],
        cmc_factor=np.sqrt(block.variance_factor[Smoothing.DFREE]),
        b_m=unknown,
        b_age_s=block.age_s[Smoothing.SFCS],
        b_factor=unknown,
    )

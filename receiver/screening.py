"""The checks on one receiver's channels that the ground and the aircraft both make."""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.signals import Band, Smoothing
from receiver.ephemeris_store import MISSING, UNHEALTHY, EphemerisStore
from receiver.exclusions import Exclusion, ExclusionArray, add_reasons
from receiver.iono_monitor import IonoRateMonitor, IonoRates
from receiver.settings import IonoMonitorSettings, ReceiverSettings
from receiver.smoothing import SmoothedBlock


def only_for(*smoothings: Smoothing) -> BoolArray:
    """A mask for the first axis of a (smoothing, epoch, satellite) array."""
    return np.array([smoothing in smoothings for smoothing in Smoothing])[:, None, None]


_DUAL_FREQUENCY = only_for(Smoothing.DFREE, Smoothing.IFREE)
_DFREE = only_for(Smoothing.DFREE)


@dataclass(frozen=True)
class Screened:
    exclusion: ExclusionArray  # (smoothing, epoch, satellite)
    iono: IonoRates


class ChannelScreen:
    def __init__(self, settings: ReceiverSettings, monitor: IonoMonitorSettings, store: EphemerisStore) -> None:
        self._settings, self._store = settings, store
        self.monitor = IonoRateMonitor(monitor, settings.time_constant_s)

    def process(
        self,
        block: SmoothedBlock,
        ephemeris: IntArray,
        elevation_rad: FloatArray,
        turn_rate_rad_s: FloatArray | None = None,
    ) -> Screened:
        below_mask = elevation_rad < np.radians(self._settings.mask_deg)
        iono = self.monitor.process(block, np.where(below_mask, np.nan, elevation_rad), turn_rate_rad_s)
        l5_unhealthy = self._store.l5_unhealthy(block.time_ns, block.sats) & (block.second_band == Band.L5)
        missing = np.isnan(block.range_m)
        exclusion = add_reasons(
            np.zeros(missing.shape, dtype=np.uint8),
            [
                (np.isnan(block.raw_code_m), Exclusion.NOT_TRACKED),
                (ephemeris == UNHEALTHY, Exclusion.UNHEALTHY),
                (ephemeris == MISSING, Exclusion.NO_EPHEMERIS),
                (below_mask, Exclusion.BELOW_MASK),
                (missing[Smoothing.SFCS], Exclusion.NO_CARRIER),
                (missing, Exclusion.NO_SECOND_FREQUENCY),
                (_DUAL_FREQUENCY & l5_unhealthy & (not self._settings.use_unhealthy_l5), Exclusion.L5_UNHEALTHY),
                (block.doubtful, Exclusion.SUSPECTED_SLIP),
                (iono.excludes, Exclusion.IONO_RATE),
                (_DFREE & iono.settling, Exclusion.IONO_MONITOR_SETTLING),
            ],
        )
        return Screened(exclusion, iono)

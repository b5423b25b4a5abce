"""The checks on one receiver's channels that the ground and the aircraft both make."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.constellations import SignalPair
from gnss_models.signals import Smoothing
from receiver.ephemeris_store import GEOSTATIONARY, MISSING, UNHEALTHY, EphemerisStore
from receiver.events import Evidence
from receiver.exclusions import Exclusion, ExclusionArray, add_reasons
from receiver.monitors.code_carrier import CodeMonitors
from receiver.monitors.iono_rate import IonoRateMonitor, IonoRates
from receiver.monitors.readmission import Check, Readmission
from receiver.monitors.reception import ReceptionMonitor
from receiver.settings import ChannelSettings
from receiver.tracking.smoothing import SmoothedBlock


def only_for(*smoothings: Smoothing) -> BoolArray:
    """A mask for the first axis of a (smoothing, epoch, satellite) array."""
    return np.array([smoothing in smoothings for smoothing in Smoothing])[:, None, None]


_DUAL_FREQUENCY = only_for(Smoothing.DFREE, Smoothing.IFREE)
SINGLE_FREQUENCY = ~_DUAL_FREQUENCY
_DFREE = only_for(Smoothing.DFREE)


@dataclass(frozen=True)
class Screened:
    exclusion: ExclusionArray  # (smoothing, epoch, satellite)
    variance_m2: FloatArray  # the same shape: this receiver's own error in each smoothed range
    iono: IonoRates
    evidence: dict[Exclusion, Evidence]


class ChannelScreen:
    """Gives each of a receiver's ranges a reason if it is not to be used, and otherwise a variance."""

    def __init__(self, settings: ChannelSettings, store: EphemerisStore, is_airborne: bool) -> None:
        self._settings = settings.receiver
        self._monitors = settings.monitors
        self._store = store
        self._reception = ReceptionMonitor(settings.monitors, is_airborne)
        self.monitor = IonoRateMonitor(settings.iono_monitor, self._settings.time_constant_s)
        self._code_monitors = CodeMonitors(settings.monitors, self._settings.code_correlation_time_s)
        # In SFCS a failure may be the ionosphere, which DFree cancels.
        self._readmission = Readmission((len(Smoothing),), settings.monitors.readmission_s, [Smoothing.DFREE])
        self.tested_count = self.excluded_count = 0

    def process(
        self,
        block: SmoothedBlock,
        ephemeris: IntArray,
        elevation_rad: FloatArray,
        model_sigma_m: FloatArray,
        more_checks: Sequence[Check] = (),
        turn_rate_rad_s: FloatArray | None = None,
        site_sigma_m: FloatArray | None = None,
    ) -> Screened:
        """`model_sigma_m` is the GAD or AAD curve. A measured `site_sigma_m` replaces it, for the smoothed code."""
        sigma_m = model_sigma_m if site_sigma_m is None else site_sigma_m
        reception = self._reception.process(block, elevation_rad, sigma_m)
        # A quiet site is no reason to expect less of the raw code that is monitored. A weak signal is, to expect more.
        monitored_sigma_m = np.maximum(sigma_m, model_sigma_m) * reception.noise_factor
        below_mask = elevation_rad < np.radians(self._settings.mask_deg)
        iono = self.monitor.process(block, np.where(below_mask, np.nan, elevation_rad), turn_rate_rad_s)
        l5_unhealthy = self._store.l5_unhealthy(block.time_ns, block.sats) & (block.signal_pair == SignalPair.L1_L5)
        missing = np.isnan(block.range_m)
        exclusion = add_reasons(
            np.zeros(missing.shape, dtype=np.uint8),
            [
                (np.isnan(block.raw_code_m), Exclusion.NOT_TRACKED),
                (ephemeris == UNHEALTHY, Exclusion.UNHEALTHY),
                (ephemeris == GEOSTATIONARY, Exclusion.GEOSTATIONARY),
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
        # A channel that is out for a plainer reason is not judged, so that a front or a slip costs no long wait.
        watched = (exclusion == Exclusion.NONE) | (exclusion == Exclusion.IONO_MONITOR_SETTLING)
        checks = [*more_checks, *self._code_monitors.checks(block, monitored_sigma_m)] if self._monitors.enabled else []
        faults = self._readmission.process(checks, block.time_ns, block.sats, watched & ~reception.is_weak)
        self.tested_count += int(np.count_nonzero(watched.any(axis=0)))
        self.excluded_count += int(np.count_nonzero((watched & (faults.reason > 0)).any(axis=0)))
        exclusion = np.where(watched & (faults.reason > 0), faults.reason, exclusion)
        doubts = [(reception.is_weak, Exclusion.WEAK_SIGNAL), (reception.is_new, Exclusion.JUST_ACQUIRED)]
        evidence: dict[Exclusion, Evidence] = {
            Exclusion.IONO_RATE: (iono.rate_m_s, iono.threshold_m_s),
            Exclusion.BELOW_MASK: (np.degrees(elevation_rad), self._settings.mask_deg),
            **faults.evidence(),
        }
        return Screened(add_reasons(exclusion, doubts), reception.variance_m2, iono, evidence)

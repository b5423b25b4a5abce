"""Whether two antennas' carriers have stopped fitting their surveyed baseline, as when one antenna starts to move.

The baseline test takes minutes to measure an offset. This one measures nothing, but needs only one sample.
"""

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, zero_nan
from gnss_models.constellations import system_columns
from ground_station.monitors.differences import Differences

# Coherence is 1 if all phases agree. An antenna that is 0.15 m too high gives about 0.5.
_FITS, _FITS_NO_MORE = 0.85, 0.6
_LEAST_CARRIERS = 8


def _coherence(differences: Differences, sats: IntArray) -> FloatArray:
    """Of each sample's carriers about the surveyed baseline. High satellites weigh more. NaN if there are too few."""
    has_carrier = ~np.isnan(differences.carrier_m)
    weight = has_carrier * np.maximum(zero_nan(differences.direction[:, None, :, 2]), 0.0)
    turns = weight * np.exp(2j * np.pi * zero_nan(differences.carrier_m / differences.wavelength_m))
    strength = sum(np.abs(turns[..., columns].sum(axis=-1)).sum(axis=-1) for columns in system_columns(sats))
    is_tested = np.count_nonzero(weight, axis=(1, 2)) >= _LEAST_CARRIERS
    return strength / np.where(is_tested, weight.sum(axis=(1, 2)), np.nan)


class ScatterMonitor:
    """Carriers that have never fitted raise nothing, as they may just be noisy."""

    def __init__(self) -> None:
        self._has_fitted = False
        self.is_scattered = False

    def process(self, differences: Differences, sats: IntArray) -> BoolArray:
        """For each sample, whether the fit has been lost and has not come back."""
        scattered = []
        for coherence in _coherence(differences, sats).tolist():
            if coherence >= _FITS:
                self._has_fitted, self.is_scattered = True, False
            elif coherence < _FITS_NO_MORE:
                self.is_scattered = self._has_fitted
            scattered.append(self.is_scattered)
        return np.array(scattered)

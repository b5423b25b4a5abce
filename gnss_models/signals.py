"""Each signal's wavelength and ionosphere delay, and the dual-frequency combinations."""

from enum import IntEnum

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, median_or_zero
from gnss_models.constellations import Band, SignalPair, System, system_columns, system_of

SPEED_OF_LIGHT_M_S = 299_792_458.0
MILLISECOND_M = SPEED_OF_LIGHT_M_S / 1000  # a whole number of cycles on every band
L1_HZ = System.GPS.facts.signals[Band.L1].frequency_hz
L1_WAVELENGTH_M = SPEED_OF_LIGHT_M_S / L1_HZ

_LOWEST_FIRST_HZ = 1.5e9


def _frequencies_hz(system: System) -> list[float]:
    """By band. One that this system leaves empty counts as L1."""
    signals = system.facts.signals
    return [signals[band].frequency_hz if band in signals else L1_HZ for band in Band]


_FREQUENCY_HZ = np.array([_frequencies_hz(system) for system in System]).T
_PAIRS = {pair: each for system in System for pair, each in system.facts.pairs.items()}
_PAIR_SIGNALS = [
    (_PAIRS[pair].first, _PAIRS[pair].second) if pair in _PAIRS else (System.GPS.facts.signals[Band.L1],) * 2
    for pair in SignalPair
]
_PAIR_HZ = np.array([[signal.frequency_hz for signal in signals] for signals in _PAIR_SIGNALS])

# These are indexed by SignalPair, and a last axis holds its first signal and its second.
PAIR_BANDS: IntArray = np.array([[signal.band for signal in signals] for signals in _PAIR_SIGNALS])
PAIR_WAVELENGTH_M: FloatArray = SPEED_OF_LIGHT_M_S / _PAIR_HZ
PAIR_IONO_SCALE: FloatArray = (L1_HZ / _PAIR_HZ) ** 2  # the ionosphere's delay over that on L1
# The ionosphere's delay on a pair's second signal over that on its first. Konno's zeta is 1 - GAMMA.
GAMMA: FloatArray = (_PAIR_HZ[:, 0] / _PAIR_HZ[:, 1]) ** 2
DELAY_WEIGHTS: FloatArray = np.array([_PAIRS[pair].delay_weights if pair else (1.0, 0.0) for pair in SignalPair])


def band_wavelength_m(sats: IntArray) -> FloatArray:
    """(band, satellite)."""
    return SPEED_OF_LIGHT_M_S / _FREQUENCY_HZ[:, system_of(sats)]


def band_iono_scale(sats: IntArray) -> FloatArray:
    """(band, satellite): the ionosphere's delay over that on L1."""
    return (L1_HZ / _FREQUENCY_HZ[:, system_of(sats)]) ** 2


def is_first_band(sats: IntArray) -> BoolArray:
    """(band, satellite): whether its signal is at or near L1, and so the first of any pair."""
    return _FREQUENCY_HZ[:, system_of(sats)] > _LOWEST_FIRST_HZ


def less_system_median(values: FloatArray, sats: IntArray, among: BoolArray | bool = True) -> FloatArray:
    """Each satellite's value less the median of its system, which takes out a receiver's clocks."""
    counted, levelled = np.where(among, values, np.nan), np.empty_like(values)
    for columns in system_columns(sats):
        levelled[..., columns] = values[..., columns] - median_or_zero(counted[..., columns])[..., None]
    return levelled


class Smoothing(IntEnum):
    """The filters that run side by side. The value indexes the first axis of their arrays."""

    SFCS = 0
    DFREE = 1
    IFREE = 2
    SFCS_30 = 3  # the short filter of GAST D

    @property
    def label(self) -> str:
        """The mode that navigates with it."""
        return ("sfcs", "dfree", "ifree", "gast-d")[self]


def l1_iono_from_carriers_m(first_m: FloatArray, second_m: FloatArray, gamma: FloatArray) -> FloatArray:
    """The first signal's ionosphere delay, up to a constant (Konno 2007, eq. 6-6)."""
    return (first_m - second_m) / (gamma - 1)


def divergence_free_carrier_m(carrier_m: FloatArray, iono_on_band_m: FloatArray) -> FloatArray:
    """A carrier that the ionosphere delays just as it delays that band's code (eq. 4-26)."""
    return carrier_m + 2 * iono_on_band_m


def ionosphere_free_m(first_m: FloatArray, second_m: FloatArray, gamma: FloatArray) -> FloatArray:
    """Two codes, or two carriers, combined to cancel the ionosphere (eq. 4-34, 4-35)."""
    return first_m + (first_m - second_m) / (gamma - 1)


def wind_up_iono_m_per_rad(signal_pair: IntArray) -> FloatArray:
    """Size of the false L1 delay that a turn of the antenna puts in eq. 6-6: about 0.08 m a turn."""
    first_m, second_m = PAIR_WAVELENGTH_M[signal_pair].T
    return (second_m - first_m) / (GAMMA[signal_pair] - 1) / (2 * np.pi)


def wrapped_m(values_m: FloatArray, period_m: FloatArray | float = MILLISECOND_M) -> FloatArray:
    """Without whole periods. By default those are milliseconds, which a receiver may add to its code alone."""
    return values_m - period_m * np.rint(values_m / period_m)

"""Constellations, satellite numbers, frequency bands and the dual-frequency combinations."""

from enum import IntEnum

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, median_or_zero

SPEED_OF_LIGHT_M_S = 299_792_458.0
MILLISECOND_M = SPEED_OF_LIGHT_M_S / 1000  # a whole number of cycles on every band


class System(IntEnum):
    GPS = 0
    GALILEO = 1

    @property
    def letter(self) -> str:
        return "GE"[self]

    @property
    def label(self) -> str:
        return ("GPS", "Galileo")[self]


# A satellite is one number, system * MAX_PRN + PRN - 1, which indexes every per-satellite state.
MAX_PRN = 36
SAT_COUNT = MAX_PRN * len(System)
SAT_NAMES = tuple(f"{system.letter}{prn:02d}" for system in System for prn in range(1, MAX_PRN + 1))
SAT_BY_NAME = {name: sat for sat, name in enumerate(SAT_NAMES)}


def system_of(sats: IntArray) -> IntArray:
    return sats // MAX_PRN


def prn_of(sats: IntArray) -> IntArray:
    return sats % MAX_PRN + 1


def less_system_median(values: FloatArray, sats: IntArray, among: BoolArray | bool = True) -> FloatArray:
    """Each satellite's value less the median of its constellation, which takes out a receiver's clocks."""
    parts = np.split(np.where(among, values, np.nan), np.searchsorted(system_of(sats), list(System)[1:]), axis=-1)
    return values - np.stack([median_or_zero(part) for part in parts], axis=-1)[..., system_of(sats)]


class Band(IntEnum):
    """Galileo's E1 shares L1, and its E5a shares L5."""

    L1 = 0
    L2 = 1
    L5 = 2
    E5B = 3

    def label(self, system: System) -> str:
        return (("L1", "L2", "L5", "E5b"), ("E1", "L2", "E5a", "E5b"))[system][self]


FREQUENCY_HZ: FloatArray = np.array([1575.42e6, 1227.60e6, 1176.45e6, 1207.14e6])
WAVELENGTH_M: FloatArray = SPEED_OF_LIGHT_M_S / FREQUENCY_HZ
# Ionosphere delay on each band over that on L1. Konno's zeta is 1 - GAMMA.
GAMMA: FloatArray = (FREQUENCY_HZ[0] / FREQUENCY_HZ) ** 2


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
    """L1 ionosphere delay, up to a constant (Konno 2007, eq. 6-6)."""
    return (first_m - second_m) / (gamma - 1)


def divergence_free_carrier_m(carrier_m: FloatArray, iono_on_band_m: FloatArray) -> FloatArray:
    """A carrier that the ionosphere delays just as it delays that band's code (eq. 4-26)."""
    return carrier_m + 2 * iono_on_band_m


def ionosphere_free_m(first_m: FloatArray, second_m: FloatArray, gamma: FloatArray) -> FloatArray:
    """Two codes, or two carriers, combined to cancel the ionosphere (eq. 4-34, 4-35)."""
    return first_m + (first_m - second_m) / (gamma - 1)


def wind_up_iono_m_per_rad(second_band: IntArray) -> FloatArray:
    """Size of the false L1 delay that a turn of the antenna puts in eq. 6-6: about 0.08 m a turn."""
    return (WAVELENGTH_M[second_band] - WAVELENGTH_M[Band.L1]) / (GAMMA[second_band] - 1) / (2 * np.pi)


def wrapped_m(values_m: FloatArray, period_m: FloatArray | float = MILLISECOND_M) -> FloatArray:
    """Without whole periods. By default those are milliseconds, which a receiver may add to its code alone."""
    return values_m - period_m * np.rint(values_m / period_m)

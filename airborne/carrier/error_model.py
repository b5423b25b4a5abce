"""The single differences of an epoch or of a run of epochs, and what the filters take their errors to be."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from airborne.carrier.fixing import k_ffmd
from airborne.carrier.settings import CarrierSettings, noise_growth
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.ionosphere import obliquity
from gnss_models.signals import L1_WAVELENGTH_M
from gnss_models.troposphere.anomalies import DUCT, WALLS, AnomalyBounds, height_above_m
from gnss_models.troposphere.standard import mapping

_MOST_SATELLITES = 12  # that inflation B assumes, unless there are more
# A zenith error of the height correction is common to all satellites. Its mapping is wrong by about this share.
_MAPPING_DOUBT = 0.1
_ANTENNA_GROWTH = 1.5  # a steeper growth that was measured between the bands is multipath, not the antennas
AMBIGUITY_SIGMA_M = 20.0  # about the code: so wide that the code is not used twice


@dataclass(frozen=True)
class Differences:
    """Aircraft less station, for each satellite. Pairs are (2, satellite), for L1 and the second band.

    Ranges are less what `baseline_enu_m` predicts, and vectors are in east, north and up.
    A run is of epochs with the same satellites, use and families, in which no lock is lost after the first.
    Its fields that change have an axis of epochs in front.
    """

    time_s: float | FloatArray
    sats: IntArray
    system: IntArray
    continued: BoolArray  # both ends have held lock since the filter's last epoch
    use: BoolArray
    wavelength_m: FloatArray  # pair
    code_m: FloatArray  # pair
    carrier_m: FloatArray  # pair
    family: IntArray  # pair; ambiguities of one family differ by integers. Negative for none.
    code_bias_m: FloatArray  # pair: the sigma of a bias between the two ends' codes
    baseline_enu_m: FloatArray
    geometry: FloatArray  # (satellite, 3): how each range grows with the baseline
    elevation_rad: FloatArray
    azimuth_rad: FloatArray

    @property
    def epoch_count(self) -> int:
        """Of a run."""
        return len(self.geometry)

    def epochs(self, index: int | slice | None) -> "Differences":
        """One epoch of a run, or a shorter run."""
        return replace(self, **{name: np.asarray(getattr(self, name))[index] for name in _CHANGING})

    def as_run(self) -> "Differences":
        """One epoch, as a run."""
        return self.epochs(np.newaxis)


_CHANGING = (
    "time_s",
    "code_m",
    "carrier_m",
    "code_bias_m",
    "baseline_enu_m",
    "geometry",
    "elevation_rad",
    "azimuth_rad",
)


@dataclass(frozen=True)
class Conditions:
    """What the station says of its atmosphere."""

    iono_gradient_m_per_m: float
    zenith_sigma_m: float | FloatArray  # of the height correction: for all epochs, or for each of a run
    anomalies: AnomalyBounds

    def epochs(self, index: slice) -> "Conditions":
        """Those of a shorter run."""
        return replace(self, zenith_sigma_m=np.atleast_1d(self.zenith_sigma_m)[index])


def inflation_m(duct_m: FloatArray, lowest_m: FloatArray | float, settings: CarrierSettings) -> FloatArray:
    """Added to the carrier's sigma in place of the duct's bias (Khanafseh 2011, eq. 17 and 19, with k_Hd = k_H0)."""
    k = k_ffmd(settings.integrity_risk, settings.wrong_fix_risk * settings.fixing)
    if settings.duct_protection == "A":
        return np.sqrt(np.sum(duct_m**2, axis=-1)) / k
    return np.sqrt(max(duct_m.shape[-1], _MOST_SATELLITES)) * lowest_m / k


def carrier_states(settings: CarrierSettings) -> tuple[FloatArray, FloatArray]:
    """Sigma and correlation time of each state, in the order of `ErrorModel.carrier_coefficients`."""
    ground_s, air_s, slow_s = settings.ground_multipath_time_s, settings.air_multipath_time_s, settings.gradient_time_s
    times_s = np.array([slow_s, np.inf, np.inf, ground_s, air_s, ground_s, air_s, slow_s, slow_s, slow_s])
    return np.where(np.isinf(times_s), AMBIGUITY_SIGMA_M, 1.0), times_s


def widelane_states(settings: CarrierSettings) -> tuple[FloatArray, FloatArray]:
    """The same for `ErrorModel.widelane_coefficients`."""
    at_each_end_s = (settings.ground_multipath_time_s, settings.air_multipath_time_s)
    times_s = np.array([np.inf, *(settings.code_multipath_time_s or each_s for each_s in at_each_end_s)])
    return np.array([AMBIGUITY_SIGMA_M, 1.0, 1.0]), times_s


class CarrierErrorModel:
    """Of one epoch. For a run, every array has an axis of epochs in front."""

    def __init__(
        self,
        epoch: Differences,
        conditions: Conditions,
        settings: CarrierSettings,
        mask_rad: float,
        interval_s: FloatArray | float = np.inf,
    ) -> None:
        self._epoch, self._conditions, self._settings = epoch, conditions, settings
        # Noise that was seen to be white only at a slower rate must not average out any faster.
        self._repeats = np.maximum(settings.white_interval_s / interval_s, 1.0)[..., None]
        self.biases_m = conditions.anomalies.biases_m(epoch.baseline_enu_m, epoch.elevation_rad, epoch.azimuth_rad)
        self._growth = noise_growth(epoch.elevation_rad, settings.carrier_growth)
        self._code_growth = noise_growth(epoch.elevation_rad, settings.code_growth)
        self.carrier_sigma_m = settings.carrier_multipath_m * self._growth
        if settings.duct_protection != "bias":
            lowest_m = conditions.anomalies.duct_m(height_above_m(epoch.baseline_enu_m), np.array(mask_rad))
            self.carrier_sigma_m += inflation_m(self.biases_m[..., epoch.use, DUCT], lowest_m, settings)[..., None]
            self.biases_m[..., DUCT] = 0.0

    @property
    def carrier_white_m2(self) -> FloatArray:
        """Of a single difference."""
        return 2 * self._repeats * (self._settings.carrier_white_share * self.carrier_sigma_m) ** 2

    @property
    def difference_sigma_m(self) -> FloatArray:
        """Of a single difference of carriers, with both ends' multipath and white noise."""
        return np.sqrt(2 * self.carrier_sigma_m**2 + self.carrier_white_m2)

    def carrier_coefficients(self) -> FloatArray:
        """(band, satellite, state). One state is shared: the error of the height correction.

        Each satellite has two ambiguities, each end's multipath on each band, the ionosphere's gradient to the east
        and to the north, and one slow error that is alike on both bands.
        """
        epoch, conditions, settings = self._epoch, self._conditions, self._settings
        slant, zenith_sigma_m = mapping(epoch.elevation_rad), np.asarray(conditions.zenith_sigma_m)[..., None]
        east_m, north_m, up_m = (epoch.baseline_enu_m[..., axis, None] for axis in range(3))
        gradient_m = settings.tropo_gradient_m_per_km / 1000 * np.hypot(east_m, north_m)
        # From higher up, a ray meets the ionosphere sooner.
        back_m = up_m / np.tan(epoch.elevation_rad)
        apart_m = [east_m - back_m * np.sin(epoch.azimuth_rad), north_m - back_m * np.cos(epoch.azimuth_rad)]
        advance = -((epoch.wavelength_m / L1_WAVELENGTH_M) ** 2) * obliquity(epoch.elevation_rad)[..., None, :]
        table = np.zeros((*advance.shape, 10))
        table[..., 0] = (zenith_sigma_m * slant)[..., None, :]
        for band in range(2):
            table[..., band, :, 1 + band] = 1.0
            table[..., band, :, 3 + 2 * band : 5 + 2 * band] = self.carrier_sigma_m[..., None]
            table[..., 7 + band] = advance * conditions.iono_gradient_m_per_m * apart_m[band][..., None, :]
        wall_m = settings.wall_share * self.biases_m[..., WALLS].max(axis=-1)
        zenith_m2 = gradient_m**2 + (_MAPPING_DOUBT * zenith_sigma_m) ** 2
        antennas_m = settings.site_sigma_m * noise_growth(
            epoch.elevation_rad, min(settings.carrier_growth, _ANTENNA_GROWTH)
        )
        table[..., 9] = np.sqrt(antennas_m**2 + slant**2 * zenith_m2 + wall_m**2)[..., None, :]
        return table

    @cached_property
    def lanes(self) -> tuple[FloatArray, FloatArray]:
        """Each band's weight in the widelane and in the narrowlane."""
        frequency = 1 / self._epoch.wavelength_m
        return frequency * [[1], [-1]] / (frequency[0] - frequency[1]), frequency / frequency.sum(axis=0)

    def _widelane_m2(self, carrier_share: float, code_share: float) -> FloatArray:
        """One receiver's variance of the widelane carrier less the narrowlane code."""
        (wide, narrow), settings = self.lanes, self._settings
        carrier_m = carrier_share * settings.carrier_multipath_m * self._growth[..., None, :]
        code_m = code_share * settings.code_multipath_m * self._code_growth[..., None, :]
        return np.sum((wide * carrier_m) ** 2 + (narrow * code_m) ** 2, axis=-2)

    def widelane_coefficients(self) -> FloatArray:
        """(satellite, state): the widelane ambiguity in metres, and each end's multipath."""
        sigma_m = np.sqrt(self._widelane_m2(1.0, 1.0))
        return np.stack([np.ones_like(sigma_m), sigma_m, sigma_m], axis=-1)

    def widelane_white_m2(self) -> FloatArray:
        shares = (self._settings.carrier_white_share, self._settings.code_white_share)
        return 2 * self._repeats * self._widelane_m2(*shares)

    def widelane_floor_m2(self) -> FloatArray:
        """What no length of prefiltering takes away."""
        bias_m2 = np.sum((self.lanes[1] * self._epoch.code_bias_m) ** 2, axis=-2)
        return bias_m2 + (self._settings.code_floor_m * self._code_growth) ** 2

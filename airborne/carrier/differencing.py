"""One common epoch of the aircraft and the station, as single differences that continue the epochs before."""

from dataclasses import dataclass

import numpy as np

from airborne.carrier.common_epochs import CommonEpochs
from airborne.carrier.error_model import Differences
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.constellations import SAT_COUNT, system_of
from gnss_models.gps_time import SECOND_NS
from gnss_models.signals import PAIR_WAVELENGTH_M, SPEED_OF_LIGHT_M_S, wrapped_m
from receiver.observations import is_p_code

_LOCK_TOLERANCE_S = 0.005  # for time tags; under any receiver's interval


def has_held_lock(lock_s: FloatArray, interval_ns: int) -> BoolArray:
    return lock_s >= interval_ns / SECOND_NS - _LOCK_TOLERANCE_S


def code_biases_m(common: CommonEpochs, sigma_m: float) -> FloatArray:
    """The sigma of a bias between the two ends' codes, on each band."""
    return (is_p_code(common.air.tracking) != is_p_code(common.ground.tracking)) * sigma_m


@dataclass(frozen=True)
class Matched:
    """Arrays have a row for each satellite of `differences`."""

    differences: Differences
    ephemeris: IntArray
    own_carrier_m: FloatArray  # of L1
    range_m: FloatArray  # as the model has it
    position_m: FloatArray  # where the aircraft was taken to be
    lead_s: float  # of the aircraft's epoch over the station's, in true time


class Differencer:
    def __init__(self, code_bias_sigma_m: float) -> None:
        self._code_bias_sigma_m = code_bias_sigma_m
        # Whole cycles taken off each carrier, to bring it near its code. NaN for a satellite with no arc.
        self._offset_m = np.full((SAT_COUNT, 2), np.nan)
        self._last_tags_ns = (0, 0)

    def forget(self, sats: IntArray | slice) -> None:
        self._offset_m[sats] = np.nan

    def begin(self, common: CommonEpochs) -> None:
        """Work out what needs no memory, for all the epochs that `match` will be asked for."""
        self._common, air, ground = common, common.air, common.ground
        self._wavelength_m = PAIR_WAVELENGTH_M[air.signal_pair]
        self._beyond_code_m = (air.carrier_m - air.code_m) - (ground.carrier_m - ground.code_m)
        self._code_bias_m = code_biases_m(common, self._code_bias_sigma_m)
        # Signals of one band may differ by a quarter of a cycle, so only satellites tracked alike are a family.
        family = ((system_of(common.sats)[:, None] * 2 + [0, 1]) * 256 + air.tracking) * 256 + ground.tracking
        self._family = np.where(air.half_cycle | ground.half_cycle, -1, family)

    def match(self, epoch: int, held_out: BoolArray) -> Matched:
        """Of an epoch that is placed. `held_out` has an entry for every satellite."""
        common = self._common
        columns = np.flatnonzero(common.has_states[epoch] & ~held_out[common.sats])
        cells, sats = (epoch, columns), common.sats[columns]
        own_ns, station_ns = int(common.own_tag_ns[epoch]), int(common.station_tag_ns[epoch])
        continued = has_held_lock(common.air.lock_s[cells], own_ns - self._last_tags_ns[0])
        continued &= has_held_lock(common.ground.lock_s[cells], station_ns - self._last_tags_ns[1])
        continued &= ~np.isnan(self._offset_m[sats, 0])
        self._last_tags_ns = (own_ns, station_ns)
        code_m, wavelength_m = common.code_m[cells], self._wavelength_m[cells]
        carrier_m = code_m + self._near_code_m(sats, self._beyond_code_m[cells], wavelength_m, continued)
        differences = Differences(
            time_s=own_ns / SECOND_NS,
            sats=sats,
            system=system_of(sats),
            continued=continued,
            use=common.use[cells],
            wavelength_m=wavelength_m.T,
            code_m=code_m.T,
            carrier_m=carrier_m.T,
            family=self._family[cells].T,
            code_bias_m=self._code_bias_m[cells].T,
            baseline_enu_m=common.baseline_enu_m[epoch],
            geometry=common.sight.geometry[cells],
            elevation_rad=common.sight.elevation_rad[cells],
            azimuth_rad=common.sight.azimuth_rad[cells],
        )
        return Matched(
            differences=differences,
            ephemeris=common.ephemeris[cells],
            own_carrier_m=common.air.carrier_m[epoch, columns, 0],
            range_m=common.sight.range_m[cells],
            position_m=common.position_m[epoch],
            lead_s=(own_ns - station_ns) / SECOND_NS - common.clock_m[epoch] / SPEED_OF_LIGHT_M_S,
        )

    def _near_code_m(
        self, sats: IntArray, beyond_code_m: FloatArray, wavelength_m: FloatArray, continued: BoolArray
    ) -> FloatArray:
        """A new arc starts level with the others of its constellation, which wind-up may have taken far off."""
        offset_m, systems = self._offset_m[sats], system_of(sats)
        for system in set(systems[~continued].tolist()):
            old, new = (systems == system) & continued, (systems == system) & ~continued
            common_m = np.median(wrapped_m(beyond_code_m - offset_m)[old], axis=0) if old.any() else 0.0
            offset_m[new] = (np.rint((beyond_code_m - common_m) / wavelength_m) * wavelength_m)[new]
        self._offset_m[:] = np.nan
        self._offset_m[sats] = offset_m
        return wrapped_m(beyond_code_m - offset_m)

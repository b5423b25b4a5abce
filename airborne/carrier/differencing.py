"""Common epochs of the aircraft and the station, as runs of single differences that continue the epochs before."""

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


def has_held_lock(lock_s: FloatArray, interval_ns: IntArray | int) -> BoolArray:
    return lock_s >= interval_ns / SECOND_NS - _LOCK_TOLERANCE_S


def code_biases_m(common: CommonEpochs, sigma_m: float) -> FloatArray:
    """The sigma of a bias between the two ends' codes, on each band."""
    return (is_p_code(common.air.tracking) != is_p_code(common.ground.tracking)) * sigma_m


@dataclass(frozen=True)
class Matched:
    """Of a run, or of one epoch of it. Arrays go by epoch, and then by the satellites of `differences`."""

    differences: Differences
    ephemeris: IntArray
    own_carrier_m: FloatArray  # of L1
    range_m: FloatArray  # as the model has it
    position_m: FloatArray  # where the aircraft was taken to be
    lead_s: FloatArray  # of the aircraft's epoch over the station's, in true time

    def epoch(self, index: int) -> "Matched":
        arrays = (self.ephemeris, self.own_carrier_m, self.range_m, self.position_m, self.lead_s)
        return Matched(self.differences.epochs(index), *(each[index] for each in arrays))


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

    def is_steady(self) -> BoolArray:
        """For each epoch, whether it may be in one run with the epoch before, as far as the ranges can tell."""
        common = self._common
        has_states = common.has_states[1:]
        is_same = (has_states == common.has_states[:-1]) & (common.use[1:] == common.use[:-1])
        is_same &= common.is_faulty[1:] == common.is_faulty[:-1]
        continues = (self._family[1:] == self._family[:-1]).all(axis=-1)
        continues &= common.air.signal_pair[1:] == common.air.signal_pair[:-1]
        for end, tag_ns in ((common.air, common.own_tag_ns), (common.ground, common.station_tag_ns)):
            continues &= has_held_lock(end.lock_s[1:], np.diff(tag_ns)[:, None])
        are_placed = common.is_placed[1:] & common.is_placed[:-1]
        return np.append(False, are_placed & (is_same & (continues | ~has_states)).all(axis=1))

    def match(self, run: slice, held_out: BoolArray) -> Matched:
        """Of placed epochs that are steady after the first. `held_out` has an entry for every satellite.

        `note_last_taken` must then be told how far the filters have come.
        """
        common, first = self._common, run.start
        columns = np.flatnonzero(common.has_states[first] & ~held_out[common.sats])
        cells, at_first, sats = (run, columns), (first, columns), common.sats[columns]
        own_ns, station_ns = common.own_tag_ns[run], common.station_tag_ns[run]
        continued = has_held_lock(common.air.lock_s[at_first], own_ns[0] - self._last_tags_ns[0])
        continued &= has_held_lock(common.ground.lock_s[at_first], station_ns[0] - self._last_tags_ns[1])
        continued &= ~np.isnan(self._offset_m[sats, 0])
        code_m, beyond_code_m, wavelength_m = (
            common.code_m[cells],
            self._beyond_code_m[cells],
            self._wavelength_m[at_first],
        )
        offset_m = self._offsets_m(sats, beyond_code_m[0], wavelength_m, continued)
        carrier_m = code_m + wrapped_m(beyond_code_m - offset_m)
        differences = Differences(
            time_s=np.array([each / SECOND_NS for each in own_ns.tolist()]),
            sats=sats,
            system=system_of(sats),
            continued=continued,
            use=common.use[at_first],
            wavelength_m=wavelength_m.T,
            code_m=code_m.swapaxes(1, 2),
            carrier_m=carrier_m.swapaxes(1, 2),
            family=self._family[at_first].T,
            code_bias_m=self._code_bias_m[cells].swapaxes(1, 2),
            baseline_enu_m=common.baseline_enu_m[run],
            geometry=common.sight.geometry[cells],
            elevation_rad=common.sight.elevation_rad[cells],
            azimuth_rad=common.sight.azimuth_rad[cells],
        )
        return Matched(
            differences=differences,
            ephemeris=common.ephemeris[cells],
            own_carrier_m=common.air.carrier_m[run, columns, 0],
            range_m=common.sight.range_m[cells],
            position_m=common.position_m[run],
            lead_s=(own_ns - station_ns) / SECOND_NS - common.clock_m[run] / SPEED_OF_LIGHT_M_S,
        )

    def note_last_taken(self, epoch: int) -> None:
        """Note the last epoch that the filters have taken."""
        self._last_tags_ns = (int(self._common.own_tag_ns[epoch]), int(self._common.station_tag_ns[epoch]))

    def _offsets_m(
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
        return offset_m

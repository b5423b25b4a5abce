"""One epoch of the aircraft and the same epoch of the station, as single differences."""

from dataclasses import dataclass

import numpy as np

from airborne.carrier.error_model import Differences
from airborne.carrier.range_model import RangeModel, Sight, satellites_at
from airborne.link.raw_stream import StationEpoch
from gnss_models.arrays import BoolArray, ByteArray, FloatArray, IntArray, Rows, norm
from gnss_models.frames import in_axes
from gnss_models.gps_time import SECOND_NS
from gnss_models.least_squares import geometry_matrix, projection
from gnss_models.signals import MILLISECOND_M, SAT_COUNT, SPEED_OF_LIGHT_M_S, WAVELENGTH_M, system_of
from messages.raw_ranges import RawRanges
from receiver.ephemeris_store import EphemerisStore
from receiver.exclusions import Exclusion, ExclusionArray, add_reasons, casts_doubt_back
from receiver.observations import is_p_code

LINEAR_M = 30.0  # within this step of where it was worked out, the model holds to a millimetre
_LOCK_TOLERANCE_S = 0.005  # for time tags; under any receiver's interval


@dataclass(frozen=True)
class OwnRanges(Rows):
    """One row for each satellite, in order. Pairs are (row, band)."""

    sat: IntArray
    second_band: IntArray
    exclusion: ExclusionArray
    lock_s: FloatArray
    rate_m_s: FloatArray  # of the range, by the satellite's own motion
    half_cycle: BoolArray
    tracking: ByteArray
    code_m: FloatArray
    carrier_m: FloatArray


@dataclass(frozen=True)
class OwnEpoch:
    tag_ns: int
    rough_m: FloatArray
    ranges: OwnRanges  # of the satellites with both codes and both carriers

    def has_held_lock(self, since_ns: int) -> BoolArray:
        return _has_held(self.ranges.lock_s, self.tag_ns - since_ns)


def _has_held(lock_s: FloatArray, interval_ns: int) -> BoolArray:
    return lock_s >= interval_ns / SECOND_NS - _LOCK_TOLERANCE_S


def wrapped_m(values_m: FloatArray) -> FloatArray:
    """Without whole milliseconds, which a receiver may add to its code alone."""
    return values_m - MILLISECOND_M * np.rint(values_m / MILLISECOND_M)


@dataclass(frozen=True)
class Matched:
    """Arrays have a row for each satellite of `differences`."""

    differences: Differences
    own: OwnEpoch
    ephemeris: IntArray
    position_m: FloatArray  # where the aircraft was taken to be
    sight: Sight  # from there
    lead_s: float  # of the aircraft's epoch over the station's, in true time
    is_tainted: bool  # a satellite that was in use has since been found faulty


class Differencer:
    def __init__(self, store: EphemerisStore, check_crc: bool, code_bias_sigma_m: float) -> None:
        self._store, self._check_crc, self._code_bias_sigma_m = store, check_crc, code_bias_sigma_m
        # Whole cycles taken off each carrier, to bring it near its code. NaN for a satellite with no arc.
        self._offset_m = np.full((SAT_COUNT, 2), np.nan)
        self._was_used, self._is_tainted = np.zeros(SAT_COUNT, dtype=bool), False
        self._last_tags_ns = (0, 0)

    def forget(self, sats: IntArray | slice) -> None:
        self._offset_m[sats], self._was_used[sats] = np.nan, False

    def reasons(self, own: OwnRanges, theirs: RawRanges, ephemeris: IntArray) -> ExclusionArray:
        crc_differs = self._check_crc & (theirs.ephemeris_crc != self._store.crc(ephemeris))
        tests = [
            (theirs.second_band != own.second_band, Exclusion.SIGNAL_MISMATCH),
            (theirs.iono_flag, Exclusion.GROUND_IONO_RATE),
            (~theirs.usable, Exclusion.INVALID_CORRECTION),
            ((ephemeris < 0) | crc_differs, Exclusion.EPHEMERIS_MISMATCH),
        ]
        return add_reasons(own.exclusion, tests)

    def match(
        self, own: OwnEpoch, station: StationEpoch, model: RangeModel, held_out: BoolArray
    ) -> tuple[Matched | None, ExclusionArray]:
        """Also gives, for every satellite, why it is not used."""
        sats, mine, theirs = np.intersect1d(own.ranges.sat, station.ranges.sat, assume_unique=True, return_indices=True)
        air, ground = own.ranges.take(mine), station.ranges.take(theirs)
        ephemeris = self._store.with_issue(np.array([own.tag_ns]), sats, ground.issue[None])[0]
        exclusion = np.full(SAT_COUNT, Exclusion.NO_CORRECTION, dtype=np.uint8)
        exclusion[sats] = add_reasons(self.reasons(air, ground, ephemeris), [(held_out[sats], Exclusion.RESIDUAL)])
        is_faulty = ground.faulty | casts_doubt_back(air.exclusion)
        # The others keep their states through a short doubt, in case it is cleared.
        kept = (ephemeris >= 0) & (ground.second_band == air.second_band) & ~is_faulty & ~held_out[sats]
        self._is_tainted |= bool((is_faulty & self._was_used[sats]).any())
        own, ground, ephemeris = OwnEpoch(own.tag_ns, own.rough_m, air.take(kept)), ground.take(kept), ephemeris[kept]
        use, tag_ns = exclusion[ground.sat] == Exclusion.NONE, int(station.antenna.tag_ns)
        orbits, air = self._store.orbits, own.ranges
        seen = model.sight(satellites_at(orbits, ephemeris, tag_ns, ground.code_m[:, 0]), model.antenna_m)
        code_m = air.code_m - ground.code_m + seen.range_m[:, None]
        found = _by_code(model, satellites_at(orbits, ephemeris, own.tag_ns, air.code_m[:, 0]), own, code_m[:, 0], use)
        if found is None:
            return None, exclusion
        position_m, sight = found
        code_m -= sight.range_m[:, None]
        # The clocks' difference may be a thousand kilometres, which would cost the filters their precision.
        clock_m = float(np.median(code_m[use, 0]))
        code_m -= clock_m
        continued = own.has_held_lock(self._last_tags_ns[0]) & _has_held(ground.lock_s, tag_ns - self._last_tags_ns[1])
        continued &= ~np.isnan(self._offset_m[air.sat, 0])
        wavelength_m = WAVELENGTH_M[np.column_stack([0 * air.second_band, air.second_band])]
        beyond_code_m = (air.carrier_m - air.code_m) - (ground.carrier_m - ground.code_m)
        carrier_m = code_m + self._near_code_m(air.sat, beyond_code_m, wavelength_m, continued)
        is_tainted, self._is_tainted, self._last_tags_ns = self._is_tainted, False, (own.tag_ns, tag_ns)
        self._was_used &= np.isin(np.arange(SAT_COUNT), air.sat) & (not is_tainted)
        self._was_used[air.sat] |= use
        # Signals of one band may differ by a quarter of a cycle, so only satellites tracked alike are a family.
        family = ((system_of(air.sat)[:, None] * 2 + [0, 1]) * 256 + air.tracking) * 256 + ground.tracking
        differences = Differences(
            time_s=own.tag_ns / SECOND_NS,
            sats=air.sat,
            system=system_of(air.sat),
            continued=continued,
            use=use,
            wavelength_m=wavelength_m.T,
            code_m=code_m.T,
            carrier_m=carrier_m.T,
            family=np.where(air.half_cycle | ground.half_cycle, -1, family).T,
            code_bias_m=(is_p_code(air.tracking) != is_p_code(ground.tracking)).T * self._code_bias_sigma_m,
            baseline_enu_m=in_axes(position_m - model.antenna_m, model.axes),
            geometry=sight.geometry,
            elevation_rad=sight.elevation_rad,
            azimuth_rad=sight.azimuth_rad,
        )
        lead_s = (own.tag_ns - tag_ns) / SECOND_NS - clock_m / SPEED_OF_LIGHT_M_S
        return Matched(differences, own, ephemeris, position_m, sight, lead_s, is_tainted), exclusion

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


def _by_code(
    model: RangeModel, satellites: tuple[FloatArray, FloatArray], own: OwnEpoch, range_m: FloatArray, use: BoolArray
) -> tuple[FloatArray, Sight] | None:
    """A position near enough for the model to be linear about it."""
    position_m = own.rough_m
    for _ in range(3 * (use.any() and not np.isnan(position_m[0]))):
        sight = model.sight(satellites, position_m)
        geometry = geometry_matrix(-sight.geometry, system_of(own.ranges.sat))
        matrix, spare = projection(geometry[None], np.where(use, np.sin(sight.elevation_rad), 0.0)[None])
        if spare[0] < 0:
            break
        if norm(step_m := matrix[0, :3] @ (range_m - sight.range_m)) < LINEAR_M:
            return position_m, sight
        position_m = position_m + step_m @ model.axes
    return None

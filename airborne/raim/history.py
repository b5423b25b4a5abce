"""The samples that batch RAIM keeps, and the window that they make with the present epoch."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from airborne.raim.error_model import Window, in_orbit_frame
from airborne.raim.settings import RaimSettings
from gnss_models.arrays import BoolArray, FloatArray, IntArray, Rows, norm
from gnss_models.constellations import system_of
from gnss_models.frames import elevation_rad, enu_axes, geodetic_from_ecef, in_axes
from gnss_models.gps_time import SECOND_NS, day_of_year, to_ns
from gnss_models.ionosphere import SHELL_HEIGHT_M, pierce_point_m, sun_fixed_m
from gnss_models.orbits import OrbitTable, range_and_direction
from gnss_models.troposphere.standard import mapping
from gnss_models.troposphere.unb import TroposphereSettings, Unb
from receiver.observations import TAG_TOLERANCE_NS

_LOWEST_RAD = np.radians(1.0)  # under any mask; the models fail at the horizon
_FEWEST = 5  # satellites in a past sample; with four it tests nothing


@dataclass(frozen=True)
class BatchRanges(Rows):
    """One epoch's satellites in use, in order."""

    sat: IntArray
    ephemeris: IntArray
    signal_pair: IntArray
    lock_s: FloatArray
    noise_factor: FloatArray
    first_code_m: FloatArray  # which dates the transmission
    code_m: FloatArray
    carrier_m: FloatArray  # with the code's clock steps
    velocity_m_s: FloatArray


@dataclass(frozen=True)
class Sample:
    tag_ns: int
    position_m: FloatArray  # about which it is linear
    height_m: float
    ranges: BatchRanges
    range_m: FloatArray  # of orbit and clock, as modelled; rewritten when an ephemeris changes
    ephemeris: IntArray  # that it is by
    tropo_m: FloatArray
    table: FloatArray  # (satellite, 10): geometry, the line of sight on the orbit's axes, pierce point, elevation


class RangeHistory:
    def __init__(self, orbits: OrbitTable, settings: RaimSettings, troposphere: TroposphereSettings) -> None:
        self._orbits, self._settings, self._troposphere = orbits, settings, troposphere
        self._samples: deque[Sample] = deque()

    def _modelled(
        self, ephemeris: IntArray, tag_ns: int, ranges: BatchRanges, position_m: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        code_m = ranges.first_code_m
        satellite_m, clock_m = self._orbits.at_transmission(ephemeris, np.full(len(code_m), tag_ns), code_m)
        range_m, direction = range_and_direction(satellite_m, position_m)
        # The clock is the first signal's, and the combination has another group delay.
        has_both = self._settings.frequencies == 2
        group_delay_m = self._orbits.group_delay_m(ephemeris, ranges.signal_pair) if has_both else 0.0
        return range_m - clock_m - group_delay_m, direction, satellite_m

    def sample(self, tag_ns: int, ranges: BatchRanges, position_m: FloatArray) -> Sample:
        range_m, direction, satellite_m = self._modelled(ranges.ephemeris, tag_ns, ranges, position_m)
        (lat_rad, _, height_m), axes = geodetic_from_ecef(position_m), enu_axes(position_m)
        elevation = np.maximum(elevation_rad(direction, axes[2]), _LOWEST_RAD)
        air = Unb.from_table("unb3", np.degrees(lat_rad), day_of_year(np.array(tag_ns)))
        above_sea_m, geometry = self._troposphere.above_sea_m(height_m), -in_axes(direction, axes)
        geometry[:, 2] -= 1e-6 * air.refractivity(above_sea_m) * mapping(elevation)
        pierce_m = pierce_point_m(
            position_m, direction, float(norm(position_m) + max(SHELL_HEIGHT_M - float(height_m), 1.0))
        )
        sight = in_orbit_frame(direction, satellite_m, ranges.velocity_m_s)
        table = np.column_stack([geometry, sight, sun_fixed_m(pierce_m, tag_ns), elevation])
        tropo_m = air.slant_m(above_sea_m, elevation)
        return Sample(tag_ns, position_m, float(height_m), ranges, range_m, ranges.ephemeris.copy(), tropo_m, table)

    def keep(self, sample: Sample) -> None:
        """If it is the first of its interval."""
        step_ns = to_ns(self._settings.sample_s)
        slot, last = ((each.tag_ns + TAG_TOLERANCE_NS) // step_ns for each in (sample, (self._samples or [sample])[-1]))
        if slot > last or not self._samples:
            self._samples.append(sample)

    def _follow(self, sample: Sample, rows: IntArray, ephemeris: IntArray) -> None:
        """One ephemeris for a satellite's whole window, as a hand-over would look like a step."""
        if (changed := sample.ephemeris[rows] != ephemeris).any():
            rows, ephemeris = rows[changed], ephemeris[changed]
            sample.ephemeris[rows] = ephemeris
            sample.range_m[rows] = self._modelled(
                ephemeris, sample.tag_ns, sample.ranges.take(rows), sample.position_m
            )[0]

    def window(self, now: Sample, left_out: BoolArray) -> tuple[Window, FloatArray]:
        """And its ranges less the model's. A satellite has only the samples since it last gained lock."""
        while (
            self._samples and now.tag_ns - self._samples[0].tag_ns > to_ns(self._settings.window_s) + TAG_TOLERANCE_NS
        ):
            self._samples.popleft()
        own, kept, cells = now.ranges.take(~left_out), [], []
        for sample in (*self._samples, now):
            rows = np.minimum(np.searchsorted(sample.ranges.sat, own.sat), len(sample.ranges.sat) - 1)
            age_s = (now.tag_ns - sample.tag_ns) / SECOND_NS
            places = np.flatnonzero((sample.ranges.sat[rows] == own.sat) & (own.lock_s >= age_s - 1e-6))
            if len(places) >= _FEWEST or sample is now:
                self._follow(sample, rows[places], own.ephemeris[places])
                kept.append(sample)
                cells.append((places, rows[places]))
        present = np.zeros((len(own.sat), len(kept)), dtype=bool)
        table, ranges_m = np.repeat(now.table[~left_out, None], len(kept), axis=1), np.zeros((2, *present.shape))
        for k, (sample, (places, rows)) in enumerate(zip(kept, cells, strict=True)):
            present[places, k], table[places, k] = True, sample.table[rows]
            modelled_m = (sample.range_m + sample.tropo_m)[rows]
            # Whole clocks and ambiguities would cost the sums their precision.
            modelled_m += sample.ranges.code_m[rows[0]] - modelled_m[0]
            carrier_m = sample.ranges.carrier_m[rows] - (own.carrier_m - own.code_m)[places]
            ranges_m[:, places, k] = carrier_m - modelled_m, sample.ranges.code_m[rows] - modelled_m
        window = Window(
            time_s=np.array([each.tag_ns - now.tag_ns for each in kept]) / SECOND_NS,
            height_m=np.array([each.height_m for each in kept]),
            system=system_of(own.sat),
            noise_factor=own.noise_factor,
            accuracy_m=self._orbits.accuracy_m(own.ephemeris),
            present=present,
            geometry=table[..., :3],
            in_orbit_frame=table[..., 3:6],
            pierce_m=table[..., 6:9],
            elevation_rad=table[..., 9],
        )
        return window, np.hstack(list(ranges_m))

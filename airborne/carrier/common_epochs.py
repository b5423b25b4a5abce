"""The epochs that both ends have, with their geometry and troposphere worked out for a whole block at once."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np

from airborne.carrier.range_model import RangeModel, Sight, satellites_at
from airborne.link.raw_stream import StationEpoch
from gnss_models.arrays import BoolArray, ByteArray, FloatArray, IntArray, Rows, median_or_zero, norm, zero_nan
from gnss_models.constellations import system_of
from gnss_models.frames import in_axes
from gnss_models.least_squares import geometry_matrix, robust_fit
from messages.raw_ranges import RawRanges
from receiver.ephemeris_store import EphemerisStore
from receiver.exclusions import Exclusion, ExclusionArray, add_reasons, casts_doubt_back

LINEAR_M = 30.0  # within this step of where it was worked out, the model holds to a millimetre
_ROUGH_CODE_M = 10.0  # only a gross error is left out of the position about which the model is linear
_MOST_STEPS = 3


@dataclass(frozen=True)
class OwnRanges(Rows):
    """One row for each satellite, in order. Pairs are (row, band)."""

    sat: IntArray
    signal_pair: IntArray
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


Ranges = TypeVar("Ranges", OwnRanges, RawRanges)


def _as_grid(epochs: Sequence[Ranges], sats: IntArray) -> tuple[Ranges, BoolArray]:
    """The same ranges with (epoch, satellite) in place of rows, and where there is one."""
    rows = type(epochs[0]).concatenate(epochs)
    cells = (np.repeat(np.arange(len(epochs)), [len(each.sat) for each in epochs]), np.searchsorted(sats, rows.sat))

    def spread(column: np.ndarray) -> np.ndarray:
        grid = np.zeros((len(epochs), len(sats), *column.shape[1:]), dtype=column.dtype)
        grid[cells] = column
        return grid

    grids = [spread(getattr(rows, field.name)) for field in fields(rows)]
    return type(rows)(*grids), spread(np.ones(len(rows.sat), dtype=bool))


class CommonEpochs:
    """Arrays are (epoch, satellite), and pairs have the band on a last axis."""

    def __init__(
        self,
        pairs: Sequence[tuple[OwnEpoch, StationEpoch]],
        model: RangeModel,
        store: EphemerisStore,
        checks_crc: bool,
    ) -> None:
        self.pairs, self.model = pairs, model
        self.sats = np.unique(np.concatenate([end.ranges.sat for pair in pairs for end in pair]))
        self.air, has_air = _as_grid([own.ranges for own, _ in pairs], self.sats)
        self.ground, has_ground = _as_grid([station.ranges for _, station in pairs], self.sats)
        self.own_tag_ns = np.array([own.tag_ns for own, _ in pairs])
        self.station_tag_ns = np.array([station.antenna.tag_ns for _, station in pairs])
        self.ephemeris = store.with_issue(self.own_tag_ns, self.sats, self.ground.issue)

        is_common = has_air & has_ground
        self.exclusion = np.where(is_common, self._reasons(store, checks_crc), np.uint8(Exclusion.NO_CORRECTION))
        self.is_faulty = is_common & (self.ground.faulty | casts_doubt_back(self.air.exclusion))
        # The others keep their states through a short doubt, in case it is cleared.
        self.has_states = is_common & (self.ephemeris >= 0) & ~self.is_faulty
        self.has_states &= self.ground.signal_pair == self.air.signal_pair
        self.use = self.has_states & (self.exclusion == Exclusion.NONE)
        self.is_placed = np.zeros(len(pairs), dtype=bool)
        if self.use.any():
            self._place(store)

    def _reasons(self, store: EphemerisStore, checks_crc: bool) -> ExclusionArray:
        ground = self.ground
        crc_differs = checks_crc & (ground.ephemeris_crc != store.crc(self.ephemeris))
        tests = [
            (ground.signal_pair != self.air.signal_pair, Exclusion.SIGNAL_MISMATCH),
            (ground.iono_flag, Exclusion.GROUND_IONO_RATE),
            (~ground.usable, Exclusion.INVALID_CORRECTION),
            ((self.ephemeris < 0) | crc_differs, Exclusion.EPHEMERIS_MISMATCH),
        ]
        return add_reasons(self.air.exclusion, tests)

    def _place(self, store: EphemerisStore) -> None:
        """Find each epoch's position by code, and take what it predicts off the codes."""
        model, air, ground = self.model, self.air, self.ground
        ephemeris = np.where(self.has_states, self.ephemeris, self.ephemeris[self.use][0])
        at_station = satellites_at(store.orbits, ephemeris, self.station_tag_ns, ground.code_m[..., 0])
        code_m = air.code_m - ground.code_m + model.sight(at_station, model.antenna_m).range_m[..., None]
        satellites = satellites_at(store.orbits, ephemeris, self.own_tag_ns, air.code_m[..., 0])
        self.position_m, self.sight = self._by_code(satellites, np.where(self.use, code_m[..., 0], np.nan))
        self.baseline_enu_m = in_axes(self.position_m - model.antenna_m, model.axes)
        code_m -= self.sight.range_m[..., None]
        # The clocks' difference may be a thousand kilometres, which would cost the filters their precision.
        self.clock_m = median_or_zero(np.where(self.use, code_m[..., 0], np.nan))
        self.code_m = code_m - self.clock_m[:, None, None]

    def _by_code(self, satellites: tuple[FloatArray, FloatArray], range_m: FloatArray) -> tuple[FloatArray, Sight]:
        """Positions that are near enough for the model to be linear about them. Sets `is_placed`."""
        position_m = np.array([own.rough_m for own, _ in self.pairs])
        is_lost = np.isnan(position_m[:, 0])
        position_m[is_lost] = self.model.antenna_m[is_lost]
        for steps_left in range(_MOST_STEPS - 1, -1, -1):
            sight = self.model.sight(satellites, position_m)
            geometry = geometry_matrix(-sight.geometry, system_of(self.sats))
            fit = robust_fit(geometry, range_m - sight.range_m, _ROUGH_CODE_M**2 / np.sin(sight.elevation_rad))
            is_lost |= fit.spare < 0
            step_m = zero_nan(fit.states[:, :3])
            moves = ~is_lost & (norm(step_m) >= LINEAR_M)
            if not (moves.any() and steps_left):
                break
            position_m[moves] += in_axes(step_m, self.model.axes.swapaxes(1, 2))[moves]
        self.is_placed = ~is_lost & ~moves
        return position_m, sight

"""A rough position, speed and turn rate that need no corrections. No protection level covers them."""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, zero_nan
from gnss_models.frames import azimuth_rad, elevation_rad, enu_axes, in_axes
from gnss_models.least_squares import apply, closed_form_position_m, geometry_matrix, projection
from gnss_models.orbits import range_and_direction
from gnss_models.signals import Smoothing
from receiver.memory import previous_rows
from receiver.tracking.satellite_states import SatelliteStates
from receiver.tracking.smoothing import SmoothedBlock

_UNKNOWNS = 4


@dataclass(frozen=True)
class Motion:
    position_m: FloatArray  # good to about 100 m
    axes: FloatArray  # east, north and up there
    direction: FloatArray  # (epoch, satellite, 3)
    elevation_rad: FloatArray
    azimuth_rad: FloatArray
    velocity_m_s: FloatArray  # ECEF, the mean since the epoch before
    speed_m_s: FloatArray  # horizontal; NaN if not known
    track_rad: FloatArray  # clockwise from north; NaN if too slow to tell
    turn_rate_rad_s: FloatArray  # of the track; zero if not known


@dataclass(frozen=True)
class Measurements:
    """What a moving receiver has by itself."""

    block: SmoothedBlock
    states: SatelliteStates
    motion: Motion
    model_sigma_m: FloatArray  # the AAD or GAD curve


class MotionTracker:
    def __init__(self, min_turn_speed_m_s: float) -> None:
        self._min_turn_speed_m_s = min_turn_speed_m_s
        self._last_track_rad = np.nan

    def process(self, block: SmoothedBlock, states: SatelliteStates, approved: BoolArray) -> Motion:
        """Satellites that the ground has `approved` are used alone when there are enough."""
        range_m = block.raw_code_m + states.clock_m
        use, trusted = ~np.isnan(range_m), approved & ~block.doubtful[Smoothing.SFCS]
        use &= trusted | (np.count_nonzero(use & trusted, axis=1, keepdims=True) < _UNKNOWNS)
        position_m = closed_form_position_m(states.position_m, range_m, use)
        axes = enu_axes(position_m)
        geometric_m, direction = range_and_direction(states.position_m, position_m[:, None])
        elevation = elevation_rad(direction, axes[:, None, 2])

        # Carrier steps give the displacement to centimetres, and IFree's stay true inside a front.
        steps_m = np.where(block.doubtful, np.nan, block.carrier_step_m)
        step_m = np.where(np.isnan(steps_m[Smoothing.IFREE]), steps_m[Smoothing.SFCS], steps_m[Smoothing.IFREE])
        previous_m, previous_direction = range_and_direction(states.previous_position_m, position_m[:, None])
        moved_m = step_m - (geometric_m - previous_m) + (states.clock_m - states.previous_clock_m)
        weight = np.where(use & ~np.isnan(moved_m), np.sin(elevation) ** 2, 0.0)
        matrix, _ = projection(geometry_matrix(previous_direction, np.zeros_like(block.sats), clocks=1), weight)
        velocity_m_s = apply(matrix[:, :3], zero_nan(moved_m)) / block.interval_s
        east_m_s, north_m_s, _ = in_axes(velocity_m_s, axes).T

        speed_m_s = np.hypot(east_m_s, north_m_s)
        track_rad = np.where(speed_m_s >= self._min_turn_speed_m_s, np.arctan2(east_m_s, north_m_s), np.nan)
        turn_rad, self._last_track_rad = track_rad - previous_rows(self._last_track_rad, track_rad), track_rad[-1]
        # Taken modulo half a turn, because a vehicle that reverses does not turn its antenna.
        turn_rate_rad_s = zero_nan((turn_rad + np.pi / 2) % np.pi - np.pi / 2) / block.interval_s[:, 0]
        azimuth = azimuth_rad(direction, axes[:, None])
        return Motion(
            position_m,
            axes,
            direction,
            elevation,
            azimuth,
            velocity_m_s,
            speed_m_s,
            track_rad % (2 * np.pi),
            turn_rate_rad_s,
        )

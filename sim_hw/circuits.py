"""An aircraft that flies one circuit after another: climb-out, two turns with a downwind leg between, and a final."""

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray
from gnss_models.runway import ApproachPath
from sim_hw.scenario import ROUND_OUT_M, UPWIND_M, FlightSettings

_PULL_UP_M = 200.0  # over which the descent bends into level flight
_CLIMB_M = 4000.0
_LOGGING_OFF_AFTER_S = 20.0  # from the threshold


def _heights_m(flight: FlightSettings, path: ApproachPath, lap: np.ndarray, to_go_m: FloatArray) -> FloatArray:
    """Each lap climbs away from the final before it, flies level, and descends on its own."""
    above_m = np.array([each.above_path_m for each in flight.circuit])
    lowest_m = [path.tch_m if each.go_around_m is None else each.go_around_m for each in flight.circuit]
    pull_up_at_m = np.maximum((np.array(lowest_m) - path.tch_m) / path.slope, 0.0)  # before the threshold
    rounding_m = np.clip(to_go_m - flight.final_m, 0, ROUND_OUT_M)
    on_path_m = np.minimum(to_go_m, flight.final_m) + rounding_m - rounding_m**2 / (2 * ROUND_OUT_M)

    # Whose pull-up was the latest: this lap's own, or else that of the lap before.
    is_own = to_go_m < pull_up_at_m[lap]
    latest = np.where(is_own, lap, lap - 1)
    since_m = pull_up_at_m[latest] - to_go_m + flight.lap_m * ~is_own
    pulled_m = np.minimum(since_m, _PULL_UP_M)
    bottom_m = path.height_on_path_m(pull_up_at_m[latest] - pulled_m + pulled_m**2 / (2 * _PULL_UP_M)) + above_m[latest]
    next_lap = np.minimum(latest + 1, len(above_m) - 1)
    top_m = path.height_on_path_m(np.array(flight.final_m + ROUND_OUT_M / 2)) + above_m[next_lap]
    share = np.clip((since_m - _PULL_UP_M) / _CLIMB_M, 0, 1)
    climbing_m = bottom_m + (top_m - bottom_m) * share**2 * (3 - 2 * share)
    return np.where(
        (latest >= 0) & (share < 1),
        climbing_m,
        np.where(is_own, top_m, path.height_on_path_m(on_path_m) + above_m[lap]),
    )


def circuit_state(flight: FlightSettings, path: ApproachPath, elapsed_s: FloatArray) -> tuple[FloatArray, FloatArray]:
    """ECEF position, and heading in radians to the left of the runway's. Each lap ends over the threshold."""
    flown_m = elapsed_s * flight.speed_m_s
    lap = np.clip(flown_m // flight.lap_m, 0, len(flight.circuit) - 1).astype(int)
    in_lap_m = flown_m - lap * flight.lap_m
    radius_m, side = flight.turn_radius_m, 1.0 if flight.turn_deg >= 0 else -1.0
    downwind_m = UPWIND_M + flight.final_m + ROUND_OUT_M

    first_rad = np.clip((in_lap_m - UPWIND_M) / radius_m, 0, np.pi)
    along_downwind_m = np.clip(in_lap_m - UPWIND_M - np.pi * radius_m, 0, downwind_m)
    second_rad = np.clip((in_lap_m - UPWIND_M - downwind_m) / radius_m - np.pi, 0, np.pi)
    inbound_m = np.maximum(in_lap_m - UPWIND_M - downwind_m - 2 * np.pi * radius_m, 0)
    along_m = np.minimum(in_lap_m, UPWIND_M) - along_downwind_m + inbound_m
    along_m += radius_m * (np.sin(first_rad) - np.sin(second_rad))
    left_m = -side * radius_m * (np.cos(second_rad) - np.cos(first_rad))
    up_m = _heights_m(flight, path, lap, flight.lap_m - in_lap_m)
    heading_rad = -side * (first_rad + second_rad + 2 * np.pi * lap)
    return path.ltp_m + np.stack([along_m, left_m, up_m], axis=-1) @ path.axes, heading_rad


def is_logged(flight: FlightSettings, elapsed_s: FloatArray) -> BoolArray:
    """Whether the aircraft's receiver is logging at these times."""
    logged = np.ones(len(elapsed_s), dtype=bool)
    for lap, circuit in enumerate(flight.circuit):
        off_s = lap * flight.lap_m / flight.speed_m_s + _LOGGING_OFF_AFTER_S
        logged &= (elapsed_s < off_s) | (elapsed_s >= off_s + circuit.logging_off_s)
    return logged

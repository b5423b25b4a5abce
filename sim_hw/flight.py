"""The airport, and an aircraft that flies level, turns onto final and descends to the threshold."""

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.frames import ecef_from_degrees, enu_axes, geodetic_from_ecef
from gnss_models.runway import ApproachPath
from sim_hw.circuits import circuit_state
from sim_hw.scenario import ROUND_OUT_M, AirportSettings, Scenario

_COURSE_WIDTH_M = 105.0
_ANTENNA_OFFSETS_M = np.array([[50.0, 50.0, 2.0], [-50.0, -50.0, 3.0], [50.0, -50.0, 2.5], [-50.0, 50.0, 4.0]])


def approach_path(scenario: Scenario) -> ApproachPath:
    airport, flight = scenario.airport, scenario.flight
    ltp_m = ecef_from_degrees(airport.lat_deg, airport.lon_deg, airport.height_m)
    heading_rad = np.radians(airport.runway_heading_deg)
    along = np.array([np.sin(heading_rad), np.cos(heading_rad), 0.0]) @ enu_axes(ltp_m)
    lat_rad, lon_rad, _ = geodetic_from_ecef(ltp_m + airport.runway_length_m * along)
    return ApproachPath(
        ltp_lat_deg=airport.lat_deg,
        ltp_lon_deg=airport.lon_deg,
        ltp_height_m=airport.height_m,
        fpap_lat_deg=round(float(np.degrees(lat_rad)), 9),
        fpap_lon_deg=round(float(np.degrees(lon_rad)), 9),
        tch_m=flight.tch_m,
        glide_path_deg=flight.glide_path_deg,
        course_width_m=_COURSE_WIDTH_M,
    )


def antenna_positions_m(airport: AirportSettings, path: ApproachPath) -> FloatArray:
    centre_m = np.array([airport.station_along_m, airport.station_left_m, 0.0])
    return path.ltp_m + (centre_m + _ANTENNA_OFFSETS_M[: airport.receivers]) @ path.axes


def aircraft_state(scenario: Scenario, path: ApproachPath, elapsed_s: FloatArray) -> tuple[FloatArray, FloatArray]:
    """ECEF position, and heading in radians to the left of the runway's."""
    flight = scenario.flight
    if flight.circuit:
        return circuit_state(flight, path, elapsed_s)
    to_go_m = (scenario.duration_s - elapsed_s) * flight.speed_m_s
    radius_m = flight.turn_radius_m
    side = 1.0 if flight.turn_deg >= 0 else -1.0
    on_final_m = np.minimum(to_go_m, flight.final_m)
    to_turn_rad = np.minimum((to_go_m - on_final_m) / radius_m, np.radians(abs(flight.turn_deg)))
    before_turn_m = to_go_m - on_final_m - to_turn_rad * radius_m
    along_m = -on_final_m - radius_m * np.sin(to_turn_rad) - before_turn_m * np.cos(to_turn_rad)
    left_m = -side * (radius_m * (1 - np.cos(to_turn_rad)) + before_turn_m * np.sin(to_turn_rad))
    rounding_m = np.clip(to_go_m - flight.final_m, 0, ROUND_OUT_M)
    up_m = path.height_on_path_m(on_final_m + rounding_m - rounding_m**2 / (2 * ROUND_OUT_M))
    return path.ltp_m + np.stack([along_m, left_m, up_m], axis=-1) @ path.axes, side * to_turn_rad

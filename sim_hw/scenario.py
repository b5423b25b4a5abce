"""The settings of a simulation: what a SCENARIO.toml holds."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from gnss_models.constellations import ConstellationName
from gnss_models.errors import InputError
from gnss_models.gps_time import from_datetime
from gnss_models.setting import setting
from sim_hw.front import FrontSettings, TidSettings

ROUND_OUT_M = 300.0  # over which level flight bends into the descent
UPWIND_M = 2000.0  # from the threshold to a circuit's first turn

_LONGEST_STRAIGHT_M = 300e3
_LONGEST_S = 200_000


@dataclass(frozen=True)
class AirportSettings:
    lat_deg: float = setting(
        37.619, "Latitude of the landing threshold point", "San Francisco, as in Konno 6.5", -85, 85
    )
    lon_deg: float = setting(-122.375, "Longitude of the threshold; east is positive", "", -180, 180)
    height_m: float = setting(-28.0, "Height of the threshold above the ellipsoid", "", -500, 5000)
    runway_heading_deg: float = setting(298.0, "True heading of the landing", "", 0, 360)
    runway_length_m: float = setting(3000.0, "Distance from the threshold to the FPAP", "", 500, 10_000)
    station_along_m: float = setting(1000.0, "Station's distance past the threshold", "", -20_000, 20_000)
    station_left_m: float = setting(400.0, "Station's distance left of the centre line", "", -20_000, 20_000)
    receivers: int = setting(4, "Reference receivers, on the corners of a 100 m square", "", 1, 4)


@dataclass(frozen=True)
class CircuitSettings:
    go_around_m: float | None = setting(None, "Height over the threshold at which to pull up", "", 20, 2000)
    above_path_m: float = setting(0.0, "How far above the glide path this final is flown", "", -15, 15)
    logging_off_s: float = setting(0.0, "Length of a gap in the aircraft's data, early in this circuit", "", 0, 3600)


@dataclass(frozen=True)
class FlightSettings:
    speed_m_s: float = setting(70.0, "Ground speed", "Konno 4.1", 10, 200)
    final_m: float = setting(3500.0, "Length of the straight descent to the threshold", "", 500, 40_000)
    turn_deg: float = setting(
        180.0, "Level turn onto final; positive is to the right. Many laps hold the aircraft near.", "", -1e7, 1e7
    )
    turn_rate_deg_s: float = setting(3.0, "Rate of the turn onto final", "Standard rate", 0.5, 30)
    glide_path_deg: float = setting(3.0, "Glide path angle", "", 1, 10)
    tch_m: float = setting(15.0, "Threshold crossing height", "", 0, 100)
    circuit: tuple[CircuitSettings, ...] = ()

    @property
    def turn_radius_m(self) -> float:
        return self.speed_m_s / math.radians(self.turn_rate_deg_s)

    @property
    def lap_m(self) -> float:
        """The length of one circuit."""
        return 2 * (UPWIND_M + self.final_m + ROUND_OUT_M + math.pi * self.turn_radius_m)


@dataclass(frozen=True)
class ErrorSettings:
    code_scale: float = setting(0.7, "Smoothed code errors as a share of the GAD-B and AAD-A curves", "", 0, 100)
    multipath_time_s: float = setting(15.0, "Correlation time of code and carrier multipath", "", 0.1, 1000)
    carrier_sigma_m: float = setting(
        0.0007, "Sigma of carrier noise at the zenith, and also of carrier multipath", "", 0, 0.1
    )
    model: Literal["curves", "shipboard"] = setting(
        "curves", "`shipboard` replaces the three keys above by the errors of Zhang 2018"
    )
    wind_up: bool = setting(True, "The aircraft's turn winds up its carriers")
    vertical_iono_m: float = setting(4.0, "L1 delay above the station", "", 0, 100)
    iono_gradient_m_per_km: float = setting(0.001, "Growth of the vertical L1 delay to the north", "", -0.002, 0.002)
    refractivity: float | None = setting(
        None, "Refractivity at the station; UNB3's delays are scaled to it", "", 0, 500
    )


@dataclass(frozen=True)
class ShipSettings:
    speed_m_s: float = setting(
        12.0, "Ship's speed along the runway's heading; the flight is relative to the ship", "", 0, 50
    )
    heave_m: float = setting(1.0, "Amplitude of the antenna's rise and fall", "", 0, 10)
    heave_period_s: float = setting(10.0, "Period of the heave", "", 2, 100)


@dataclass(frozen=True)
class DuctSettings:
    zenith_m: float = setting(0.04564, "Added to the aircraft's zenith delay at 500 m", "Zhang 3.1.2", -0.65, 0.65)


@dataclass(frozen=True)
class WallSettings:
    azimuth_deg: float = setting(
        0.0, "Centre of the half of the sky whose signals cross the wall to the aircraft", "", 0, 360
    )
    scale: float = setting(1.0, "The wall's delay, as a multiple of Zhang's eq. 6", "", -10, 10)


@dataclass(frozen=True)
class Scenario:
    seed: int = setting(1, "The same seed gives the same files", "", 0, 2**32)
    start: datetime = setting(datetime(2026, 3, 2, 12), "GPS time of the first epoch, without quotes")
    duration_s: float = setting(
        360.0, "Length of the flight, which ends at the threshold; circuits set their own", "", 1, _LONGEST_S
    )
    interval_s: float = setting(0.5, "Time between epochs", "", 0.05, 60)
    constellations: tuple[ConstellationName, ...] = setting(
        ("GPS", "Galileo"), "Constellations to simulate: 24 satellites each, or 36 for BeiDou"
    )
    airport: AirportSettings = field(default_factory=AirportSettings)
    flight: FlightSettings = field(default_factory=FlightSettings)
    errors: ErrorSettings = field(default_factory=ErrorSettings)
    front: FrontSettings | None = None
    tid: TidSettings | None = None
    ship: ShipSettings | None = None
    duct: DuctSettings | None = None
    wall: WallSettings | None = None

    def __post_init__(self) -> None:
        if self.start.tzinfo is not None or not 1981 <= self.start.year < 2100:
            raise InputError("start is GPS time: give a year from 1981 to 2099, and no time zone")
        if not self.constellations:
            raise InputError("constellations is empty")
        if circuits := len(self.flight.circuit):
            object.__setattr__(self, "duration_s", circuits * self.flight.lap_m / self.flight.speed_m_s)
            if self.duration_s > _LONGEST_S:
                raise InputError(f"{circuits} circuits would take over {_LONGEST_S:,} s")
        if self.ship and self.airport.receivers > 1:
            raise InputError("a ship has one reference receiver: set airport.receivers = 1")
        if self.ship and self.ship.speed_m_s * self.duration_s > _LONGEST_STRAIGHT_M:
            raise InputError("the ship would sail over 300 km; lower ship.speed_m_s or duration_s")
        turning_s = abs(self.flight.turn_deg) / self.flight.turn_rate_deg_s
        if not circuits and (self.duration_s - turning_s) * self.flight.speed_m_s > _LONGEST_STRAIGHT_M:
            raise InputError("the aircraft would start over 300 km away; raise flight.turn_deg, so that it circles")

    @property
    def start_ns(self) -> int:
        return from_datetime(self.start)

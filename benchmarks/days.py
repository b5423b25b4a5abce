"""The simulated days that the benchmarks share."""

from datetime import datetime

from dfgbas.file_tools.simulation import write_scenario
from sim_hw.scenario import AirportSettings, FlightSettings, Scenario

DAY_S = 86_400
_SATURDAY_NOON = datetime(2026, 3, 7, 12)  # the GPS week ends twelve hours later


def write_day(folder, receivers, duration_s=DAY_S, interval_s=1.0):
    """The aircraft circles all the while. Returns the settings that replay it."""
    flight = FlightSettings(turn_deg=FlightSettings().turn_rate_deg_s * duration_s)
    airport = AirportSettings(receivers=receivers)
    day = Scenario(start=_SATURDAY_NOON, duration_s=duration_s, interval_s=interval_s, airport=airport, flight=flight)
    return write_scenario(day, folder, False, lambda _: None)

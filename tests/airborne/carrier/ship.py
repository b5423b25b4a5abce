"""Simulated approaches for the carrier tests."""

from tests.support import world

ON_SHIP = {"mode": "carrier", "ground": {"moving": True}}
DECK = {"receivers": 1, "station_along_m": 100, "station_left_m": -25}


def ship(**more):
    """From 18 km and 500 m, every 3 s."""
    flight = {"final_m": 9300, "turn_deg": 0}
    return world(**{"duration_s": 255, "interval_s": 3, "airport": DECK, "flight": flight, "ship": {}} | more)


def circling(**more):
    """At 1 Hz, within 1 km of the antenna, where the ambiguities are fixed after two minutes."""
    flight = {"speed_m_s": 10, "final_m": 500, "turn_deg": 720}
    return world(**{"duration_s": 200, "airport": DECK, "flight": flight} | more)

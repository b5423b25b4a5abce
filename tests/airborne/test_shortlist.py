import numpy as np

from airborne.shortlist import Shortlist
from gnss_models.constellations import SAT_BY_NAME

SATS = np.array([SAT_BY_NAME[name] for name in ("G01", "C20", "C21")])
YES = np.ones(3, dtype=bool)


def left_off(shortlist, elevation_deg, usable=YES, may_stay=YES):
    return shortlist.left_off(SATS, np.array(usable), np.array(may_stay), np.radians(elevation_deg)).tolist()


def test_gps_keeps_its_place_and_a_newcomer_must_be_well_higher():
    shortlist = Shortlist(2)
    assert left_off(shortlist, [6, 40, 39]) == [False, False, True]
    assert left_off(shortlist, [6, 40, 49]) == [False, False, True]
    assert left_off(shortlist, [6, 40, 51]) == [False, True, False]


def test_a_satellite_in_doubt_keeps_its_place_and_a_faulty_one_does_not():
    shortlist = Shortlist(2)
    left_off(shortlist, [6, 40, 39])
    assert left_off(shortlist, [6, 40, 39], usable=[True, False, True]) == [False, False, True]
    assert left_off(shortlist, [6, 40, 39], [True, False, True], [True, False, True]) == [False, True, False]

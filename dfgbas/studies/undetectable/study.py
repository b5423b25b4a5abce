"""The search of Konno 2007, appendix C: how many satellites can one front hit while moving with them all?"""

from itertools import combinations
from typing import Any

import numpy as np

from dfgbas.studies.common.campaign import Campaign
from dfgbas.studies.common.tables import markdown_table
from gnss_models.arrays import FloatArray
from gnss_models.constellations import System, systems_named
from gnss_models.frames import ecef_from_degrees, elevation_rad, enu_axes, in_axes
from gnss_models.orbits import OrbitTable, range_and_direction
from sim_hw.constellation import konno_orbits
from sim_hw.front import Shell

AIRPORTS = {"Memphis": (35.042, -89.977), "New York JFK": (40.640, -73.779), "Los Angeles": (33.943, -118.408)}
# BeiDou's geosynchronous satellites stay over Asia.
ASIAN_AIRPORTS = {"Shanghai Pudong": (31.143, 121.805)}
_NAMES = ("GPS", "GPS + Galileo", "BeiDou", "GPS + BeiDou", "GPS + Galileo + BeiDou")
SKIES = {name: systems_named(name.split(" + ")) for name in _NAMES}

_SEPARATION_M = 5000.0  # of aircraft and station at the decision point
_SAME_SPEED_M_S = 30.0
_MASK_RAD = np.radians(5)
_LARGEST_GROUP = 5
_COUNTS = ("two", "three", "four", "more", "largest")


def undetectable_groups(position_m: FloatArray, velocity_m_s: FloatArray) -> set[tuple[int, ...]]:
    """Sets of pierce points, given in a plane, that one front could cover unseen.

    Each pair fixes the front that moves with both (eq. C-1 to C-4). A set counts if all its members move with
    that front and lie within 5 km of one edge.
    """
    first, second = np.triu_indices(len(position_m), 1)
    relative = velocity_m_s[first] - velocity_m_s[second]
    normal = relative[:, ::-1] * [1, -1] / np.linalg.norm(relative, axis=1, keepdims=True)
    along_m, speed_m_s = normal @ position_m.T, normal @ velocity_m_s.T
    pair, groups = np.arange(len(first)), set()
    for each in np.flatnonzero(np.abs(along_m[pair, first] - along_m[pair, second]) < _SEPARATION_M):
        members, offset_m = [int(first[each]), int(second[each])], along_m[each] - along_m[each, first[each]]
        near = (np.abs(speed_m_s[each] - speed_m_s[each, first[each]]) < _SAME_SPEED_M_S) & (
            np.abs(offset_m) < _SEPARATION_M
        )
        others = [index for index in np.flatnonzero(near).tolist() if index not in members]
        for count in range(len(others) + 1):
            sets = (sorted([*members, *more]) for more in combinations(others, count))
            groups |= {tuple(group) for group in sets if np.ptp(offset_m[group]) < _SEPARATION_M}
    return groups


def _search(task: tuple[tuple[float, float], list[System], float]) -> list[int]:
    site, systems, step_s = task
    orbits, station_m = konno_orbits(systems), ecef_from_degrees(*site, 0.0)
    axes, offset_s = enu_axes(station_m), np.arange(0, 86_400, step_s)[:, None] + np.array([0.0, 1.0])
    index, offset_s = np.broadcast_arrays(np.arange(len(orbits)), offset_s[..., None])
    satellite_m, _ = OrbitTable(orbits).at(index, np.full(index.shape, orbits[0].toe_ns), offset_s)
    _, direction = range_and_direction(satellite_m, station_m)
    plane_m = in_axes(Shell(station_m).pierce_m(station_m, direction) - station_m, axes)[..., :2]
    counts, largest = [0] * (_LARGEST_GROUP + 1), 0
    for (now_m, later_m), visible in zip(plane_m, elevation_rad(direction[:, 0], axes[2]) >= _MASK_RAD, strict=True):
        for group in undetectable_groups(now_m[visible], (later_m - now_m)[visible]):
            counts[min(len(group), _LARGEST_GROUP)] += 1
            largest = max(largest, len(group))
    return [*counts[2:], largest]


def search_undetectable(step_s: float, campaign: Campaign) -> dict[str, Any]:
    sites = AIRPORTS | ASIAN_AIRPORTS
    cases = [(sky, airport) for sky in SKIES for airport in (sites if "BeiDou" in sky else AIRPORTS)]
    counts = campaign.run(_search, [(sites[airport], SKIES[sky], step_s) for sky, airport in cases])
    rows = [
        {"constellations": sky, "airport": airport, **dict(zip(_COUNTS, each, strict=True))}
        for (sky, airport), each in zip(cases, counts, strict=True)
    ]
    return {"step_s": step_s, "groups": rows}


def undetectable_text(result: dict[str, Any]) -> str:
    titles = ("Constellations", "Airport", "Pairs", "Triplets", "Fours", "More", "Largest")
    table = markdown_table(titles, (row.values() for row in result["groups"]))
    return f"Groups that one front could hit unseen, over a day in steps of {result['step_s']:g} s:\n\n{table}"

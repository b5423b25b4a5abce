"""A fixed receiver's ionosphere delays, as unbroken arcs cut into segments of time or of path."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import FloatArray, IntArray, norm, zero_nan
from gnss_models.frames import elevation_rad, enu_axes
from gnss_models.gps_time import SECOND_NS
from gnss_models.iono_waves import Segment
from gnss_models.ionosphere import SEGMENT_M, SHELL_HEIGHT_M, obliquity, pierce_point_m, sun_fixed_m
from gnss_models.orbits import range_and_direction
from gnss_models.signals import GAMMA, Smoothing
from receiver.ephemeris_store import EphemerisStore
from receiver.formats.sources import ObservationStream
from receiver.memory import RunningSum, previous_rows
from receiver.observations import TAG_TOLERANCE_NS
from receiver.settings import ReceiverSettings
from receiver.tracking.pairing import choose_pairings
from receiver.tracking.satellite_states import SatelliteTracker
from receiver.tracking.smoothing import Smoother

SPANS = ("10min", "750km")
MASK_DEG = 10.0  # Joerger et al., section IV.D

_SAMPLE_NS, _SEGMENT_S, _BLOCK_EPOCHS = 30 * SECOND_NS, 600.0, 1000
_FEWEST_SAMPLES = 10


@dataclass(frozen=True)
class Arc:
    sat: int
    gamma: float
    time_ns: IntArray
    elevation_rad: FloatArray
    pierce_m: FloatArray
    delay_m: FloatArray


def read_arcs(
    stream: ObservationStream, store: EphemerisStore, antenna_m: FloatArray, settings: ReceiverSettings
) -> list[Arc]:
    """A sample each 30 s. One that the slip tests doubt is left out, as the arc may end with it."""
    (pairing,) = choose_pairings(settings, [[stream.peek_before(stream.first_ns + 60 * SECOND_NS)]])
    smoother, tracker, total = Smoother(settings, pairing), SatelliteTracker(store.orbits), RunningSum(())
    samples, last_slot = defaultdict[tuple[int, int, float], list[tuple[int, FloatArray]]](list), -1
    while (end_ns := stream.upcoming_ns(_BLOCK_EPOCHS)) is not None:
        block = smoother.process(stream.take_before(end_ns + 1))
        states = tracker.process(block, store.preferred(block.time_ns, block.sats))
        _, direction = range_and_direction(states.position_m, antenna_m)
        elevation = elevation_rad(direction, enu_axes(antenna_m)[2])
        pierce_m = pierce_point_m(antenna_m, direction, float(norm(antenna_m)) + SHELL_HEIGHT_M)
        delay_m, slots = (
            total(zero_nan(block.iono_step_m), block.sats),
            (block.time_ns + TAG_TOLERANCE_NS) // _SAMPLE_NS,
        )
        rows = np.dstack([elevation, sun_fixed_m(pierce_m, block.time_ns[:, None]), delay_m])
        good = (elevation >= np.radians(MASK_DEG)) & ~np.isnan(block.iono_step_m) & ~block.doubtful[Smoothing.SFCS]
        good &= (slots != previous_rows(last_slot, slots))[:, None]
        last_slot = int(slots[-1])
        for epoch, column in np.argwhere(good).tolist():
            time_ns = int(block.time_ns[epoch])
            began_ms = round(time_ns / 10**6 - 1000 * block.iono_age_s[epoch, column])
            key = (int(block.sats[column]), began_ms, float(GAMMA[block.signal_pair[column]]))
            samples[key].append((time_ns, rows[epoch, column]))
    arcs = []
    for (sat, _, gamma), each in sorted(samples.items()):
        times_ns, table = np.array([time_ns for time_ns, _ in each]), np.array([row for _, row in each])
        arcs.append(Arc(sat, gamma, times_ns, table[:, 0], table[:, 1:4], table[:, 4]))
    return arcs


def segments(arc: Arc, span: str) -> Iterator[tuple[int, Segment]]:
    """Each with its first time. What is left at an arc's end, or across a long gap, makes no segment."""
    time_s = (arc.time_ns - arc.time_ns[0]) / SECOND_NS
    path_km = np.append(0, np.cumsum(norm(np.diff(arc.pierce_m, axis=0)))) / 1000
    along, length = (time_s, _SEGMENT_S + 0.1) if span == "10min" else (path_km, SEGMENT_M / 1000)
    start = 0
    while (end := int(np.searchsorted(along, along[start] + length))) < len(along):
        cut = slice(start, end)
        if end - start >= _FEWEST_SAMPLES and along[end - 1] - along[start] >= 0.9 * length:
            since = (time_s[cut] - time_s[start], path_km[cut] - path_km[start])
            delay_m = arc.delay_m[cut] - arc.delay_m[start]
            yield int(arc.time_ns[start]), Segment(*since, obliquity(arc.elevation_rad[cut]), delay_m, arc.gamma)
        start = end

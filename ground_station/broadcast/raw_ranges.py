"""Type 201: one reference receiver's raw code and carrier, with what its monitors say of each satellite."""

import numpy as np

from gnss_models.arrays import FloatArray, IntArray
from gnss_models.gps_time import SECOND_NS
from gnss_models.signals import Smoothing
from ground_station.schedule import FRAME_NS, nominal_time_ns
from messages.framing import TimedBlocks
from messages.raw_ranges import Antenna, RawRanges, encode_raw
from receiver.ephemeris_store import EphemerisStore
from receiver.exclusions import Exclusion, casts_doubt_back
from receiver.memory import NEVER_NS
from receiver.monitors.channels import Channels
from receiver.tracking.smoothing import SmoothedBlock


def fixed_antenna(tag_ns: IntArray, position_m: FloatArray) -> Antenna:
    still = np.zeros((len(tag_ns), 3))
    return Antenna(nominal_time_ns(tag_ns), tag_ns, still[:, 0] > 0, still + position_m, still, *still.T[:2])


def raw_blocks(
    station_id: str,
    block: SmoothedBlock,
    antenna: Antenna,
    channels: Channels,
    store: EphemerisStore,
    since_ns: int = NEVER_NS,
) -> TimedBlocks:
    """`antenna` has a row for each epoch of `block`, and `channels` only for those to be sent.

    No lock is said to be older than `since_ns`, so that an aircraft joins no arc to another antenna's.
    """
    epochs, tracks = np.searchsorted(antenna.time_ns, channels.time_ns), block.tracks
    group, column = sent = np.nonzero(~np.isnan(tracks.code_m[:, epochs]).any(axis=0))
    epoch, exclusion = epochs[group], channels.exclusion[sent]
    ephemeris = store.preferred(channels.time_ns // FRAME_NS * FRAME_NS, block.sats)[sent]
    served_s = np.maximum(channels.time_ns / SECOND_NS - since_ns / SECOND_NS, 0.0)
    rows = RawRanges(
        group=group,
        sat=block.sats[column],
        issue=store.issue(ephemeris),
        ephemeris_crc=store.crc(ephemeris),
        signal_pair=block.signal_pair[column],
        usable=(exclusion == Exclusion.NONE) & ~block.doubtful[Smoothing.IFREE, epoch, column],
        iono_flag=exclusion == Exclusion.IONO_RATE,
        faulty=casts_doubt_back(exclusion),
        lock_s=np.minimum(block.age_s[Smoothing.IFREE, epoch, column], served_s[group]),
        **tracks.pairs(epoch, column),
    )
    return encode_raw(station_id, antenna.take(epochs), rows)

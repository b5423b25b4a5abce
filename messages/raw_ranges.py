"""One reference receiver's raw code and carrier to and from Type 201 blocks, many messages at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gnss_models.arrays import BoolArray, ByteArray, FloatArray, IntArray, Rows, zero_nan
from gnss_models.constellations import NO_SAT, SignalPair
from gnss_models.gps_time import week_and_tow
from gnss_models.signals import MILLISECOND_M
from messages import tables
from messages.framing import Frames, TimedBlocks
from messages.parts import Parts, full_time_ns, open_heads, open_records, satellite_fields, satellites_of

_LAYOUTS = (tables.RAW_HEAD, tables.RAW_RECORD)
_BANDS = ("first", "second")
_CODE, _CODE_GAP, _LOCK = (tables.RAW_RECORD.fields[name] for name in ("code_m", "second_code_less_first_m", "lock_s"))


@dataclass(frozen=True)
class RawRanges(Rows):
    """One row for each satellite that has both codes and both carriers. Pairs are (row, band)."""

    group: IntArray
    sat: IntArray
    issue: IntArray
    ephemeris_crc: IntArray
    signal_pair: IntArray
    usable: BoolArray
    iono_flag: BoolArray
    faulty: BoolArray  # so what was made of it before is in doubt too
    lock_s: FloatArray
    half_cycle: BoolArray  # pair
    tracking: ByteArray  # pair
    code_m: FloatArray  # pair
    carrier_m: FloatArray  # pair; received, it is right but for whole milliseconds, which are whole cycles


@dataclass(frozen=True)
class Antenna(Rows):
    """One row for each epoch."""

    time_ns: IntArray  # nominal
    tag_ns: IntArray  # the receiver's own
    moves: BoolArray
    position_m: FloatArray
    velocity_m_s: FloatArray
    velocity_error_m_s: FloatArray
    acceleration_m_s2: FloatArray  # the most that it may have


def encode_raw(station_id: str, antenna: Antenna, rows: RawRanges) -> TimedBlocks:
    """A satellite with a value beyond its field is left out, and so are all where the antenna's state is unknown."""
    heads = {f"{axis}_m": each for axis, each in zip("xyz", antenna.position_m.T, strict=True)}
    heads |= {f"v{axis}_mps": each for axis, each in zip("xyz", antenna.velocity_m_s.T, strict=True)}
    heads |= {"velocity_error_mps": antenna.velocity_error_m_s, "acceleration_mps2": antenna.acceleration_m_s2}
    known = np.all([np.abs(each) <= tables.RAW_HEAD.fields[name].largest for name, each in heads.items()], axis=0)
    first_m, second_m = rows.code_m.T
    fits = (first_m > 0) & (first_m < _CODE.largest) & (np.abs(second_m - first_m) < _CODE_GAP.largest - 1)
    rows = rows.take(fits & known[rows.group])

    # Carriers go out against the code as it will be read.
    first_m, second_m = code_m = np.round(rows.code_m.T, 3)
    records: dict[str, ArrayLike] = {
        **satellite_fields(rows.sat, rows.signal_pair),
        "iod": rows.issue,
        "usable": rows.usable,
        "iono_flag": rows.iono_flag,
        "faulty": rows.faulty,
        "lock_s": np.minimum(np.floor(zero_nan(rows.lock_s) * 10 + 1e-6) / 10, _LOCK.largest),
        "eph_crc": rows.ephemeris_crc,
        "code_m": first_m,
        "second_code_less_first_m": second_m - first_m,
    }
    for place, band in enumerate(_BANDS):
        records[f"{band}_half_cycle"], records[f"{band}_tracking"] = rows.half_cycle[:, place], rows.tracking[:, place]
        records[f"{band}_carrier_less_code_m"] = (rows.carrier_m[:, place] - code_m[place]) % MILLISECOND_M
    parts = Parts(rows.group, len(antenna.time_ns), *_LAYOUTS)
    week, tow_s = week_and_tow(antenna.time_ns)
    heads = {name: np.where(known, each, 0.0) for name, each in heads.items()}
    heads |= {
        "gps_week": week,
        "tow_ms": tow_s * 1000,
        "tag_offset_ns": antenna.tag_ns - antenna.time_ns,
        "moves": antenna.moves,
    }
    sent: dict[str, ArrayLike] = {name: each[parts.epoch] for name, each in heads.items()}
    sent |= {"version": tables.VERSIONS[tables.TYPE_RAW], "part": parts.part}
    return TimedBlocks(antenna.time_ns[parts.epoch], parts.frame(station_id, tables.TYPE_RAW, sent, records))


@dataclass(frozen=True)
class RawMessages:
    """The well-formed messages among some frames. `rows.group` indexes the other arrays."""

    frame: IntArray
    part: IntArray
    antenna: Antenna
    rows: RawRanges


def decode_raw(frames: Frames, chosen: IntArray) -> RawMessages:
    chosen, heads, good = open_heads(frames, chosen, *_LAYOUTS)
    time_ns = full_time_ns(heads)
    good &= (heads["version"] == tables.VERSIONS[tables.TYPE_RAW]) & (time_ns >= 0)
    chosen, time_ns, heads = chosen[good], time_ns[good], {name: column[good] for name, column in heads.items()}
    group, values = open_records(frames, chosen, heads["n"], *_LAYOUTS)

    def pair(name: str) -> np.ndarray:
        return np.stack([values[f"{band}_{name}"] for band in _BANDS], axis=1)

    code_m = np.stack([values["code_m"], values["code_m"] + values["second_code_less_first_m"]], axis=1)
    sats, signal_pair = satellites_of(values)
    rows = RawRanges(
        group=group,
        sat=sats,
        issue=values["iod"],
        ephemeris_crc=values["eph_crc"],
        signal_pair=signal_pair,
        usable=values["usable"] == 1,
        iono_flag=values["iono_flag"] == 1,
        faulty=values["faulty"] == 1,
        lock_s=values["lock_s"],
        half_cycle=pair("half_cycle") == 1,
        tracking=pair("tracking").astype(np.uint8),
        code_m=code_m,
        carrier_m=code_m + pair("carrier_less_code_m"),
    )
    known = (sats != NO_SAT) & (signal_pair != SignalPair.L1_ALONE)
    antenna = Antenna(
        time_ns=time_ns,
        tag_ns=time_ns + heads["tag_offset_ns"],
        moves=heads["moves"] == 1,
        position_m=np.stack([heads[f"{axis}_m"] for axis in "xyz"], axis=1),
        velocity_m_s=np.stack([heads[f"v{axis}_mps"] for axis in "xyz"], axis=1),
        velocity_error_m_s=heads["velocity_error_mps"],
        acceleration_m_s2=heads["acceleration_mps2"],
    )
    return RawMessages(chosen, heads["part"], antenna, rows.take(known))

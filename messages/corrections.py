"""Range corrections to and from Type 1, 11 and 200 blocks, many messages at once."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gnss_models.arrays import BoolArray, FloatArray, IntArray, Rows, count_of_few, places
from gnss_models.constellations import NO_SAT, SignalPair, System, prn_of, sat_of
from gnss_models.gps_time import MILLISECOND_NS, SECOND_NS, nearest_with_remainder, week_and_tow
from gnss_models.signals import Smoothing
from messages import tables
from messages.framing import Frames, TimedBlocks
from messages.layout import Layout
from messages.parts import Parts, full_time_ns, open_heads, open_records, satellite_fields, satellites_of

Z_COUNT_PERIOD_NS = 1200 * SECOND_NS
NO_CRC = -1
_STANDARD_LAYOUTS = {
    tables.TYPE_CORRECTIONS: (tables.TYPE1_HEAD, tables.TYPE1_RECORD),
    tables.TYPE_GAST_D: (tables.TYPE11_HEAD, tables.TYPE11_RECORD),
}


class Measurement(IntEnum):
    """Type 200's measurement type: how the corrected range was smoothed."""

    SFCS = 0
    DFREE = 1
    IFREE = 2
    DFREE_SECOND_CODE = 3


def measurement_of(smoothing: Smoothing, dfree_on_second_code: bool) -> Measurement:
    on_second_code = dfree_on_second_code and smoothing == Smoothing.DFREE
    return Measurement.DFREE_SECOND_CODE if on_second_code else Measurement[smoothing.name.removesuffix("_30")]


@dataclass(frozen=True)
class Corrections(Rows):
    """One row for each correction. Rows of one `group` (an epoch, or a received message) are adjacent."""

    group: IntArray
    sat: IntArray
    issue: IntArray
    ephemeris_crc: IntArray  # NO_CRC where the message does not say
    decorrelation: FloatArray  # P in m/m; NaN where the message does not say
    prc_m: FloatArray
    rrc_m_s: FloatArray
    sigma_m: FloatArray  # NaN marks the correction invalid
    b_m: FloatArray  # (row, receiver); NaN for a receiver that was not used
    signal_pair: IntArray
    first_code_is_p: BoolArray
    second_code_is_p: BoolArray
    iono_flag: BoolArray
    sigma_100_m: FloatArray  # Type 11 only: of the 100 s correction, for GAST D

    @staticmethod
    def blank(count: int) -> "Corrections":
        """Rows that correct nothing."""
        zero, nan, no = np.zeros(count, dtype=np.int64), np.full(count, np.nan), np.zeros(count, dtype=bool)
        b_m = np.full((count, tables.MAX_RECEIVERS), np.nan)
        return Corrections(zero, zero, zero - 1, zero + NO_CRC, nan, nan, nan, nan, b_m, zero, no, no, no, nan)


def _sendable(rows: Corrections) -> dict[str, ArrayLike]:
    """A correction with any value beyond its field goes out as invalid: clipping would hide a fault."""
    b_fits = count_of_few(np.abs(rows.b_m) > tables.B_VALUES[0].largest) == 0
    fits = (np.abs(rows.prc_m) <= tables.PRC.largest) & (np.abs(rows.rrc_m_s) <= tables.RRC.largest) & b_fits
    p_fits = rows.decorrelation <= tables.DECORRELATION.largest
    return {
        "iod": rows.issue,
        "eph_crc": rows.ephemeris_crc,
        "p": np.where(p_fits, rows.decorrelation, tables.DECORRELATION.largest),
        "prc_m": np.where(fits, rows.prc_m, 0.0),
        "rrc_mps": np.where(fits, rows.rrc_m_s, 0.0),
        "sigma_pr_gnd_m": np.where(fits & p_fits & (rows.sigma_m <= tables.SIGMA.largest), rows.sigma_m, np.nan),
        **{field.name: np.where(fits, rows.b_m[:, j], np.nan) for j, field in enumerate(tables.B_VALUES)},
    }


def encode_standard(
    station_id: str, message_type: int, time_ns: IntArray, rows: Corrections, turn: IntArray
) -> TimedBlocks:
    """Type 1 or 11, for GPS. P and the ephemeris CRC go out for the first satellite only, so `turn` rotates them."""
    counts = np.bincount(rows.group, minlength=len(time_ns))
    place = places(counts)
    rows = rows.take(np.arange(len(place)) - place + (place + turn[rows.group]) % counts[rows.group])
    parts = Parts(rows.group, len(time_ns), *_STANDARD_LAYOUTS[message_type])
    records = {**_sendable(rows), "id": prn_of(rows.sat)}
    records["sigma_pr_gnd_30_m"] = records["sigma_pr_gnd_m"]
    records["sigma_pr_gnd_d_m"] = np.where(rows.sigma_100_m <= tables.SIGMA.largest, rows.sigma_100_m, np.nan)
    first_row = np.where(parts.count > 0, np.cumsum(parts.count) - parts.count, -1)
    heads: dict[str, ArrayLike] = {
        "z_count_s": time_ns[parts.epoch] % Z_COUNT_PERIOD_NS / SECOND_NS,
        "additional_message_flag": np.where(parts.of == 1, 0, 1 + 2 * parts.part),
        "measurement_type": 0,
        "p": np.append(records["p"], 0.0)[first_row],
        "eph_crc": np.append(records["eph_crc"], 0)[first_row],
        "source_availability_s": np.nan,
    }
    return TimedBlocks(time_ns[parts.epoch], parts.frame(station_id, message_type, heads, records))


def encode_extended(station_id: str, time_ns: IntArray, rows: Corrections, measurement: Measurement) -> TimedBlocks:
    parts = Parts(rows.group, len(time_ns), tables.EXTENDED_HEAD, tables.EXTENDED_RECORD)
    week, tow_s = week_and_tow(time_ns[parts.epoch])
    heads: dict[str, ArrayLike] = {
        "version": tables.VERSIONS[tables.TYPE_EXTENDED],
        "gps_week": week,
        "tow_ms": tow_s * 1000,
        "measurement_type": measurement,
        "part": parts.part,
    }
    records = {
        **_sendable(rows),
        **satellite_fields(rows.sat, rows.signal_pair),
        "first_code_is_p": rows.first_code_is_p,
        "second_code_is_p": rows.second_code_is_p,
        "iono_flag": rows.iono_flag,
    }
    return TimedBlocks(time_ns[parts.epoch], parts.frame(station_id, tables.TYPE_EXTENDED, heads, records))


@dataclass(frozen=True)
class CorrectionMessages:
    """The well-formed messages among some frames. `rows.group` indexes the other arrays."""

    frame: IntArray
    time_ns: IntArray
    measurement: IntArray
    part: IntArray
    rows: Corrections


def _open_records(
    frames: Frames, chosen: IntArray, counts: IntArray, head: Layout, record: Layout
) -> tuple[Corrections, dict[str, NDArray[Any]]]:
    group, values = open_records(frames, chosen, counts, head, record)
    rows = replace(Corrections.blank(len(group)), group=group, prc_m=values["prc_m"], rrc_m_s=values["rrc_mps"])
    if record is tables.TYPE11_RECORD:
        return replace(rows, sigma_m=values["sigma_pr_gnd_30_m"], sigma_100_m=values["sigma_pr_gnd_d_m"]), values
    b_m = np.stack([values[field.name] for field in tables.B_VALUES], axis=1)
    rows = replace(rows, issue=values["iod"], sigma_m=values["sigma_pr_gnd_m"], b_m=b_m)
    return rows, values


def decode_standard(frames: Frames, message_type: int, chosen: IntArray, arrival_ns: IntArray) -> CorrectionMessages:
    """The Z-count is read as the time nearest to arrival. Sources other than GPS are left out."""
    chosen, heads, good = open_heads(frames, chosen, *_STANDARD_LAYOUTS[message_type])
    z_count_ns = np.rint(heads["z_count_s"] * 1000).astype(np.int64) * MILLISECOND_NS
    good &= (heads["measurement_type"] == 0) & (z_count_ns < Z_COUNT_PERIOD_NS)
    chosen, heads = chosen[good], {name: column[good] for name, column in heads.items()}
    rows, values = _open_records(frames, chosen, heads["n"], *_STANDARD_LAYOUTS[message_type])
    is_first = places(heads["n"]) == 0
    rows = replace(
        rows,
        sat=sat_of(System.GPS.facts.number, values["id"]),
        decorrelation=np.where(is_first, heads["p"][rows.group], np.nan),
        ephemeris_crc=np.where(is_first, heads["eph_crc"][rows.group] if "eph_crc" in heads else NO_CRC, NO_CRC),
    )
    return CorrectionMessages(
        frame=chosen,
        time_ns=nearest_with_remainder(z_count_ns[good], Z_COUNT_PERIOD_NS, arrival_ns[chosen]),
        measurement=np.full(len(chosen), Measurement.SFCS),
        part=heads["additional_message_flag"] // 3,
        rows=rows.take(rows.sat != NO_SAT),
    )


def decode_extended(frames: Frames, chosen: IntArray) -> CorrectionMessages:
    """Satellites of constellations that we do not use are left out."""
    chosen, heads, good = open_heads(frames, chosen, tables.EXTENDED_HEAD, tables.EXTENDED_RECORD)
    good &= (heads["version"] == tables.VERSIONS[tables.TYPE_EXTENDED]) & (heads["measurement_type"] < len(Measurement))
    good &= full_time_ns(heads) >= 0
    chosen, heads = chosen[good], {name: column[good] for name, column in heads.items()}
    rows, values = _open_records(frames, chosen, heads["n"], tables.EXTENDED_HEAD, tables.EXTENDED_RECORD)
    sats, signal_pair = satellites_of(values)
    rows = replace(
        rows,
        sat=sats,
        decorrelation=values["p"],
        ephemeris_crc=values["eph_crc"],
        signal_pair=signal_pair,
        first_code_is_p=values["first_code_is_p"] == 1,
        second_code_is_p=values["second_code_is_p"] == 1,
        iono_flag=values["iono_flag"] == 1,
    )
    known = sats != NO_SAT
    known &= (signal_pair != SignalPair.L1_ALONE) | (heads["measurement_type"][rows.group] == Measurement.SFCS)
    return CorrectionMessages(chosen, full_time_ns(heads), heads["measurement_type"], heads["part"], rows.take(known))

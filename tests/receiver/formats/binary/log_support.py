"""Helpers for the tests of receiver logs: frames built apart from the product's code, and RTKLIB's convbin."""

import re
import struct
import subprocess
from binascii import crc_hqx
from dataclasses import dataclass, replace

import numpy as np
from pyrtcm import calc_crc24q
from pyubx2 import calc_checksum

from gnss_models.constellations import BASE_SYSTEMS
from gnss_models.ephemeris import FNAV_ISSUE
from gnss_models.gps_time import SECOND_NS, WEEK_NS, to_datetime
from messages.ephemeris_crc import ephemeris_crc
from receiver.formats.binary.decoder import LogDecoder
from receiver.formats.rinex.navigation_file import read_navigation
from receiver.formats.rinex.observation_file import ObservationFile
from receiver.settings import LogOptions
from tests.support import world

WEEK = 2408  # of the simulated scenario
CONVBIN_CARRIER_NOISE = 5
TOLERANCE = 0.001  # metres, cycles, hertz or decibels


@dataclass
class Content:
    time_ns: list
    values: dict  # by epoch time, satellite name and observation type
    flags: dict
    ephemerides: list


def content_of(tables, ephemerides):
    found = Content([], {}, {}, ephemerides)
    for table in tables:
        found.time_ns += table.time_ns.tolist()
        for letter in table.systems.keys() & {"G", "E", "C"}:
            rows = table.systems[letter]
            places = [
                (t, f"{letter}{p:02d}") for t, p in zip(table.time_ns[rows.epoch].tolist(), rows.prn, strict=True)
            ]
            for name in rows.types:
                values, flags = rows.read(name)
                kept = np.flatnonzero(~np.isnan(values))
                keys = [(*places[row], name) for row in kept.tolist()]
                found.values.update(zip(keys, values[kept].tolist(), strict=True))
                found.flags.update(zip(keys, flags[kept].tolist(), strict=True))
    return found


def decode(*chunks, gps_week=None):
    decoder = LogDecoder(LogOptions(gps_week, ublox_carrier_noise=CONVBIN_CARRIER_NOISE))
    parts = [*map(decoder.feed, chunks), decoder.finish()]
    ephemerides = [record for part in parts for record in part.navigation.ephemerides]
    return content_of([part.table for part in parts if part.table], ephemerides), decoder


def read_rinex(obs, nav):
    tables = ObservationFile(obs, print).tables() if obs.exists() else []
    return content_of(tables, read_navigation(nav, print).ephemerides if nav.exists() else [])


def _with_rinex_sources(text):
    """Debian's convbin copies SBF's source byte into the field of data sources, where 2 would mean F/NAV."""
    for sbf, rinex in (
        (r" \.200000000000D\+01", " .517000000000D+03"),
        (r" \.160000000000D\+02", " .258000000000D+03"),
    ):
        text = re.sub(rf"(?m)(^E\d\d .*\n(?:.*\n){{4}}.{{24}}){sbf}", rf"\g<1>{rinex}", text)
    return text


def convbin(data, protocol, folder, near_ns=WEEK * WEEK_NS + WEEK_NS // 2):
    log, obs, nav = (folder / f"convbin.{suffix}" for suffix in ("in", "obs", "nav"))
    log.write_bytes(data)
    form = {"UBX": "ubx", "SBF": "sbf", "RTCM 3": "rtcm3", "NovAtel": "nov"}[protocol]
    near = ["-tr", *f"{to_datetime(near_ns):%Y/%m/%d %H:%M:%S}".split()]
    options = ["-r", form, *near, "-v", "3.04", "-f", "6", "-od", "-os", "-o", obs, "-n", nav]
    subprocess.run(["convbin", *options, log], check=True, capture_output=True, cwd=folder)
    if protocol == "SBF" and nav.exists():
        nav.write_text(_with_rinex_sources(nav.read_text()))
    return read_rinex(obs, nav)


def assert_same_values(mine, theirs, keep=lambda key: True):
    keys = sorted(filter(keep, mine.values))
    assert keys == sorted(filter(keep, theirs.values))
    errors = np.array([mine.values[key] - theirs.values[key] for key in keys])
    assert np.abs(errors).max(initial=0) < TOLERANCE


def identity(record):
    """The CRC covers every number of the orbit and the clock."""
    return record.sat, record.issue, record.healthy, record.toe_ns, ephemeris_crc(record)


def three_ephemerides():
    """LNAV, I/NAV and F/NAV, with a different value in every field."""
    newest = {record.system: record for record in world(duration_s=20).ephemerides}
    numbers = {"delta_n": 4.1e-9, "omega_dot": -8.2e-9, "i_dot": -3.3e-10, "omega": -1.234, "af2": -8e-17 / 3}
    numbers |= {"cuc": -1.1e-6, "cus": 7.2e-6, "cic": -5.3e-8, "cis": 9.4e-8, "crc": 221.5, "crs": -35.25}
    gps, galileo = (replace(newest[system], **numbers) for system in BASE_SYSTEMS)
    gps = replace(gps, iodc=gps.issue + 512, toc_ns=gps.toc_ns - 32 * SECOND_NS)
    galileo = replace(galileo, toc_ns=galileo.toc_ns - 120 * SECOND_NS)
    return gps, galileo, replace(galileo, issue=galileo.issue + FNAV_ISSUE, af0=-2.5e-4, group_delay_s=-3e-9)


def ubx_frame(kind, payload):
    covered = kind + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + covered + calc_checksum(covered)


def sbf_frame(number, body, tow_ms=1000):
    body += bytes(-(len(body) + 14) % 4)
    covered = struct.pack("<HHIH", number, 14 + len(body), tow_ms, WEEK) + body
    return b"$@" + struct.pack("<H", crc_hqx(covered, 0)) + covered


def novatel_frame(number, body, tow_ms=1000, kind=0):
    frame = struct.pack("<3sBHBxH3xBHI8x", b"\xaa\x44\x12", 28, number, kind, len(body), 180, WEEK, tow_ms) + body
    crc = 0
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xEDB88320 * (crc & 1)
    return frame + struct.pack("<I", crc)


def rtcm_frame(*fields):
    """Each field is a value and its count of bits."""
    bits = "".join(f"{value % (1 << count):0{count}b}" for value, count in fields)
    payload = int(bits + "0" * (-len(bits) % 8), 2).to_bytes(-(-len(bits) // 8))
    frame = b"\xd3" + len(payload).to_bytes(2) + payload
    return frame + calc_crc24q(frame).to_bytes(3)


def msm(number, tow_ms, more=0, lock=9, half=0):
    """Satellites 3 and 12 on L1 and L5, less one cell. Satellite 12 has no valid carrier."""
    level = number % 10
    fine, rates = level >= 6, level in (5, 7)

    def column(values, bits, present=True):
        return [(value, bits) for value in values] * present

    return rtcm_frame(
        *((number, 12), (7, 12), (tow_ms, 30), (more, 1), (0, 18), (1 << 61 | 1 << 52, 64), (1 << 30 | 1 << 9, 32)),
        *((0b1110, 4), *column((70, 81), 8), *column((0, 0), 4, rates), *column((513, 77), 10)),
        *column((-412, 655), 14, rates),
        *column((-12_345, 777, 16_000), 20 if fine else 15),
        *column((1_234_567, -765_432, 1 << (23 if fine else 21)), 24 if fine else 22),
        *column([lock] * 3, 10 if fine else 4),
        *column((half, 0, 0), 1),
        *column((45, 51, 38), 10 if fine else 6),
        *column((-9_000, 1_234, 15), 15, rates),
    )


def rtcm_ephemeris(number, week, toe_s):
    """Message 1019 or 1045, with a round orbit."""
    orbit = [(0, 16 + 16 + 32 + 16 + 32 + 16), (5300 << 19, 32)]
    if number == 1019:
        return rtcm_frame(
            (1019, 12), (5, 6), (week, 10), (0, 28), (toe_s // 16, 16), (0, 56), *orbit, (toe_s // 16, 16), (0, 184)
        )
    head = ((1045, 12), (5, 6), (week - 1024, 12), (0, 32), (toe_s // 60, 14), (0, 58))
    return rtcm_frame(*head, *orbit, (toe_s // 60, 14), (0, 188))

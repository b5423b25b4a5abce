"""Real receivers' logs against RTKLIB's convbin."""

import numpy as np
import pytest
from pyrtcm import RTCMReader

from gnss_models.constellations import SAT_NAMES, System, constellation_of
from gnss_models.gps_time import SECOND_NS, WEEK_NS
from receiver.ephemeris_store import EphemerisStore
from receiver.formats.binary.framing import Framer
from receiver.formats.compressed import read_pieces
from receiver.formats.sources import load_navigation
from receiver.observations import HALF_CYCLE, LOSS_OF_LOCK
from sim_hw.injector import sight_of
from tests.receiver.formats.binary.log_support import assert_same_values, convbin, decode, identity
from tests.support import read_all

DAY_NS = 86_400 * SECOND_NS
# Protocol, epochs, ephemerides and damaged frames.
LOGS = {
    "20210825-084214-ubx-nmea-data.ubx": ("UBX", 94, 22, 0),
    "pygpsdata_testobsnavdata.log": ("UBX", 75, 12, 0),
    "F9T-L2-5min.ubx.gz": ("UBX", 299, 0, 0),
    "log_0000.sbf": ("SBF", 12, 54, 0),
    "all_blocks_0000.sbf": ("SBF", 1, 35, 0),
    "20230819-061342qlnav.nov": ("NovAtel", 30, 39, 0),
    "20221213-010900.rtcm": ("RTCM 3", 60, 50, 0),
    "100_0004_PPKRAW.bin": ("RTCM 3", 2341, 14, 1),
}


def raw_bytes(data, name):
    return b"".join(read_pieces(data / "raw" / name, print))


@pytest.mark.parametrize("name", LOGS)
def test_a_log_gives_what_convbin_gives(data, rtklib, tmp_path, name):
    raw = raw_bytes(data, name)
    mine, decoder = decode(raw)
    assert (decoder.protocol, len(mine.time_ns), len(mine.ephemerides), decoder.damaged_frames) == LOGS[name]
    # convbin reads a file twice, and a frame cut off at the end swallows the first frame of its second pass.
    last_frame = Framer().frames(raw)[-1][1]
    theirs = convbin(raw[: raw.rindex(last_frame) + len(last_frame)], decoder.protocol, tmp_path, mine.time_ns[0])
    # It writes no epoch that is empty.
    assert theirs.time_ns == (mine.time_ns if mine.values else [])

    def is_comparable(key):
        """Debian's SBF decoder stops at E32 and C37 and scales C/N0 wrongly, and its UBX decoder lacks B1C."""
        if key[1][0] == "C" and key[2][1:] == "1P" and decoder.protocol == "UBX":
            return False
        if key[2][0] == "D" and abs(mine.values.get(key, 1)) < 0.0005:
            return False  # RINEX cannot tell a Doppler of zero from none
        return decoder.protocol != "SBF" or not (key[1][1:] > {"C": "37"}.get(key[1][0], "32") or key[2][0] == "S")

    assert_same_values(mine, theirs, is_comparable)
    epoch_before_ns = dict(zip(mine.time_ns[1:], mine.time_ns, strict=False))
    for key in sorted(key for key in theirs.values if key[2][0] == "L"):
        assert mine.flags[key] & HALF_CYCLE == theirs.flags[key] & HALF_CYCLE
        # It flags each signal's first epoch, and a change of the half-cycle flag, as a loss of lock too.
        # After an epoch with no carrier, the filters restart whatever the flag says.
        had_carrier = (epoch_before_ns.get(key[0]), *key[1:]) in theirs.values
        if had_carrier and theirs.flags[key] == LOSS_OF_LOCK and decoder.protocol != "UBX":
            assert mine.flags[key] == LOSS_OF_LOCK, key
    assert sum(flag & LOSS_OF_LOCK for flag in mine.flags.values()) <= 0.01 * len(mine.flags) / 4

    # It moves an old ephemeris a week nearer, and reads no I/NAV page of eight words.
    found = {identity(record)[:3] + identity(record)[4:]: record.toe_ns for record in mine.ephemerides}
    for record in theirs.ephemerides:
        toe_ns = found.pop(identity(record)[:3] + identity(record)[4:])
        assert toe_ns == record.toe_ns or abs(toe_ns - mine.time_ns[0]) > DAY_NS
    if decoder.protocol == "SBF":  # nor does it read BeiDou's ephemerides from SBF
        found = [key for key in found if SAT_NAMES[key[0]][0] != "C"]
    assert not found or (decoder.protocol == "UBX" and all(r.system != System.GALILEO for r in theirs.ephemerides))
    assert all(record.transmit_ns in (None, *mine.time_ns) for record in mine.ephemerides)


def test_old_ephemerides_keep_their_own_week(data):
    raw = raw_bytes(data, "100_0004_PPKRAW.bin")
    messages = [RTCMReader.parse(frame) for _, frame in Framer().frames(raw) if int.from_bytes(frame[3:5]) >> 4 == 1019]
    expected = {message.DF009: (message.DF076 + 1024) * WEEK_NS + message.DF093 * SECOND_NS for message in messages}
    assert len({toe_ns // WEEK_NS for toe_ns in expected.values()}) > 1
    assert {r.sat + 1: r.toe_ns for r in decode(raw)[0].ephemerides if r.system == System.GPS} == expected


def test_sbf_signal_strengths_are_those_of_real_signals(data):
    values = decode(raw_bytes(data, "log_0000.sbf"))[0].values
    strengths_db_hz = [value for key, value in values.items() if key[2] == "S1C"]
    assert 20 < min(strengths_db_hz) < 45 < max(strengths_db_hz) < 55


def test_sbf_raw_pages_agree_with_the_receivers_own_decoding(data):
    frames = [frame for _, frame in Framer().frames(raw_bytes(data, "log_0000.sbf"))]
    is_raw = [int.from_bytes(frame[4:6], "little") & 0x1FFF in (4017, 4023, 4047) for frame in frames]
    from_pages, decoder = decode(*(frame for frame, raw in zip(frames, is_raw, strict=True) if raw))
    from_blocks, _ = decode(*(frame for frame, raw in zip(frames, is_raw, strict=True) if not raw))
    assert decoder.damaged_frames == 0
    assert from_pages.ephemerides
    assert set(map(identity, from_pages.ephemerides)) <= set(map(identity, from_blocks.ephemerides))


def test_beidou_ephemerides_from_sbf_place_the_receiver_where_gps_does(data):
    """convbin cannot vouch for these."""
    block, _ = read_all(data / "raw/log_0000.sbf")
    store = EphemerisStore(load_navigation([data / "raw/log_0000.sbf"], print), 0, uses_geostationary=True)
    parts = (block.of_satellites(constellation_of(block.sats) == number) for number in (0, 2))
    by_gps_m, by_beidou_m = (sight_of(part, store, None).position_m[-1, 0] for part in parts)
    assert np.linalg.norm(by_beidou_m - by_gps_m) < 20


def test_a_log_may_begin_with_megabytes_of_nmea(data, tmp_path):
    log = data / "raw/20210825-084214-ubx-nmea-data.ubx"
    (tmp_path / "log").write_bytes(b"$GNGGA,084214.00,,,,,0,00,99.99,,,,,,*73\r\n" * 60_000 + log.read_bytes())
    assert read_all(tmp_path / "log")[0].time_ns.tolist() == read_all(log)[0].time_ns.tolist()

"""Small good inputs of every kind, made by the simulator and the encoders."""

import bz2
import gzip
import io
import json
import struct
import tempfile
import zipfile
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

import hatanaka
import ncompress

import dfgbas
from dfgbas.file_tools.simulation import write_scenario
from dfgbas.settings.toml_tables import build_settings
from dfgbas.settings.trial import Trial
from dfgbas.truth.pos_format import FIXED, TRUTH_HEADER, pos_rows
from gnss_models.constellations import BASE_SYSTEMS
from gnss_models.gps_time import SECOND_NS, WEEK_NS
from messages.framing import frame, mirror
from messages.log_format import LOG_HEADER, log_records
from receiver.formats.binary import pages
from receiver.formats.binary.broadcast import Broadcast, Message
from receiver.formats.rinex.writer import navigation_text, observation_header, observation_records
from sim_hw.faults import Faults
from sim_hw.sbf_output import SbfOutput
from sim_hw.scenario import Scenario
from sim_hw.simulated_receiver import SIGNALS
from sim_hw.ubx_output import UbxOutput
from tests.dfgbas.monitor.fakes import HEALTH, SOLUTION, event, payload
from tests.fuzz.framings import MARK, bodies_of, unframed
from tests.receiver.formats.binary.log_support import (
    WEEK,
    msm,
    novatel_frame,
    rtcm_ephemeris,
    rtcm_frame,
    three_ephemerides,
)
from tests.support import ROOT, world

EVERY_TYPE = {"ground": {"gast_d": True, "carrier": True}}


@cache
def scratch():
    """It is removed when the process ends."""
    return tempfile.TemporaryDirectory()


@cache
def flight():
    return world(duration_s=20)


def _record(text, label):
    return f"{text:<60}{label}\n".encode()


def observations():
    block = flight().aircraft.select(slice(2))
    header = observation_header("seed", flight().true_m[0], int(block.time_ns[0]), BASE_SYSTEMS, SIGNALS)
    change = b">" + b" " * 30 + b"4  1\n" + _record("G   10   1 L1C", "SYS / SCALE FACTOR")
    first, second = (observation_records(block.select(slice(n, n + 1)), SIGNALS) for n in (0, 1))
    old = _record("     2.11           OBSERVATION DATA    M", "RINEX VERSION / TYPE")
    old += _record("     6    C1    L1    P2    L2    S1    S2", "# / TYPES OF OBSERV") + _record("", "END OF HEADER")
    lines = (f"{2.1e7:14.3f}  {1.1e8:14.3f}17" * 2 + f"{45:14.3f}\n{40:14.3f}\n") * 2
    old += "".join(f" 26  3  2 12  0  {second}.0000000  0  2G05E11\n{lines}" for second in (0, 1)).encode()
    return [header + first + change + second, old]


def navigation():
    text = navigation_text(three_ephemerides())
    header, end, body = text.partition(b"END OF HEADER\n")
    gps = body.splitlines(keepends=True)[:8]
    cnav = b"".join([*gps[:7], gps[6], gps[7]])
    new = header.replace(b"3.04", b"4.00") + end + b"> EPH G01 LNAV\n" + b"".join(gps) + b"> EPH G01 CNAV\n" + cnav
    old = header.replace(b"3.04", b"2.11") + end + b" 1 26  3  2 12  0  0.0" + gps[0][23:]
    return [text, new, old + b"".join(line[1:].replace(b"E", b"D") for line in gps[1:])]


def zipped(content, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        archive.writestr(zipfile.ZipInfo("member"), content, method)
    return buffer.getvalue()


PACKERS = {
    "gzip": lambda content: gzip.compress(content, mtime=0),
    "bzip2": bz2.compress,
    "compress": lambda content: ncompress.compress(content),
    "zip": zipped,
    "utf-16": lambda content: content.decode("latin-1").encode("utf-16"),
}


def packed():
    text = observations()[1]
    return [*(pack(text) for pack in PACKERS.values()), PACKERS["gzip"](text) * 2, zipped(text, zipfile.ZIP_STORED)]


def compact():
    return [hatanaka.rnx2crx(text) for text in observations()]


def _output(output):
    block = flight().aircraft.select(slice(2))
    sent = b"".join(output.ephemeris(record, int(block.time_ns[0])) for record in three_ephemerides())
    return [unframed(b"".join(output.epochs(block))), unframed(output.epochs(block)[0] + sent), unframed(sent)]


def ubx():
    return _output(UbxOutput())


def sbf():
    return _output(SbfOutput())


def rtcm():
    station = rtcm_frame((1005, 12), (0, 22), (47890130080, 38), (0, 2), (1766101560, 38), (0, 2), (41950348090, 38))
    orbits = rtcm_ephemeris(1019, WEEK % 1024, 0) + rtcm_ephemeris(1045, WEEK, 0)
    epochs = (msm(1070 + level, 1000, more=1) + msm(1090 + level, 1000) + msm(1070 + level, 2000) for level in (4, 7))
    return [unframed(station + orbits + each) for each in epochs]


def novatel():
    gps, locked = three_ephemerides()[0], 7 << 10
    subframes = b"".join(page.to_bytes(30) for page in pages.page_data(Broadcast.from_ephemeris(gps, gps.toe_ns)))
    bodies = {
        43: struct.pack("<IH2xd4xd4xfffI", 1, 9, 2.1e7, -1.1e8, 250.0, 45.0, 100.0, locked),
        140: struct.pack("<IIQixBI2x", 1, locked, 21_000_000 * 128 << 28, 12_345, 9, 3200),
        41: struct.pack("<I8x", gps.sat + 1) + subframes,
        7: struct.pack("<I24xIdd176x", 5, WEEK, 0.0, 26_560e3),
        1122: struct.pack("<III16xd184x", 5, 1, 1, 5440.0),
        1309: struct.pack("<I44xd136x", 5, 5440.0),
        1310: struct.pack("<I40xd128x", 5, 5440.0),
    }
    return [
        unframed(novatel_frame(number, body) + novatel_frame(number, body, 2000)) for number, body in bodies.items()
    ]


def page_sets():
    sent = (Broadcast.from_ephemeris(record, record.toe_ns) for record in three_ephemerides())
    return [
        MARK.join(bytes([list(Message).index(each.message), each.prn]) + p.to_bytes(30) for p in pages.page_data(each))
        for each in sent
    ]


def almanacs():
    record = three_ephemerides()[0]
    labels = {
        "ID": 1,
        "Health": 0,
        "Eccentricity": record.eccentricity,
        "Time of Applicability(s)": record.toe_ns % WEEK_NS / SECOND_NS,
        "Orbital Inclination(rad)": record.i0,
        "Rate of Right Ascen(r/s)": record.omega_dot,
        "SQRT(A)  (m 1/2)": record.sqrt_a,
        "Right Ascen at Week(rad)": record.omega0,
        "Argument of Perigee(rad)": record.omega,
        "Mean Anom(rad)": record.m0,
        "week": WEEK % 1024,
    }
    yuma = "".join(f"{label + ':':28}{value}\n" for label, value in labels.items())
    sem = (
        "1 SEED.ALM\n 360 319488\n\n1\n63\n0\n 5.1E-03 6.8E-03 -2.4E-09\n 5153.6 -0.2 0.14\n 0.45 1.3E-05 0.0\n0\n11\n"
    )
    return [yuma.encode() * 2, sem.encode()]


@cache
def _sent():
    return flight().broadcast(**EVERY_TYPE)


@cache
def last_frame():
    """The newest block of each kind, with every correction of the last epoch."""
    messages, first_ns = _sent(), flight().aircraft.time_ns[-1]
    newest = {mirror(block)[4]: block for block in messages.blocks}
    return [newest[2], newest[4], newest[202], *messages.split_after(first_ns - 1)[1].blocks]


def message_bodies():
    return [bodies_of([block]) for block in [*last_frame(), frame("GBAS", 3, b"\x55" * 4)]]


def message_files():
    messages = _sent()
    few = replace(messages, time_ns=messages.time_ns[:3], blocks=last_frame()[:3])
    lines = "".join(f"{block.hex(' ')} # a remark\n" for block in few.blocks)
    return [LOG_HEADER + log_records(few), b"".join(few.blocks), mirror(b"".join(few.blocks)), lines.encode()]


def _toml(table, prefix=""):
    """Every key that has a value, where a user's file has only those that differ."""
    keys = tables = ""
    for key, value in table.items():
        if isinstance(value, dict):
            tables += f"[{prefix}{key}]\n{_toml(value, f'{prefix}{key}.')}"
        elif isinstance(value, tuple) and value and isinstance(value[0], dict):
            tables += "".join(f"[[{prefix}{key}]]\n{_toml(item, f'{prefix}{key}.')}" for item in value)
        elif value is not None:
            keys += f"{key} = {json.dumps(value, default=str)}\n"
    return keys + tables


def _trial():
    reference = [{"files": "a.obs", "ecef_m": flight().antennas_m[0].tolist()}]
    ground = {"sigma_table": {"elevation_deg": [0, 45], "sigma_m": [0.4, 0.2]}, **EVERY_TYPE["ground"]}
    return build_settings(Trial, {"approach": [flight().approach], "reference": reference, "ground": ground})


def _examples(*patterns):
    return [path.read_bytes() for pattern in patterns for path in sorted((ROOT / "examples").glob(pattern))]


def trials():
    return [_toml(asdict(_trial())).encode(), (simulated() / "trial.toml").read_bytes(), *_examples("live.toml")]


def scenarios():
    every_key = _toml(asdict(Scenario()) | {"start": None}).encode()
    return [every_key, *_examples("approach.toml", "ship.toml", "quiet_day.toml")]


def faults():
    return [*_examples("faults/*.toml"), b"origin = 2026-03-02 12:00:00\n"]


def profiles():
    return _examples("duct_profile.csv")


def truths():
    return [
        TRUTH_HEADER + pos_rows(flight().aircraft.time_ns[:3], flight().true_m[:3], FIXED, 0),
        b"2408 129600.000 37.6 -122.4 12.5 1 9\n2408 129601.000 37.6 -122.4 12.5 2 9\n",
        b"gps_week,tow_s,x_m,y_m,z_m\n2408,129600.1,0,6378149.5,0\n2408,129600,1,6378149.5,0\n2408,129601,,,\n",
        b'Flight 7\r\ntime;"Lat (deg)";lon_deg;height_m\r\n2026-03-02 12:00:00,5;37,6;-122,4;12,5\r\n',
        b"lat_deg,lon_deg,height_m\n0,90,12.5\n",
    ]


def recordings():
    parts = {"settings": {"format": 1, **_trial().on_record()}, "faults": {"format": 1, **asdict(Faults())}}
    small = {"settings": {"format": 1}, "faults": {"origin": "2026-03-02 12:00:00"}}
    starts = (json.dumps({"service": "airborne", **each}, default=str).encode() for each in (parts, small))
    rest = [struct.pack("<BBq", kind, 0, kind * SECOND_NS) + b"data" for kind in (1, 2, 3)]
    return [MARK.join([bytes(10) + start, *rest]) for start in starts]


def commands():
    return [b"hex:B5 62 06 01", b"setSBFOutput, Stream1, COM1", b"tcp://localhost:28784", b"tcp://[::1]:1/", b"COM3"]


def monitor_messages():
    """The first byte of each part chooses its topic."""
    receivers = {"airborne": {"silent": False, "protocol": "UBX", "epochs": 5, "damaged_frames": 0}}
    approach = {"name": "SIM", "length_m": 3000, "tch_m": 15, "glide_path_deg": 3}
    health = HEALTH | {"receivers": receivers, "approach": approach, "speed": 1, "max_correction_age_s": 3.5}
    channels = {"airborne": [{"satellite": "G05", "elevation_deg": 40, "azimuth_deg": 10, "exclusion": None}]}
    parts = [SOLUTION | {"correction_age_s": 0.5}, health, {"receivers": channels}, {"events": [event("below_mask")]}]
    return [MARK.join(bytes([n % 8]) + payload(n, **parts[n % 4]) for n in (5, 6, 7, 9, 10, 11, 16, 24))]


@cache
def simulated():
    folder = Path(scratch().name) / "simulated"
    scenario = build_settings(Scenario, {"duration_s": 12, "interval_s": 1, "airport": {"receivers": 1}})
    write_scenario(scenario, folder, False, lambda _: None)
    return folder


@cache
def run_files():
    out = Path(scratch().name) / "run"
    dfgbas.replay(config=simulated() / "trial.toml", out=out, report=False)
    return {name: (out / name).read_bytes() for name in ("summary.json", "solution.csv", "alerts.jsonl", "truth.pos")}

"""A rover file against the logged messages of any station."""

import json

import pytest

import dfgbas
from dfgbas.replaying.broadcast import BroadcastLog
from gnss_models.gps_time import DAY_NS, SECOND_NS, WEEK_NS, time_text
from messages.codec import decode_block
from messages.framing import mirror
from messages.log_format import parse_log
from tests.dfgbas.report.pages import Report
from tests.support import read_csv


def standard_lines(run, types=(1, 2, 4), shift_ns=0):
    """Alternately by week and in wire order, and by date and in the other order."""
    lines = []
    for time_ns, block in parse_log([(run / "messages.log").read_bytes()]):
        if decode_block(block)["type"] in types:
            week, tow_ns = divmod(time_ns + shift_ns, WEEK_NS)
            by_date = f"{time_text(time_ns + shift_ns).replace(' ', 'T')} {mirror(block).hex(' ')}"
            lines.append(by_date if len(lines) % 2 else f"{week} {tow_ns / SECOND_NS} {block.hex().upper()}")
    return lines


def guidance(run):
    return [[row[key] for key in ("x_m", "y_m", "z_m", "vpl_m", "status")] for row in read_csv(run / "solution.csv")]


def test_upcs_own_types_1_2_and_4_give_the_positions_of_its_replay_but_not_two_z_counts_late(cli, data, sets, tmp_path):
    pair = sets["upc"]
    files = {key: data / pair[key] for key in ("rover", "nav")}
    runway = {"name": "UPC", "ltp_lat_deg": 41.39, "ltp_lon_deg": 2.11, "ltp_height_m": 163}
    settings = {"ground": {"station_id": "LEBL"}, "approach": [runway | {"fpap_lat_deg": 41.41, "fpap_lon_deg": 2.11}]}
    reference = dfgbas.Reference(data / pair["reference"], pair["reference_ecef"])
    dfgbas.replay(references=[reference], mode="sfcs", settings=settings, out=tmp_path / "own", report=False, **files)
    lines = standard_lines(tmp_path / "own")
    (tmp_path / "log.txt").write_text("\n".join(lines))
    flags = ("--broadcast", tmp_path / "log.txt", "--rover", files["rover"], "--nav", files["nav"], "--no-report")
    assert cli("replay", *flags, "--out", tmp_path / "heard")[0] == 0
    assert guidance(tmp_path / "heard") == guidance(tmp_path / "own")
    assert sum(row[-1] == "available" for row in guidance(tmp_path / "heard")) > 3000

    by_week = [line.split() for line in lines[::2]]
    (tmp_path / "log.txt").write_text("\n".join(f"{week} {float(tow) + 2400} {block}" for week, tow, block in by_week))
    status, _, error = cli("replay", *flags, "--out", tmp_path / "late")
    assert (status, "40 minutes late" in error, (tmp_path / "late").exists()) == (2, True, False), error


@pytest.fixture(scope="module")
def own(short, tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    dfgbas.replay(config=short / "trial.toml", settings={"ground": {"gast_d": True}}, out=folder, report=False)
    return folder


@pytest.fixture
def replay(cli, short, tmp_path):
    def run(log, *flags):
        if isinstance(log, list):
            (tmp_path / "log.txt").write_text("\r\n".join(["# a note", *log]))
            log = tmp_path / "log.txt"
        files = ("--rover", short / "aircraft.obs", "--nav", short / "broadcast.nav")
        return cli("replay", "--broadcast", log, *files, "--out", tmp_path / "out", *flags)

    return run


def test_a_whole_message_log_serves_hybrid_and_type_11_serves_gast_d(replay, own, tmp_path):
    assert replay(own / "messages.log", "--no-report")[0] == 0
    assert guidance(tmp_path / "out") == guidance(own)
    assert replay(standard_lines(own, (1, 2, 4, 11)), "--mode", "gast-d", "--overwrite", "--no-report")[0] == 0
    assert guidance(tmp_path / "out")[-1][0]


def test_damaged_lines_are_counted_and_the_report_has_rates_and_gaps(replay, own, tmp_path):
    lines = standard_lines(own)
    lines[40:50] = [line[:-1] + ("1" if line[-1] == "0" else "0") for line in lines[40:50]]
    status, _, error = replay([*lines, "2408 oops", "\x00\x01"])
    assert (status, "12 damaged lines are passed over" in error) == (0, True)
    heard, report = json.loads((tmp_path / "out/summary.json").read_text())["broadcast"], Report(tmp_path / "out")
    assert (heard["damaged_lines"], heard["gap_count"], [*heard["types"]]) == (12, 1, ["1", "2", "4"])
    assert "multiple of 20 minutes" in (tmp_path / "out/summary.json").read_text()
    assert report.table("message-table")["Type 1"]["Longest gap, s"] == f"{heard['gaps'][0]['length_s']:.1f}"


@pytest.mark.parametrize(
    ("change", "flags", "cause"),
    [
        ({"shift_ns": DAY_NS}, (), "log.txt covers 2026-03-03"),
        ({"shift_ns": -18 * SECOND_NS}, (), "must be GPS time, not UTC"),
        ({"types": (1, 4)}, (), "has no Type 2"),
        ({}, ("--mode", "dfree"), "no Type 200"),
        ({"types": ()}, (), "is no log of GBAS messages"),
    ],
)
def test_a_log_that_cannot_serve_is_refused_with_its_cause(replay, own, tmp_path, change, flags, cause):
    status, _, error = replay(standard_lines(own, **change), *flags)
    assert (status, cause in error, (tmp_path / "out").exists()) == (2, True, False), error


@pytest.mark.parametrize(
    "stamp",
    [
        "2026-03-02T11:59:42.5Z ",
        "2026-03-02 11:59:42.500+00:00,",
        "2026-03-02,12:00:00.5,",
        "2408;129600,5;",
        "2408,129600.5,",
    ],
)
def test_stamps_as_loggers_and_spreadsheets_write_them(own, tmp_path, stamp):
    block = standard_lines(own)[0].split()[-1]
    (tmp_path / "log.txt").write_text(f"{stamp}{block}\n")
    assert BroadcastLog(tmp_path / "log.txt", print).take_before(2**62).time_ns.tolist() == [
        2408 * WEEK_NS + 129_600_500_000_000
    ]

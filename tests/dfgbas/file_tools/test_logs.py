"""Receiver logs as files: streams, inspection and conversion."""

import gzip
import re
import subprocess
import sys

import numpy as np
import pytest

from dfgbas.file_tools.conversion import convert_log
from dfgbas.file_tools.inspection import inspect_file
from gnss_models.errors import InputError
from gnss_models.gps_time import WEEK_NS
from receiver.formats.binary import rtcm3
from receiver.formats.sources import ObservationStream, is_receiver_log, load_navigation
from receiver.settings import LogOptions
from sim_hw.ubx_output import UbxOutput
from tests.receiver.formats.binary.log_support import (
    WEEK,
    assert_same_values,
    convbin,
    decode,
    identity,
    msm,
    read_rinex,
    rtcm_ephemeris,
    three_ephemerides,
)
from tests.support import ROOT, assert_same_observations, read_all, world


@pytest.fixture
def write(tmp_path):
    def write(name, *parts):
        (tmp_path / name).write_bytes(b"".join(parts))
        return tmp_path / name

    return write


@pytest.fixture
def epochs():
    return UbxOutput().epochs(world(duration_s=20).aircraft)


@pytest.fixture
def pages():
    return [UbxOutput().ephemeris(record, record.toe_ns) for record in three_ephemerides()]


def test_logs_are_found_from_content_and_joined_in_order(write, epochs, short):
    early, late = write("b.obs", b"noise", *epochs[:9]), write("a.rnx", gzip.compress(b"".join(epochs[9:])))
    block, warnings = read_all(late, early)
    assert_same_observations(block, read_all(write("whole", *epochs))[0])
    assert (len(block), warnings) == (len(epochs), [])
    sources = (early, late, short / "aircraft.obs", short / "missing", write("empty"), object())
    assert list(map(is_receiver_log, sources)) == [True, True, False, False, False, False]


def test_repeats_and_damage_are_passed_over_with_warnings(write, epochs):
    block, warnings = read_all(write("log", *epochs[:5], *epochs[2:5], epochs[5][:-9], *epochs[6:], epochs[0][:50]))
    assert_same_observations(block, read_all(write("clean", *epochs[:5], *epochs[6:]))[0])
    assert len(warnings) == 2
    assert "2 damaged or cut-off frames" in warnings[0]
    assert "3 such epochs are passed over" in warnings[1]


def test_navigation_may_come_from_any_one_source(write, epochs, pages):
    without, with_pages = write("without", *epochs), write("with", epochs[0], *pages)
    records = load_navigation([without, with_pages], print).ephemerides
    assert list(map(identity, records)) == list(map(identity, three_ephemerides()))
    with pytest.raises(InputError, match="no GPS, Galileo or BeiDou ephemeris"):
        load_navigation([without], print)
    with pytest.raises(InputError, match="this UBX log holds no complete epoch"):
        read_all(write("pages", *pages))


def test_a_file_of_neither_kind_is_named_so(write, tmp_path):
    path = write("page.html", b"<html>\n")
    for read in (read_all, inspect_file, lambda each: load_navigation([each], print)):
        with pytest.raises(InputError, match=r"not a RINEX file.*nor is it a UBX"):
            read(path)
    with pytest.raises(InputError, match="this is no UBX"):
        convert_log(path, tmp_path / "out", None, False, print)
    with pytest.raises(InputError, match="No such file"):
        convert_log(tmp_path / "missing", tmp_path / "out", None, False, print)


def test_rtcm_without_ephemerides_needs_the_week(write, tmp_path):
    path = write("log", msm(1074, 0), msm(1074, 1000))
    with pytest.raises(InputError, match="--week"):
        read_all(path)
    with pytest.raises(InputError, match="--week"):
        convert_log(path, tmp_path / "out", None, False, print)
    assert not (tmp_path / "out").exists()
    assert "--week" in inspect_file(path)["warnings"][0]
    assert inspect_file(path, WEEK)["epochs"] == 2
    assert ObservationStream([path], print, LogOptions(WEEK)).first_ns == WEEK * WEEK_NS


def test_no_rtcm_epoch_is_lost_however_late_the_week_comes(write, monkeypatch):
    monkeypatch.setattr(rtcm3, "MOST_WAITING_EPOCHS", 5)
    path = write("log", *(msm(1074, 1000 * second) for second in range(20)), rtcm_ephemeris(1045, WEEK, 0))
    block, warnings = read_all(path)
    assert (len(block), block.time_ns[0], warnings) == (20, WEEK * WEEK_NS, [])
    assert len(load_navigation([path], print).ephemerides) == 1


def test_inspecting_a_real_log(data, short):
    path = data / "raw" / "20221213-010900.rtcm"
    found = inspect_file(path)
    assert found.keys() == inspect_file(short / "aircraft.obs").keys()
    assert (found["format"], found["epochs"], found["interval_s"]) == ("RTCM 3 log", 60, 1)
    assert found["ephemerides"] == {"GPS": 11, "Galileo": 18, "BeiDou": 21}
    assert found["header_position_m"] == (-3551876.8287, 3887786.8598, 3586946.3873)
    np.testing.assert_allclose(ObservationStream([path], print).header_position_m, found["header_position_m"])


@pytest.mark.parametrize("name", ["20221213-010900.rtcm", "20230819-061342qlnav.nov", "log_0000.sbf"])
def test_conversion_keeps_every_signal_and_ephemeris(data, tmp_path, name):
    log = data / "raw" / name
    files = convert_log(log, tmp_path, None, False, pytest.fail)
    assert files == [tmp_path / f"{log.stem}.obs", tmp_path / f"{log.stem}.nav"]
    written, (decoded, _) = read_rinex(*files), decode(log.read_bytes())
    assert written.time_ns == decoded.time_ns
    assert_same_values(written, decoded, lambda key: decoded.values[key] != 0)
    assert all(flags == decoded.flags[key] for key, flags in written.flags.items())
    assert list(map(identity, written.ephemerides)) == list(map(identity, decoded.ephemerides))


def test_written_rinex_has_the_records_of_3_04_and_convbins_accuracy_delays_and_health(data, rtklib, tmp_path):
    def fields(nav):
        """By each record's satellite, time and data source, the line that holds accuracy, health and delays."""
        records = re.findall(r"(?m)^([GE]\d\d.{20}).*\n(?:.*\n){4}(.*)\n(.*)", nav.read_text().replace("D", "E"))
        numbers = [(key, re.findall(r".{19}", (sources + last[4:]).ljust(156)[4:])) for key, sources, last in records]
        return {(key, int(float(each[1])) & 2): list(map(float, each[4:8])) for key, each in numbers}

    log = data / "raw/20230819-061342qlnav.nov"
    obs, nav = convert_log(log, tmp_path, None, False, pytest.fail)
    convbin(log.read_bytes(), "NovAtel", tmp_path)
    mine, theirs = fields(nav), fields(tmp_path / "convbin.nav")
    assert mine.keys() == theirs.keys()
    assert {key[0][0] for key in mine} == {"G", "E"}
    for key, values in mine.items():
        assert values == pytest.approx(theirs[key], rel=1e-6, abs=1e-15)
    assert re.search(r"(?m)^.{40}\d{8} \d{6} (UTC|GPS) PGM / RUN BY / DATE", obs.read_text())
    assert re.search(r"(?m)^G.{59}SYS / PHASE SHIFT", obs.read_text())


def test_rtklib_navigates_with_a_converted_log(data, rtklib, tmp_path):
    log = data / "raw" / "20221213-010900.rtcm"
    command = ["rnx2rtkp", "-p", "0", "-e", *convert_log(log, tmp_path, None, False, print)]
    last_row = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
    position_m = np.array(last_row.split()[2:5], dtype=float)
    assert np.linalg.norm(position_m - inspect_file(log)["header_position_m"]) < 50


def test_conversion_replaces_nothing_unasked(write, epochs, tmp_path):
    log, warnings = write("flight.ubx.gz", gzip.compress(b"".join(epochs))), []
    assert [path.name for path in convert_log(log, tmp_path, None, False, warnings.append)] == [
        "flight.obs",
        "flight.nav",
    ]
    assert "no GPS, Galileo or BeiDou ephemeris" in warnings[0]
    with pytest.raises(InputError, match="exists already"):
        convert_log(log, tmp_path, None, False, print)
    (tmp_path / "flight.nav").write_text("the user's own")
    assert convert_log(log, tmp_path, None, True, print) == [tmp_path / "flight.obs"]
    assert (tmp_path / "flight.nav").read_text() == "the user's own"
    with pytest.raises(InputError, match="is an input"):
        convert_log(write("misnamed.obs", *epochs), tmp_path, None, True, print)


def test_rinex_does_not_load_the_decoders(short):
    program = (
        "import sys, pathlib, receiver.formats.sources as s; folder = pathlib.Path(sys.argv[1]);"
        "s.ObservationStream([folder / 'aircraft.obs'], print); s.load_navigation([folder / 'broadcast.nav'], print);"
        "s.is_receiver_log(folder / 'aircraft.obs'); sys.exit('receiver.formats.binary' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program, short], cwd=ROOT, check=False).returncode == 0


def test_the_grounds_recording_is_not_taken_for_the_log_of_one_receiver(tmp_path):
    recording = ROOT / "tests/released/format1/ground/ground.rec"
    with pytest.raises(InputError, match="the epochs of all its receivers"):
        convert_log(recording, tmp_path / "out", None, False, print)
    with pytest.raises(InputError, match="dfgbas replay --reference"):
        inspect_file(recording, None)
    assert not (tmp_path / "out").exists()

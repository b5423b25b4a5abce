import hashlib
import json
import os
import re
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import dfgbas
from gnss_models.frames import geodetic_from_ecef
from tests.receiver.formats.rinex.test_real_files import load_with_georinex
from tests.support import column, read_csv, read_events

REQUIRED_COLUMNS = "gps_week,tow_s,x_m,y_m,z_m,lat_deg,lon_deg,height_m,mode,n_sats,vpl_m,lpl_m,val_m,lal_m,status"


@pytest.fixture(scope="module")
def run(example, tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    return out, dfgbas.replay(config=example / "trial.toml", out=out)


@pytest.fixture
def replay(cli, short, tmp_path):
    """Replays the short scenario by its settings file, with these flags on top."""
    return lambda *flags: cli("replay", "--config", short / "trial.toml", "--out", tmp_path / "out", *flags)


def antennas_m(folder):
    return [each["ecef_m"] for each in tomllib.loads((folder / "trial.toml").read_text())["reference"]]


def commas(numbers):
    return ",".join(map(str, numbers))


def summary_of(folder):
    return json.loads((folder / "out" / "summary.json").read_text())


def edited(source, folder, change):
    (folder / source.name).write_bytes(change(source.read_bytes()))
    return folder / source.name


def test_the_run_folder(run, example):
    out, summary = run
    rows, events = read_csv(out / "solution.csv"), read_events(out)
    assert ",".join(rows[0]).startswith(REQUIRED_COLUMNS)
    assert len(rows) == summary["figures"]["epochs"] == 721
    assert summary == json.loads((out / "summary.json").read_text())
    assert (summary["format"], summary["settings"]["airborne"]["max_correction_age_s"]) == (1, 3.5)
    rover = next(each for each in summary["inputs"] if each["role"] == "rover")
    assert rover["sha256"] == hashlib.sha256((example / "aircraft.obs").read_bytes()).hexdigest()
    assert (out / "truth.pos").read_bytes() == (example / "truth.pos").read_bytes()
    is_over = [float(row["vpl_m"]) > float(row["val_m"]) for row in rows]
    assert [row["status"] == "alert" and row["alerts"] != "hold_off" for row in rows] == is_over
    assert np.abs(column(rows, "vertical_deviation_m")[-90:]).max() < 1
    assert [event["tow_s"] for event in events] == sorted(event["tow_s"] for event in events)
    flag = next(event for event in events if event["reason"] == "iono_rate" and event["source"] == "airborne")
    assert (flag["state"], flag["satellite"][0] in "GE", flag["value"] > flag["threshold"] > 0) == (
        "raised",
        True,
        True,
    )


def test_the_example_shows_hybrid_riding_out_the_front(run):
    figures = run[1]["figures"]
    assert figures["mode"]["ifree"] > 150
    assert figures["status"]["available"] > 600
    assert [figures["errors"][name] for name in ("beyond_vpl", "beyond_lpl", "hazardously_misleading")] == [0, 0, 0]


def test_rtklib_reads_the_track(run, rtklib, tmp_path):
    subprocess.run(["pos2kml", "-gpx", "-a", "-o", tmp_path / "track.gpx", run[0] / "solution.pos"], check=True)
    points = (tmp_path / "track.gpx").read_text().split('<trkpt lat="')[1:]
    expected_deg = column(read_csv(run[0] / "solution.csv"), "lat_deg")
    assert [float(point.split('"')[0]) for point in points] == pytest.approx(expected_deg, abs=2e-9)


def test_the_message_log_decodes(replay, cli, tmp_path):
    assert replay()[0] == 0
    status, out, _ = cli("decode", tmp_path / "out" / "messages.log")
    messages = [json.loads(line) for line in out.splitlines()]
    assert status == 0
    assert {message["type"] for message in messages} == {1, 2, 4, 200}
    assert messages[-1]["time"] == "2026-03-02 12:01:00"


def test_the_summary_speaks_plainly_and_a_wrong_survey_fails_it(replay, short):
    status, out, err = replay("--mode", "sfcs")
    assert (status, err) == (0, "")
    assert "no error beyond its protection level" in out
    assert "an ionosphere front" in out
    wrong_m = np.array(antennas_m(short)[0]) * (1 + 25 / 6.37e6)
    wrong = ("--reference", short / "reference1.obs", "--reference-ecef", commas(wrong_m), "--overwrite")
    _, out, _ = replay(*wrong, "--no-monitors")
    assert "FAILED" in out
    assert "no H1 protection" in out


def test_positions_go_with_their_references(replay, short, tmp_path):
    first_m, second_m = antennas_m(short)
    lat_rad, lon_rad, height_m = geodetic_from_ecef(np.array(second_m))
    files = [("--reference", short / f"reference{number}.obs") for number in (1, 2)]
    ecef, llh = (
        f"--reference-ecef={commas(first_m)}",
        ("--reference-llh", commas([*np.degrees([lat_rad, lon_rad]), height_m])),
    )
    for flags in ([*files[0], ecef, *files[1], *llh], [*files[0], *files[1], ecef, *llh], [*files[0], *files[1], *llh]):
        status, _, err = replay(*flags, "--overwrite")
        assert status == 0
        assert np.array(summary_of(tmp_path)["reference_ecef_m"]) == pytest.approx(
            np.array([first_m, second_m]), abs=1e-3
        )
        assert ("may be metres off" in err) == (ecef not in flags)


def test_the_header_position_gets_the_antenna_offset(replay, short, tmp_path):
    zeros = b"        0.0000        0.0000        0.0000"
    file = edited(short / "reference1.obs", tmp_path, lambda t: t.replace(zeros, b"        2.0000" + zeros[14:]))
    assert replay("--reference", file)[0] == 0
    heights_m = geodetic_from_ecef(np.array([*summary_of(tmp_path)["reference_ecef_m"], antennas_m(short)[0]]))[2]
    assert heights_m[0] - heights_m[1] == pytest.approx(2, abs=1e-3)


def _every(step, start=0):
    def thin(text):
        header, *epochs = text.split(b"> ")
        return b"> ".join([header, *epochs[start::step]])

    return thin


def test_slow_reference_data_points_to_the_age_setting(replay, short, tmp_path):
    slow = ("--reference", edited(short / "reference1.obs", tmp_path, _every(30)), "--overwrite")
    status, _, err = replay(*slow, "--rover", edited(short / "aircraft.obs", tmp_path, _every(30, 10)))
    assert (status, "every 30 s" in err, "airborne.max_correction_age_s" in err) == (2, True, True)
    status, _, err = replay(*slow)
    assert (status, "52 of 61 epochs" in err, "airborne.max_correction_age_s" in err) == (0, True, True)
    assert replay(*slow, "--max-correction-age", 30)[0] == 0
    assert summary_of(tmp_path)["figures"]["status"]["no_solution"] == 0


@pytest.mark.parametrize(
    ("flag", "name", "change", "message"),
    [
        ("--rover", "aircraft.obs", lambda t: b"", "aircraft.obs: the file is empty"),
        ("--rover", "broadcast.nav", lambda t: t, "navigation file, where observation data is needed"),
        ("--nav", "aircraft.obs", lambda t: t, "observation file, where navigation data is needed"),
        ("--nav", "broadcast.nav", lambda t: t.replace(b"2026 03 02", b"2026 03 09"), "navigation data is for another"),
        ("--rover", "aircraft.obs", lambda t: t.replace(b"> 2026 03 02", b"> 2026 03 03"), "do not overlap in time"),
        ("--rover", "aircraft.obs", lambda t: t.replace(b"> 2026 03 02", b"> 2026 03 01"), "do not overlap in time"),
        ("--rover", "aircraft.obs", lambda t: t.replace(b"C1C L1C", b"C1C D1C"), "no GPS L1 or Galileo E1"),
        (
            "--reference",
            "reference1.obs",
            lambda t: t.replace(b"APPROX POS", b"COMMENT   "),
            "gives no antenna position",
        ),
        (
            "--rover",
            "aircraft.obs",
            lambda t: re.sub(rb"(?m)^([GE]\d\d)  2", rb"\1  x", t),
            "line 18.*most of the file",
        ),
        ("--truth", "truth.pos", lambda t: t + b"oops\n" * 2, "truth.pos, line 66: not an RTKLIB"),
        ("--truth", "truth.pos", lambda t: t.replace(b"x-ecef(m)", b"e-baseline(m)"), "not a baseline"),
    ],
)
def test_bad_input_names_its_cause_and_leaves_nothing(replay, short, tmp_path, flag, name, change, message):
    status, _, err = replay(flag, edited(short / name, tmp_path, change))
    assert status == 2
    assert re.search(message, err), err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--rover", "missing.obs"], "missing.obs: No such file"),
        (["--reference", "REF", "--reference-ecef=37.6,-122.4,5"], "not on the Earth's surface"),
        (["--reference", "REF", "--reference-llh=-122.4,37.6,5"], "latitude and longitude in degrees"),
        (["--reference", "REF", "--reference-ecef=1,2"], "not three numbers"),
        (["--reference", "REF", "--reference-ecef=nan,1,2"], "must be three numbers"),
        (["--reference-ecef=1,2,3"], "must follow a --reference"),
        (["--reference", "REF"] * 2, "given as two references"),
        (["--reference", "REF"] * 5, "up to 4 reference receivers"),
        (["--max-correction-age", "-1"], "must lie between"),
    ],
)
def test_bad_flags(replay, short, flags, message):
    status, _, err = replay(*(short / "reference1.obs" if flag == "REF" else flag for flag in flags))
    assert (status, message in err) == (2, True), err


def test_one_frequency_is_enough_for_sfcs(replay, short, tmp_path):
    rover = edited(short / "aircraft.obs", tmp_path, lambda t: t.replace(b"C5Q L5Q", b"D5Q D1C"))
    assert replay("--rover", rover, "--mode", "sfcs")[0] == 0
    assert summary_of(tmp_path)["figures"]["status"]["available"] > 55


@pytest.mark.parametrize(("flag", "name"), [("--rover", "aircraft.obs"), ("--reference", "reference1.obs")])
def test_one_frequency_stops_dfree_and_leaves_hybrid_a_position_under_an_alert(replay, short, tmp_path, flag, name):
    file = edited(short / name, tmp_path, lambda t: t.replace(b"C5Q L5Q", b"D5Q D1C"))
    status, _, err = replay(flag, file, "--mode", "dfree")
    assert (status, (tmp_path / "out").exists()) == (2, False)
    assert re.search("only one frequency.*--mode sfcs", err)
    status, _, err = replay(flag, file)
    assert (status, "only one frequency" in err) == (0, True)
    rows = read_csv(tmp_path / "out" / "solution.csv")
    assert {(row["status"], row["mode"], row["alerts"].split()[-1]) for row in rows} == {
        ("alert", "sfcs", "no_ionosphere_level")
    }


def test_a_run_with_no_position_fails_with_its_cause_and_keeps_its_rows(replay, short, tmp_path):
    far_m = np.add(antennas_m(short)[0], [2000, -1270, 0])
    status, _, err = replay("--reference", short / "reference1.obs", "--reference-ecef", commas(far_m))
    rows = read_csv(tmp_path / "out" / "solution.csv")
    assert (status, "m west" in err and "of its surveyed position" in err) == (1, True)
    assert {(row["status"], row["x_m"], row["vpl_m"]) for row in rows} == {("no_solution", "", "")}


def test_nothing_is_overwritten_unasked_or_by_a_failed_run(replay, short, tmp_path):
    assert replay()[0] == 0
    (tmp_path / "out" / "notes.txt").write_text("mine")
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    other_day = edited(short / "broadcast.nav", tmp_path, lambda t: t.replace(b"2026 03 02", b"2026 03 09"))
    assert "--overwrite" in replay("--mode", "sfcs")[2]
    assert replay("--overwrite", "--nav", other_day)[0] == 2
    assert "is an input" in replay("--overwrite", "--truth", tmp_path / "out" / "truth.pos")[2]
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before
    assert replay("--overwrite", "--mode", "sfcs")[0] == 0
    assert summary_of(tmp_path)["settings"]["mode"] == "sfcs"
    assert (tmp_path / "out" / "notes.txt").read_text() == "mine"


def test_georinex_datasets_give_the_positions_that_their_files_give(short, tmp_path):
    files = [short / name for name in ("reference1.obs", "aircraft.obs", "broadcast.nav")]
    datasets = [*(load_with_georinex(file, useindicators=True) for file in files[:2]), load_with_georinex(files[2])]
    for name, (reference, rover, nav) in (("files", files), ("datasets", datasets)):
        dfgbas.replay(references=[dfgbas.Reference(reference)], rover=rover, nav=nav, out=tmp_path / name, report=False)
    assert (tmp_path / "datasets/solution.csv").read_bytes() == (tmp_path / "files/solution.csv").read_bytes()
    with pytest.raises(dfgbas.InputError, match="holds 'nav' data"):
        dfgbas.replay(references=[dfgbas.Reference(files[0])], rover=datasets[2], nav=files[2], out=tmp_path / "x")


def test_progress_runs_up_to_one(short, tmp_path):
    shares = []
    dfgbas.replay(
        config=short / "trial.toml", out=tmp_path, on_progress=shares.append, settings={"replay": {"block_epochs": 20}}
    )
    assert shares == pytest.approx([20 / 61, 40 / 61, 60 / 61, 1])


def test_a_terminal_gets_a_progress_bar(short, tmp_path):
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "dfgbas", "replay", "--config", short / "trial.toml", "--out", tmp_path]
    subprocess.run(command, stderr=terminal, stdout=subprocess.DEVNULL, check=True, env=os.environ | {"TERM": "xterm"})
    assert b"Replaying" in os.read(screen, 65_536)
    os.close(screen)
    os.close(terminal)


def test_a_users_own_truth_in_the_output_folder_is_never_lost(replay, tmp_path):
    (tmp_path / "out").mkdir()
    for name in ("solution.pos", "truth.pos"):
        (tmp_path / "out" / name).write_text("the user's own")
    assert "would also replace or remove truth.pos" in replay()[2]
    assert "truth.pos belongs to no earlier run" in replay("--overwrite")[2]
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["the user's own"] * 2

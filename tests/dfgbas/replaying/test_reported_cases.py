"""Observation files, navigation files and logs of the kinds that users report. They lie beside the real data."""

import numpy as np
import pytest

import dfgbas
from dfgbas.file_tools.inspection import inspect_file
from gnss_models.constellations import Band
from gnss_models.errors import InputError
from receiver.formats.sources import ObservationStream, load_navigation
from receiver.observations import LOSS_OF_LOCK
from receiver.settings import LogOptions
from tests.support import END_OF_TIME_NS, assert_same_observations, column, read_all, read_csv

RTCM, UBX = "raw/20221213-010900.rtcm", "raw/20210825-084214-ubx-nmea-data.ubx"
RTCM_WEEK = 2240


@pytest.fixture
def cases(beside_data):
    return beside_data / "cases"


@pytest.fixture
def replay(tmp_path):
    """Gives the summary, with the rows of solution.csv under `rows`."""

    def run(**inputs):
        summary = dfgbas.replay(out=tmp_path, overwrite=True, report=False, **inputs)
        return summary | {"rows": read_csv(tmp_path / "solution.csv")}

    return run


@pytest.fixture
def fujisawa(replay, data, sets):
    def run(**changes):
        pair = sets["fujisawa"]
        inputs = {key: data / pair[key] for key in ("rover", "nav", "truth")}
        inputs["references"] = [dfgbas.Reference(data / pair["reference"], pair["reference_ecef"])]
        return replay(mode="dfree", **inputs | changes)

    return run


def positions_m(summary):
    return np.array([column(summary["rows"], axis) for axis in ("x_m", "y_m", "z_m")]).T


@pytest.mark.parametrize(
    ("name", "epochs", "warning"),
    [
        ("wild-epoch", 119, "line 489: 2021-09-29 06:30:30 is repeated, or out of step"),
        ("count", 30, "line 329: the epoch counts 15 satellites, and has lines for 14"),
        ("overflow", 30, "line 332: the L1C value '**************' is not a number"),
        ("end-of-file", 30, "line 489: expected an epoch record, found 'END OF FILE'"),
        ("twice", 120, "Satellites with two lines: G05 G15 G24"),
    ],
)
def test_damage_in_observations_costs_only_itself(fujisawa, cases, name, epochs, warning):
    summary = fujisawa(rover=cases / f"observations/{name}.obs")
    (said,) = summary["warnings"]
    assert warning in said
    assert len(summary["rows"]) == epochs
    assert summary["figures"]["status"]["no_solution"] == 10  # as the filters start
    assert summary["figures"]["errors"]["beyond_vpl"] == 0


@pytest.mark.parametrize(("name", "epochs"), [("header-nan", 30), ("comma", 30), ("one-space", 30), ("split", 120)])
def test_an_odd_form_gives_the_clean_positions(fujisawa, cases, name, epochs):
    summary = fujisawa(rover=cases / f"observations/{name}.obs")
    assert summary["warnings"] == []
    np.testing.assert_allclose(positions_m(summary), positions_m(fujisawa())[:epochs], rtol=0, atol=0.002)


def test_a_carrier_with_the_wrong_sign_is_named(fujisawa, cases):
    with pytest.raises(dfgbas.NoSolutionError, match="code and carrier disagree on every satellite"):
        fujisawa(rover=cases / "observations/carrier-sign.obs")


def test_a_marker_typed_for_the_antenna_gets_a_warning(fujisawa, cases, cli):
    file = cases / "observations/antenna-offset.obs"
    marker_m, antenna_m = (inspect_file(file)[key] for key in ("header_position_m", "antenna_position_m"))
    assert np.linalg.norm(np.subtract(antenna_m, marker_m)) == pytest.approx(2, abs=1e-3)
    assert all(f" {each[0]:.4f}," in cli("inspect", file)[1] for each in (marker_m, antenna_m))
    for typed_m, is_warned in ((marker_m, True), (antenna_m, False)):
        warnings = fujisawa(references=[dfgbas.Reference(file, typed_m)])["warnings"]
        assert any("looks like its marker's" in each for each in warnings) == is_warned


def test_a_transmission_time_that_is_the_reference_time_withholds_no_gps(fujisawa, cases, tmp_path):
    def used(**inputs):
        fujisawa(**inputs)
        rows = read_csv(tmp_path / "satellites.csv")
        return [(row["tow_s"], row["satellite"]) for row in rows if row["satellite"] > "G" and not row["exclusion"]]

    assert used(nav=cases / "navigation/sent-at-toe.nav") == used() != []


@pytest.mark.parametrize(
    ("name", "satellite", "cause"),
    [
        ("navigation/ura15.nav", "G15", "accuracy index"),
        ("logs/ura15.ubx", "G06", "accuracy index"),
        ("logs/alert.ubx", "G06", "alert flag"),
    ],
)
def test_a_satellite_that_warns_of_itself_is_excluded(fujisawa, replay, cases, tmp_path, name, satellite, cause):
    file = cases / name
    (warning,) = (fujisawa(nav=file) if file.suffix == ".nav" else replay(rover=file, mode="raim"))["warnings"]
    assert warning.startswith(f"{satellite}: excluded as unhealthy")
    assert cause in warning
    exclusions = {row["exclusion"] for row in read_csv(tmp_path / "satellites.csv") if row["satellite"] == satellite}
    assert "unhealthy" in exclusions
    assert "" not in exclusions


def test_a_wild_epoch_of_a_log_costs_only_itself(cases, data):
    (block, (warning,)), clean = read_all(cases / "logs/wild-epoch.ubx"), read_all(data / UBX, letters="GE")[0]
    assert "2021-09-01 12:42:32.994" in warning
    np.testing.assert_array_equal(block.code_m, clean.code_m[:, 1:])
    assert len(block) == 93


def test_an_epoch_that_comes_in_two_parts_is_joined(cases, data):
    assert_same_observations(read_all(cases / "logs/split.rtcm")[0], read_all(data / RTCM, letters="GE")[0])


def test_galileo_is_used_through_inav_where_fnav_predicts_no_accuracy(replay, data):
    summary = replay(rover=data / RTCM, mode="raim")
    assert (summary["rows"][-1]["n_sats"], summary["warnings"]) == ("20", [])


def test_a_constellation_that_is_lost_whole_gets_a_warning(fujisawa, data, tmp_path_factory):
    header, records = (data / "fujisawa/SEPT2650.21P").read_text().split("END OF HEADER")
    nav = tmp_path_factory.mktemp("nav") / "gps.nav"
    nav.write_text(f"{header}END OF HEADER" + records.replace("\nE", "\nJ"))
    assert any("Galileo is tracked but never used" in each for each in fujisawa(nav=nav)["warnings"])


def test_a_spare_accuracy_index_is_no_prediction(cases):
    records = load_navigation([cases / "logs/sisa156.rtcm"], print).ephemerides
    assert [each.healthy for each in records] == [False] * 5


@pytest.mark.parametrize("name", ["msm47", "msm74"])
def test_two_kinds_of_msm_for_one_epoch_hide_no_loss_of_lock(cases, name):
    block = ObservationStream([cases / f"logs/{name}.rtcm"], print, LogOptions(RTCM_WEEK)).take_before(END_OF_TIME_NS)
    assert np.isfinite(block.carrier_m[Band.L1]).sum() == 649
    assert np.count_nonzero(block.flags[Band.L1] & LOSS_OF_LOCK) == 1


def test_another_stations_epochs_are_not_taken_for_this_ones(cases):
    block, (warning,) = read_all(cases / "logs/two-stations.rtcm")
    assert "station number changes from 0 to 7" in warning
    assert len(block) == 31


def test_a_later_station_position_moves_no_earlier_result(replay, cases, data):
    moved, clean = (
        replay(references=[dfgbas.Reference(file)], rover=data / RTCM, mode="sfcs")
        for file in (cases / "logs/last-1005-moves.rtcm", data / RTCM)
    )
    assert np.isfinite(positions_m(clean)).any()
    np.testing.assert_array_equal(positions_m(moved), positions_m(clean))
    assert any("the position of station 77, which is passed over" in each for each in moved["warnings"])


def test_a_base_with_no_week_takes_that_of_the_rover_or_the_navigation_file(replay, cases, data):
    base = cases / "logs/no-week.rtcm"
    for inputs in ({"rover": data / RTCM}, {"rover": base, "nav": data / RTCM}):
        last = replay(references=[dfgbas.Reference(base)], mode="sfcs", **inputs)["rows"][-1]
        assert (int(last["gps_week"]), bool(last["x_m"])) == (RTCM_WEEK, True)


def test_a_week_that_the_ephemerides_contradict_is_refused(replay, data):
    with pytest.raises(InputError, match="given as 192, but the stream's own ephemerides say 2240"):
        replay(rover=data / RTCM, mode="raim", settings={"receiver": {"gps_week": 192}})


@pytest.mark.parametrize("name", ["cases/logs/smoothed.sbf", "data/raw/100_0004_PPKRAW.bin"])
def test_a_receiver_that_smooths_its_code_gets_a_warning(cli, beside_data, tmp_path, name):
    said = cli("replay", "--mode", "raim", "--rover", beside_data / name, "--out", tmp_path, "--no-report")[2]
    assert "the receiver smooths its code. That hides its noise" in said
    assert "turn it off" in said

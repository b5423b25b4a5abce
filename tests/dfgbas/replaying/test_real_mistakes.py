"""Typing slips and bad reception on real data, and no false alarm on the clean sets."""

import itertools
import tomllib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import dfgbas
from airborne.link.opened_blocks import OpenedBlocks
from dfgbas.replaying.broadcast_time import stamp_error_s
from dfgbas.settings.trial import Trial
from gnss_models.constellations import SignalPair
from gnss_models.frames import enu_axes
from gnss_models.gps_time import SECOND_NS
from messages.corrections import decode_standard
from messages.framing import encode_name
from messages.station import decode_station
from receiver.ephemeris_store import EphemerisStore
from receiver.formats.sources import ObservationStream, load_navigation
from tests.dfgbas.report.pages import Report
from tests.support import END_OF_TIME_NS, column, on_l1_alone, read_csv

UPC2_ECEF_M = np.array([4789031.3100, 176583.4030, 4195015.1114])
AXES_AND_CORNERS = [*np.eye(3), *-np.eye(3), *(np.array(list(itertools.product((1, -1), repeat=3))) / 3**0.5)]


@cache
def opened(observations, nav, seconds=None):
    stream = ObservationStream([observations], print)
    block = stream.take_before(stream.first_ns + seconds * SECOND_NS if seconds else END_OF_TIME_NS)
    return block, stream.header_position_m, EphemerisStore(load_navigation([nav], print), 120)


def whole_receiver_events(blocks, antennas_m, store, pairing=(SignalPair.L1_L2, SignalPair.L1_L5)):
    station = Trial().ground_station(antennas_m, store, pairing)
    events = station.process(blocks).events
    return station, [event for event in events if event.satellite is None or event.reason == "iono_gradient"]


@pytest.mark.parametrize("size_m", [15, 20])
@pytest.mark.parametrize("name", ["upc", "nagoya", "fujisawa"])
def test_a_survey_error_in_any_direction_is_out_from_the_first_epoch_and_fails(data, sets, name, size_m):
    block, _, store = opened(data / sets[name]["reference"], data / sets[name]["nav"], 600)
    true_m = np.array(sets[name]["reference_ecef"])
    for direction in AXES_AND_CORNERS:
        _, events = whole_receiver_events([block], [true_m + size_m * direction @ enu_axes(true_m)], store)
        changes = [(event.state, event.reason) for event in events]
        assert events[0].time_ns == block.time_ns[0]
        assert changes[-1] == ("raised", "survey")
        # An earlier "unconfirmed" ends only as the failure begins.
        assert len(changes) == 1 or (len(changes), events[1].time_ns) == (3, events[2].time_ns)


def test_a_height_above_sea_level_fails_the_run_and_the_report_says_why(data, sets, tmp_path):
    pair = sets["nagoya"]
    typed_m = np.array(pair["reference_ecef"]) - 37.8 * enu_axes(np.array(pair["reference_ecef"]))[2]
    references, files = (
        [dfgbas.Reference(data / pair["reference"], typed_m)],
        {k: data / pair[k] for k in ("rover", "nav", "truth")},
    )
    with pytest.raises(
        dfgbas.NoSolutionError, match=r"3[5-9]\.\d m up of its surveyed position. Is its height above sea"
    ):
        dfgbas.replay(references=references, out=tmp_path, **files)
    report = Report(tmp_path)
    assert "Met" not in report.verdict
    assert report.table("survey-table")["reference 1"]["At the end"] == "Out: survey"


def test_the_report_shows_an_estimate_that_passes_and_what_could_go_unseen(data, sets, tmp_path):
    pair = sets["nagoya"]
    references = [dfgbas.Reference(data / pair["reference"], pair["reference_ecef"])]
    dfgbas.replay(references=references, rover=data / pair["rover"], nav=data / pair["nav"], out=tmp_path)
    report = Report(tmp_path)
    assert abs(float(report.table("survey-table")["reference 1"]["Up, m"].replace("\N{MINUS SIGN}", "-"))) < 2
    assert "a survey error of up to 14 m in height or 10 m sideways" in report.text["not-covered"]


WHOLE_DAYS = [
    ("storm/garl3010.03o.gz", "storm/brdc3010.03n.gz"),
    ("storm/garl3030.03o.gz", "storm/brdc3030.03n.gz"),
    ("equatorial/BELE00BRA_R_20240100000_01D_30S_MO.crx.gz", "equatorial/BRDC00IGS_R_20240100000_01D_MN.rnx.gz"),
]


@pytest.mark.parametrize(("observations", "nav"), WHOLE_DAYS)
def test_a_disturbed_days_corrections_are_never_taken_for_those_of_another_time(data, observations, nav):
    block, antenna_m, store = opened(data / observations, data / nav)
    sent = Trial().ground_station([antenna_m], store, (SignalPair.L1_L2, SignalPair.L1_L5)).process([block]).messages
    heard = OpenedBlocks(sent.blocks, sent.time_ns, encode_name("GBAS", 6))
    station = decode_station(heard.frames.body(heard.of_type(2)[0]))
    pieces = [decode_standard(heard.frames, 1, each, sent.time_ns) for each in np.array_split(heard.of_type(1), 288)]
    assert {stamp_error_s(each, station, store) for each in pieces} == {0}
    late = [replace(each, time_ns=each.time_ns + 3600 * SECOND_NS) for each in pieces[::6]]
    assert np.mean([stamp_error_s(each, station, store) > 0 for each in late]) > 0.5


@pytest.mark.parametrize(("observations", "nav"), WHOLE_DAYS)
def test_a_disturbed_day_raises_no_survey_alarm(data, observations, nav):
    block, antenna_m, store = opened(data / observations, data / nav)
    station, events = whole_receiver_events([block], [antenna_m], store)
    assert station.findings.warnings() == []
    assert all(event.time_ns - block.time_ns[0] <= 120 * SECOND_NS for event in events)


def upc_pair(data, sets, seconds):
    pair = sets["upc"]
    (first, _, store), (second, _, _) = (
        opened(data / pair[end], data / pair["nav"], seconds) for end in ("reference", "rover")
    )
    return [first, second], np.array(pair["reference_ecef"]), store


@pytest.mark.parametrize("bands", [lambda block: block, on_l1_alone])
def test_the_real_pair_agrees_to_millimetres_and_raises_no_flag(data, sets, bands):
    blocks, first_m, store = upc_pair(data, sets, None)
    station, events = whole_receiver_events([*map(bands, blocks)], [first_m, UPC2_ECEF_M], store)
    (baseline,) = station.findings.figures(None)["baselines"]
    assert {event.reason for event in events} <= {"survey_unconfirmed"}
    assert (station.findings.warnings(), baseline["verdict"]) == ([], "agrees")
    assert np.abs(baseline["offset_enu_m"]).max() < 0.01


@pytest.mark.parametrize("size_m", [0.15, 0.3])
def test_decimetres_between_real_antennas_are_caught_and_measured(data, sets, size_m):
    blocks, first_m, store = upc_pair(data, sets, 240)
    for direction in AXES_AND_CORNERS:
        typed_m = UPC2_ECEF_M + size_m * direction @ enu_axes(first_m)
        station, events = whole_receiver_events(blocks, [first_m, typed_m], store)
        assert [event.reason for event in events] == ["baseline"] * 2
        offset_m = station.findings.figures(None)["baselines"][0]["offset_enu_m"]
        assert offset_m == pytest.approx(-size_m * direction, abs=0.02)


def _shanghai(data, out, mode, constellations):
    folder = data / "shanghai"
    base = dfgbas.Reference(folder / "base.rtcm3.gz", [-2845676.4110, 4661619.4022, 3283215.3241])
    approach = tomllib.loads((folder / "approach.toml").read_text())["approach"]
    settings = {"approach": approach, "receiver": {"gps_week": 2262, "constellations": constellations}}
    files = {"rover": folder / "rover.rtcm3.gz", "truth": folder / "truth.pos"}
    dfgbas.replay(references=[base], **files, mode=mode, settings=settings, out=out / mode, report=False)
    return read_csv(out / mode / "solution.csv")


@pytest.mark.parametrize(("more", "most_flips"), [([], 60), (["BeiDou"], 80)])
def test_a_walk_between_buildings_misleads_nowhere(data, tmp_path, more, most_flips):
    solved = {}
    for mode, least_available in (("sfcs", 300), ("hybrid", 0)):
        rows = _shanghai(data, tmp_path, mode, ["GPS", "Galileo", *more])
        available = np.array([row["status"] == "available" for row in rows])
        for error, level in (("vertical_error_m", "vpl_m"), ("lateral_error_m", "lpl_m")):
            # The truth is good to 1.5 m.
            assert not (np.abs(column(rows, error)) - 1.5 > column(rows, level))[available].any()
        assert available.sum() >= least_available
        assert np.count_nonzero(np.diff(available)) < most_flips
        solved[mode] = ~np.isnan(column(rows, "x_m"))
    assert (solved["hybrid"] >= solved["sfcs"]).all()
    assert solved["hybrid"].mean() > 0.9


def test_a_cheap_receiver_under_an_open_sky_keeps_its_guidance(data, tmp_path):
    folder = data / "galway"
    base = dfgbas.Reference(folder / "glw1277m.18o.gz", [3774050.9626, -601852.6734, 5089350.3688])
    files = {"rover": folder / "rover-20181004-1237.ubx.gz", "nav": folder / "glw1277m.18n.gz"}
    settings = {"airborne": {"max_correction_age_s": 6}}
    dfgbas.replay(references=[base], **files, mode="sfcs", settings=settings, out=tmp_path, report=False)
    assert np.mean([row["status"] == "available" for row in read_csv(tmp_path / "solution.csv")[100:]]) > 0.99

"""BeiDou through both cores, on real and simulated signals."""

from dataclasses import replace

import numpy as np
import pytest

import dfgbas
from gnss_models.constellations import SAT_NAMES, Band, SignalPair, constellation_of, system_of
from gnss_models.gps_time import SECOND_NS, WEEK_NS
from messages.ephemeris_crc import ephemeris_crc
from receiver.exclusions import Exclusion
from receiver.formats.binary.decoder import LogDecoder
from receiver.formats.rinex.navigation_file import read_navigation
from receiver.formats.rinex.writer import navigation_text
from receiver.formats.signal_choice import choose_signals
from receiver.formats.sources import load_navigation
from receiver.settings import LogOptions
from sim_hw.sbf_output import SbfOutput
from sim_hw.ubx_output import UbxOutput
from tests.support import L5_PAIRING, column, read_all, read_csv, world

ALL = ["GPS", "Galileo", "BeiDou"]
ON = {"receiver": {"constellations": ALL}}
SHANGHAI = {"lat_deg": 31.143, "lon_deg": 121.805, "receivers": 2}


def asian_world(seconds=40):
    return world(duration_s=seconds, constellations=ALL, airport=SHANGHAI)


@pytest.fixture
def nagoya(data, sets, tmp_path):
    def run(mode, constellations, **receiver):
        pair = sets["nagoya"]
        summary = dfgbas.replay(
            references=[dfgbas.Reference(data / pair["reference"], pair["reference_ecef"])],
            **{key: data / pair[key] for key in ("rover", "nav", "truth")},
            mode=mode,
            settings={"receiver": {"constellations": constellations, **receiver}},
            out=tmp_path,
            overwrite=True,
            report=False,
        )
        errors = summary["figures"]["errors"]
        expected = ["mode raim has only BeiDou"] * (mode == "raim" and constellations == ["BeiDou"])
        warnings = [each.partition(",")[0] for each in summary["warnings"]]
        assert (errors["beyond_vpl"], errors["beyond_lpl"], warnings) == (0, 0, expected)
        assert summary["figures"]["fault_exclusions"] == {}
        return summary, read_csv(tmp_path / "solution.csv")

    return run


def errors_95_m(rows):
    east_m, north_m, up_m = (column(rows[100:], f"{axis}_error_m") for axis in ("east", "north", "up"))
    return np.percentile(np.hypot(east_m, north_m), 95), np.percentile(np.abs(up_m), 95)


def test_a_third_constellation_lowers_the_level_and_is_pointed_out_while_it_is_off(nagoya, sets):
    (without, _), (summary, rows) = nagoya("dfree", ALL[:2]), nagoya("dfree", ALL)
    assert np.less(errors_95_m(rows), (sets["nagoya"]["h95_m"], sets["nagoya"]["v95_m"])).all()
    assert summary["figures"]["vpl_m"]["median"] < 0.9 * without["figures"]["vpl_m"]["median"]
    assert ["BeiDou" in hint for hint in without["hints"]] == [True]
    assert "hints" not in summary
    assert summary["second_frequency"]["ground"]["BeiDou-3"] == "B1I+B3I"


def test_beidou_alone_beats_rtklibs_code_dgps_on_the_same_satellites(nagoya, tmp_path):
    """RTKLIB gives 0.62 and 2.16 m without the geostationary satellites."""
    assert np.less(errors_95_m(nagoya("dfree", ["BeiDou"])[1]), (0.35, 1.3)).all()
    left_out = {
        row["satellite"] for row in read_csv(tmp_path / "satellites.csv") if row["exclusion"] == "geostationary"
    }
    assert left_out == {"C01", "C02", "C03", "C04", "C05", "C59", "C60"}
    assert np.less(errors_95_m(nagoya("dfree", ["BeiDou"], dfree_code="L5")[1]), (0.35, 0.7)).all()
    assert errors_95_m(nagoya("dfree", ["BeiDou"], use_geostationary=True)[1])[1] < 0.7


@pytest.mark.parametrize("signals", ["B1I+B3I", "B1I+B2I"])
def test_with_no_station_the_group_delays_must_be_right(nagoya, signals):
    """They reach 15 m in the combination, so a wrong one fails the residual test."""
    assert np.less(errors_95_m(nagoya("raim", ["BeiDou"], beidou_signals=signals)[1]), (2, 5)).all()


@pytest.mark.parametrize("mode", ["sfcs", "hybrid", "raim", "carrier"])
def test_every_mode_uses_it_and_stays_bounded(nagoya, mode):
    _, rows = nagoya(mode, ALL)
    assert int(rows[-1]["n_sats"]) == {"sfcs": 33, "hybrid": 32}.get(mode, 24)
    if mode == "carrier":
        assert [row["fix"] for row in rows].index("fixed") <= 138  # as without BeiDou


@pytest.mark.parametrize("output", [UbxOutput, SbfOutput])
def test_real_beidou_data_survive_each_receiver_protocol(data, output):
    block = read_all(data / "nagoya/base.obs")[0].select(slice(3))
    records = load_navigation([data / "nagoya/base.nav"], print, LogOptions(letters="C")).ephemerides
    sender, time_ns = output(), int(block.time_ns[-1])
    decoded = LogDecoder().feed(b"".join([*sender.epochs(block), *(sender.ephemeris(r, time_ns) for r in records)]))
    back = choose_signals(decoded.table)
    np.testing.assert_allclose(back.code_m, block.code_m, atol=0.001)
    np.testing.assert_allclose(np.diff(back.carrier_m, axis=1), np.diff(block.carrier_m, axis=1), atol=0.001)
    assert {_identity(each) for each in decoded.navigation.ephemerides} == set(map(_identity, records))


def _identity(record):
    return record.sat, record.issue, record.toe_ns, record.healthy, ephemeris_crc(record), record.aode


@pytest.mark.parametrize("before_end_s", [3586, -14])
def test_an_ephemeris_keeps_its_time_around_the_end_of_a_week(tmp_path, before_end_s):
    """BeiDou's week ends 14 s after that of GPS."""
    toe_ns = 2409 * WEEK_NS - before_end_s * SECOND_NS
    record = replace(asian_world().ephemerides[-1], toe_ns=toe_ns, toc_ns=toe_ns, transmit_ns=None)
    (tmp_path / "nav").write_bytes(navigation_text([record]))
    found = read_navigation(tmp_path / "nav", print).ephemerides
    for output in (UbxOutput, SbfOutput):
        found += LogDecoder().feed(output().ephemeris(record, 2409 * WEEK_NS + 5 * SECOND_NS)).navigation.ephemerides
    assert [(each.toe_ns, each.toc_ns, ephemeris_crc(each)) for each in found] == [
        (toe_ns, toe_ns, ephemeris_crc(record))
    ] * 3


def test_a_bias_between_the_generations_moves_nothing():
    sim = asian_world()
    before_m = sim.run(mode="dfree", **ON).vertical_error_m
    sim.aircraft.code_m[..., system_of(sim.aircraft.sats) == 2] += 5.0
    np.testing.assert_allclose(sim.run(mode="dfree", **ON).vertical_error_m[15:], before_m[15:], atol=0.002)


def test_a_correction_for_b1i_is_never_applied_to_b1c():
    sim = asian_world()
    is_third = system_of(sim.aircraft.sats) == 3
    for values in sim.aircraft.arrays:
        values[Band.E5B][:, is_third] = values[Band.L1][:, is_third]
    air = sim.airborne(pairing=(*L5_PAIRING[:3], SignalPair.B1C_B2A), mode="sfcs", **ON)
    last = sim.run(air=air, **ON).parts[-1]
    reasons = set(last.chosen.exclusion[-1, system_of(last.sats) == 3].tolist())
    assert reasons - {Exclusion.BELOW_MASK, Exclusion.NOT_TRACKED} == {Exclusion.SIGNAL_MISMATCH}


def test_an_aircraft_with_beidou_off_gets_the_same_from_a_station_with_it_on():
    sim = asian_world()
    alone, beside = (sim.run(sim.broadcast(**settings), mode="hybrid") for settings in ({}, ON))
    assert alone.available[-10:].all()
    np.testing.assert_allclose(beside.vertical_error_m[15:], alone.vertical_error_m[15:], atol=0.002)


def test_a_faulty_beidou_range_is_excluded():
    sim = asian_world()
    column = np.flatnonzero(constellation_of(sim.aircraft.sats) == 2)[-1]
    sim.aircraft.code_m[:, 20:, column] += 15.0
    outcome = sim.run(mode="dfree", **ON)
    assert (np.abs(outcome.vertical_error_m) < outcome.vpl_m)[outcome.available].all()
    assert SAT_NAMES[sim.aircraft.sats[column]] in {e.satellite for e in outcome.events if e.source == "airborne"}

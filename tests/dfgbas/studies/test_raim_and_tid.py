"""`dfgbas study tid` and `dfgbas study raim`."""

import json

import numpy as np
import pytest

from tests.support import read_csv

# A wave that goes west as fast as the ionosphere's shell turns east stands still in the sun-fixed frame.
STANDING = """duration_s = 7200
interval_s = 30
[airport]
lat_deg = 0
receivers = 1
[flight]
turn_deg = 21600
[tid]
amplitude_m = {}
wavelength_km = {}
speed_m_s = 489.3
direction_deg = 270
"""


def study(cli, *words):
    status, text, error = cli("study", *words, "--json", "--workers", 1)
    assert status == 0, error
    return json.loads(text)


@pytest.mark.parametrize(("amplitude_m", "wavelength_km"), [(0.2, 300), (0.4, 170), (0, 300)])
def test_the_fit_recovers_a_simulated_wave(cli, tmp_path, amplitude_m, wavelength_km):
    (tmp_path / "s.toml").write_text(STANDING.format(amplitude_m, wavelength_km))
    cli("simulate", tmp_path / "s.toml", "--out", tmp_path)
    found = study(cli, "tid", tmp_path / "reference1.obs", "--nav", tmp_path / "broadcast.nav")["spans"]["750km"]
    assert found["segments"] > 30
    if not amplitude_m:
        assert (found["disturbed"], found["linear"]["largest_m"] < 0.03) == (0, True)
        return
    assert found["disturbed"] == found["segments"]
    assert [*found["median_wave"].values()] == pytest.approx([amplitude_m, wavelength_km], rel=0.1)
    assert found["sinusoidal"]["sigma_m"] < 0.2 * found["linear"]["sigma_m"]


def test_a_storm_is_told_from_a_quiet_day_and_each_overbound_covers_its_tails(cli, data, tmp_path):
    shares = []
    for day in (301, 303):
        files = (data / f"storm/garl{day}0.03o.gz", "--nav", data / f"storm/brdc{day}0.03n.gz")
        result = study(cli, "tid", *files, "--out", tmp_path / str(day))
        found = result["spans"]["750km"]
        shares.append(found["disturbed"] / found["segments"])
        assert found["sinusoidal"]["overbound_m"] < found["linear"]["overbound_m"]
        assert found["linear"]["largest_m"] < 4.5 * found["linear"]["overbound_m"]
        assert len(read_csv(tmp_path / f"{day}/tid.csv")) == sum(each["segments"] for each in result["spans"].values())
    assert shares[0] < 0.1 < 0.3 < shares[1]


def test_the_tid_study_names_what_it_lacks(cli, short):
    assert "give --nav" in cli("study", "tid", short / "reference1.obs")[2]
    status, _, error = cli("study", "tid", short / "reference1.obs", "--nav", short / "broadcast.nav")
    assert (status, "10 unbroken minutes" in error) == (2, True)


def test_the_methods_rank_as_they_must_and_iridium_is_what_makes_ten_metres_possible(cli):
    found = study(cli, "raim", "--step", 13_010)["availability"]
    assert found["fault_free"] == 1 > found["fault_free_tid"] > 0.2
    assert found["canonical"] > found["worst_case"] >= found["worst_case_joint"]
    assert found["extended_20"] >= found["extended_15"] > found["worst_case"]
    assert found["extended_15_full"] >= found["plain_15"] > found["worst_case"]
    flags = ("--step", 13_010, "--frequencies", 2, "--method", "worst_case", "--constellation")
    medium, low = (
        study(cli, "raim", *flags, sky)["availability"]["worst_case"] for sky in ("gps+galileo", "gps+galileo+iridium")
    )
    assert medium < 0.3 < 0.6 < low


def test_a_map_is_better_toward_the_pole(cli, tmp_path):
    result = study(cli, "raim", "--map", "20,-80,60,-80", "--grid", 20, "--step", 13_010, "--out", tmp_path)
    shares = [point["availability"]["worst_case"] for point in result["points"]]
    assert (np.diff(shares) > 0).all()
    assert "map-worst_case" in (tmp_path / "raim.html").read_text()
    assert cli("study", "raim", "--constellation", "glonass")[0] == 2

import json

import numpy as np
import pytest

import dfgbas
from gnss_models.troposphere.unb import Unb, Weather
from tests.support import column, read_csv


def drawn(page, path):
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert (page.errors, [url for url in page.requests if not url.startswith(("file:", "data:", "blob:"))]) == ([], [])
    return page.evaluate(
        "Object.fromEntries([...document.querySelectorAll('figure')].map(f => [f.id, f.querySelector('.plot').data]))"
    )


def test_the_map_and_the_day_draw_offline(cli, tmp_path, page):
    assert (
        cli("study", "availability", "--map", "36,-12,46,4", "--step", 3600, "--workers", 1, "--out", tmp_path)[0] == 0
    )
    cells, *outlines = drawn(page, tmp_path / "availability.html")["map-hybrid"]
    assert np.shape(cells["z"]) == (6, 9)
    coast = np.array([outlines[-1]["x"], outlines[-1]["y"]], dtype=float).T
    assert np.nanmin(np.hypot(*(coast - [-9.5, 38.78]).T)) < 0.1  # Cabo da Roca
    assert len(read_csv(tmp_path / "availability.csv")) == 54

    flags = ("study", "availability", "--site=35,-90", "--constellation", "konno24", "--out", tmp_path)
    assert "exists already" in cli(*flags)[2]
    assert cli(*flags, "--overwrite")[0] == 0
    avoided = next(
        each for each in drawn(page, tmp_path / "availability.html")["windows"] if each.get("name") == "Avoid"
    )
    assert "dfree" in avoided["y"]


def test_the_initial_waas_model_steps_at_1500_m_and_unb3_does_not(cli, tmp_path, page):
    assert cli("study", "troposphere", "--workers", 1, "--out", tmp_path)[0] == 0
    plots = drawn(page, tmp_path / "troposphere.html")
    for name, low_m, high_m in (("waas", 0.3, 0.5), ("unb3", 0, 0.001)):
        trace = next(each for each in plots["delay-5"] if each["name"] == name)
        seam = trace["x"].index(1500)
        assert trace["x"][seam + 1] < 1500.01
        assert low_m <= abs(trace["y"][seam + 1] - trace["y"][seam]) <= high_m
    result = json.loads((tmp_path / "troposphere.json").read_text())
    crossing = np.flatnonzero(np.diff(np.array(result["flight"]["height_m"]) > 1500))
    jumps_m = {name: abs(np.diff(result["models"][name]["up_difference_m"]))[crossing] for name in ("waas", "unb4")}
    assert jumps_m["waas"].min() > 0.08 > 0.005 > jumps_m["unb4"].max()


def test_along_a_recorded_flight_the_difference_is_what_a_wrong_model_does(cli, short, tmp_path):
    dfgbas.replay(config=short / "trial.toml", out=tmp_path, report=False)
    status, out, _ = cli("study", "troposphere", "--run", tmp_path, "--weather", "990,5,70", "--json", "--workers", 1)
    result = json.loads(out)
    assert (status, result["day"], result["benchmark"]) == (0, 61, "measured")
    assert result["flight"]["height_m"] == pytest.approx(
        column(read_csv(tmp_path / "solution.csv"), "height_m"), abs=0.01
    )
    assert set(result["models"]["measured"]["up_difference_m"]) == {0}
    rows = [
        row
        for row in read_csv(tmp_path / "satellites.csv")[:30]
        if row["tow_s"] == "129600.000" and not row["exclusion"]
    ]
    azimuth, elevation = (np.radians(column(rows, f"{name}_deg")) for name in ("azimuth", "elevation"))
    table, height_m = Unb.from_table("unb3", result["lat_deg"], 61), result["flight"]["height_m"]
    true = table.measured(Weather(pressure_hpa=990, temperature_c=5, humidity_percent=70), min(height_m))
    clocks = [[row["satellite"][0] == letter for row in rows] for letter in "GE"]
    design = np.transpose(
        [-np.cos(elevation) * np.sin(azimuth), -np.cos(elevation) * np.cos(azimuth), -np.sin(elevation), *clocks]
    )
    moved_m = np.linalg.lstsq(design, true.slant_m(height_m[0], elevation) - table.slant_m(height_m[0], elevation))[0]
    # Too much delay taken off puts the position low.
    assert moved_m[2] < -0.3
    assert result["models"]["unb3"]["up_difference_m"][0] == pytest.approx(moved_m[2], abs=1e-3)

import shutil

import pytest

import dfgbas

NASTY = "<img src=x onerror=alert(1)>&amp;"


@pytest.mark.parametrize("width", [1440, 768])
def test_runs_stand_side_by_side_and_their_names_stay_text(cli, circuits, example, tmp_path, page, width):
    dfgbas.replay(config=example / "trial.toml", mode="sfcs", out=tmp_path / NASTY, report=False)
    assert cli("compare", circuits / "run", tmp_path / NASTY, "--out", tmp_path)[0] == 0
    page.set_viewport_size({"width": width, "height": 1000})
    page.goto((tmp_path / "compare.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert page.locator("#verdict-table thead th").all_inner_texts() == ["", "run", NASTY]
    assert page.locator("#verdict-table tr:has(th:text-is('Continuity')) td").all_inner_texts() == ["Not met", "Met"]
    assert page.locator("#setting-table tr:has(th:text-is('mode')) td").all_inner_texts() == ["hybrid", "sfcs"]
    assert NASTY in page.text_content("#compare-vertical .plot")
    assert (page.locator("img").count(), page.locator(".js-plotly-plot").count(), page.errors) == (0, 4, [])
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_bad_input_is_named_and_nothing_is_replaced_unasked(cli, circuits, tmp_path):
    run, twin = circuits / "run", shutil.copytree(circuits / "run", tmp_path / "twin")
    assert "two or more different" in cli("compare", run, run, "--out", tmp_path / "a")[2]
    assert "not the folder of a finished run" in cli("compare", run, circuits, "--out", tmp_path / "a")[2]
    assert not (tmp_path / "a").exists()
    assert [cli("compare", run, twin, "--out", tmp_path / "a")[0] for _ in range(2)] == [0, 2]

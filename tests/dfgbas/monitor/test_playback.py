"""A finished run on the monitor page."""

import subprocess
import sys

import pytest
from playwright.sync_api import expect

from dfgbas.monitor.playback import Playback
from dfgbas.monitor.stored_run import StoredRun
from tests.released.test_released import AIRBORNE
from tests.support import read_csv

OUTAGE_S, LOGGING_OFF_S = 1136, 1210


@pytest.fixture(scope="module")
def stored(circuits):
    return StoredRun(circuits / "run")


def shown(playback, now_s):
    return playback.board.view(now_s)["aircraft"][0]


def test_each_place_shows_what_the_aircraft_had_then(circuits, stored):
    rows, playback = read_csv(circuits / "run/solution.csv"), Playback(stored)
    for now_s, second in enumerate((900, OUTAGE_S, 5, 1100), start=1):
        playback.control({"position_s": second, "playing": False}, now_s)
        aircraft = shown(playback, now_s)
        assert aircraft["state"] == ("available" if rows[second]["status"] == "available" else "alert")
        assert aircraft["solution"]["alerts"] == rows[second]["alerts"].split()
        assert aircraft["solution"]["vpl_m"] == (float(rows[second]["vpl_m"]) if rows[second]["vpl_m"] else None)
    assert sum(each["exclusion"] is None for each in aircraft["channels"]["airborne"]) == int(rows[1100]["n_sats"])
    assert len(playback.board.histories["aircraft"].since(0)) > 590
    playback.control({"position_s": LOGGING_OFF_S}, 9)
    assert "receiver is silent" in shown(playback, 9)["reason"]


def test_a_pause_stays_fresh_and_fast_play_skips_no_alert(stored):
    playback = Playback(stored)
    playback.control({"position_s": 1100, "playing": False}, 0)
    for tenth in range(100):
        playback.advance(tenth / 10)
    assert (playback.view()["position_s"], shown(playback, 10)["state"]) == (1100, "available")
    playback.control({"playing": True, "speed": 100}, 10)
    playback.advance(10.4)
    assert (playback.view()["position_s"], shown(playback, 10.4)["state"]) == (1150, "available")
    assert "No fresh corrections" in [entry["text"] for entry in playback.board.alerts.view()]


@pytest.mark.parametrize("wanted", [[], {"speed": 0}, {"position_s": float("nan")}, {"playing": "no"}, {"x": 1}])
def test_a_bad_control_changes_nothing(stored, wanted):
    playback = Playback(stored)
    with pytest.raises(ValueError, match=r"key|range"):
        playback.control(wanted, 0)
    assert playback.view() == Playback(stored).view()


def test_a_run_of_the_first_release_plays():
    playback = Playback(StoredRun(AIRBORNE))
    playback.control({"position_s": 3}, 1)
    assert shown(playback, 1)["solution"]["vpl_m"] > 0


@pytest.mark.parametrize("width", [1440, 768])
def test_in_a_browser_the_slider_finds_the_outage(circuits, page, width):
    command = [sys.executable, "-m", "dfgbas", "monitor", circuits / "run", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as monitor:
        try:
            page.set_viewport_size({"width": width, "height": 1000})
            page.goto(monitor.stdout.readline().split()[-1])
            expect(page.locator("#playback")).to_be_visible(timeout=20_000)
            page.click("#play")
            expect(page.locator("#play")).to_have_text("Play", timeout=20_000)
            for second, state in ((1100, "available"), (OUTAGE_S, "alert")):
                page.fill("#position", str(second))
                expect(page.locator(f"#status[data-state={state}]")).to_contain_text("Recorded", timeout=20_000)
            expect(page.locator("#receivers")).to_be_hidden()
            page.select_option("#speed", "100")
            page.click("#play")
            expect(page.locator("#elapsed")).to_have_text("32:08 of 32:08", timeout=60_000)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.errors == []
        finally:
            monitor.terminate()

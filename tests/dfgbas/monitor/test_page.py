"""The page in headless Chromium, against real processes."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import threading
import time
import tomllib
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
import pynmea2
import pytest
from playwright.sync_api import expect

import dfgbas
from dfgbas.settings.trial import load_trial, trial_text
from gnss_models.frames import enu_axes
from tests.dfgbas.live.rig import Processes, free_port, wait_for, wait_for_port
from tests.dfgbas.monitor.fakes import HEALTH, SOLUTION, payload
from tests.dfgbas.report.pages import Report
from tests.support import read_csv, read_events

pytestmark = pytest.mark.real_time
# Notes the time of each state in the page itself, once it has been painted.
WATCH = """() => {
  window.seen = [];
  const status = document.querySelector("#status");
  new MutationObserver(() => {
    const entry = [status.dataset.state, status.textContent];
    requestAnimationFrame(() => setTimeout(() => seen.push([Date.now() / 1000, ...entry])));
  }).observe(status, { attributes: true });
}"""


def shows(page, state, text=""):
    expect(page.locator(f"#status[data-state={state}]")).to_contain_text(text, timeout=40_000)


def delay_s(page, since_s, state, text=""):
    shows(page, state, text)
    wait_for(lambda: page.evaluate("seen.at(-1)[1]") == state, "the page to be painted")
    return (
        next(
            at_s for at_s, shown, words in page.evaluate("seen") if at_s >= since_s and shown == state and text in words
        )
        - since_s
    )


def assert_nothing_looks_live(page):
    assert page.locator("[data-state=available], .needle").count() == 0
    assert page.locator(".air.stale").count() == page.locator(".air").count()
    assert "m" not in page.inner_text("#tiles dd >> nth=0")


def assert_quiet(page, url):
    """A browser logs each attempt to reach a server that has been killed, and nothing else is allowed."""
    assert [error for error in page.errors if "net::ERR_" not in error] == []
    assert {urlsplit(each).netloc for each in page.requests} == {urlsplit(url).netloc}


def child_of(process, word):
    listed = subprocess.run(["pgrep", "-P", str(process.pid), "-f", word], capture_output=True, check=True)
    return int(listed.stdout)


def test_the_ship_runs_live_and_the_page_shows_its_fix_and_the_parts_of_vpl(tmp_path, page):
    with Processes(tmp_path) as processes:
        url = f"http://127.0.0.1:{(port := free_port())}/"
        demo = processes.dfgbas("demo", "--ship", "--no-browser", "--port", port, "--out", "out")
        wait_for_port(port)
        page.goto(url)
        shows(page, "available", "Not covered: the position on the Earth")
        expect(page.locator("#tiles")).to_contain_text(re.compile(r"Carrier phase\s*Float\s*0 of \d\d ambiguities"))
        expect(page.locator("#parts")).to_contain_text(re.compile(r"Noise \d.*Duct 0.*Wall \d.*Link delay 0"))
        expect(page.locator("#buttons button")).to_have_count(2)
        assert page.errors == []
        demo.send_signal(signal.SIGINT)
        assert demo.wait(30) == 0
        # The page outlives the demo, with the result and no guidance.
        expect(page.locator("#story")).to_contain_text("The demo has closed")
        shows(page, "ended", "The flight ended before the threshold")
        expect(page.locator("#report")).to_contain_text((tmp_path / "out/report.html").as_uri())
        expect(page.locator("#tiles dt")).to_have_text(["Accuracy", "Integrity", "Continuity", "Availability"])
        assert page.locator("[data-state=available], .needle").count() == 0
    errors = json.loads((tmp_path / "out/summary.json").read_text())["figures"]["errors"]
    assert (errors["epochs"] > 0, errors["beyond_vpl"], errors["beyond_lpl"]) == (True, 0, 0)
    dfgbas.replay(rover=tmp_path / "out/airborne.rec", out=tmp_path / "again", report=False)
    flown, again = (read_csv(tmp_path / name / "solution.csv") for name in ("out", "again"))
    assert [(row["baseline_up_m"], row["vpl_m"]) for row in flown] == [(r["baseline_up_m"], r["vpl_m"]) for r in again]


def test_the_demos_page_follows_faults_and_losses(tmp_path, page, record_property):
    with Processes(tmp_path) as processes:
        url = f"http://127.0.0.1:{(port := free_port())}/"
        demo = processes.dfgbas("demo", "--no-browser", "--port", port, "--out", "out", start_new_session=True)
        processes.callback(lambda: subprocess.run(["pkill", "-KILL", "-g", str(demo.pid)], check=False))
        wait_for_port(port)
        wait_for((tmp_path / "out/solution.csv").exists, "the first solution")
        listener = processes.listener(tomllib.loads((tmp_path / "out/setup/live.toml").read_text())["mqtt"]["port"])
        listener.next("solution", lambda row: row["time"] > "2026-03-02 12:00:36", "the levels to settle")

        page.goto(url)
        page.evaluate(WATCH)
        shows(page, "available", "CAT III")
        # What happened before the page was opened.
        assert page.locator("#vertical .outage:is(rect)").count() >= 1
        expect(page.locator("#alerts")).to_contain_text("VPL over limit")

        pressed_s = time.monotonic()
        page.click("#buttons >> text=Link outage")
        shows(page, "alert", "No fresh corrections")
        raised_s = next(at_s for at_s, topic, data in listener.heard if at_s > pressed_s and b"stale_corr" in data)
        record_property(
            "alert_s",
            lag_s := delay_s(page, raised_s + time.time() - time.monotonic() - 0.1, "alert", "No fresh") - 0.1,
        )
        assert lag_s < 1
        expect(page.locator("#needles")).to_contain_text("FLAGGED")
        expect(page.locator("#story")).to_contain_text("The link is cut")
        expect(page.locator("#alerts li.new", has_text="No fresh corrections")).to_have_count(1)
        shows(page, "available")

        page.click("#buttons >> text=Receiver fault")
        expect(page.locator("#receivers tr", has_text="reference 2")).to_contain_text("Excluded", timeout=20_000)
        page.click("#buttons >> text=Ionosphere front")
        expect(page.locator("#iono rect.over >> nth=4")).to_be_visible(timeout=20_000)
        expect(page.locator("#alerts")).to_contain_text("iono rate")

        killed_s = time.time()
        os.kill(child_of(demo, "broker"), signal.SIGKILL)
        record_property("broker_s", delay_s(page, killed_s, "stale", "no connection to the broker"))
        assert_nothing_looks_live(page)
        assert page.errors == []
        wait_for(lambda: "broker service ended" in processes.log("demo"), "the demo to say so")
        demo.send_signal(signal.SIGINT)
        shows(page, "stale", "lost the monitor")
        assert demo.wait(30) == 1
        assert_quiet(page, url)
    assert "front 1, receiver bias 1, link outage 1" in Report(tmp_path / "out").text[""]
    assert "Site report" in Report(tmp_path / "out/ground").text[""]
    assert ("reference 2", "receiver_fault") in {
        (e["source"], e["reason"]) for e in read_events(tmp_path / "out/ground")
    }


@contextlib.contextmanager
def publishing(client, messages):
    """Sends each of `messages`, by topic, five times a second. A test may change them meanwhile."""
    done, start_s = threading.Event(), time.monotonic()

    def send():
        while not done.wait(0.2):
            for topic, fields in list(messages.items()):
                client.publish(f"dfgbas/GBAS/{topic}", payload(time.monotonic() - start_s, **fields))

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_several_aircraft_markup_and_the_loss_of_the_monitor(tmp_path, page, record_property):
    nasty, second = "<img src=x onerror=alert(1)>", "<b>N2&amp;"
    approach = {"name": "<I>", "length_m": 3000, "tch_m": 15, "glide_path_deg": 3}
    place = {"to_threshold_m": 2000, "above_threshold_m": 130, "lateral_deviation_m": 40, "vertical_deviation_m": 10}
    messages = {
        "ground/health": HEALTH | {"name": nasty, "receivers": {nasty: {"problem": nasty}, "constructor": {}}},
        "ground/satellites": {},
        "aircraft/A1/health": HEALTH | {"approach": approach},
        "aircraft/A1/solution": SOLUTION | place | {"lateral_ddm": 0.0775, "vertical_ddm": 0.0875},
        "aircraft/A1/satellites": {"receivers": {"airborne": [{"satellite": "<b>", "exclusion": nasty}]}},
    }
    (tmp_path / "trial.toml").write_text(f"[mqtt]\nport = {(broker_port := free_port())}\n")
    with Processes(tmp_path) as processes:
        url = f"http://127.0.0.1:{(port := free_port())}/"
        processes.dfgbas("broker", "--config", "trial.toml")
        monitor = processes.dfgbas("monitor", "--config", "trial.toml", "--port", port)
        wait_for_port(broker_port)
        wait_for_port(port)
        page.add_init_script(
            "window.beeps = 0; OscillatorNode.prototype.start = OscillatorNode.prototype.stop = () => (beeps += 0.5)"
        )
        page.goto(url)
        page.evaluate(WATCH)
        shows(page, "stale", "No aircraft has been heard")
        processes.enter_context(publishing(processes.listener(broker_port).client, messages))
        shows(page, "available")
        for part in ("#station", "#receivers", "#sky", "#alerts"):
            expect(page.locator(part)).to_contain_text(nasty)

        # Left of the path and above it, so the needles lie to the right and below.
        centre = page.locator("#needles circle[r='7']")
        upright, level = (
            each.get_attribute("d")[1:].replace("v", ",").replace("h", ",").split(",")
            for each in page.locator(".needle").all()
        )
        assert float(upright[0]) > float(centre.get_attribute("cx")) + 10
        assert float(level[1]) > float(centre.get_attribute("cy")) + 10

        page.click("#sound")
        messages[f"aircraft/{second}/health"] = HEALTH
        messages[f"aircraft/{second}/solution"] = {"status": "no_solution", "alerts": [nasty]}
        shows(page, "available", f"ALERT · {second}")
        assert "ALERT" in page.title()
        wait_for(lambda: page.evaluate("beeps") >= 2, "the alarm")
        page.click("#fleet [data-state=alert]")
        shows(page, "alert", f"{second}: {nasty}")
        assert page.locator("img, h1 i, #fleet b, #status b").count() == 0
        other = page.context.new_page()
        other.goto(url)
        other.click("#acknowledge")
        expect(page.locator("#acknowledge")).to_be_disabled()
        other.close()
        page.click("#fleet [data-state=available]")

        del messages[f"aircraft/{second}/solution"]
        solution = messages.pop("aircraft/A1/solution")
        shows(page, "stale", "No fresh solution")
        messages["aircraft/A1/solution"] = solution
        shows(page, "available")
        assert page.errors == []

        # Frozen, it closes no connection, as when the tablet's network drops.
        for name, how in (("frozen_s", signal.SIGSTOP), ("killed_s", signal.SIGKILL)):
            since_s = time.time()
            monitor.send_signal(how)
            record_property(name, lag_s := delay_s(page, since_s, "stale", "lost the monitor"))
            assert lag_s < 3
            assert_nothing_looks_live(page)
            if how == signal.SIGKILL:
                monitor.wait()
                monitor = processes.dfgbas("monitor", "--config", "trial.toml", "--port", port)
            monitor.send_signal(signal.SIGCONT)
            shows(page, "available")
        assert_quiet(page, url)
        page.evaluate("() => { Number.prototype.toFixed = null }")
        shows(page, "stale", "This page has failed")
        assert page.locator("[data-state=available], .needle, #tiles *").count() == 0
        assert processes.dfgbas("monitor", "--port", port, "--config", "trial.toml").wait(20) == 1
        monitor.terminate()
        assert monitor.wait(10) == 0
        assert "try another --port" in processes.log("monitor")
        assert "Traceback" not in processes.log("monitor")


def test_a_mistyped_survey_shows_with_its_cause_and_nmea_is_invalid(example, tmp_path, page):
    trial, broker_port, nmea_port, port = load_trial(example / "trial.toml", {}), *(free_port() for _ in range(3))
    up = enu_axes(np.array(trial.reference[0].ecef_m))[2]
    above_sea_level = trial.with_antennas([each.ecef_m + 32.2 * up for each in trial.reference])
    ports = {"mqtt": replace(trial.mqtt, port=broker_port), "nmea": replace(trial.nmea, port=f"tcp://:{nmea_port}")}
    (tmp_path / "trial.toml").write_text(trial_text(replace(above_sea_level, approach=(), **ports)))
    with Processes(tmp_path) as processes:
        processes.dfgbas("broker", "--config", "trial.toml")
        processes.dfgbas("monitor", "--config", "trial.toml", "--port", port)
        ground = processes.dfgbas("ground", "--config", "trial.toml", "--speed", 4, "--out", "ground")
        processes.dfgbas("airborne", "--config", "trial.toml", "--speed", 4)
        wait_for_port(port)
        page.goto(f"http://127.0.0.1:{port}/")
        shows(page, "alert", "The station says it is unhealthy")
        shows(page, "alert", "m down of its surveyed position. Is its height above sea level?")
        expect(page.locator("#receivers")).to_contain_text("Not where surveyed")
        expect(page.locator("#alerts")).to_contain_text("reference 4 is not where its survey says")
        with socket.create_connection(("127.0.0.1", nmea_port), timeout=20) as nmea, nmea.makefile() as lines:
            assert not any(pynmea2.parse(lines.readline(), check=True).is_valid for _ in range(20))
        assert page.errors == []
        ground.send_signal(signal.SIGINT)
        assert ground.wait(30) == 0
    assert "above sea level" in processes.log("ground")
    assert "above sea level" in json.loads((tmp_path / "ground/summary.json").read_text())["warnings"][0]

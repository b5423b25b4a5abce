"""The report of a simulated day with 100 approaches: its size, and how soon it opens against a single approach's."""

import shutil
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

import dfgbas
from dfgbas.cli.main import main

APPROACHES = 100


def flown(folder, approaches):
    """Each circuit takes 864 s."""
    folder.mkdir()
    scenario = (
        "interval_s = 1\n[airport]\nreceivers = 2\n[flight]\nfinal_m = 23740\n" + "[[flight.circuit]]\n" * approaches
    )
    (folder / "scenario.toml").write_text(scenario)
    main(["simulate", str(folder / "scenario.toml"), "--out", str(folder)])
    summary = dfgbas.replay(config=folder / "trial.toml", out=folder / "run")
    print(f"{summary['figures']['epochs']:,} epochs; approaches: {summary['verdict_basis']['approaches']}")
    return folder / "run" / "report.html"


def opening_s(browser, report):
    """Until the verdict can be read, and until every open plot is drawn."""
    page, start_s = browser.new_page(), time.perf_counter()
    page.goto(report.as_uri())
    page.wait_for_selector("#approach-table")
    read_s = time.perf_counter() - start_s
    page.wait_for_selector("body[data-drawn]")
    return read_s, time.perf_counter() - start_s


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        reports = [flown(Path(scratch) / str(count), count) for count in (1, APPROACHES)]
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            (one_s, _), (read_s, drawn_s) = (opening_s(browser, report) for report in reports)
        print(f"{reports[1].stat().st_size / 1e6:.1f} MB; it opens in {read_s:.1f} s and is drawn in {drawn_s:.1f} s")
        print(f"That is {read_s / one_s:.1f} times as long to open as the report of one approach")

import os
import shutil
import signal
import tomllib
from pathlib import Path

import pytest
from hypothesis import settings
from playwright.sync_api import sync_playwright

from dfgbas.cli.main import main
from tests.support import DATA, ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and so would the commands that the tests start and interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def _need(present, what):
    if not present:
        (pytest.fail if os.environ.get("DFGBAS_TEST_STRICT") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def data():
    _need((DATA / "sets.toml").exists(), f"the real data in {DATA} (set DFGBAS_TEST_DATA)")
    return DATA


@pytest.fixture(scope="session")
def beside_data(data):
    """The message vectors and the independent scorer come with the real data."""
    _need((data.parent / "tools" / "score.py").exists(), f"tools/score.py and gbas-vectors.json in {data.parent}")
    return data.parent


@pytest.fixture(scope="session")
def sets(data):
    return tomllib.loads((data / "sets.toml").read_text())


@pytest.fixture(scope="session")
def rtklib():
    _need(shutil.which("rnx2rtkp"), "RTKLIB (Debian package rtklib)")


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The shipped scenario, simulated. Tests must not change these files."""
    folder = tmp_path_factory.mktemp("example")
    assert main(["simulate", str(ROOT / "examples" / "approach.toml"), "--out", str(folder)]) == 0
    return folder


@pytest.fixture(scope="session")
def short(tmp_path_factory):
    """One quiet minute at 1 Hz with two reference receivers."""
    folder = tmp_path_factory.mktemp("short")
    (folder / "scenario.toml").write_text("duration_s = 60\ninterval_s = 1\n[airport]\nreceivers = 2\n")
    assert main(["simulate", str(folder / "scenario.toml"), "--out", str(folder)]) == 0
    return folder


@pytest.fixture(scope="session")
def circuits(tmp_path_factory):
    """The shipped five approaches at 1 Hz, with a link outage on the third final, and their replay in `run`."""
    folder = tmp_path_factory.mktemp("circuits")
    scenario = (ROOT / "examples/circuits.toml").read_text().replace("[flight]", "interval_s = 1\n[flight]")
    (folder / "scenario.toml").write_text(f"{scenario}\n[airport]\nreceivers = 2\n")
    (folder / "outage.toml").write_text("[[link_outage]]\nstart_s = 1130\nduration_s = 8\n")
    files = [str(folder / name) for name in ("scenario.toml", "outage.toml", "trial.toml", "run")]
    assert main(["simulate", files[0], "--inject", files[1], "--out", str(folder)]) == 0
    assert main(["replay", "--config", files[2], "--out", files[3]]) == 0
    return folder


@pytest.fixture
def cli(capsys):
    """Runs a command; gives its exit status, standard output and standard error."""

    def run(*words):
        capsys.readouterr()
        try:
            status = main([str(word) if isinstance(word, Path | int | float) else word for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def mosquitto():
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    _need(program and shutil.which("openssl"), "Mosquitto and OpenSSL (Debian packages mosquitto and openssl)")
    return program


@pytest.fixture(scope="session")
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    _need(program, "Chromium (Debian package chromium)")
    return program


@pytest.fixture
def page(chromium):
    """It keeps `errors` from the console and `requests`. Playwright's loop must not outlive a test that uses it."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        page = browser.new_context(viewport={"width": 1440, "height": 900}, timezone_id="Asia/Tokyo").new_page()
        page.errors, page.requests = [], []
        page.on("console", lambda message: message.type in ("error", "warning") and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: page.requests.append(request.url))
        yield page
        browser.close()

"""The three guides, followed from their own Markdown, with a wheel that is installed away from the checkout."""

import json
import os
import re
import shutil
import urllib.request

import pytest

from dfgbas.cli.arguments import parse_arguments
from tests.dfgbas.live.rig import free_port, wait_for
from tests.guides.markdown import GUIDES, read_steps
from tests.guides.reader import TIMEOUT_S, Reader
from tests.guides.wheel import install_wheel
from tests.support import ROOT, read_csv

ALL_MET = dict.fromkeys(("accuracy", "integrity", "continuity", "availability"), "met")


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    return install_wheel(tmp_path_factory.mktemp("wheel"))


@pytest.fixture
def open_guide(installed, tmp_path):
    return lambda name: Reader(name, installed, tmp_path)


def summary_of(run):
    return json.loads((run / "summary.json").read_text())


def excluded(run, reason):
    """The satellites that have been excluded for this reason. A live run may be in the middle of a line."""
    return set(re.findall(rf'"reason": "{reason}\w*", "satellite": "(\w+)"', (run / "alerts.jsonl").read_text()))


def fetch_page(terminal):
    url = terminal.wait_for(r"The monitor page is at (\S+)")[1]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(url, timeout=TIMEOUT_S) as page, direct.open(f"{url}main.js", timeout=TIMEOUT_S) as script:
        return page.read().decode(), script.read()


def test_replay_a_flight(open_guide):
    with open_guide("replay-a-flight.md") as reader:
        reader.follow(2)
        folder, runs = reader.folder, reader.folder / "runs"
        for example in filter(os.path.isfile, (ROOT / "examples").rglob("*")):
            copy = folder / ("trial.toml" if example.name == "trial.toml" else example.relative_to(ROOT))
            assert copy.read_bytes() == example.read_bytes()

        assert reader.follow(3).count("721, from 2026-03-02 12:00:00 to 2026-03-02 12:06:00") == 2

        assert "a faulty reference receiver" in reader.follow(4)
        assert summary_of(runs / "first")["verdict"]["integrity"] == "met"

        assert "a faulty reference receiver" not in reader.follow(5, (folder / "trial.toml").write_text)
        assert summary_of(runs / "second")["verdict"] == ALL_MET
        (approach,) = read_csv(runs / "second/approaches.csv")
        assert (approach["approach"], float(approach["true_crossing_height_m"])) == ("28R", pytest.approx(15, abs=0.1))
        assert "28R" in (runs / "second/report.html").read_text()

        reader.follow(6)
        assert all(fetch_page(reader.terminals["monitor"]))
        reader.terminals["monitor"].press_ctrl_c()

        assert "Replay in mode sfcs for CAT I," in reader.follow(7)
        assert excluded(runs / "faulted", "satellite_fault") - excluded(runs / "second", "satellite_fault") == {"G05"}
        assert summary_of(runs / "faulted")["verdict"]["integrity"] == "met"
        assert all(name in (runs / "compared/compare.html").read_text() for name in ("second", "cat1", "faulted"))
        assert reader.has_finished


def test_receivers_in_the_loop(open_guide):
    """What a busy computer can change is checked loosely in the live runs, and strictly in their replay."""
    with open_guide("receivers-in-the-loop.md") as reader:
        reader.follow(1)
        runs, terminals = reader.folder / "runs", reader.terminals

        reader.follow(2)
        assert all(fetch_page(terminals["monitor"]))
        assert terminals["simulate"].process.wait(TIMEOUT_S) == 0
        terminals["airborne"].wait_for(r"(?s)ended as planned.*alert receiver_silent raised")
        assert re.search(r"End of the data +as planned", terminals["airborne"].press_ctrl_c())
        for number in range(1, 5):
            terminals["ground"].wait_for(f"reference {number}: lost")
        assert re.search(r"(?s)reference 4: \d{3} epochs.*Broadcast +\d{3} frames", terminals["ground"].press_ctrl_c())
        (airborne,), (ground,) = runs.glob("airborne-*"), runs.glob("ground-*")
        figures = summary_of(airborne)["figures"]
        assert figures["status"]["available"] > 0
        assert figures["errors"]["hazardously_misleading"] == 0
        assert "cannot open" not in "".join(summary_of(ground)["warnings"])

        reader.follow(3)
        for run in (airborne, ground):
            assert re.search(r'<figure id="\w+-cmc"', (run / "report.html").read_text()), "too short to measure noise"
        assert summary_of(airborne / "ifree")["verdict"] == ALL_MET

        earlier = {file: file.read_bytes() for file in (*runs.rglob("*.rec"), *reader.folder.glob("bench/*.obs"))}
        reader.follow(4)
        terminals["airborne"].wait_for("is recording to")
        (faulted,) = set(runs.glob("airborne-*")) - {airborne}
        wait_for(lambda: "G05" in excluded(faulted, "residual"), "the satellite's exclusion", TIMEOUT_S)
        assert re.search(r"Injected +code error 1", terminals["airborne"].press_ctrl_c())
        assert "G05" not in excluded(airborne, "residual")
        assert all(file.read_bytes() == content for file, content in earlier.items())
        assert reader.has_finished


def test_a_live_trial(open_guide, mosquitto, short):
    """Files of ours stand in for the reader's own, and a Mosquitto of ours for the one that root starts."""
    with open_guide("live-trial.md") as reader:
        reader.replacements = {"192.0.2.10": "127.0.0.1", "study availability": "study availability --hours 1"}
        receivers = (ROOT / "examples/live.toml").read_text().partition("[mqtt]")[0]
        reader.follow(1, lambda mqtt: (reader.folder / "trial.toml").write_text(receivers + mqtt))
        folder = reader.folder

        shutil.copy(short / "broadcast.nav", folder / "almanac.txt")
        assert re.search(r"41\.3\d+", reader.follow(2))

        reader.follow(3)
        settings = (folder / "broker/mosquitto.conf").read_text()
        for printed, own in ((1883, free_port()), (8883, reader.broker_port)):
            assert f"\nlistener {printed} 127.0.0.1\n" in settings
            settings = settings.replace(f"listener {printed}", f"listener {own}")
        # As root, Mosquitto would change to a user who cannot read the test's folder.
        (folder / "broker/test.conf").write_text("user root\n" * (os.geteuid() == 0) + settings)
        broker = reader.open_terminal("mosquitto", f"cd broker; {mosquitto} -c test.conf")
        broker.wait_for("running")

        reader.follow(4)
        reader.terminals["monitor"].wait_for("connected to the broker")
        broker.wait_for("u'monitor'")
        reader.terminals["monitor"].press_ctrl_c()

        flown = shutil.copytree(ROOT / "tests/released/format1/airborne", folder / "runs/airborne-20260302-120000")
        (flown / "truth.pos").rename(folder / "truth.pos")
        assert len(re.findall(r"accuracy: .*\d m vertical", reader.follow(7))) == 2
        assert (flown / "report.html").exists()
        assert summary_of(folder / "runs/recovered")["figures"]["status"] == summary_of(flown)["figures"]["status"]
        assert reader.has_finished


@pytest.mark.parametrize("guide", sorted(file.name for file in GUIDES.iterdir()))
def test_the_commands_that_are_left_out_at_least_parse(guide):
    assert guide in ("replay-a-flight.md", "receivers-in-the-loop.md", "live-trial.md"), "a new guide needs a test"
    blocks = [block for step in read_steps(guide).values() for block in step if block.is_left_out]
    for line in (line for block in blocks for line in block.lines if line.startswith("dfgbas ")):
        parse_arguments(line.split()[1:])

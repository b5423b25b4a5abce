"""The demo's start-up, stages and end, from messages made for the test."""

from types import SimpleNamespace

import pytest

from dfgbas.demo.result import result_of
from dfgbas.demo.status_display import StatusDisplay
from dfgbas.demo.story import DemoStory
from dfgbas.monitor.board import Board
from dfgbas.monitor.planned_flight import PlannedFlight
from gnss_models.gps_time import WEEK_S
from tests.dfgbas.monitor.fakes import HEALTH, SOLUTION, payload

LAST_EPOCH_S = 120
EPOCH = SOLUTION | {"n_sats": 12, "n_receivers": 4}
SETTLING = {"status": "alert", "alerts": ["vpl_over_limit"], "vpl_m": 15}
NO_POSITION = {"status": "no_solution", "vpl_m": None, "lpl_m": None}
NO_CORRECTIONS = NO_POSITION | {"alerts": ["stale_corrections"]}


class Flight:
    """A demo whose aircraft has just begun to settle."""

    def __init__(self):
        self.board = Board("GBAS", PlannedFlight(2408 * WEEK_S + 129_600 + LAST_EPOCH_S))
        self.faults = SimpleNamespace(in_progress=[])
        self.story = DemoStory(self.board, self.faults, StatusDisplay(), speed=4)
        self.now_s = 0.0
        self.ground_channels = []
        self.board.on_broker(True, self.now_s)
        self.fly(1, **NO_CORRECTIONS)
        assert self.story.view()["title"] == "Starting up"
        self.fly(1, **SETTLING)

    def say(self, topic, **fields):
        self.board.on_message(f"dfgbas/GBAS/{topic}", payload(self.now_s, **fields), self.now_s)

    def fly(self, seconds, **fields):
        for _ in range(round(2 * seconds)):
            self.now_s += 0.5
            self.say("ground/health", **HEALTH)
            self.say("ground/satellites", receivers={"reference 2": self.ground_channels})
            self.say("aircraft/one/health", **HEALTH)
            self.say("aircraft/one/solution", **EPOCH | fields)
            self.story.follow(self.now_s)
        return self.story.view()

    def shown(self):
        view = self.board.view(self.now_s)
        return view["phase"], view["aircraft"][0]["state"]

    def to_acknowledge(self):
        return [entry["text"] for entry in self.board.alerts.view() if entry["needs_acknowledging"]]


@pytest.fixture
def flight():
    return Flight()


def test_the_start_up_has_no_guidance_and_leaves_nothing_to_acknowledge(flight):
    assert (flight.shown(), flight.story.view()["title"]) == (("starting", "alert"), "The filters are settling")
    flight.fly(1)
    assert (flight.shown(), flight.to_acknowledge()) == (("running", "available"), [])
    assert [entry["text"] for entry in flight.board.alerts.view()] == ["VPL over limit", "No fresh corrections"]
    flight.fly(0.5, **SETTLING)
    assert (flight.shown(), flight.to_acknowledge()) == (("running", "alert"), ["VPL over limit"])


@pytest.mark.parametrize(
    ("seconds", "fields", "expected"),
    [
        (0.5, NO_CORRECTIONS, {"No fresh corrections"}),
        (0.5, SETTLING | {"alerts": ["vpl_over_limit", "dsigma"]}, {"VPL over limit", "The 30 s and 100 s positions"}),
        (0.5, {"vertical_error_m": 9}, {"Misleading"}),
        (100, SETTLING, {"VPL over limit"}),
    ],
)
def test_trouble_in_the_start_up_is_an_alert_like_any_other(flight, seconds, fields, expected):
    flight.fly(seconds, **fields)
    assert flight.shown() == ("running", "alert")
    assert all(any(text.startswith(each) for text in flight.to_acknowledge()) for each in expected)


def test_silence_in_the_start_up_is_stale(flight):
    flight.now_s += 6
    assert flight.shown() == ("running", "stale")
    assert "Contact lost" in flight.to_acknowledge()


def test_only_the_last_epoch_ends_the_flight(flight):
    flight.fly(LAST_EPOCH_S - 3)
    flight.now_s += 2
    flight.say("aircraft/one/solution", status="no_solution", alerts=["receiver_silent"])
    assert flight.shown() == ("running", "alert")
    flight.say("aircraft/one/solution", tow_s=129_600 + LAST_EPOCH_S, **EPOCH)
    assert flight.shown() == ("ended", "stale")

    flight.fly(1)
    flight.board.on_broker(False, flight.now_s)
    flight.now_s += 60
    assert (flight.shown(), flight.to_acknowledge()) == (("ended", "stale"), ["The aircraft's receiver is silent"])


def test_the_stages_follow_what_the_services_report(flight, capsys):
    assert flight.fly(1)["title"] == "Guidance is available"
    flight.ground_channels = [{"satellite": "G05", "exclusion": "iono_rate"}, {"satellite": "G06"}]
    assert "too fast on 1 satellite (G05)" in flight.fly(1)["text"]
    assert "taken 1 satellite (G05) out of DFree" in flight.fly(1, mode="ifree")["text"]
    on_final = flight.fly(1, lateral_ddm=0.01, vertical_ddm=-0.01)
    assert (on_final["title"], on_final["notes"]) == ("DFree is back in use", ("The aircraft is on final approach.",))
    flight.ground_channels = [{"satellite": "G05", "exclusion": "receiver_fault"}]
    assert "reference 2 disagrees" in flight.fly(1)["notes"][1]
    assert "fixed 5 of 30" in flight.fly(1, mode="carrier", fix="partial", n_fixed=5, n_ambiguities=30)["text"]
    assert capsys.readouterr().out.count("AVAILABLE  ") == 5


def test_a_loss_of_guidance_gets_its_own_cause_and_each_alert_is_printed_once(flight, capsys):
    flight.fly(1)
    flight.faults.in_progress = ["link_outage"]
    assert flight.fly(1, **NO_CORRECTIONS)["notes"] == ("Injecting: link outage.",)
    flight.faults.in_progress = []
    assert flight.fly(1, **NO_CORRECTIONS)["title"] == "The link is cut"
    for _ in range(3):
        assert flight.fly(1, status="alert", alerts=["hold_off"])["title"] == "The alert has cleared"
        assert "lower --speed" in flight.fly(1, **NO_CORRECTIONS)["text"]
    assert capsys.readouterr().out.count("ALERT  ") == 2
    assert "0.3 m for the ship's motion" in flight.fly(1, **SETTLING, mode="carrier", vpl_latency_m=0.28)["text"]


@pytest.mark.parametrize(
    ("labels", "has_landed", "headline"),
    [
        (("met", "met"), True, "The approach met all four requirements"),
        (("not_met", "not_judged"), True, "Not met on this approach: integrity"),
        (("met", "not_judged"), True, "Not judged on this approach: continuity"),
        (("met", "met"), False, "The flight ended before the threshold"),
        (("not_met", "met"), False, "The flight ended before the threshold, and integrity was not met"),
    ],
)
def test_the_result_is_the_summarys_verdict(tmp_path, labels, has_landed, headline):
    verdict = {"accuracy": "met", "integrity": labels[0], "continuity": labels[1], "availability": "met"}
    summary = {"verdict": verdict, "verdict_basis": dict.fromkeys([*verdict, "span"], ""), "faults": {"front": [{}]}}
    (tmp_path / "approaches.csv").write_text("number,causes\n1,vpl_over_limit hold_off\n")
    result = result_of(summary | {"ended_as_planned": has_landed}, tmp_path)
    assert (result.headline, result.notes[-1]) == (headline, "Injected faults: front 1.")
    assert ("Alerts on final approach: VPL over limit, hold off." in result.notes) == has_landed

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfgbas.monitor.board import Board
from dfgbas.monitor.reading import SHAPES
from tests.dfgbas.monitor.fakes import HEALTH, SOLUTION, event, payload


class Trial:
    """A board with an aircraft that has been available for two seconds."""

    def __init__(self):
        self.board, self.now_s = Board("GBAS"), 1000.0
        self.board.on_broker(True, self.now_s)
        self.fly(2)
        assert self.state() == "available"

    def say(self, leaf, name="one", late_s=0, **fields):
        topic = f"dfgbas/GBAS/{'ground' if name is None else f'aircraft/{name}'}/{leaf}"
        self.board.on_message(topic, payload(self.now_s - 1000 - late_s, **fields), self.now_s)

    def fly(self, seconds, name="one", late_s=0, run="a", **fields):
        for _ in range(round(seconds * 2)):
            self.now_s += 0.5
            self.say("health", name, late_s, run=run, **HEALTH)
            self.say("solution", name, late_s, run=run, **SOLUTION | fields)

    def aircraft(self, name="one"):
        return next(each for each in self.board.view(self.now_s)["aircraft"] if each["name"] == name)

    def state(self, name="one"):
        return self.aircraft(name)["state"]

    def listed(self, *keys):
        self.board.headlines(self.now_s)
        return [tuple(entry[key] for key in keys) for entry in self.board.alerts.view()]


@pytest.fixture
def trial():
    return Trial()


def test_an_alert_gives_its_reason_with_figures(trial):
    trial.fly(0.5, status="alert", alerts=["vpl_over_limit", "out_of_range", "a_later_alert"], vpl_m=10.04)
    reason = "VPL 10.040 m is over its 10.000 m limit. Too far from the station. a later alert"
    assert (trial.state(), trial.aircraft()["reason"]) == ("alert", reason)


@pytest.mark.parametrize(
    "odd", [{"vpl_m": 11}, {"lpl_m": None}, {"alerts": ["dsigma"]}, {"status": "fine"}, {"status": None}]
)
def test_a_solution_that_contradicts_itself_is_not_green(trial, odd):
    trial.fly(0.5, **odd)
    assert (trial.state(), trial.listed("kind", "needs_acknowledging")) == ("alert", [("alert", True)])


def test_a_position_that_truth_shows_to_be_misleading_is_not_green(trial):
    trial.fly(0.5, vertical_error_m=-3.9, lateral_error_m=1)
    assert trial.state() == "available"
    trial.fly(0.5, vertical_error_m=-17)
    assert trial.aircraft()["reason"] == "Misleading: the true error of 17.0 m is over the VPL of 4.0 m"


def test_health_stands_in_for_an_alert_that_was_lost(trial):
    trial.say("health", **HEALTH, alerts=["stale_corrections"])
    assert trial.state() == "alert"
    trial.say("solution", **SOLUTION)
    assert trial.state() == "available"


@pytest.mark.parametrize(
    ("late_s", "paused_s", "expected"),
    [(lambda _: 60, 0, "stale"), (lambda s: s * 9e-4, 0, "stale"), (lambda _: 0, 60, "available")],
)
def test_the_grounds_gps_time_tells_a_late_aircraft_from_one_whose_clock_paused(trial, late_s, paused_s, expected):
    run = "a" if paused_s else "b"
    for second in range(3, 5000):
        trial.now_s = 1000 + second
        trial.say("health", None, **HEALTH)
        for leaf, fields in (("health", HEALTH), ("solution", SOLUTION)):
            trial.say(
                leaf, late_s=late_s(second) + paused_s, run=run, tow_s=129_600 + second - late_s(second), **fields
            )
    assert trial.state() == expected


def test_silence_on_solutions_alone_goes_stale_by_the_aircrafts_own_limit(trial):
    for limit_s, expected in ((1.5, "stale"), (45, "available")):
        trial.fly(0.5)
        trial.now_s += 2.1
        trial.say("health", **HEALTH | {"max_silence_s": limit_s})
        assert trial.state() == expected
    trial.now_s += 2.6
    assert trial.aircraft()["reason"] == "The airborne service has gone silent"


def test_a_will_and_a_lost_broker_are_stale_at_once_until_fresh_messages_come(trial):
    trial.say("health", state="offline")
    assert "has stopped" in trial.aircraft()["reason"]
    trial.fly(1)
    assert trial.state() == "available"
    trial.board.on_broker(False, trial.now_s)
    assert "no connection to the broker" in trial.aircraft()["reason"]
    trial.board.on_broker(True, trial.now_s)
    trial.say("health", **HEALTH)
    assert trial.state() == "stale"
    trial.fly(1)
    assert trial.listed("who", "standing") == [("monitor", False)]


def test_messages_that_come_steadily_but_late_are_stale(trial):
    trial.fly(60, late_s=3)
    trial.say("health", state="offline")
    trial.fly(5, late_s=3)
    assert trial.aircraft()["reason"] == "The airborne service is heard 3 s late"
    trial.fly(0.5)
    assert trial.state() == "available"


def test_a_retained_message_alone_shows_no_service_as_running(trial):
    trial.say("health", None, **HEALTH)
    trial.say("health", None, **HEALTH)
    assert trial.board.view(trial.now_s)["ground"]["state"] == "stale"
    trial.now_s += 1
    trial.say("health", None, **HEALTH)
    assert trial.board.view(trial.now_s)["ground"]["state"] == "available"


def test_a_restart_is_followed_but_two_of_one_name_are_not_trusted(trial):
    trial.fly(1, run="b")
    trial.say("health", run="a", state="offline")
    assert trial.state() == "available"
    trial.fly(1, run="a")
    trial.fly(2, run="b")
    assert "same name" in trial.aircraft()["reason"]


@pytest.mark.parametrize(
    "bad", [b"{", b"[]", b'{"format":2}', payload(9, vpl_m="4"), payload(9, vpl_m=float("nan")), b"[" * 10**5]
)
def test_an_unreadable_solution_may_have_been_an_alert(trial, bad):
    trial.board.on_message("dfgbas/GBAS/aircraft/one/solution", bad, trial.now_s)
    assert (trial.state(), trial.board.view(trial.now_s)["unreadable"]) == ("stale", 1)


def _keys(shape):
    if isinstance(shape, list):
        return _keys(shape[0])
    return (
        {key for each in shape.items() for key in (each[0], *_keys(each[1])) if key is not str}
        if isinstance(shape, dict)
        else set()
    )


WORDS = st.sampled_from(["online", "available", "raised", "cleared", "alert", "exclusion", "vpl_over_limit", "", "{}"])
TABLES = st.sampled_from(sorted(_keys(SHAPES) | {"run", "uptime_s", "tow_s"}))
ANY = st.recursive(
    st.none() | st.booleans() | st.floats() | WORDS,
    lambda c: st.lists(c, max_size=3) | st.dictionaries(TABLES, c, max_size=4),
)


@given(
    st.lists(
        st.tuples(
            st.sampled_from([*SHAPES]), st.sampled_from([None, "one", "two"]), st.dictionaries(TABLES, ANY, max_size=3)
        )
    )
)
def test_no_message_breaks_the_board(messages):
    trial = Trial()
    for leaf, name, fields in messages:
        topic = f"dfgbas/GBAS/{'ground' if name is None else f'aircraft/{name}'}/{leaf}"
        trial.board.on_message(topic, json.dumps(json.loads(payload(3)) | fields).encode(), trial.now_s)
        assert json.dumps([trial.board.view(trial.now_s), trial.board.alerts.view()], allow_nan=False)


def test_aircraft_are_apart_and_other_stations_are_only_named(trial):
    trial.fly(1, "two", status="no_solution", alerts=["stale_corrections"])
    trial.board.on_message("dfgbas/UPC/aircraft/one/solution", payload(4, status="alert"), trial.now_s)
    assert (trial.state("one"), trial.state("two")) == ("available", "alert")
    assert "the broker has UPC" in trial.board.view(trial.now_s)["without_aircraft"]


def test_history_keeps_ten_minutes_and_the_worst_of_fast_solutions(trial):
    trial.fly(700)
    history = trial.board.histories["one"]
    serial = history.since(0)[-1]["serial"]
    for fields in ({"vpl_m": 30, "status": "alert", "vertical_error_m": -2}, {"vertical_error_m": 1}):
        trial.now_s += 0.1
        trial.say("solution", **SOLUTION | fields)
    (point,) = history.since(serial)
    assert (len(history.since(0)), point["vpl_m"], point["vertical_error_m"], point["usable"]) == (1201, 30, 2, False)
    trial.say("solution", tow_s=5, **SOLUTION)
    assert len(history.since(0)) == 1


def test_a_brief_alert_waits_for_acknowledgement_and_a_repeat_needs_its_own(trial):
    for _ in range(2):
        seen = [number for (number,) in trial.listed("number")]
        trial.fly(0.5, status="alert", alerts=["dsigma"])
        trial.say("alerts", events=[event("dsigma", kind="alert", value=2.4, threshold=2)])
        trial.fly(0.5)
    trial.board.alerts.acknowledge(seen)
    assert trial.listed("times", "standing", "needs_acknowledging", "figures") == [(2, False, True, "2.4 m, limit 2 m")]
    trial.board.alerts.acknowledge(trial.listed("number")[0])
    trial.fly(0.5, status="alert", alerts=["dsigma"])
    assert trial.listed("times", "needs_acknowledging") == [(1, True), (2, False)]


def channels(**reasons):
    return [{"satellite": satellite, "exclusion": reason} for satellite, reason in reasons.items()]


def test_exclusions_share_a_line_and_never_push_an_alert_out(trial):
    trial.fly(0.5, status="alert", alerts=["dsigma"])
    trial.fly(0.5)
    trial.say(
        "satellites", receivers={"airborne": channels(G01="below_mask", G02="residual", G03="residual", G04=None)}
    )
    assert trial.listed("text", "satellites", "standing")[1:] == [("Excluded: residual", ["G02", "G03"], True)]
    for reason in (None, "residual") * 500:
        trial.say("satellites", receivers={"airborne": channels(G03=reason)})
    assert (trial.listed("kind")[0], len(trial.listed("kind"))) == (("alert",), 102)


def test_a_monitor_that_starts_late_lists_the_grounds_standing_faults(trial):
    faulty, flagged = channels(G01="receiver_fault", G02="innovation"), channels(G01="iono_rate", G02=None)
    trial.say("satellites", None, receivers={"reference 1": flagged, "reference 2": faulty})
    trial.say("health", None, **HEALTH, time="12:00", receivers={"reference 3": {"silent": True}})
    assert trial.listed("who", "text", "satellites", "needs_acknowledging") == [
        ("ground station", "reference 3 is silent", [], True),
        ("reference 2", "Excluded as faulty", [], True),
        ("ground station", "Out of DFree and SFCS: iono rate", ["G01"], False),
    ]

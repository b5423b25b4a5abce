"""A reference that comes through a caster: late, in bursts, and with no ephemerides of its own."""

import random
from dataclasses import replace

import numpy as np
import pytest

from airborne.alerts import Status
from dfgbas.live.recording import NAVIGATION_CHANNEL, Kind, Record
from dfgbas.live.sessions import AirborneSide, GroundSide
from dfgbas.settings.trial import load_trial
from gnss_models.gps_time import to_ns
from messages.payloads import frame_payloads
from receiver.formats.sources import ObservationStream, load_navigation
from sim_hw.faults import Faults
from sim_hw.playback import receiver_output
from tests.support import on_l1_alone


def output(short, name, has_ephemerides):
    ephemerides = load_navigation([short / "broadcast.nav"], print).ephemerides if has_ephemerides else []
    return [data for _, data in receiver_output(ObservationStream([short / f"{name}.obs"], print), ephemerides, "sbf")]


def ground_side(short, ports, warn=print):
    trial = load_trial(short / "trial.toml", {})
    trial = replace(
        trial, reference=tuple(replace(each, port=p) for each, p in zip(trial.reference, ports, strict=False))
    )
    return trial, GroundSide(trial, [np.array(each.ecef_m) for each in trial.reference], Faults(), warn)


@pytest.mark.parametrize("ports", [["ntrip://127.0.0.1/A"], ["ntrip://127.0.0.1/A", "COM3"]])
def test_up_to_two_seconds_of_delay_cost_no_guidance(short, ports):
    chance, (trial, ground) = random.Random(1), ground_side(short, ports)
    air = AirborneSide(trial, Faults(), print)
    arrivals_s = np.maximum.accumulate([second + chance.uniform(0.3, 2) for second in range(61)])
    aircraft = output(short, "aircraft", True)
    sources = [
        (ground, Kind.RECEIVER, 0, arrivals_s, output(short, "reference1", False)),
        (ground, Kind.RECEIVER, 1, range(61), output(short, "reference2", False) * (len(ports) - 1)),
        (ground, Kind.NAVIGATION, NAVIGATION_CHANNEL, range(61), aircraft),
        (air, Kind.RECEIVER, 0, range(61), aircraft),
        *((side, Kind.TICK, 0, np.arange(600) / 10, [b""] * 600) for side in (ground, air)),
    ]
    records = [
        (side, Record(kind, channel, to_ns(float(time_s)), data))
        for side, kind, channel, times_s, pieces in sources
        for time_s, data in zip(times_s, pieces, strict=False)
    ]
    updates, events = [], []
    for side, record in sorted(records, key=lambda each: each[1].now_ns):
        result = side.handle(record)
        if side is air:
            updates += [result] * (result is not None and record.now_ns > to_ns(20))
            continue
        events += result.events
        for _, payload in frame_payloads(result.messages):
            air.handle(Record(Kind.BROADCAST, 0, record.now_ns, payload))
    assert [update.solutions[-1].status[-1] for update in updates] == [Status.AVAILABLE] * 40
    assert "receiver_silent" not in {event.reason for event in events}
    assert [each["late_frames"] for each in ground.receivers(to_ns(60)).values()] == [0] * len(ports)


def test_a_ground_with_no_ephemerides_says_where_to_get_them(short):
    warnings = []
    _, ground = ground_side(short, ["ntrip://127.0.0.1/A"], warnings.append)
    for second, data in enumerate(output(short, "reference1", False)):
        ground.handle(Record(Kind.RECEIVER, 0, to_ns(second + 1), data))
        ground.warn_of_streams(to_ns(second + 1))
    (warning,) = set(warnings)
    assert "[ephemerides]" in warning


def test_a_base_with_one_frequency_is_named(short):
    warnings, navigation = [], load_navigation([short / "broadcast.nav"], print)
    _, ground = ground_side(short, ["ntrip://127.0.0.1/A"], warnings.append)
    stream = ObservationStream([short / "reference1.obs"], print)
    take = stream.take_before
    stream.take_before = lambda end_ns: on_l1_alone(take(end_ns))
    for second, (_, data) in enumerate(receiver_output(stream, navigation.ephemerides, "sbf")):
        ground.handle(Record(Kind.RECEIVER, 0, to_ns(second + 1), data))
    assert warnings == ['reference 1 has only one frequency, and mode hybrid needs two: set mode = "sfcs"']

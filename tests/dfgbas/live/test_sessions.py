"""The live logic with no I/O: bytes and ticks on a clock that the test holds."""

import struct
import zlib
from dataclasses import replace

import numpy as np
import pynmea2
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dfgbas
from airborne import nmea
from airborne.alerts import Alert, Status
from dfgbas.live.planned_end import end_notice
from dfgbas.live.recording import Kind, Record, Recorder, Recording
from dfgbas.live.sessions import AirborneSide, GroundSide
from dfgbas.live.storage import LiveFiles
from dfgbas.settings.injection import load_faults
from dfgbas.settings.trial import load_trial
from gnss_models.constellations import Band, SignalPair, System
from gnss_models.gps_time import SECOND_NS, to_ns
from messages.codec import decode_block, encode_block
from messages.payloads import frame_payloads, open_payload, split_blocks
from receiver.formats.sources import ObservationStream, load_navigation
from receiver.observations import ObservationBlock
from receiver.settings import ReceiverSettings
from receiver.streams.time_gate import TimeChangedError, TimeGate
from receiver.tracking.pairing import LivePairing
from sim_hw.faults import Faults, SignalFade
from sim_hw.link import LinkModel, LinkSettings, OutageSettings
from sim_hw.playback import receiver_output
from sim_hw.sbf_output import SbfOutput
from tests.support import ROOT, at_epochs, read_all, read_csv, read_events, world


@pytest.fixture(scope="module")
def trial(short):
    return load_trial(short / "trial.toml", {})


@pytest.fixture(scope="module")
def epochs(short):
    """The bytes of each second, for two references and the aircraft."""
    ephemerides = load_navigation([short / "broadcast.nav"], print).ephemerides
    streams = [ObservationStream([short / f"{name}.obs"], print) for name in ("reference1", "reference2", "aircraft")]
    return [[data for _, data in receiver_output(stream, ephemerides, "sbf")] for stream in streams]


def new_ground(trial):
    return GroundSide(trial, [np.array(each.ecef_m) for each in trial.reference], Faults(), print)


def bytes_at(second, data, channel=0, kind=Kind.RECEIVER):
    return Record(kind, channel, to_ns(second), data)


def tick(second):
    return Record(Kind.TICK, 0, to_ns(second))


@pytest.fixture(scope="module")
def payloads(trial, epochs):
    ground = new_ground(trial)
    sent = [ground.handle(bytes_at(s, epochs[r][s], r)).messages for s in range(61) for r in (0, 1)]
    return [payload for messages in sent for _, payload in frame_payloads(messages)]


def flight(epochs, payloads, seconds):
    for s in seconds:
        yield from (bytes_at(s, payloads[s], kind=Kind.BROADCAST), bytes_at(s, epochs[2][s]))


@pytest.fixture
def flying(trial, epochs, payloads):
    def fly(seconds=30, **changes):
        air = AirborneSide(replace(trial, **changes), Faults(), print)
        updates = [air.handle(record) for record in flight(epochs, payloads, range(seconds + 1))]
        assert updates[-1].solutions[-1].status[-1] == Status.AVAILABLE
        return air

    return fly


def receivers_in(broadcast):
    record = decode_block(broadcast.messages.blocks[-1])["measurements"][0]
    return max(sum(b is not None for b in record["b_m"]), 1)


def test_the_ground_waits_a_bounded_time_for_a_late_receiver(trial, epochs):
    ground = new_ground(replace(trial, ground=replace(trial.ground, few_receivers_hold_s=0)))
    for second in range(20):
        assert not ground.handle(bytes_at(second, epochs[0][second], 0)).messages.blocks
        assert receivers_in(ground.handle(bytes_at(second + 0.15, epochs[1][second], 1))) == 2
    ground.handle(bytes_at(20, epochs[0][20], 0))
    assert not ground.handle(tick(20.6)).messages.blocks
    assert receivers_in(ground.handle(tick(21))) == 1
    assert not ground.handle(bytes_at(21, epochs[1][20], 1)).messages.blocks
    ground.handle(bytes_at(21, epochs[0][21], 0))
    sent = ground.handle(bytes_at(21, epochs[1][21], 1))
    assert (receivers_in(sent), len(set(sent.messages.time_ns))) == (2, 1)
    # Once a receiver counts as silent, nothing waits for it.
    ground.handle(bytes_at(22, epochs[0][22], 0))
    assert [event.reason for event in ground.handle(tick(22.6)).events] == ["receiver_silent"]
    assert ground.handle(bytes_at(23, epochs[0][23], 0)).messages.blocks


def test_the_carrier_filter_runs_when_a_broadcast_comes_and_gives_what_a_delayed_link_gives(trial, epochs):
    trial = replace(trial, mode="carrier")
    ground = new_ground(trial)
    sent = [ground.handle(bytes_at(s, epochs[r][s], r)).messages for s in range(30) for r in (0, 1)]
    payloads = [payload for messages in sent for _, payload in frame_payloads(messages)]
    rows = []
    for works_early in (True, False):
        air, updates = AirborneSide(trial, Faults(), print), []
        for second, payload in enumerate(payloads):
            updates.append(air.handle(bytes_at(second, epochs[2][second])))
            # Behind a stray message, a broadcast waits for the next epoch.
            for data in [b"stray"] * (not works_early) + [payload]:
                air.handle(bytes_at(second + 0.05, data, kind=Kind.BROADCAST))
        heard = [block for update in updates for block in update.messages.blocks if block != b"stray"]
        assert b"".join(heard) == b"".join(payloads[:-1])
        assert (
            air.session.core._carrier_track._anchor.own.tag_ns == updates[-1].solutions[-1].time_ns[-1]
        ) == works_early
        rows.append(np.concatenate([update.solutions[-1].chosen.fix.position_m for update in updates]))
    assert np.isfinite(rows[0][12:]).all()
    np.testing.assert_array_equal(*rows)


def test_one_receiver_with_a_wild_time_does_not_stop_the_station(trial, epochs, short):
    block = at_epochs(read_all(short / "reference2.obs")[0], slice(1))
    (wild,) = SbfOutput().epochs(replace(block, time_ns=block.time_ns + 86_400 * SECOND_NS))
    ground, frames = new_ground(trial), 0
    for second in range(20):
        records = [bytes_at(second, epochs[0][second]), bytes_at(second, wild if second == 5 else epochs[1][second], 1)]
        frames += any([ground.handle(record).messages.blocks for record in (*records, tick(second + 0.3))])  # noqa: C419
    assert frames == 19  # the frame with one receiver is left out


def _three_receivers(trial, epochs, delays_s, first=None):
    """The ground after 30 s in which each receiver has its own delay, and the frames that it sent."""
    # The third receiver is a copy of the second, which the monitors would not allow.
    unmonitored = replace(trial.monitors, enabled=False)
    ground = new_ground(replace(trial, reference=(*trial.reference, trial.reference[1]), monitors=unmonitored))
    streams, records = [first or epochs[0], epochs[1], epochs[1]], [tick(step / 10) for step in range(320)]
    records += [bytes_at(s + delays_s[r], streams[r][s], r) for s in range(30) for r in range(3)]
    sent = [
        ground.handle(record) for record in sorted(records, key=lambda record: record.now_ns) if record.now_ns < 30e9
    ]
    return ground, [each for each in sent if each.messages.blocks]


def test_one_prompt_receiver_waits_for_two_slow_ones(trial, epochs):
    _, sent = _three_receivers(trial, epochs, (0, 0.4, 0.5))
    assert (len(sent), receivers_in(sent[-1])) == (30, 3)


def test_a_receiver_that_is_always_late_is_named(trial, epochs):
    ground, sent = _three_receivers(trial, epochs, (0, 0.01, 0.35))
    assert (len(sent), receivers_in(sent[-1])) == (30, 2)
    assert "too late" in ground.receivers(to_ns(30))["reference 3"]["problem"]


@pytest.mark.parametrize("error_s", [-604_800, 604_800])
def test_two_receivers_outvote_a_first_one_whose_time_is_wrong(trial, epochs, short, error_s):
    block = read_all(short / "reference1.obs")[0]
    wrong = SbfOutput().epochs(replace(block, time_ns=block.time_ns + error_s * SECOND_NS))
    ground, sent = _three_receivers(trial, epochs, (0, 0.01, 0.02), wrong)
    assert (len(sent) >= 27, sent[-1].messages.time_ns[-1]) == (True, block.time_ns[29])
    assert "its time is off" in ground.receivers(to_ns(30))["reference 1"]["problem"]


@pytest.mark.parametrize(("epoch_delay_s", "broadcast_delay_s"), [(2, 0), (2, 2), (20, 20)])
def test_an_epoch_that_comes_late_is_never_guidance(flying, epochs, payloads, epoch_delay_s, broadcast_delay_s):
    air, records = flying(), [bytes_at(s + epoch_delay_s, epochs[2][s]) for s in range(31, 50)]
    records += [bytes_at(s + broadcast_delay_s - 0.1, payloads[s], kind=Kind.BROADCAST) for s in range(31, 50)]
    updates = filter(None, map(air.handle, sorted(records, key=lambda record: record.now_ns)))
    assert {update.solutions[0].chosen.alerts[0] for update in updates} == {Alert.LATE_EPOCH}


def test_start_up_commands_stay_out_of_the_record(trial):
    secret = replace(trial, rover=replace(trial.rover, startup=("login, me, secret",)))
    assert "secret" not in str(secret.on_record())


def test_the_watchdog_does_not_wait_for_an_epoch(flying, epochs, payloads):
    air = flying()
    assert air.handle(tick(31.5)) is None
    assert air.handle(tick(31.51)).watchdog.alerts == Alert.RECEIVER_SILENT
    assert air.handle(tick(31.6)) is None
    assert air.handle(tick(32.6)).events == []  # a reminder

    air = flying()
    for second in (31, 32, 33):
        assert air.handle(bytes_at(second, epochs[2][second])).solutions[0].status[0] == Status.AVAILABLE
    assert air.handle(tick(33.5)) is None
    (event,) = air.handle(tick(33.51)).events
    assert (event.reason, event.state, event.value) == ("stale_corrections", "raised", 3.51)
    update = [air.handle(record) for record in flight(epochs, payloads, [34])][-1]
    assert ("stale_corrections", "cleared") in [(each.reason, each.state) for each in update.events]


def test_old_broadcasts_do_not_keep_the_watchdog_quiet(flying, epochs, payloads):
    air = flying()
    for second in (31, 32, 33):
        air.handle(bytes_at(second, payloads[second - 10], kind=Kind.BROADCAST))
        air.handle(bytes_at(second, epochs[2][second]))
    assert air.handle(tick(33.6)).watchdog.alerts == Alert.STALE_CORRECTIONS
    assert air.refused["old"] > 0


@pytest.mark.parametrize(("alone", "cause"), [(True, "undated"), (False, "old")])
def test_a_type_1_that_is_exactly_20_minutes_old_is_refused(flying, epochs, payloads, alone, cause):
    blocks = [decode_block(block) for block in split_blocks(payloads[31])]
    for block in blocks:
        block["measurements"][0]["prc_m"] += 50
        block["tow_ms"] = block.get("tow_ms", 0) - 1_200_000
    stale = b"".join(encode_block(block) for block in blocks if block["type"] == 1 or not alone)
    air, clean = flying(mode="sfcs"), flying(mode="sfcs")
    air.handle(bytes_at(31, stale, kind=Kind.BROADCAST))
    mine, expected = ([side.handle(r) for r in flight(epochs, payloads, [31])][-1] for side in (air, clean))
    np.testing.assert_array_equal(mine.solutions[0].chosen.fix.position_m, expected.solutions[0].chosen.fix.position_m)
    assert list(air.refused) == [cause]


def test_a_heap_of_input_after_a_stall_gives_each_epoch_its_own_corrections(flying, epochs, payloads):
    air = flying()
    for second in range(31, 40):
        air.handle(bytes_at(39, payloads[second], kind=Kind.BROADCAST))
    (solutions,) = air.handle(bytes_at(39, b"".join(epochs[2][31:40]))).solutions
    assert solutions.chosen.corrections.link_age_s.tolist() == [0] * 9
    assert solutions.chosen.alerts.tolist() == [Alert.LATE_EPOCH] * 7 + [Alert.HOLD_OFF] * 2


def test_a_simulator_that_starts_again_is_followed(flying, epochs, payloads):
    air = flying(60)
    # Its ephemerides come round again within half a minute.
    updates = [air.handle(replace(r, now_ns=r.now_ns + 61 * SECOND_NS)) for r in flight(epochs, payloads, range(60))]
    assert updates[1] is None
    assert updates[-1].solutions[-1].status[-1] == Status.AVAILABLE


@given(st.binary(max_size=600))
def test_any_payload_splits_without_loss(data):
    assert b"".join(split_blocks(data)) == data
    assert open_payload(data, "GBAS").time_ns is None


def test_live_pairing_follows_coverage_and_the_ground():
    only_l5 = at_epochs(world().aircraft, slice(1))
    assert LivePairing(ReceiverSettings()).update([only_l5], {System.GPS: SignalPair.L1_L2})[:2] == (
        SignalPair.L1_L5,
        SignalPair.L1_L5,
    )
    assert LivePairing(ReceiverSettings(gps_second="L2")).update([only_l5], {})[:2] == (
        SignalPair.L1_L2,
        SignalPair.L1_L5,
    )
    only_l5.carrier_m[Band.L2] = only_l5.carrier_m[Band.L5]
    assert LivePairing(ReceiverSettings()).update([only_l5], {})[:2] == (SignalPair.L1_L2, SignalPair.L1_L5)
    assert LivePairing(ReceiverSettings()).update([only_l5], {System.GPS: SignalPair.L1_L5})[:2] == (
        SignalPair.L1_L5,
        SignalPair.L1_L5,
    )


def test_the_link_model_loses_whole_frames_at_its_rate():
    link = LinkModel(LinkSettings(loss=0.2, outage=(OutageSettings(start_s=10, duration_s=5),)))
    first, second = link.delivers(np.repeat(np.arange(1000, 3000) * SECOND_NS, 2)).reshape(-1, 2).T
    assert (first == second).all()
    assert not first[10:15].any()
    assert first.mean() == pytest.approx(0.8, abs=0.03)


def recorded(folder, trial, faults, records):
    with LiveFiles(folder, ["airborne.rec"], print) as files:
        recorder = Recorder(files, "airborne", trial, faults)
        for record in records:
            recorder.append(record)
    return folder / "airborne.rec"


@pytest.fixture
def recording(trial, epochs, payloads, tmp_path):
    return recorded(tmp_path, trial, Faults(), flight(epochs, payloads, range(20)))


@pytest.mark.parametrize("lost", [1, 5, 300])
def test_a_cut_recording_loses_only_its_last_record(recording, tmp_path, lost):
    recording.write_bytes(recording.read_bytes()[:-lost])
    summary = dfgbas.replay(rover=recording, out=tmp_path / "out", mode="ifree")
    assert [row["mode"] for row in read_csv(tmp_path / "out/solution.csv")] == ["ifree"] * 19
    assert "cut off" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("last_s", "announced_s", "resumes", "continuity"),
    [(50, 50, False, "met"), (50, None, False, "not_met"), (45, 50, False, "not_met"), (50, 50, True, "not_met")],
    ids=["planned", "unannounced", "lost before the planned end", "went on and was then lost"],
)
def test_only_a_planned_end_of_the_data_spares_continuity(
    trial, epochs, payloads, short, tmp_path, cli, last_s, announced_s, resumes, continuity
):
    first_ns = ObservationStream([short / "aircraft.obs"], print).first_ns
    notice = b"" if announced_s is None else end_notice(first_ns + to_ns(announced_s))
    records = [*flight(epochs, payloads, range(last_s + 1)), bytes_at(last_s, notice[:9]), bytes_at(last_s, notice[9:])]
    if resumes:
        last_s += 1
        records += flight(epochs, payloads, [last_s])
    recording = recorded(tmp_path, trial, Faults(), [*records, tick(last_s + 1.6)])
    summary = dfgbas.replay(rover=recording, out=tmp_path / "out", report=False)
    assert (summary["verdict"]["continuity"] == "not_met") == (continuity == "not_met")
    assert f"continuity: {continuity.replace('_', ' ')}" in cli("report", tmp_path / "out", "--from", 20, "--to", 99)[1]
    # Either way, the watchdog withdraws guidance at its first tick past the timeout.
    last_event = read_events(tmp_path / "out")[-1]
    assert (last_event["reason"], last_event["value"]) == ("receiver_silent", 1.6)


def test_live_faults_are_those_of_replay_and_a_recording_keeps_them(trial, epochs, payloads, tmp_path):
    text = '[[iono_ramp]]\nreceiver = "rover"\nsatellite = "G05"\nstart_s = 15\nrate_m_s = 0.028\n'
    (tmp_path / "faults.toml").write_text(f"origin = 2026-03-02 12:00:00\n{text}")
    recorded(tmp_path, trial, load_faults(tmp_path / "faults.toml"), flight(epochs, payloads, range(30)))
    dfgbas.replay(rover=tmp_path / "airborne.rec", out=tmp_path / "live")
    dfgbas.replay(
        config=trial.replay.truth.with_name("trial.toml"), inject=tmp_path / "faults.toml", out=tmp_path / "files"
    )
    live, files = (
        [(e["tow_s"], e["satellite"]) for e in read_events(tmp_path / name) if e["reason"] == "iono_rate"]
        for name in ("live", "files")
    )
    assert live == files != []


def test_the_live_ground_takes_faults(trial, epochs):
    faults = Faults(signal_fade=(SignalFade(start_s=10, receiver="reference2", satellite="G05", loss_db=25),))
    ground = GroundSide(trial, [np.array(each.ecef_m) for each in trial.reference], faults, print)
    events = [e for s in range(15) for r in (0, 1) for e in ground.handle(bytes_at(s, epochs[r][s], r)).events]
    assert [(e.source, e.satellite) for e in events if e.reason == "signal_power"] == [("reference 2", "G05")]
    with pytest.raises(dfgbas.InputError, match="needs `origin`"):
        GroundSide(trial, [], load_faults(ROOT / "examples/faults/front.toml"), print)


def test_a_recording_laid_out_as_the_manual_says_opens(tmp_path):
    start = b'{"service": "airborne", "settings": {"format": 1}, "faults": {"format": 1}}'
    fields = [(0, 0, 0, start), (1, 3, 2**40, b"raw"), (2, 0, 2**41, b"sent"), (3, 0, 2**42, b"")]
    bodies = [struct.pack("<BBqqI", *head, 7, len(data)) + data for *head, data in fields]
    records = b"".join(body + struct.pack("<I", zlib.crc32(body)) for body in bodies)
    (tmp_path / "a.rec").write_bytes(b"dfgbas recording 1\n" + records)
    read = list(Recording(tmp_path / "a.rec", pytest.fail).records())
    assert [record.kind for record in read] == [Kind.START, Kind.RECEIVER, Kind.BROADCAST, Kind.TICK]
    assert [(record.channel, record.now_ns, record.data) for record in read] == [each[1:] for each in fields]


def test_a_recording_is_guarded(recording, short, tmp_path, cli):
    assert "--reference cannot take" in cli("replay", "--reference", recording, "--out", tmp_path / "out")[2]
    assert "never replaced" in cli("replay", "--rover", recording, "--out", tmp_path, "--overwrite")[2]
    assert "replaces nothing" in cli("airborne", "--config", short / "trial.toml", "--out", tmp_path)[2]
    recording.write_bytes(recording.read_bytes().replace(b"recording 1", b"recording 2", 1))
    with pytest.raises(dfgbas.InputError, match="format version"):
        Recording(recording, print)


@pytest.mark.parametrize(
    ("command", "text", "message"),
    [
        ("ground", "", r"one to 4 [[reference]]"),
        ("ground", '[[reference]]\nport = "COM3"', "surveyed position"),
        ("ground", '[[reference]]\nport = "COM3"\n' * 2, "the same port"),
        ("airborne", "", "set rover.port"),
        ("airborne", '[rover]\nport = "tcp://me:secret@127.0.0.1:1"', "must not hold a password"),
        ("airborne", '[rover]\nport = "COM3"\nstartup = "hex:secret"', "start-up command"),
        ("airborne", '[live]\naircraft = "a/#"', "letters, digits"),
        ("airborne", '[rover]\nport = "COM3"\n[mqtt]\nca_file = "none"', "mqtt.ca_file"),
        ("airborne", '[mqtt]\npassword = "secret"', "did you mean mqtt.password_file"),
    ],
)
def test_a_service_names_a_mistake_before_it_starts(cli, tmp_path, command, text, message):
    (tmp_path / "trial.toml").write_text(f"format = 1\n{text}")
    status, _, err = cli(command, "--config", tmp_path / "trial.toml", "--out", tmp_path / "out")
    assert (status, message in err, "secret" in err) == (2, True, False), err
    assert not (tmp_path / "out").exists()


def test_the_example_settings_load():
    assert len(load_trial(ROOT / "examples/live.toml", {}).reference) == 2


@given(st.floats(-90, 90), st.floats(-180, 180))
def test_an_independent_parser_reads_the_nmea(lat_deg, lon_deg):
    solution = {"gps_week": 2408, "tow_s": 9.999, "clock_offset_s": -0.001, "status": "available", "n_sats": 9}
    solution |= {"lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": -12.5, "correction_age_s": 0.5}
    solution |= {"ground_speed_m_s": 70, "track_deg": 298.0}

    def parsed(**changes):
        return [
            pynmea2.parse(line, check=True) for line in nmea.sentences(solution | changes, 18).decode().splitlines()
        ]

    gga, rmc = parsed()
    found = (gga.latitude, gga.longitude, gga.altitude + float(gga.geo_sep))
    assert found == pytest.approx((lat_deg, lon_deg, -12.5), abs=1e-8)
    assert float(parsed(lat_deg=35.34, lon_deg=139.52)[0].geo_sep) == pytest.approx(37.6, abs=2)  # as RTKLIB has it
    assert (rmc.datetime.isoformat(), rmc.spd_over_grnd) == ("2026-02-28T23:59:52+00:00", 136.07)
    assert [each.is_valid for each in (gga, rmc, *parsed(status="alert"))] == [True, True, False, False]


def test_with_sped_up_data_a_backlog_is_no_jump_of_time_but_a_restart_still_is():
    gate = TimeGate(2, None, stall_ns=400 * SECOND_NS)

    def admitted(receiver, tag_s, now_s):
        block = ObservationBlock.blank(np.array([(1000 + tag_s) * SECOND_NS]), np.zeros(0, dtype=np.int64))
        return len(gate.admit(receiver, block, now_s * SECOND_NS))

    assert [admitted(0, 100, 100), admitted(1, 20, 100), admitted(1, 100, 100)] == [1, 1, 1]
    assert admitted(0, 0, 101) == 0
    with pytest.raises(TimeChangedError):
        admitted(0, 1, 511)

"""Every parser and codec as a function of bytes. The property tests and the coverage-guided fuzzer share them."""

import contextlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from airborne.link.inbox import Inbox
from airborne.settings import AirborneSettings
from dfgbas.file_tools.decoding import decode_file
from dfgbas.file_tools.inspection import inspect_file
from dfgbas.file_tools.simulation import load_scenario
from dfgbas.judging.run import load_run
from dfgbas.live.recorded_runs import recorded_faults, recorded_settings
from dfgbas.live.recording import Recording
from dfgbas.monitor.board import Board
from dfgbas.monitor.reading import SHAPES
from dfgbas.settings.injection import load_faults
from dfgbas.settings.trial import load_trial, trial_text
from dfgbas.studies.anomalies.study import from_profile, read_profile
from dfgbas.truth.files import load_truth
from gnss_models.errors import InputError
from gnss_models.gps_time import WEEK_NS
from gnss_models.signals import Smoothing
from messages.codec import decode_block, encode_block
from messages.framing import TimedBlocks
from messages.layout import MessageError
from messages.payloads import open_payload
from receiver.ephemeris_store import EphemerisStore
from receiver.formats.almanac import read_almanac
from receiver.formats.binary.decoder import LogDecoder
from receiver.formats.binary.framing import NOVATEL, RTCM3, SBF, UBX
from receiver.formats.compressed import read_pieces
from receiver.formats.rinex.navigation_file import read_navigation
from receiver.formats.rinex.writer import navigation_text, table_records
from receiver.formats.signal_choice import choose_signals
from receiver.navigation import NavigationData
from receiver.settings import LogOptions
from receiver.streams.addresses import tcp_address
from receiver.streams.ports import command_bytes
from tests.fuzz import seeds
from tests.fuzz.framings import MARK, blocks_of, framed, page_frame, recording_of
from tests.receiver.formats.binary.log_support import WEEK, content_of
from tests.support import L5_PAIRING, read_all

STATION_ID = "GBAS"


@dataclass(frozen=True)
class Target:
    read: Callable[[bytes], object]
    seeds: Callable[[], list[bytes]]
    is_text: bool
    refusals: tuple[type[Exception], ...] = (InputError,)
    names_file: bool = True

    def accepts(self, data):
        """Any other exception is a finding."""
        try:
            self.read(data)
        except self.refusals as error:
            message = str(error)
        else:
            return True
        assert seeds.scratch().name in message or not self.names_file, message
        return False


def _ignore(_warning):
    pass


def _file(data, name="input"):
    path = Path(seeds.scratch().name) / name
    path.parent.mkdir(exist_ok=True)
    path.unlink(missing_ok=True)  # some file systems sync a file that is truncated
    path.write_bytes(data)
    return path


def _inspect(data):
    json.dumps(inspect_file(_file(data), WEEK), allow_nan=False)


def _observations(data):
    block, _ = read_all(_file(data))
    assert (np.diff(block.time_ns) > 0).all()
    assert not np.isinf(block.code_m).any()
    _inspect(data)


def _use_ephemerides(records):
    assert all(record.is_plausible or not record.healthy for record in records)
    if records:
        EphemerisStore(NavigationData(records), hold_s=0)


def _navigation(data):
    _use_ephemerides(read_navigation(_file(data), _ignore).ephemerides)
    _inspect(data)


def _unpack(data):
    b"".join(read_pieces(_file(data), _ignore))


def _decoded(chunks, gps_week):
    decoder = LogDecoder(LogOptions(gps_week))
    parts = [*map(decoder.feed, chunks), decoder.finish()]
    return [p.table for p in parts if p.table], [record for p in parts for record in p.navigation.ephemerides]


def _log(log):
    gps_week = WEEK if len(log) % 2 else None
    tables, ephemerides = _decoded([log], gps_week)
    in_thirds = _decoded([log[: len(log) // 3], log[len(log) // 3 : -5], log[-5:]], gps_week) if len(log) > 9 else None
    assert in_thirds is None or content_of(*in_thirds) == content_of(tables, ephemerides)
    for table in tables:
        assert not np.isinf(choose_signals(table).carrier_m).any()
        table_records(table, {letter: rows.types for letter, rows in table.systems.items()})
    navigation_text(ephemerides)
    _use_ephemerides(ephemerides)
    return tables or ephemerides


def _frames(protocol, data):
    return _log(framed(protocol, data))


def _pages(data):
    return _log(b"".join(map(page_frame, data.split(MARK))))


def _mixed_logs():
    logs = ((UBX, seeds.ubx), (SBF, seeds.sbf), (RTCM3, seeds.rtcm), (NOVATEL, seeds.novatel))
    return [b"$GNGGA,*48\r\n" + framed(protocol, made()[1]) for protocol, made in logs]


def _almanac(data):
    records = read_almanac(_file(data), WEEK * WEEK_NS, _ignore)
    _use_ephemerides(records)
    return records


def _codec(data):
    for block in blocks_of(data, STATION_ID):
        fields = decode_block(block)
        json.dumps(fields, allow_nan=False)
        if "body_wire_hex" not in fields:
            again = encode_block(fields)
            assert encode_block(decode_block(again)) == again


def _arrivals(data):
    time_ns, blocks = seeds.flight().aircraft.time_ns[-1:], blocks_of(data, STATION_ID)
    return TimedBlocks(np.repeat(time_ns, len(blocks)), blocks), time_ns


def _inbox(data):
    messages, time_ns = _arrivals(data)
    for payload in (b"".join(messages.blocks), data):
        open_payload(payload, STATION_ID).misdated_type1(int(time_ns[0]))
    code, raw = (Inbox(STATION_ID, AirborneSettings(), needs_anomalies=True) for _ in range(2))
    code.listen_for_corrections(list(Smoothing))
    raw.listen_for_raw_ranges()
    stretches = code.receive(messages, time_ns) + raw.receive(messages, time_ns)
    for smoothing in Smoothing:
        assert not np.isinf(code.corrections(smoothing, time_ns, seeds.flight().aircraft.sats).values.prc_m).any()
    return stretches[-1].service.is_known


def _airborne(data):
    """The first byte chooses the mode. What is available must have a position and both levels."""
    mode = ("hybrid", "sfcs", "gast-d", "carrier")[sum(data[:1]) % 4]
    side = seeds.flight().airborne(mode=mode)
    for solutions in side.process(seeds.flight().aircraft, _arrivals(data[1:])[0]):
        fix, available = solutions.chosen.fix, solutions.chosen.alerts == 0
        for values in (fix.position_m, fix.vertical.largest_m, fix.lateral.largest_m):
            assert np.isfinite(values[available]).all()


def _frame_seeds():
    return [seeds.bodies_of(seeds.last_frame())]


def _message_file(data):
    return json.dumps(list(decode_file(_file(data))), allow_nan=False)


def _recording(data):
    recording = Recording(_file(recording_of(data)), _ignore)
    recorded_settings(recording, None)
    recorded_faults(recording, None)
    return list(recording.records())


def _trial(data):
    trial = load_trial(_file(data), {})
    assert load_trial(_file(trial_text(trial).encode()), {}) == trial
    store = EphemerisStore(NavigationData(seeds.flight().ephemerides[:1]), trial.ground.ephemeris_hold_s)
    # What only the cores can check, they refuse without the file's name.
    with contextlib.suppress(InputError):
        trial.ground_station(seeds.flight().antennas_m[:1], store, L5_PAIRING)
        trial.airborne_side(store, L5_PAIRING)


def _truth(data):
    truth = load_truth(_file(data))
    assert np.isfinite(truth.position_m).all()
    assert truth.time_ns is None or (np.diff(truth.time_ns) > 0).all()
    truth.at(seeds.flight().aircraft.time_ns, np.zeros(len(seeds.flight().aircraft)))


def _profile(data):
    return json.dumps(from_profile(read_profile(_file(data)), None, None), allow_nan=False)


def _port_text(data):
    text = data.decode(errors="surrogateescape")
    tcp_address(text)
    sent = command_bytes(text)
    assert command_bytes(f"hex:{sent.hex(' ')}") == sent


def _monitor(data):
    topics = [f"dfgbas/{STATION_ID}/{sender}/{leaf}" for sender in ("aircraft/one", "ground") for leaf in SHAPES]
    board = Board(STATION_ID)
    board.on_broker(True, 0.0)
    for now_s, part in enumerate(data.split(MARK)):
        board.on_message(topics[sum(part[:1]) % len(topics)], part[1:], float(now_s))
        json.dumps(board.view(float(now_s)), allow_nan=False)


def _run_folder(name, data):
    for each, content in (seeds.run_files() | {name: data}).items():
        folder = _file(content, f"folder/{each}").parent
    load_run(folder)


def _text(read, made):
    return Target(read, made, is_text=True)


def _stream(read, made):
    """A stream has no way to refuse: what is damaged is counted."""
    return Target(read, made, is_text=False, refusals=())


_TARGETS = {
    "rinex_observation": _text(_observations, seeds.observations),
    "rinex_navigation": _text(_navigation, seeds.navigation),
    "compressed": Target(_unpack, seeds.packed, is_text=False),
    "hatanaka": _text(_inspect, seeds.compact),
    "ubx": _stream(partial(_frames, UBX), seeds.ubx),
    "sbf": _stream(partial(_frames, SBF), seeds.sbf),
    "rtcm3": _stream(partial(_frames, RTCM3), seeds.rtcm),
    "novatel": _stream(partial(_frames, NOVATEL), seeds.novatel),
    "pages": _stream(_pages, seeds.page_sets),
    "log_file": Target(_inspect, _mixed_logs, is_text=False),
    "almanac": _text(_almanac, seeds.almanacs),
    "codec": Target(_codec, seeds.message_bodies, is_text=False, refusals=(MessageError,), names_file=False),
    "inbox": _stream(_inbox, _frame_seeds),
    "airborne": _stream(_airborne, lambda: [bytes([mode]) + _frame_seeds()[0] for mode in range(4)]),
    "message_file": Target(_message_file, seeds.message_files, is_text=False),
    "recording": _text(_recording, seeds.recordings),
    "trial": _text(_trial, seeds.trials),
    "scenario": _text(lambda data: load_scenario(_file(data), None), seeds.scenarios),
    "faults": _text(lambda data: load_faults(_file(data)), seeds.faults),
    "truth": _text(_truth, seeds.truths),
    "profile": _text(_profile, seeds.profiles),
    "port_text": Target(_port_text, seeds.commands, is_text=True, names_file=False),
    "monitor": Target(_monitor, seeds.monitor_messages, is_text=True, refusals=()),
    **{
        f"run_{name.partition('.')[0]}": _text(partial(_run_folder, name), lambda name=name: [seeds.run_files()[name]])
        for name in ("summary.json", "solution.csv", "alerts.jsonl")
    },
}
TARGETS = {name: replace(target, seeds=cache(target.seeds)) for name, target in _TARGETS.items()}

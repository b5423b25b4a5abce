"""Each limit on input: what is just within it is read, and what is beyond is refused with its name."""

import bz2
import gzip
import os
import re
import tracemalloc
import zipfile

import hatanaka
import numpy as np
import pytest

from dfgbas.file_tools.inspection import inspect_file
from dfgbas.live.mqtt_client import PASSWORD_VARIABLE, _password
from dfgbas.live.recording import Recording
from dfgbas.settings.live import MqttSettings
from dfgbas.truth import files as truth_files
from dfgbas.truth.files import load_truth
from dfgbas.truth.pos_format import FIXED, TRUTH_HEADER, pos_rows
from gnss_models import input_limits as limits
from gnss_models.errors import InputError
from gnss_models.gps_time import SECOND_NS, WEEK_NS
from messages.log_format import LOG_HEADER
from receiver.formats import compressed
from receiver.formats.binary.framing import Framer
from receiver.formats.compressed import read_pieces
from receiver.formats.rinex.lines import Lines
from tests.fuzz import seeds
from tests.fuzz.framings import MARK, recording_of
from tests.receiver.formats.binary.log_support import ubx_frame
from tests.support import ROOT

COMMENT = b" " * 60 + b"COMMENT\n"
FRAME = ubx_frame(b"\x0a\x04", b"")


@pytest.fixture
def saved(tmp_path):
    def save(content, size_bytes=0, name="input"):
        """Zeros, which take no room on disk, fill it up to that size."""
        (tmp_path / name).write_bytes(content)
        os.truncate(tmp_path / name, max(size_bytes, len(content)))
        return tmp_path / name

    return save


def refused(limit):
    return pytest.raises(InputError, match=f"input.*{re.escape(str(limit))}")


def test_the_page_states_every_limit():
    page = (ROOT / "docs" / "limits.md").read_text()
    stated = {name: f"| {each.amount}" in page for name, each in vars(limits).items() if isinstance(each, limits.Limit)}
    assert [name for name, is_there in stated.items() if not is_there] == []


@pytest.mark.parametrize(
    ("limit", "command", "start"),
    [
        (limits.SETTINGS_FILE, "replay --config {} --out {out}", b"format = 1\n"),
        (limits.SETTINGS_FILE, "simulate {} --out {out}", b"format = 1\n"),
        (limits.SETTINGS_FILE, "replay --config {trial} --inject {} --out {out}", b"format = 1\n"),
        (limits.TRUTH_FILE, "replay --config {trial} --truth {} --out {out}", TRUTH_HEADER),
        (limits.NAVIGATION_FILE, "replay --config {trial} --nav {} --out {out}", seeds.navigation()[0]),
        (limits.ALMANAC_FILE, "study availability --site=0,0 --constellation {} --out {out}", seeds.almanacs()[0]),
        (limits.PROFILE_FILE, "study anomalies --profile {} --out {out}", b"height_m\n"),
        (limits.MESSAGE_FILE, "decode {}", LOG_HEADER),
    ],
    ids=lambda value: value.subject if isinstance(value, limits.Limit) else "",
)
def test_a_file_that_is_too_large_or_is_no_file_leaves_no_output(cli, short, tmp_path, saved, limit, command, start):
    os.mkfifo(tmp_path / "pipe")
    causes = {saved(start, limit.most + 1): str(limit), tmp_path / "pipe": "a pipe", short: "a folder"}
    for path, cause in (causes | {"/dev/zero": "a device"}).items():
        words = (word.format(path, trial=short / "trial.toml", out=tmp_path / "out") for word in command.split())
        status, _, error = cli(*words)
        assert (status, f"{path}: " in error, cause in error, (tmp_path / "out").exists()) == (2, True, True, False)


@pytest.mark.parametrize(
    ("name", "limit"), [("summary.json", limits.SUMMARY_FILE), ("alerts.jsonl", limits.ALERTS_FILE)]
)
def test_a_run_folders_files_are_limited(cli, tmp_path, saved, name, limit):
    for each, content in seeds.run_files().items():
        saved(content, (limit.most + 1) * (each == name), each)
    status, _, error = cli("report", tmp_path)
    assert (status, name in error, str(limit) in error) == (2, True, True)


@pytest.mark.parametrize(
    ("limit", "read", "content"),
    [
        (limits.NAVIGATION_FILE, inspect_file, seeds.navigation()[0]),
        (limits.TRUTH_FILE, load_truth, seeds.truths()[0]),
        (limits.MESSAGE_FILE, lambda path: list(read_pieces(path, print, limit=limits.MESSAGE_FILE)), LOG_HEADER * 9),
    ],
    ids=["navigation", "truth", "messages"],
)
def test_a_size_limit_counts_the_unpacked_bytes(saved, monkeypatch, limit, read, content):
    path = saved(gzip.compress(content))
    monkeypatch.setattr(limit, "most", len(content))
    read(path)
    monkeypatch.setattr(limit, "most", len(content) - 1)
    with refused(limit):
        read(path)


@pytest.mark.parametrize("packing", ["gzip", "bzip2", "compress", "zip"])
def test_only_a_small_file_may_expand_without_bound(saved, packing):
    small, large = (bytes(limits.FREE_EXPANSION_BYTES * share // 2) for share in (1, 4))
    assert b"".join(read_pieces(saved(seeds.PACKERS[packing](small)), pytest.fail)) == small
    with refused(limits.EXPANSION):
        next(read_pieces(saved(seeds.PACKERS[packing](large)), pytest.fail))


def test_a_large_file_that_packs_as_data_does_is_read(saved):
    content = np.random.default_rng(1).integers(0, 256, 600_000, dtype=np.uint8).repeat(20).tobytes()
    assert b"".join(read_pieces(saved(gzip.compress(content, 1)), pytest.fail)) == content


def test_hatanaka_counts_towards_the_expansion(saved, monkeypatch):
    text = seeds.observations()[1]
    lines = hatanaka.rnx2crx(text).splitlines(keepends=True)
    # Each further epoch repeats the last one's time, and every difference is zero.
    path = saved(gzip.compress(b"".join(lines) + b" \n\n0 0 0 0 0 0\n0 0 0 0 0 0\n" * 30_000, 1))
    monkeypatch.setattr(compressed, "FREE_EXPANSION_BYTES", 2_000_000)
    with refused(limits.EXPANSION):
        list(read_pieces(path, pytest.fail))


def test_packed_data_must_give_content(saved):
    assert list(read_pieces(saved(gzip.compress(b"text"), 10_000), pytest.fail)) == [b"text"]
    with refused(limits.PACKED_STRETCH):
        list(read_pieces(saved(gzip.compress(b"text"), 2 * limits.PACKED_STRETCH.most), pytest.fail))


def test_a_zip_by_a_method_with_no_bound_and_a_damaged_second_stream_are_refused(saved):
    with pytest.raises(InputError, match="another method than deflate"):
        list(read_pieces(saved(seeds.zipped(b"text", zipfile.ZIP_BZIP2)), pytest.fail))
    with pytest.raises(InputError, match="damaged"):
        list(read_pieces(saved(bz2.compress(b"one") + b"X" + bz2.compress(b"two")[1:]), pytest.fail))


@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize("lines_before", [1, 10_000])
def test_the_longest_line_is_the_same_inside_a_piece_and_across_two(saved, ending, lines_before):
    before, longest = (b"x" * 100 + ending) * lines_before, b"y" * limits.LINE.most
    assert list(Lines(saved(before + longest + ending + b"z"), pytest.fail))[-2:] == [longest, b"z"]
    with pytest.raises(InputError, match=f"line {lines_before + 1}: .*{limits.LINE}"):
        list(Lines(saved(before + longest + b"y" + ending + b"z"), pytest.fail))


@pytest.mark.parametrize(
    "start",
    [b"", "text\n".encode("utf-16"), b"3.0".ljust(60) + b"CRINEX VERS   / TYPE\n"],
    ids=["plain", "utf-16", "hatanaka"],
)
def test_an_endless_line_is_not_read_to_its_end(saved, start):
    with refused(limits.LINE):
        list(Lines(saved(start, 10**11), pytest.fail))


@pytest.mark.parametrize("filler", [b"\n", b"  \r\n", COMMENT, b"% " + b"remark " * 20 + b"\n"], ids=range(4))
def test_blank_lines_and_comments_must_end(saved, filler):
    most = filler * limits.FILLER.most
    assert len(list(Lines(saved(b"data\n" + most + b"data\n" + most), pytest.fail))) == 2 * limits.FILLER.most + 2
    with pytest.raises(InputError, match=f"line 3: .*{limits.FILLER}"):
        list(Lines(saved(b"data\ndata\n" + most + filler + b"data\n"), pytest.fail))


def test_a_header_must_end(saved):
    first, rest = seeds.observations()[1].split(b"\n", 1)
    assert inspect_file(saved(first + b"\n" + COMMENT * (limits.HEADER.most - 3) + rest))["epochs"] == 2
    with refused(limits.HEADER):
        inspect_file(saved(first + b"\n" + COMMENT * (limits.HEADER.most - 2) + rest))


def test_observation_types_are_limited(saved):
    more = (b" " * 6 + b"    C1" * 9 + b"# / TYPES OF OBSERV\n") * (limits.OBSERVATION_TYPES.most // 9)
    with refused(limits.OBSERVATION_TYPES):
        inspect_file(saved(seeds.observations()[1].replace(b"OF OBSERV\n", b"OF OBSERV\n" + more)))


def test_a_password_file_is_limited(saved, monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    assert _password(MqttSettings(password_file=saved(b"word\r\n"))) == "word"
    with refused(limits.PASSWORD_FILE):
        _password(MqttSettings(password_file=saved(b"word", 10**10)))
    with pytest.raises(InputError, match="only a regular file"):
        _password(MqttSettings(password_file=saved(b"").parent))


def test_the_longest_ubx_frame():
    longest, longer = (ubx_frame(b"\x0a\x04", bytes(limits.UBX_PAYLOAD.most + more)) for more in (0, 1))
    assert [frame for _, frame in Framer().frames(longer + longest)] == [longest]


def test_a_log_must_go_on_with_frames(saved):
    assert inspect_file(saved(FRAME + bytes(3_000_000) + b"\xd3\0\0junk" * 1000 + FRAME))["format"] == "UBX log"
    with refused(limits.FRAMELESS):
        inspect_file(saved(FRAME, 10**11))
    with refused(limits.FALSE_STARTS):
        inspect_file(saved(FRAME + b"\xd3\0" * 5000))
    with pytest.raises(InputError, match="nor is it a UBX"):
        inspect_file(saved(b"$@" * 500_000))


def test_a_port_carries_on_after_a_flood_of_false_starts():
    framer = Framer()
    assert (framer.frames(b"\xd3\0" * 5000), framer.is_flooded) == ([], True)
    assert (framer.frames(FRAME), framer.is_flooded) == ([("UBX", FRAME)], False)


def test_a_record_that_is_too_long_ends_a_recording(saved):
    start, warnings = seeds.recordings()[1].partition(MARK)[0], []
    parts = [start, *(b"\x01" + bytes(9 + limits.RECORD.most + more) for more in (0, 1))]
    assert len(list(Recording(saved(recording_of(MARK.join(parts))), warnings.append).records())) == 2
    assert "cut off or damaged" in warnings[0]


def test_decode_gives_up_on_a_log_of_zeros(cli, saved):
    status, printed, error = cli("decode", saved(LOG_HEADER, 10**9))
    assert (status, printed.count("\n"), str(limits.UNDECODABLE) in error) == (2, limits.UNDECODABLE.most, True)


@pytest.mark.parametrize(
    "text", [b"a = " + b"[" * 50_000, b"a = " + b"{a = " * 40 + b"1" + b"}" * 40, b'a . "b.".' * 20_000], ids=range(3)
)
def test_nesting_is_limited(cli, tmp_path, saved, text):
    status, _, error = cli("simulate", saved(text), "--out", tmp_path / "out")
    assert (status, str(limits.NESTING) in error) == (2, True)


def test_the_lines_of_a_truth_file_are_limited(saved, monkeypatch):
    monkeypatch.setattr(limits.TRUTH_LINES, "most", 5)
    with refused(limits.TRUTH_LINES):
        load_truth(saved(b"x_m,y_m,z_m\n" + b",,\n" * 5))


def test_a_long_truth_costs_little_more_than_its_numbers(saved, monkeypatch):
    rows = 8000
    time_ns, position_m = 2408 * WEEK_NS + np.arange(rows) * SECOND_NS, np.tile([0, 6_378_149.5, 0], (rows, 1))
    path = saved(TRUTH_HEADER + pos_rows(time_ns, position_m, FIXED, 0))
    monkeypatch.setattr(compressed, "PIECE_BYTES", 1 << 12)
    monkeypatch.setattr(truth_files, "_ROWS_AT_ONCE", 256)
    tracemalloc.start()
    truth = load_truth(path)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert truth.time_ns.tolist() == time_ns.tolist()
    assert peak_bytes < 80 * rows

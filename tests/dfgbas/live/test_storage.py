"""No job replaces an earlier one's files unasked, and a full disk costs a live service no more than it must."""

import contextlib
import json
import random

import pytest

import dfgbas
from dfgbas.live import storage
from dfgbas.live.rate_limit import broadcast_limit
from dfgbas.live.recording import Kind, Record, Recorder, Recording
from dfgbas.live.storage import LiveFiles, new_folder
from dfgbas.monitor.board import Board
from dfgbas.run_folder.staging import StagedFiles
from dfgbas.settings.trial import Trial
from gnss_models.errors import InputError
from gnss_models.gps_time import SECOND_NS
from sim_hw.faults import Faults

resource = pytest.importorskip("resource")


@contextlib.contextmanager
def files_stop_at(size):
    """The system then takes a part of one write and refuses the rest, just as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def states(events):
    return [(event.kind, event.reason, event.state) for event in events]


@pytest.mark.parametrize("seed", range(5))
def test_rows_stay_whole_and_none_is_lost_while_the_disk_fills_and_empties(tmp_path, seed):
    rng, rows, heard = random.Random(seed), [], []
    with LiveFiles(tmp_path, ["rows"], lambda _: None) as files:
        for second in range(30):
            with files_stop_at(rng.choice([0, 1 << 30, len(b"".join(rows)) + rng.randrange(60)])):
                rows.append(b"x" * rng.randrange(50) + b"%d\n" % second)
                assert files.write("rows", rows[-1])
                heard += states(files.check("ground", second))
            on_disk = (tmp_path / "rows").read_bytes().splitlines(keepends=True)
            assert on_disk == rows[: len(on_disk)]
            assert (files.problem == "the disk is full") == (on_disk != rows)
        files.commit()
    assert (tmp_path / "rows").read_bytes() == b"".join(rows)
    assert len(heard) > 2
    assert heard == [("notice", "disk_full", ("raised", "cleared")[n % 2]) for n in range(len(heard))]


def test_a_disk_that_stays_full_leaves_one_marked_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "BACKLOG_BYTES", 1000)
    warnings = []
    with LiveFiles(tmp_path, ["ground.rec"], warnings.append) as files:
        recorder = Recorder(files, "ground", Trial(), Faults())
        with files_stop_at((tmp_path / "ground.rec").stat().st_size + 150):
            for number in range(1, 30):
                recorder.append(Record(Kind.RECEIVER, 0, number, bytes(74 if number < 20 else 1)))
        files.check("ground", 0)
        recorder.append(Record(Kind.RECEIVER, 0, 30, b"again"))
    records = list(Recording(tmp_path / "ground.rec", warnings.append).records())
    assert [each.now_ns for each in records if each.kind == Kind.RECEIVER] == [*range(1, 12), 30]
    assert [each.now_ns for each in records if each.kind == Kind.GAP] == [12]
    assert "ground.rec has a gap" in warnings[0]
    assert "the recording has a gap" in warnings[-1]


def test_a_service_that_ends_on_a_full_disk_says_what_is_missing(tmp_path):
    files = LiveFiles(tmp_path, ["summary.json"], lambda _: None)
    with files_stop_at(4):
        files.write("summary.json", b'{"format": 1}')
        with pytest.raises(OSError, match=r"the disk is full, so .* lacks the last 13 bytes of summary.json"):
            files.commit()
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_made_stops_a_service_at_its_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(dfgbas.InputError, match="cannot write in the folder"):
        LiveFiles(tmp_path / "file/run", ["a"], print).write("a", b"a")


def test_the_monitor_asks_for_acknowledgement_of_a_full_disk():
    board = Board("GBAS")
    board.on_broker(True, 0)
    for second, problem in enumerate([None, "the disk is full", None]):
        health = {"format": 1, "run": "a", "uptime_s": second, "state": "online", "disk_problem": problem}
        board.on_message("dfgbas/GBAS/ground/health", json.dumps(health).encode(), second)
        shown = [(each["text"], each["standing"], each["needs_acknowledging"]) for each in board.alerts.view()]
        assert shown == [("Not recording: the disk is full", bool(problem), True)][:second]


def test_a_full_disk_in_a_replay_keeps_the_earlier_run(tmp_path):
    (tmp_path / "a").write_text("earlier")
    with files_stop_at(10), StagedFiles(tmp_path, ["a"], overwrite=True) as files:
        files.write("a", bytes(100))
        with pytest.raises(OSError, match=r"cannot write .*a: File too large"):
            files.commit()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "earlier")]


def test_of_two_jobs_in_one_folder_the_later_to_end_is_refused(tmp_path):
    with StagedFiles(tmp_path, ["a"], overwrite=False) as slow:
        slow.write("a", b"slow")
        (tmp_path / "a").write_text("quick")
        with pytest.raises(dfgbas.InputError, match="exists already"):
            slow.commit()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["quick"]


def test_services_that_start_together_get_a_folder_each(tmp_path):
    assert len({new_folder(tmp_path / "runs", "airborne") for _ in range(5)}) == 5


def test_the_rate_limit_passes_a_heap_after_a_stall_and_cuts_a_flood():
    warnings = []
    limit = broadcast_limit(warnings.append)
    assert all(limit.admits(1, 100 * SECOND_NS) for _ in range(200))
    assert not warnings
    admitted = sum(limit.admits(1, 100 * SECOND_NS + step * SECOND_NS // 1000) for step in range(10_001))
    assert admitted == pytest.approx(50 + 10 * 50, abs=1)
    assert "more than 50 broadcast messages a second" in warnings[0]


@pytest.mark.parametrize(("error", "stays"), [(InputError, False), (OSError, True)])
def test_only_a_start_that_is_refused_leaves_no_folder(tmp_path, error, stays):
    with contextlib.suppress(error), LiveFiles(tmp_path / "run", ["airborne.rec"], print) as files:
        files.write("airborne.rec", b"the first bytes")
        raise error("the port is taken")
    assert (tmp_path / "run").exists() == stays

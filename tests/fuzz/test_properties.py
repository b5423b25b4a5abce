"""Whatever comes in, each reader gives a result or its own refusal; and what we write, we read back."""

import struct
from dataclasses import replace
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dfgbas.live.recording import Kind, Record, Recording
from dfgbas.truth.files import load_truth
from dfgbas.truth.pos_format import FIXED, TRUTH_HEADER, pos_rows
from gnss_models.frames import ecef_from_degrees
from gnss_models.gps_time import WEEK_NS
from messages.framing import TimedBlocks
from messages.log_format import LOG_HEADER, log_records, parse_log
from receiver.formats import compressed
from receiver.formats.binary import pages
from receiver.formats.binary.broadcast import Broadcast, Message
from receiver.formats.rinex.lines import Lines
from receiver.formats.rinex.navigation_file import read_navigation
from receiver.formats.rinex.writer import navigation_text
from tests.fuzz import seeds
from tests.fuzz.framings import MARK, page_frame, recording_of
from tests.fuzz.mutations import AWKWARD_BYTES, AWKWARD_TEXT, overwrite, replace_value, splice
from tests.fuzz.targets import TARGETS
from tests.receiver.formats.binary.log_support import decode, three_ephemerides

FEWER_EXAMPLES = {"airborne": 10}
PLACES = st.integers(0, 20_000)
SPLICE = st.tuples(st.just(splice), PLACES, st.binary(max_size=8), st.sampled_from([0, 1, 8, 20_000]))
TEXT_EDIT = st.tuples(st.just(replace_value), PLACES, st.sampled_from(AWKWARD_TEXT))
BYTE_EDIT = st.tuples(st.just(overwrite), PLACES, st.sampled_from(AWKWARD_BYTES) | st.binary(min_size=1, max_size=4))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("properties") / "input"

    def save(content):
        path.unlink(missing_ok=True)
        path.write_bytes(content)
        return path

    return save


@pytest.mark.parametrize("name", TARGETS)
def test_good_input_is_read_and_changed_input_is_read_or_refused(name):
    target = TARGETS[name]
    assert all(map(target.accepts, target.seeds()))

    @settings(max_examples=FEWER_EXAMPLES.get(name, 40))
    @given(PLACES, st.lists((TEXT_EDIT if target.is_text else BYTE_EDIT) | SPLICE, min_size=1, max_size=3))
    def try_changed(choice, edits):
        data = target.seeds()[choice % len(target.seeds())]
        for edit, *arguments in edits:
            data = edit(data, *arguments)
        target.accepts(data)

    try_changed()


@pytest.mark.parametrize("packing", seeds.PACKERS)
@given(content=st.binary(max_size=200), copies=st.integers(1, 30), piece_bytes=st.integers(90, 400))
def test_what_is_packed_comes_back_in_pieces_of_any_size(saved, packing, content, copies, piece_bytes):
    content = b"no mark of any format " * 4 + content * copies
    with patch.object(compressed, "PIECE_BYTES", piece_bytes):
        assert b"".join(compressed.read_pieces(saved(seeds.PACKERS[packing](content)), pytest.fail)) == content


@given(
    lines=st.lists(st.text("ab 1", min_size=1, max_size=9).map(str.encode), max_size=12),
    ending=st.sampled_from([b"\n", b"\r\n", b"\r", b"\r\r\n"]),
    piece_bytes=st.integers(1, 12),
)
def test_lines_are_the_same_wherever_the_pieces_end(saved, lines, ending, piece_bytes):
    with patch.object(compressed, "PIECE_BYTES", piece_bytes):
        assert list(Lines(saved(b"".join(line + ending for line in lines)), pytest.fail)) == lines


@given(st.lists(st.tuples(st.integers(0, 2**62), st.binary(max_size=30)), max_size=6), st.lists(PLACES, max_size=9))
def test_a_message_log_comes_back_however_it_is_cut(timed, cuts):
    times_ns, blocks = np.array([time_ns for time_ns, _ in timed], dtype=np.int64), [block for _, block in timed]
    log = LOG_HEADER + log_records(TimedBlocks(times_ns, blocks))
    ends = pairwise([0, *sorted(cut % len(log) for cut in cuts), len(log)])
    assert list(parse_log(log[start:end] for start, end in ends)) == timed


RECORDS = st.builds(
    Record,
    st.sampled_from([Kind.RECEIVER, Kind.BROADCAST, Kind.TICK]),
    st.integers(0, 3),
    PLACES,
    st.binary(max_size=9),
)


@given(st.lists(RECORDS, min_size=1, max_size=5), PLACES, st.integers(1, 255))
def test_a_damaged_recording_gives_its_records_up_to_the_damage_and_a_warning(saved, records, place, mask):
    start = seeds.recordings()[1].partition(MARK)[0]
    parts = [struct.pack("<BBq", each.kind, each.channel, each.now_ns) + each.data for each in records]
    data, warnings = bytearray(recording_of(MARK.join([start, *parts]))), []
    assert list(Recording(saved(data), pytest.fail).records())[1:] == records
    data[-1 - place % (len(data) - len(recording_of(start)))] ^= mask
    kept = list(Recording(saved(data), warnings.append).records())[1:]
    assert kept == records[: min(len(kept), len(records) - 1)]
    assert "cut off or damaged" in warnings[0]


ORBITS = st.builds(
    replace,
    st.sampled_from(three_ephemerides()),
    healthy=st.booleans(),
    eccentricity=st.floats(0, 0.2),
    sqrt_a=st.floats(5000, 5500),
    af0=st.floats(-9e-4, 9e-4),
    **dict.fromkeys(("m0", "omega0", "omega"), st.floats(-3.14, 3.14)),
    **dict.fromkeys(("crc", "crs"), st.floats(-1000, 1000)),
)


@given(ORBITS)
def test_an_ephemeris_comes_back_from_its_pages_and_then_from_rinex(saved, record):
    sent = Broadcast.from_ephemeris(record, record.toe_ns)
    head = bytes([list(Message).index(sent.message), sent.prn])
    (heard,) = decode(*(page_frame(head + page.to_bytes(30)) for page in pages.page_data(sent)))[0].ephemerides
    assert heard == sent.ephemeris(record.toe_ns)
    (read,) = read_navigation(saved(navigation_text([heard])), pytest.fail).ephemerides
    assert Broadcast.from_ephemeris(read, record.toe_ns) == sent


# A jump to a latitude and longitude of 0 means no fix.
PLACE = st.tuples(st.floats(-90, 90), st.floats(-180, 180), st.floats(-400, 20_000)).filter(lambda each: any(each[:2]))


@given(st.dictionaries(st.integers(0, 604_799_999), PLACE, min_size=1, max_size=6))
def test_a_track_in_any_order_comes_back_from_pos_and_from_csv(saved, track):
    time_ns = 2408 * WEEK_NS + np.array(list(track)) * 1_000_000
    position_m, order = ecef_from_degrees(*np.array(list(track.values())).T), np.argsort(time_ns)
    rows = "".join(f"2408;{ms / 1000};{';'.join(map(str, place))}\n" for ms, place in track.items())
    table = "gps_week;tow_s;lat_deg;lon_deg;height_m\n" + rows.replace(".", ",") * 2
    for content in (TRUTH_HEADER + pos_rows(time_ns, position_m, FIXED, 0), table.encode()):
        truth = load_truth(saved(content))
        assert truth.time_ns.tolist() == time_ns[order].tolist()
        np.testing.assert_allclose(truth.position_m, position_m[order], rtol=0, atol=1e-4)

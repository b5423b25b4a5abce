import bz2
import gzip
import io
import re
import zipfile

import hatanaka
import ncompress
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfgbas.file_tools.inspection import inspect_file
from gnss_models.constellations import SAT_NAMES, Band
from gnss_models.errors import InputError
from gnss_models.gps_time import SECOND_NS, from_calendar
from receiver.formats.rinex.fields import as_matrix, parse_field
from receiver.formats.text_columns import join_rows, number_column
from tests.support import WAVELENGTH_M, assert_same_observations, read_all


def record(text, label):
    return f"{text:<60}{label}\n"


def rinex2(body, types="     4    C1    L1    P2    L2", extra=""):
    header = record("     2.11           OBSERVATION DATA    M", "RINEX VERSION / TYPE")
    return (header + record(types, "# / TYPES OF OBSERV") + extra + record("", "END OF HEADER") + body).encode()


def fields(*values):
    return "".join(" " * 16 if value is None else f"{value:14.3f}  " for value in values).rstrip() + "\n"


@pytest.fixture(scope="module")
def text(short):
    return (short / "aircraft.obs").read_bytes()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("read")

    def read_bytes(*contents):
        paths = [folder / f"file{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        return read_all(*paths)

    return read_bytes


def _zipped(*contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"member{number}", content)
    return buffer.getvalue()


def _before_epoch(text, second, insert):
    mark = f"> 2026 03 02 12 00{second:11.7f}".encode()
    return text.replace(mark, insert.encode() + mark)


SAME_DATA = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "compress": lambda t: ncompress.compress(t),
    "zip": _zipped,
    "hatanaka": hatanaka.rnx2crx,
    "hatanaka gzip": lambda t: gzip.compress(hatanaka.rnx2crx(t)),
    "hatanaka crlf": lambda t: hatanaka.rnx2crx(t).replace(b"\n", b"\r\n"),
    "crlf": lambda t: t.replace(b"\n", b"\r\n"),
    "cr": lambda t: t.replace(b"\n", b"\r"),
    "byte-order mark": lambda t: b"\xef\xbb\xbf" + t,
    "utf-16": lambda t: t.decode().encode("utf-16"),
    "latin-1": lambda t: t.replace(b"aircraft", b"M\xfcnch\x85n "),
    "utf-8 comment": lambda t: _before_epoch(t, 0, ">" + " " * 30 + "4  1\n" + record("Zürich", "COMMENT")),
    "trimmed": lambda t: b"\n".join(line.rstrip() for line in t.splitlines()),
    "padded": lambda t: b"".join(line.ljust(130) + b"\n" for line in t.splitlines()),
    "blank lines and ctrl-z": lambda t: b"\n" + _before_epoch(t, 5, "\n") + b"\n\n\x1a",
    "rinex 4": lambda t: t.replace(b"3.04", b"4.01", 1),
    "wrong first time": lambda t: t.replace(b"  2026     3     2", b"  1999     1     1"),
    "undated event": lambda t: _before_epoch(t, 7, ">" + " " * 30 + "2  1\n" + record("> moving", "COMMENT")),
    "dated event": lambda t: _before_epoch(t, 7, "> 2026 03 02 12 00  6.5000000  5  0\n"),
    "slip report": lambda t: _before_epoch(t, 7, "> 2026 03 02 12 00  6.0000000  6  1\nG02" + fields(None, 5)),
    "second header": lambda t: _before_epoch(t, 30, t[: t.index(b"> 2026")].decode()),
}


@pytest.mark.parametrize("form", SAME_DATA)
def test_the_same_data_in_another_form_reads_the_same(text, read, form):
    changed = SAME_DATA[form](text)
    assert changed != text
    block, warnings = read(changed)
    assert_same_observations(block, read(text)[0])
    assert warnings == []


def test_hourly_files_join_in_time_order_and_an_overlap_is_passed_over(text, read):
    header, *epochs = text.split(b"> ")
    late, early = b"> ".join([header, *epochs[30:]]), b"> ".join([header, *epochs[:32]])
    block, warnings = read(late, early)
    assert_same_observations(block, read(text)[0])
    assert "12:00:30 is repeated" in warnings[0]
    assert "2 such epochs" in warnings[0]


@pytest.mark.parametrize(("place", "minute"), [(29, b"12 30"), (30, b"11 30")])
def test_a_wild_epoch_at_the_join_of_two_files_costs_only_itself(text, read, place, minute):
    header, *epochs = text.split(b"> ")
    epochs[place] = epochs[place].replace(b"12 00", minute, 1)
    block, (warning,) = read(b"> ".join([header, *epochs[:30]]), b"> ".join([header, *epochs[30:]]))
    assert len(block) == 60
    assert minute.decode().replace(" ", ":") in warning


@pytest.mark.parametrize(("lost", "between"), [(0, b"\xef\xbb\xbf"), (0, b"\x1a"), (1, b""), (300, b""), (-20, b"")])
def test_the_second_header_of_joined_files_is_read_whatever_ends_the_first(text, read, lost, between):
    """The second file has its codes and carriers the other way round, so its header must not be missed."""
    header, *epochs = text.split(b"> ")
    first = b"> ".join([header, *epochs[:31]])[: len(b"> ".join([header, *epochs[:30]])) - lost]
    swapped = [re.sub(rb"(?m)^([GE]\d\d)(.{16})(.{16})", rb"\1\3\2", epoch) for epoch in epochs[30:]]
    block, _ = read(first + between + b"> ".join([header.replace(b"C1C L1C", b"L1C C1C"), *swapped]))
    assert_same_observations(block.select(slice(-31, None)), read(text)[0].select(slice(30, None)))
    assert len(block) == 61


def test_a_file_with_no_epoch_among_good_ones_is_passed_over(text, read):
    block, warnings = read(b"", text[: text.index(b"> 2026")], text)
    assert (len(block), [each.endswith("passed over") for each in warnings]) == (61, [True, True])


def test_a_header_that_counts_more_types_than_it_lists_gets_a_warning(text, read):
    assert "observation types but lists" in read(text.replace(b"C1C L1C", b"L1C    ", 1))[1][0]


@pytest.mark.parametrize(("system", "later_s"), [(b"C", 14), (b"M", 0)])
def test_with_no_time_system_a_file_of_beidou_alone_is_in_beidou_time(text, read, system, later_s):
    unstated = re.sub(rb"GPS(?= +TIME OF FIRST)", b"   ", text[:40] + system + text[41:])
    assert read(unstated)[0].time_ns[0] - read(text)[0].time_ns[0] == later_s * SECOND_NS


def test_damage_late_in_a_hatanaka_file_leaves_the_epochs_before_it(text, read):
    lines = hatanaka.rnx2crx(text).splitlines(keepends=True)
    block, (warning, *_) = read(b"".join([*lines[:-100], *lines[-99:]]))
    assert 50 < len(block) < 61
    assert "Hatanaka-compressed data is" in warning


@pytest.mark.parametrize("extra", [1, 2, 3])
def test_a_rinex2_epoch_with_lines_too_many_is_left_out(read, extra):
    names, lines = "".join(f"G{prn:02d}" for prn in range(1, 9)), [fields(2e7 + n, 1e8) for n in range(8)]
    bodies = [lines, lines[:1] * extra + lines, lines]
    epochs = [f" 20  1  1  0  0  {n}.0000000  0  8{names}\n" + "".join(body) for n, body in enumerate(bodies)]
    block, (_,) = read(rinex2("".join(epochs)))
    assert len(block) == 2


@given(st.integers(1, 3000))
def test_a_cut_never_changes_a_value(text, read, lost):
    (block, warnings), whole = read(text[:-lost]), read(text)[0]
    assert len(block) >= text[:-lost].count(b"> ") - 1
    kept = ~np.isnan(block.carrier_m)
    np.testing.assert_array_equal(block.carrier_m[kept], whole.carrier_m[:, : len(block)][kept])
    assert len(block) == text[:-lost].count(b">") or "cut off" in warnings[0]


def test_a_cut_gzip_file_keeps_what_it_holds(text, read):
    block, warnings = read(gzip.compress(text)[:-2000])
    assert 45 < len(block) < 61
    assert "cut off" in warnings[0]


@given(st.integers(0, 5000), st.binary(min_size=1, max_size=3), st.integers(0, 3))
def test_damage_gives_data_or_an_input_error_that_names_the_file(text, read, place, junk, replaced):
    try:
        outcome = len(read(text[:place] + junk + text[place + replaced : 6000])[0]) > 0
    except InputError as error:
        outcome = "file0" in str(error)
    assert outcome


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda t: b"", "file0: the file is empty"),
        (lambda t: b"<html>\n", "file0, line 1: not a RINEX file"),
        (lambda t: bytes(range(14, 256)) * 5000, "file0: not a RINEX file"),
        (lambda t: t[:400], "ends inside the header"),
        (lambda t: t[: t.index(b"> 2026") + 100], "no complete epoch"),
        (lambda t: t.replace(b"3.04", b"5.00", 1), "version 5 is not supported"),
        (lambda t: t.replace(b"OBSERVATION DATA", b"N: GNSS NAV DATA"), "navigation file, where observation data"),
        (lambda t: t.replace(b"     GPS ", b"     GLO "), "line 11: the epochs are in GLO time"),
        (lambda t: b"3.1" + hatanaka.rnx2crx(t)[3:], "this is Compact RINEX 3.1"),
        (lambda t: _zipped(t, t), "holds 2 files"),
        (lambda t: _zipped(t)[:-50], "cut off, damaged or locked"),
        (lambda t: gzip.compress(t)[:-8] + bytes(8), "compressed data is damaged"),
    ],
)
def test_bad_input_names_its_cause(text, read, damage, message):
    with pytest.raises(InputError, match=message):
        read(damage(text))


@pytest.mark.parametrize(
    ("old", "new", "message", "epochs", "codes_lost"),
    [
        (b"\nG02  2", b"\nG02  x", "line 18: the C1C value", 61, 1),
        (b"  0 16\n", b"  0 15\n", "line 33: expected an epoch record", 61, 1),
        (b"  0 16\n", b"  03 1\n", "line 17: expected an epoch record", 60, 16),
        (b"> 2026 03", b"> 2026 13", "line 17: impossible epoch time", 60, 16),
        (b"\nG02", b"\nR02", "line 18: the header lists no observation types for system R", 61, 1),
    ],
)
def test_damage_costs_only_what_it_touches(text, read, old, new, message, epochs, codes_lost):
    (block, (warning,)), whole = read(text.replace(old, new, 1)), read(text)[0]
    assert message in warning
    assert len(block) == epochs
    assert np.isfinite(whole.code_m[Band.L1]).sum() - np.isfinite(block.code_m[Band.L1]).sum() == codes_lost


@pytest.mark.parametrize("zeros", [4096, 70_000, 3_000_000])
def test_the_zeros_of_a_power_cut_cost_only_the_epoch_that_they_touch(text, read, zeros):
    header, *epochs = text.split(b"> ")
    first, rest = b"> ".join([header, *epochs[:30]]), b"> ".join([b"", *epochs[40:]])
    assert len(read(first + bytes(zeros))[0]) == 30
    block, (warning,) = read(first + bytes(zeros) + rest)
    assert (len(block), "line" in warning) == (50, True)


def test_rinex2_with_a_header_change_zeros_and_a_power_failure(read):
    body = " 99 12 31 23 59 59.9990000  0  3  5G 7R09\n" + fields(2e7, 100, 2e7 + 1, 0) + fields(2.1e7, 200) + fields(1)
    body += " " * 28 + "4  1\n" + record("     6    L1    S1    S2    L2    P2    P1", "# / TYPES OF OBSERV")
    body += " 00  1  1  0  0  1.0000000  1  1G05\n" + fields(300, 40, 30, 400, 2.2e7) + fields(2.3e7)
    block, _ = read(rinex2(body))
    assert (block.time_ns - from_calendar(2000, 1, 1)).tolist() == [-SECOND_NS // 1000, SECOND_NS]
    assert [SAT_NAMES[sat] for sat in block.sats] == ["G05", "G07"]
    np.testing.assert_array_equal(block.code_m[Band.L1], [[2e7, 2.1e7], [2.3e7, np.nan]])
    np.testing.assert_allclose(block.carrier_m[Band.L2, :, 0] / WAVELENGTH_M[Band.L2], [np.nan, 400])
    assert block.tracking[Band.L1, :, 0].tobytes() == b"CP"
    assert block.flags[Band.L1, :, 0].tolist() == [0, 1]


def test_rinex2_with_more_than_twelve_satellites_and_the_anti_spoofing_bit(read):
    names = [f"G{prn:02d}" for prn in range(1, 15)]
    body = f" 20  1  1  0  0  0.0000000  0 14{''.join(names[:12])}-0.123456789\n{' ' * 32}{''.join(names[12:])}\n"
    block, _ = read(rinex2(body + "".join(f"{2e7 + n:14.3f}  {1e8:14.3f}{n % 8}7\n" for n in range(14))))
    assert (block.code_m[Band.L1, 0] - 2e7).tolist() == list(range(14))
    assert block.flags[Band.L1, 0].tolist() == [n % 4 for n in range(14)]


def test_scale_factors_and_beidou_time(text, read):
    end = record("", "END OF HEADER").encode()
    scaled = text.replace(end, record("G   10   1 L1C", "SYS / SCALE FACTOR").encode() + end)
    (block, _), (plain, _) = read(scaled.replace(b"     GPS ", b"     BDT ")), read(text)
    assert block.carrier_m[Band.L1, 0, [0, -1]] == pytest.approx(plain.carrier_m[Band.L1, 0, [0, -1]] / [10, 1])
    assert block.time_ns[0] - plain.time_ns[0] == 14 * SECOND_NS


def test_inspect_finds_the_rate_and_gaps_from_the_epochs(text, tmp_path):
    header, *epochs = text.split(b"> ")
    (tmp_path / "gap").write_bytes(b"> ".join([header, *epochs[:10], *epochs[20:]]))
    found = inspect_file(tmp_path / "gap")
    assert (found["epochs"], found["interval_s"]) == (51, 1)
    assert found["gaps"] == [{"after": "2026-03-02 12:00:09", "length_s": 11}]
    assert list(found["signals"]["Galileo"]) == ["C1C", "L1C", "S1C", "C5Q", "L5Q", "S5Q"]


@given(
    st.lists(st.integers(-999_999_999_999, 9_999_999_999_999).filter(bool), min_size=1, max_size=20),
    st.sampled_from([1, 70]),
)
def test_columns_of_numbers_print_and_parse_as_python_does(thousandths, copies):
    values = np.array(thousandths * copies) / 1000
    lines = join_rows([number_column(values, 3, 14)]).splitlines()
    assert lines == [f"{value:14.3f}".encode() for value in values]
    assert join_rows([number_column(values, 3)]).splitlines() == [line.strip() for line in lines]
    assert parse_field(as_matrix(lines, 16))[0].tolist() == [float(line) for line in lines]


@pytest.mark.parametrize("copies", [1, 70])
def test_unknown_numbers_print_as_empty_cells(copies):
    values = np.array([np.nan, np.inf, -0.0001, -7] * copies)
    assert join_rows([number_column(values, 2), number_column(values)], ",") == b",\n,\n0.00,0\n-7.00,-7\n" * copies

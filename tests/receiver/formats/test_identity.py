"""What joined files and RTCM streams say of their antenna."""

from pathlib import Path

import pytest

from receiver.formats.sources import ObservationStream
from receiver.settings import LogOptions
from tests.receiver.formats.binary.log_support import WEEK, msm, rtcm_frame
from tests.support import END_OF_TIME_NS


def read(files, is_fixed=True):
    warnings = []
    return ObservationStream(files, warnings.append, LogOptions(WEEK), is_fixed).take_before(END_OF_TIME_NS), warnings


def halves(first, second, folder):
    """The first half of one RINEX file and the second half of another, each under its own header."""
    paths = []
    for name, text in (("a", first), ("b", second)):
        header, *epochs = text.split(b"\n>")
        paths.append(folder / name)
        paths[-1].write_bytes(b"\n>".join([header, *(epochs[:30] if name == "a" else epochs[30:])]).rstrip() + b"\n")
    return paths


def test_a_second_file_from_another_antenna_is_named(short, tmp_path):
    first, other = ((short / f"reference{number}.obs").read_bytes() for number in (1, 2))
    assert read(halves(first, first, tmp_path))[1] == []
    assert read(halves(first, other, tmp_path), is_fixed=False)[1] == []
    (warning,) = read(halves(first, other, tmp_path))[1]
    assert warning.startswith(f"{tmp_path / 'b'} may be from another antenna")
    assert "the marker is 'reference2' and was 'reference1'; the position is 141 m away" in warning


@pytest.mark.parametrize("is_joined", [False, True])
def test_a_fixed_antenna_that_its_files_say_was_raised_is_not_used_from_then_on(short, tmp_path, is_joined):
    first = (short / "reference1.obs").read_bytes()
    label = b"ANTENNA: DELTA H/E/N"
    line = next(each for each in first.split(b"\n") if label in each)
    raised = first.replace(line, b"%14.4f%14.4f%14.4f" % (1.5, 0, 0) + b" " * 18 + label)
    files = halves(first, raised, tmp_path)
    if is_joined:
        files[0].write_bytes(b"".join(map(Path.read_bytes, files)))
        del files[1]
    block, warnings = read(files)
    assert (len(block), len(read(files, is_fixed=False)[0])) == (30, 61)
    assert "from 2026-03-02 12:00:30, ANTENNA: DELTA H/E/N puts the antenna 1.50 m from" in warnings[-1]


def epochs_of(station, seconds):
    frames = []
    for second in seconds:
        payload = msm(1077, 1000 * second)[3:-3]
        bits = 8 * len(payload) - 24
        frames.append(rtcm_frame((1077, 12), (station, 12), (int.from_bytes(payload) & (1 << bits) - 1, bits)))
    return b"".join(frames)


def test_another_rtcm_stations_epochs_are_not_taken_for_this_antennas(tmp_path):
    (tmp_path / "log").write_bytes(epochs_of(7, range(5)) + epochs_of(8, range(5, 9)) + epochs_of(7, range(9, 11)))
    block, (warning,) = read([tmp_path / "log"])
    assert len(block) == 7
    assert "station number changes from 7 to 8" in warning


@pytest.mark.parametrize(("second", "warnings"), [(7, 0), (8, 1)])
def test_joined_logs_must_have_one_station_number(tmp_path, second, warnings):
    (tmp_path / "a").write_bytes(epochs_of(7, range(5)))
    (tmp_path / "b").write_bytes(epochs_of(second, range(5, 9)))
    assert (
        sum("station number is 8 and was 7" in each for each in read([tmp_path / "a", tmp_path / "b"])[1]) == warnings
    )

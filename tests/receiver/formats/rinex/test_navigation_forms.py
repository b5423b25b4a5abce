"""Navigation files as converters and editors leave them."""

import pytest

from gnss_models.errors import InputError
from receiver.formats.sources import load_navigation


@pytest.fixture
def read(tmp_path):
    def read_bytes(*contents):
        paths, warnings = [tmp_path / f"file{number}" for number in range(len(contents))], []
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        return load_navigation(paths, warnings.append).ephemerides, warnings

    return read_bytes


@pytest.fixture
def text(short):
    return (short / "broadcast.nav").read_bytes()


@pytest.mark.parametrize(
    ("change", "copies"),
    [
        (lambda text: text.replace(b".", b","), 1),
        (lambda text: text.replace(b"3.04", b"2.12", 1), 1),
        (lambda text: text + b"\xef\xbb\xbf" + text, 2),
        (lambda text: text + b"\x1a" + text, 2),
    ],
    ids=["decimal commas", "version 2.12 with later records", "joined with a byte order mark", "joined with ctrl-z"],
)
def test_the_same_records_in_another_form_read_the_same(read, text, change, copies):
    assert read(change(text)) == (read(text)[0] * copies, [])


def test_an_empty_file_beside_a_good_one_is_passed_over(read, text):
    records, (warning,) = read(b"", text)
    assert (records, "file0: the file is empty" in warning) == (read(text)[0], True)


def test_a_file_with_no_readable_record_is_refused_with_the_first_cause(read, text):
    with pytest.raises(InputError, match=r"no .* ephemeris .* line \d+: this record is left out because"):
        read(text.replace(b"\n    ", b"\n\n    "))

"""Edits that random bytes seldom make: a whole value replaced by an awkward one, in text or in binary."""

import math
import re
import struct

_VALUE = re.compile(rb'"[^"\n]*"(?!:)|[-+]?[\d.]+(?:[EeDd][-+]?\d+)?|true|false|null')
AWKWARD_TEXT = [
    *b"nan inf -inf NaN Infinity 1e308 -1e308 1e200 1e19 9e9 1e-320 0 -0.0 -1 0.5 1 2 33 64 99 255 1024 604800".split(),
    *b'true null [] [[]] {} [1,2,3] [null] "" "x" "~x" "\\u0000" "\\ud800" "\\u00e9" 0001-01-01 00:00:00'.split(),
    *(b"9" * 20, b"9" * 400, b"9999-12-31T23:59:59Z", b"0001-01-01T00:00:00", b"", b" ", b"\n", b"\xb2"),
]
AWKWARD_BYTES = [
    *(struct.pack(code, value) for code in ("<f", "<d") for value in (math.nan, math.inf, -math.inf, 3e38, -1.0)),
    *(fill * count for fill in (b"\0", b"\xff") for count in (1, 2, 4, 8)),
    *(b"\x7f", b"\x80", b"\0\x80", b"\xff\xff\xff\x7f", struct.pack("<d", 1e308)),
]


def replace_value(data, place, text):
    """A shorter value keeps the columns."""
    found = list(_VALUE.finditer(data))
    if not found:
        return data + text
    start, end = found[place % len(found)].span()
    return data[:start] + text.rjust(end - start) + data[end:]


def overwrite(data, place, junk):
    place %= len(data) + 1
    return data[:place] + junk + data[place + len(junk) :]


def splice(data, place, junk, dropped):
    place %= len(data) + 1
    return data[:place] + junk + data[place + dropped :]

"""A run folder's CSV files as columns of numbers and labels."""

import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_models.arrays import IntArray
from gnss_models.constellations import SAT_BY_NAME, system_of
from gnss_models.errors import InputError
from gnss_models.gps_time import SECOND_NS, WEEK_NS
from receiver.formats.files import open_file

Table = NDArray[Any]  # structured, with a field for each column
EMPTY_LABEL = b"nan"

_CHUNK_BYTES = 2 << 20
_LARGEST_NUMBER = 1e30
_TIME = ("gps_week", "tow_s")


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is not as dfgbas wrote it: {cause}. If another program saved it, replay the run again")


def has_column(path: Path, name: str) -> bool:
    """A run of an earlier release may lack it."""
    if not path.exists():
        return False
    with open_file(path) as file:
        return name.encode() in file.readline(_CHUNK_BYTES).strip().split(b",")


def _with_empty_cells_filled(data: bytes) -> bytes:
    """numpy reads no empty cell. So the comma before each is marked with a CR, which then becomes ",nan"."""
    text = np.frombuffer(data.replace(b"\r", b""), np.uint8).copy()
    is_comma = text == ord(",")
    opens_empty_cell = is_comma[:-1] & (is_comma[1:] | (text[1:] == ord("\n")))
    text[:-1] -= opens_empty_cell * np.uint8(ord(",") - ord("\r"))
    return text.tobytes().replace(b"\r", b"," + EMPTY_LABEL)


def table_chunks(path: Path, numbers: Sequence[str], labels: Sequence[str] = ()) -> Iterator[Table]:
    """The time's columns always come too. A file that does not exist has no rows."""
    if not path.exists():
        return
    kinds = [*((name, "f8") for name in (*_TIME, *numbers)), *((name, "S24") for name in labels)]
    with open_file(path) as file:
        header = file.readline(_CHUNK_BYTES).decode("utf-8-sig", errors="replace").strip().split(",")
        if missing := [name for name, _ in kinds if name not in header]:
            raise _damaged(path, f"it has no column {missing[0]}")
        places, first_line = [header.index(name) for name, _ in kinds], 2
        while data := file.read(_CHUNK_BYTES) + file.readline(_CHUNK_BYTES):
            filled = _with_empty_cells_filled(data)
            if not filled or filled.isspace():
                continue
            try:
                rows = np.loadtxt(io.BytesIO(filled), kinds, None, ",", usecols=places, ndmin=1, encoding="ascii")
            except ValueError as error:
                row = re.search(r"at row (\d+)", str(error))
                raise _damaged(path, f"a row near line {first_line + int(row[1] if row else 0)} is damaged") from error
            if not ((np.abs(rows["gps_week"]) < 7000) & (np.abs(rows["tow_s"]) < 1e7)).all():
                raise _damaged(path, "a row has no time")
            if huge := [name for name in numbers if (np.abs(rows[name]) > _LARGEST_NUMBER).any()]:
                raise _damaged(path, f"a value of {huge[0]} is impossibly large")
            first_line += len(rows)
            yield rows


def read_table(path: Path, numbers: Sequence[str], labels: Sequence[str] = (), rows: int | None = None) -> Table:
    """`rows` is how many there must be."""
    kinds = [*((name, "f8") for name in (*_TIME, *numbers)), *((name, "S24") for name in labels)]
    table = np.concatenate([np.zeros(0, kinds), *table_chunks(path, numbers, labels)])
    if rows not in (None, len(table)):
        raise _damaged(path, f"it has {len(table):,} rows, but the run had {rows:,} epochs")
    return table


def times_ns(table: Table) -> IntArray:
    milliseconds = np.rint(table["tow_s"] * 1000).astype(np.int64)
    return table["gps_week"].astype(np.int64) * WEEK_NS + milliseconds * (SECOND_NS // 1000)


def label_text(label: bytes) -> str:
    return "" if label == EMPTY_LABEL else label.decode()


def numbered_labels(labels: Table) -> tuple[Table, IntArray]:
    """The distinct labels in order, and the place of each label among them. It is quick if there are few."""
    distinct = np.array(sorted(set(labels.tolist())), dtype=labels.dtype)
    return distinct, np.searchsorted(distinct, labels)


def systems_of_names(names: Table) -> IntArray:
    """The System of each satellite in a column of names. One that is unknown counts as GPS."""
    distinct, place = numbered_labels(names)
    return system_of(np.array([SAT_BY_NAME.get(label_text(name), 0) for name in distinct], dtype=np.int64))[place]

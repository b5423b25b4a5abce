"""satellites.csv, which can be very large, boiled down to what the plots need."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from dfgbas.judging.run import Run
from dfgbas.judging.tables import (
    EMPTY_LABEL,
    Table,
    has_column,
    label_text,
    numbered_labels,
    systems_of_names,
    table_chunks,
    times_ns,
)
from gnss_models.arrays import FloatArray, IntArray
from gnss_models.constellations import System
from messages.tables import MAX_RECEIVERS

_B_VALUES = [f"b{number + 1}_m" for number in range(MAX_RECEIVERS)]
_NUMBERS = ("azimuth_deg", "elevation_deg", "iono_rate_m_s", "iono_threshold_m_s", "residual_m")
_CN0 = "cn0_db_hz"
_UNKNOWNS = 3 + len(System)  # east, north, up and the clocks
_CELL_DEG = 2.0
_EPOCHS_AT_ONCE = 4000  # bounds the memory


@dataclass(frozen=True)
class SkyRecord:
    marks: Table | None  # a satellite's first row in each cell of the sky, for each exclusion
    epochs: dict[str, Counter[str]]  # by satellite, then by exclusion, which is empty while it is in use
    iono_ratio: FloatArray  # each epoch's largest rate over its threshold
    b_m: FloatArray  # (receiver, epoch): the largest size
    cn0_db_hz: FloatArray  # (2, epoch): the weakest and the strongest signal in use
    residual_m: FloatArray  # each epoch's largest size
    dop: FloatArray  # (2, epoch): horizontal and vertical


def _kinds(rows: Table) -> IntArray:
    """A number for each pair of satellite and exclusion."""
    satellite, exclusion = (numbered_labels(rows[name])[1] for name in ("satellite", "exclusion"))
    return satellite * (exclusion.max(initial=0) + 1) + exclusion


def _one_for_each_cell(rows: Table, kinds: IntArray) -> Table:
    placed = np.flatnonzero(np.isfinite(rows["azimuth_deg"] + rows["elevation_deg"]))
    cell = (rows["azimuth_deg"][placed] // _CELL_DEG * 1000 + rows["elevation_deg"][placed] // _CELL_DEG).astype(int)
    return rows[placed[np.unique(kinds[placed] * 10**6 + cell, return_index=True)[1]]]


def _dop(normal: FloatArray) -> FloatArray:
    """Unweighted, with a clock for each constellation in use. NaN where there are too few satellites."""
    unseen = np.einsum("eii->ei", normal) == 0
    wanted = np.flatnonzero((np.arange(_UNKNOWNS) < 3) | ~unseen.all(axis=0))
    normal = (normal + unseen[:, None] * np.eye(_UNKNOWNS))[:, wanted[:, None], wanted]
    solvable = (np.linalg.det(normal) > 1e-9) & ~unseen[:, :3].any(axis=1)
    east, north, up, *_ = np.einsum("eii->ie", np.linalg.inv(normal[solvable]))
    dop = np.full((2, len(normal)), np.nan)
    dop[:, solvable] = np.sqrt([east + north, up])
    return dop


class _InUse:
    """Figures of the satellites in use at each epoch, gathered piece by piece."""

    def __init__(self, epochs: int) -> None:
        self.cn0_db_hz = np.full((2, epochs), np.nan)
        self.residual_m = np.full(epochs, np.nan)
        self._normal = np.zeros((epochs, _UNKNOWNS, _UNKNOWNS))

    def add(self, rows: Table, epoch: IntArray) -> None:
        in_use = (rows["exclusion"] == EMPTY_LABEL) & np.isfinite(rows["azimuth_deg"] + rows["elevation_deg"])
        rows, epoch = rows[in_use], epoch[in_use]
        if not len(rows):
            return
        starts = np.flatnonzero(np.diff(epoch, prepend=-1))
        epoch = epoch[starts]
        largest_m = np.fmax.reduceat(np.abs(rows["residual_m"]), starts)
        self.residual_m[epoch] = np.fmax(self.residual_m[epoch], largest_m)
        if _CN0 in (rows.dtype.names or ()):
            for extremes, pick in zip(self.cn0_db_hz, (np.fmin, np.fmax), strict=True):
                extremes[epoch] = pick(extremes[epoch], pick.reduceat(rows[_CN0], starts))
        azimuth, elevation = np.radians(rows["azimuth_deg"]), np.radians(rows["elevation_deg"])
        clocks = systems_of_names(rows["satellite"])[:, None] == np.arange(len(System))
        level = np.cos(elevation)
        geometry = np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation), clocks])
        # Each epoch's rows are padded with zeros to one count, so that one product serves all epochs.
        counts = np.diff(starts, append=len(rows))
        padded = np.zeros((len(starts), counts.max(), _UNKNOWNS))
        padded[np.arange(counts.max()) < counts[:, None]] = geometry
        self._normal[epoch] += padded.swapaxes(1, 2) @ padded

    def dop(self) -> FloatArray:
        """(2, epoch): horizontal and vertical."""
        pieces = np.array_split(self._normal, len(self._normal) // _EPOCHS_AT_ONCE + 1)
        return np.concatenate([_dop(piece) for piece in pieces], axis=1)


def read_sky(run: Run) -> SkyRecord:
    marks, peaks = [], np.full((1 + MAX_RECEIVERS, len(run.time_ns)), np.nan)
    order, epochs = np.argsort(run.time_ns, kind="stable"), defaultdict[str, Counter[str]](Counter)
    path, in_use = run.file("satellites.csv"), _InUse(len(run.time_ns))
    # One reference has no B-values, and reading their empty cells would only cost time.
    b_values = [] if len(run.summary.get("reference_ecef_m") or ()) == 1 else _B_VALUES
    numbers = (*_NUMBERS, *b_values, *[_CN0] * has_column(path, _CN0))
    for rows in table_chunks(path, numbers, ("satellite", "exclusion")):
        epoch, kinds = order[np.searchsorted(run.time_ns[order][:-1], times_ns(rows))], _kinds(rows)
        for first, count in zip(*np.unique(kinds, return_index=True, return_counts=True)[1:], strict=True):
            epochs[label_text(rows["satellite"][first])][label_text(rows["exclusion"][first])] += int(count)
        in_use.add(rows, epoch)
        # A silent link leaves out the whole sky, which says nothing of any part of it.
        telling = (rows["exclusion"] != b"no_correction") | (run.detail["n_sats"][epoch] > 0)
        marks.append(_one_for_each_cell(rows[telling], kinds[telling]))
        ratio = rows["iono_rate_m_s"] / np.where(rows["iono_threshold_m_s"] > 0, rows["iono_threshold_m_s"], np.nan)
        for peak, values in zip(peaks, (ratio, *(rows[name] for name in b_values)), strict=False):
            known = ~np.isnan(values)
            np.fmax.at(peak, epoch[known], np.abs(values[known]))
    joined = np.concatenate(marks) if marks else None
    return SkyRecord(
        None if joined is None else _one_for_each_cell(joined, _kinds(joined)),
        epochs,
        peaks[0],
        peaks[1:],
        in_use.cn0_db_hz,
        in_use.residual_m,
        in_use.dop(),
    )

"""satellites.csv, which can be very large, boiled down to what the plots need."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from dfgbas.report.run import Run
from dfgbas.report.tables import Table, label_text, table_chunks, times_ns
from gnss_models.arrays import FloatArray, IntArray
from messages.tables import MAX_RECEIVERS

_B_VALUES = [f"b{number + 1}_m" for number in range(MAX_RECEIVERS)]
_NUMBERS = ("azimuth_deg", "elevation_deg", "iono_rate_m_s", "iono_threshold_m_s", *_B_VALUES)
_CELL_DEG = 2.0


@dataclass(frozen=True)
class SkyRecord:
    marks: Table | None  # a satellite's first row in each cell of the sky, for each exclusion
    epochs: dict[str, Counter[str]]  # by satellite, then by exclusion, which is empty while it is in use
    iono_ratio: FloatArray  # each epoch's largest rate over its threshold
    b_m: FloatArray  # (receiver, epoch): the largest size


def _kinds(rows: Table) -> IntArray:
    """A number for each pair of satellite and exclusion."""
    satellite, exclusion = (np.unique(rows[name], return_inverse=True)[1] for name in ("satellite", "exclusion"))
    return satellite * (exclusion.max(initial=0) + 1) + exclusion


def _one_for_each_cell(rows: Table, kinds: IntArray) -> Table:
    placed = np.flatnonzero(np.isfinite(rows["azimuth_deg"] + rows["elevation_deg"]))
    cell = (rows["azimuth_deg"][placed] // _CELL_DEG * 1000 + rows["elevation_deg"][placed] // _CELL_DEG).astype(int)
    return rows[placed[np.unique(kinds[placed] * 10**6 + cell, return_index=True)[1]]]


def read_sky(run: Run) -> SkyRecord:
    marks, peaks = [], np.full((1 + MAX_RECEIVERS, len(run.time_ns)), np.nan)
    order, epochs = np.argsort(run.time_ns, kind="stable"), defaultdict[str, Counter[str]](Counter)
    for rows in table_chunks(run.folder / "satellites.csv", _NUMBERS, ("satellite", "exclusion")):
        epoch, kinds = order[np.searchsorted(run.time_ns[order][:-1], times_ns(rows))], _kinds(rows)
        for first, count in zip(*np.unique(kinds, return_index=True, return_counts=True)[1:], strict=True):
            epochs[label_text(rows["satellite"][first])][label_text(rows["exclusion"][first])] += int(count)
        # A silent link leaves out the whole sky, which says nothing of any part of it.
        telling = (rows["exclusion"] != b"no_correction") | (run.detail["n_sats"][epoch] > 0)
        marks.append(_one_for_each_cell(rows[telling], kinds[telling]))
        ratio = rows["iono_rate_m_s"] / np.where(rows["iono_threshold_m_s"] > 0, rows["iono_threshold_m_s"], np.nan)
        for peak, values in zip(peaks, (ratio, *(rows[name] for name in _B_VALUES)), strict=True):
            known = ~np.isnan(values)
            np.fmax.at(peak, epoch[known], np.abs(values[known]))
    joined = np.concatenate(marks) if marks else None
    return SkyRecord(
        None if joined is None else _one_for_each_cell(joined, _kinds(joined)), epochs, peaks[0], peaks[1:]
    )

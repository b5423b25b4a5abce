"""satellites.csv, which can be very large, boiled down to what the plots need."""

from dataclasses import dataclass

import numpy as np

from dfgbas.report.run import Run
from dfgbas.report.tables import Table, table_chunks, times_ns
from gnss_models.arrays import FloatArray
from messages.tables import MAX_RECEIVERS

_B_VALUES = [f"b{number + 1}_m" for number in range(MAX_RECEIVERS)]
_NUMBERS = ("azimuth_deg", "elevation_deg", "iono_rate_m_s", "iono_threshold_m_s", *_B_VALUES)
_CELL_DEG = 2.0


@dataclass(frozen=True)
class Sky:
    marks: Table | None  # in time order: a satellite's first row in each cell of the sky, for each exclusion
    iono_ratio: FloatArray  # each epoch's largest rate over its threshold
    b_m: FloatArray  # (receiver, epoch): the largest size


def _one_for_each_cell(rows: Table) -> Table:
    rows = rows[np.isfinite(rows["azimuth_deg"] + rows["elevation_deg"])]
    cell = (rows["azimuth_deg"] // _CELL_DEG * 1000 + rows["elevation_deg"] // _CELL_DEG).astype(np.int64)
    for name in ("satellite", "exclusion"):
        labels, number = np.unique(rows[name], return_inverse=True)
        cell = cell * len(labels) + number
    return rows[np.sort(np.unique(cell, return_index=True)[1])]


def read_sky(run: Run) -> Sky:
    marks, peaks = [], np.full((1 + MAX_RECEIVERS, len(run.time_ns)), np.nan)
    order = np.argsort(run.time_ns, kind="stable")
    for rows in table_chunks(run.folder / "satellites.csv", _NUMBERS, ("satellite", "exclusion")):
        marks.append(_one_for_each_cell(rows))
        epoch = order[np.searchsorted(run.time_ns[order][:-1], times_ns(rows))]
        ratio = rows["iono_rate_m_s"] / np.where(rows["iono_threshold_m_s"] > 0, rows["iono_threshold_m_s"], np.nan)
        for peak, values in zip(peaks, (ratio, *(rows[name] for name in _B_VALUES)), strict=True):
            known = ~np.isnan(values)
            np.fmax.at(peak, epoch[known], np.abs(values[known]))
    return Sky(_one_for_each_cell(np.concatenate(marks)) if marks else None, peaks[0], peaks[1:])

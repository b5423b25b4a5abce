"""`dfgbas study availability`: the share of time with guidance, weighted over outages (Konno 2007, eq. 5-13)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfgbas.pages.thinning import merged_intervals
from dfgbas.studies.availability.outages import Subsets, subsets_of
from dfgbas.studies.availability.predicted_levels import SMOOTHINGS, Assumptions, View, predict
from dfgbas.studies.common.campaign import Campaign
from dfgbas.studies.common.constellations import Sky
from dfgbas.studies.common.regions import Site
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.constellations import system_of
from gnss_models.frames import ecef_from_degrees, enu_axes, in_axes
from gnss_models.orbits import range_and_direction

MODES = (*SMOOTHINGS, "hybrid")


_CELLS_AT_ONCE = 60_000  # of subsets by satellites, which keeps the arrays in the processor's cache
_EPOCHS_PER_TASK, _MOST_TASKS = 600, 500
_LEAST_SATELLITES = 4


@dataclass(frozen=True)
class _Task:
    sites: Sequence[Site]
    sky: Sky
    given: Assumptions
    modes: Sequence[str]
    wants_epochs: bool = False


class _Day:
    """One site's results for each epoch."""

    def __init__(self, site: Site, task: _Task) -> None:
        sky, self._given, self._modes = task.sky, task.given, task.modes
        site_m, epochs = ecef_from_degrees(*site), len(sky.offset_s)
        range_m, direction = range_and_direction(sky.position_m, site_m)
        direction = in_axes(direction, enu_axes(site_m))
        visible = sky.healthy & (direction[..., 2] >= np.sin(np.radians(task.given.trial.receiver.mask_deg)))
        self.in_view, totals = np.count_nonzero(visible, axis=1), np.count_nonzero(sky.healthy, axis=1)
        self.chance = {mode: np.zeros(epochs) for mode in task.modes}
        self.vpl_m = {mode: np.full(epochs, np.nan) for mode in task.modes}
        self.available = {mode: np.zeros(epochs, dtype=bool) for mode in task.modes}
        self.survives_a_loss = {mode: np.zeros(epochs, dtype=bool) for mode in task.modes}
        self.advantaged = self.disadvantaged = 0
        for count, total in sorted({*zip(self.in_view.tolist(), totals.tolist(), strict=True)}):
            alike = np.flatnonzero((self.in_view == count) & (totals == total) & (count >= _LEAST_SATELLITES))
            size = max(_CELLS_AT_ONCE // max(self._subsets(count).keep.size, 1), 1)
            for rows in (alike[start : start + size] for start in range(0, len(alike), size)):
                cells = (rows[:, None], np.nonzero(visible[rows])[1].reshape(-1, count))
                self._judge(rows, View(direction[cells], range_m[cells], system_of(sky.sats)[cells[1]]), total)

    def _subsets(self, in_view: int) -> Subsets:
        return subsets_of(in_view, max(len(self._given.outages) - 1, 1))

    def _hybrid(
        self, dfree: tuple[FloatArray, BoolArray], ifree: tuple[FloatArray, BoolArray]
    ) -> tuple[FloatArray, BoolArray]:
        """Under a quiet sky nothing is flagged, so strategy III stays with DFree."""
        return (
            dfree
            if self._given.trial.airborne.strategy == "III"
            else (np.fmin(dfree[0], ifree[0]), dfree[1] | ifree[1])
        )

    def _judge(self, rows: IntArray, view: View, total: int) -> None:
        count, subsets = view.system.shape[1], self._subsets(view.system.shape[1])
        dfree = "dfree_l5" if self._given.trial.receiver.dfree_code == "L5" else "dfree"
        needed = {*self._modes, *("dfree", "ifree") * ("hybrid" in self._modes)} - {"hybrid"}
        found = {name: predict(view, dfree if name == "dfree" else name, subsets, self._given) for name in needed}
        if "hybrid" in self._modes:
            found["hybrid"] = self._hybrid(found["dfree"], found["ifree"])
            # Section 7.2.3: DFree without one flagged satellite, against IFree with all.
            without_one, ifree = found["dfree"][1][:, 1 : count + 1], found["ifree"][1][:, :1]
            self.advantaged += int(np.count_nonzero(~without_one & ifree))
            self.disadvantaged += int(np.count_nonzero(without_one & ~ifree))
        chances = subsets.chances(self._given.outages, total)
        for mode in self._modes:
            vpl_m, available = found[mode]
            self.chance[mode][rows] = np.sum(available * chances, axis=1)
            self.vpl_m[mode][rows], self.available[mode][rows] = vpl_m[:, 0], available[:, 0]
            self.survives_a_loss[mode][rows] = available[:, : count + 1].all(axis=1)


def _run(task: _Task) -> list[dict[str, Any]]:
    results = []
    for site in task.sites:
        day = _Day(site, task)
        result: dict[str, Any] = {"sums": {mode: float(each.sum()) for mode, each in day.chance.items()}}
        result |= {"advantaged": day.advantaged, "disadvantaged": day.disadvantaged}
        if task.wants_epochs:
            columns = {"offset_s": task.sky.offset_s, "satellites": day.in_view}
            for mode in task.modes:
                columns[f"{mode}_vpl_m"] = np.where(np.isnan(day.vpl_m[mode]), None, day.vpl_m[mode].round(3))  # type: ignore[call-overload]
                columns[f"{mode}_available"] = day.available[mode] * 1
                columns[f"{mode}_survives_a_loss"] = day.survives_a_loss[mode] * 1
                columns[f"{mode}_availability"] = day.chance[mode].round(9)
            result["epochs"] = [
                dict(zip(columns, row, strict=True))
                for row in zip(*(c.tolist() for c in columns.values()), strict=True)
            ]
        results.append(result)
    return results


def _totals(parts: Sequence[dict[str, Any]], epochs: int) -> dict[str, Any]:
    availability = {mode: round(sum(part["sums"][mode] for part in parts) / epochs, 9) for mode in parts[0]["sums"]}
    counts = {key: sum(part[key] for part in parts) for key in ("advantaged", "disadvantaged")}
    return {"availability": availability, **(counts if "hybrid" in availability else {})}


def _windows(epochs: list[dict[str, Any]], key: str, span_s: float) -> list[dict[str, float]]:
    """From the last good epoch to the next, as what lies between two epochs is not known."""
    times_s, bad = [*(each["offset_s"] for each in epochs), span_s], np.array([not each[key] for each in epochs])
    edges = np.flatnonzero(np.diff(bad, prepend=False, append=False)).reshape(-1, 2).tolist()
    padded_s = [(times_s[max(first - 1, 0)], times_s[end]) for first, end in edges]
    return [{"start_s": start_s, "end_s": end_s} for start_s, end_s in merged_intervals(padded_s, 0)]


def study_site(
    site: Site, sky: Sky, span_s: float, given: Assumptions, modes: Sequence[str], campaign: Campaign
) -> dict[str, Any]:
    cuts = (slice(start, start + _EPOCHS_PER_TASK) for start in range(0, len(sky.offset_s), _EPOCHS_PER_TASK))
    skies = [replace(sky, offset_s=sky.offset_s[c], position_m=sky.position_m[c], healthy=sky.healthy[c]) for c in cuts]
    parts = [each[0] for each in campaign.run(_run, [_Task([site], part, given, modes, True) for part in skies])]
    epochs = [row for part in parts for row in part["epochs"]]
    return {
        "site": dict(zip(("lat_deg", "lon_deg", "height_m"), site, strict=True)),
        **_totals(parts, len(epochs)),
        "windows_to_avoid": {mode: _windows(epochs, f"{mode}_available", span_s) for mode in modes},
        "windows_without_margin": {mode: _windows(epochs, f"{mode}_survives_a_loss", span_s) for mode in modes},
        "epochs": epochs,
    }


def study_map(
    sites: Sequence[Site], sky: Sky, given: Assumptions, modes: Sequence[str], campaign: Campaign
) -> dict[str, Any]:
    size = max(_EPOCHS_PER_TASK // len(sky.offset_s), -(-len(sites) // _MOST_TASKS))
    tasks = [_Task(sites[start : start + size], sky, given, modes) for start in range(0, len(sites), size)]
    found = [each for results in campaign.run(_run, tasks) for each in results]
    points = [
        {"lat_deg": lat, "lon_deg": lon, **_totals([each], len(sky.offset_s))}
        for (lat, lon, _), each in zip(sites, found, strict=True)
    ]
    area = np.cos(np.radians([lat_deg for lat_deg, _, _ in sites]))
    by_mode = {mode: np.array([point["availability"][mode] for point in points]) for mode in modes}

    def over_area(values: FloatArray | BoolArray) -> float:
        return round(float(np.average(values, weights=area)), 9)

    return {
        "availability": {mode: over_area(each) for mode, each in by_mode.items()},
        "worst": {mode: float(each.min()) for mode, each in by_mode.items()},
        "share_of_area_over": {
            str(level): {mode: over_area(each > level) for mode, each in by_mode.items()}
            for level in (0.99, 0.999, 0.9999)
        },
        "points": points,
    }

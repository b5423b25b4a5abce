"""The figures of summary.json, gathered block by block."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from airborne.alerts import Alert, Status, flag_labels
from airborne.core import Airborne
from airborne.solutions import METHODS, FixState, Solutions
from dfgbas.truth.track import Comparison
from gnss_models.arrays import FloatArray, IntArray, zero_nan
from gnss_models.constellations import SAT_COUNT
from gnss_models.gps_time import time_text
from gnss_models.statistics import is_beyond
from ground_station.reference import GroundReceiver
from messages.tables import MAX_RECEIVERS
from receiver.events import Event
from receiver.exclusions import FIRST_FAULT, Exclusion


class _Spread:
    """Percentiles in a fixed room, however long the run: to the millimetre up to 100 m, and to 0.1% beyond."""

    _EXACT_MM, _COARSE_BINS, _GROWTH = 100_000, 20_000, math.log(1.001)

    def __init__(self) -> None:
        self._counts, self._largest_m = np.zeros(self._EXACT_MM + self._COARSE_BINS + 1, dtype=np.int32), 0.0

    def add(self, values_m: FloatArray) -> None:
        values_m = values_m[np.isfinite(values_m)]
        values_mm = np.rint(1000 * values_m)
        beyond = np.ceil(np.log(np.maximum(values_mm / self._EXACT_MM, 1)) / self._GROWTH)
        np.add.at(
            self._counts, (np.fmin(values_mm, self._EXACT_MM) + np.fmin(beyond, self._COARSE_BINS)).astype(int), 1
        )
        self._largest_m = float(values_m.max(initial=self._largest_m))

    def result_m(self) -> dict[str, float] | None:
        totals = np.cumsum(self._counts)
        if not totals[-1]:
            return None
        bins = np.searchsorted(totals, np.ceil(np.array([0.5, 0.95]) * totals[-1]))
        values_mm = np.minimum(bins, self._EXACT_MM) * np.exp(np.maximum(bins - self._EXACT_MM, 0) * self._GROWTH)
        median_m, p95_m = (round(min(each / 1000, self._largest_m), 3) for each in values_mm.tolist())
        return {"median": median_m, "p95": p95_m, "max": round(self._largest_m, 3)}


def receiver_figures(core: Airborne | GroundReceiver) -> dict[str, int]:
    smoother, monitor = core.smoother, core.screen.monitor
    return {
        "unflagged_slips": smoother.slip_count,
        "clock_steps": smoother.clock_step_count,
        "iono_tested": monitor.tested_count,
        "iono_flagged": monitor.flagged_count,
        "fault_tested": core.screen.tested_count,
        "fault_excluded": core.screen.excluded_count,
    }


class Figures:
    def __init__(self) -> None:
        self.epochs = self.compared = 0
        self.has_truth = False
        self.status_counts = np.zeros(len(Status), dtype=np.int64)
        self.exclusions_by_satellite = np.zeros((SAT_COUNT, len(Exclusion)), dtype=np.int64)
        self.alert_counts: Counter[Alert] = Counter()
        self._mode_counts = np.zeros(len(METHODS), dtype=np.int64)
        self._fix_counts = np.zeros(len(FixState), dtype=np.int64)
        self._counts: Counter[str] = Counter()
        self._fault_exclusions: Counter[str] = Counter()
        self._span_ns: list[int] = []
        self._spreads = {name: _Spread() for name in ("vpl", "lpl", "horizontal", "vertical")}
        self._b_count, self._b_square_m2 = np.zeros(MAX_RECEIVERS), np.zeros(MAX_RECEIVERS)

    @property
    def exclusion_counts(self) -> IntArray:
        return self.exclusions_by_satellite.sum(axis=0)

    @property
    def solved(self) -> int:
        return self.epochs - int(self.status_counts[Status.NO_SOLUTION])

    def add_events(self, events: Iterable[Event]) -> None:
        raised = (event.reason for event in events if event.kind == "exclusion" and event.state == "raised")
        self._fault_exclusions.update(reason for reason in raised if Exclusion[reason.upper()] >= FIRST_FAULT)

    def add(self, solutions: Solutions, comparison: Comparison | None) -> None:
        chosen, solved = solutions.chosen, solutions.status != Status.NO_SOLUTION
        self.epochs += len(solved)
        self._span_ns = [*(self._span_ns[:1] or solutions.time_ns[:1]), solutions.time_ns[-1]]
        self.status_counts += np.bincount(solutions.status, minlength=len(Status))
        cells = solutions.sats * len(Exclusion) + chosen.exclusion
        self.exclusions_by_satellite += np.bincount(cells.ravel(), minlength=SAT_COUNT * len(Exclusion)).reshape(
            SAT_COUNT, -1
        )
        self._mode_counts += np.bincount(chosen.method[solved], minlength=len(METHODS))
        self.alert_counts.update({alert: int(np.count_nonzero(chosen.alerts & alert.value)) for alert in Alert})
        self._counts["without_h1"] += int(np.count_nonzero(solved & ~chosen.fix.h1_protected))
        self._spreads["vpl"].add(chosen.fix.vertical.largest_m[solved])
        self._spreads["lpl"].add(chosen.fix.lateral.largest_m[solved])
        b_m = chosen.corrections.values.b_m[chosen.exclusion == Exclusion.NONE]
        self._b_count += np.count_nonzero(~np.isnan(b_m), axis=0)
        self._b_square_m2 += np.sum(zero_nan(b_m) ** 2, axis=0)
        if solutions.relative:
            self._fix_counts += np.bincount(solutions.relative.fix_state, minlength=len(FixState))
            self._counts["relative"] += int(np.count_nonzero(solved & solutions.relative.moves))
        if comparison is not None:
            self._add_errors(solutions, comparison)

    def _add_errors(self, solutions: Solutions, comparison: Comparison) -> None:
        fix, guidance = solutions.chosen.fix, solutions.chosen.guidance
        east_m, north_m, up_m = comparison.east_north_up_m[~np.isnan(comparison.vertical_m)].T
        self.has_truth = True
        self.compared += len(up_m)
        self._spreads["horizontal"].add(np.hypot(east_m, north_m))
        self._spreads["vertical"].add(np.abs(up_m))
        hazardous = is_beyond(comparison.vertical_m, guidance.val_m) | is_beyond(comparison.lateral_m, guidance.lal_m)
        self._counts["beyond_vpl"] += int(is_beyond(comparison.vertical_m, fix.vertical.largest_m).sum())
        self._counts["beyond_lpl"] += int(is_beyond(comparison.lateral_m, fix.lateral.largest_m).sum())
        self._counts["hazardously_misleading"] += int(np.sum(hazardous & (solutions.status == Status.AVAILABLE)))

    def result(self) -> dict[str, Any]:
        errors = {
            "epochs": self.compared,
            "horizontal_m": self._spreads["horizontal"].result_m(),
            "vertical_m": self._spreads["vertical"].result_m(),
            **{name: self._counts[name] for name in ("beyond_vpl", "beyond_lpl", "hazardously_misleading")},
        }
        excluded = {reason.label: int(self.exclusion_counts[reason]) for reason in list(Exclusion)[2:]}
        b_values = zip(self._b_square_m2.tolist(), self._b_count.tolist(), strict=True)
        return {
            "epochs": self.epochs,
            "first_epoch": time_text(self._span_ns[0]) if self.epochs else None,
            "last_epoch": time_text(self._span_ns[-1]) if self.epochs else None,
            "status": {status.name.lower(): int(self.status_counts[status]) for status in Status},
            "mode": {name: count for name, count in zip(METHODS, self._mode_counts.tolist(), strict=True) if count},
            "fix": {s.name.lower(): int(self._fix_counts[s]) for s in list(FixState)[1:] if self._fix_counts[s]},
            "epochs_with_moving_reference": self._counts["relative"],
            "alerts": {flag_labels(alert)[0]: count for alert, count in self.alert_counts.items() if count},
            "epochs_without_h1": self._counts["without_h1"],
            "vpl_m": self._spreads["vpl"].result_m(),
            "lpl_m": self._spreads["lpl"].result_m(),
            "satellite_epochs_used": int(self.exclusion_counts[Exclusion.NONE]),
            "satellite_epochs_excluded": {label: count for label, count in excluded.items() if count},
            "fault_exclusions": dict(sorted(self._fault_exclusions.items())),
            "b_value_rms_m": [round((square_m2 / count) ** 0.5, 3) if count else None for square_m2, count in b_values],
            "errors": errors if self.has_truth else None,
        }

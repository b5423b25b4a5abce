"""The figures of summary.json, gathered block by block."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from airborne.alerts import Alert, Status, flag_labels
from airborne.core import Airborne
from airborne.solutions import METHODS, FixState, Solutions
from dfgbas.truth import Comparison
from gnss_models.arrays import FloatArray, zero_nan
from gnss_models.gps_time import time_text
from ground_station.reference import GroundReceiver
from messages.tables import MAX_RECEIVERS
from receiver.events import Event
from receiver.exclusions import FIRST_FAULT, Exclusion


def _spread_m(packed: bytearray) -> dict[str, float] | None:
    values_m = np.sort(np.frombuffer(packed, dtype=np.float32))
    if not len(values_m):
        return None
    shares = {"median": 0.5, "p95": 0.95, "max": 1.0}
    return {name: round(float(values_m[int(np.ceil(share * len(values_m))) - 1]), 3) for name, share in shares.items()}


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
        self.exclusion_counts = np.zeros(len(Exclusion), dtype=np.int64)
        self.alert_counts: Counter[Alert] = Counter()
        self._mode_counts = np.zeros(len(METHODS), dtype=np.int64)
        self._fix_counts = np.zeros(len(FixState), dtype=np.int64)
        self._counts: Counter[str] = Counter()
        self._fault_exclusions: Counter[str] = Counter()
        self._span_ns: list[int] = []
        self._values_m = {name: bytearray() for name in ("vpl", "lpl", "horizontal", "vertical")}
        self._b_count, self._b_square_m2 = np.zeros(MAX_RECEIVERS), np.zeros(MAX_RECEIVERS)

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
        self.exclusion_counts += np.bincount(chosen.exclusion.ravel(), minlength=len(Exclusion))
        self._mode_counts += np.bincount(chosen.method[solved], minlength=len(METHODS))
        self.alert_counts.update({alert: int(np.count_nonzero(chosen.alerts & alert.value)) for alert in Alert})
        self._counts["without_h1"] += int(np.count_nonzero(solved & ~chosen.fix.h1_protected))
        self._keep("vpl", chosen.fix.vertical.largest_m[solved])
        self._keep("lpl", chosen.fix.lateral.largest_m[solved])
        b_m = chosen.corrections.values.b_m[chosen.exclusion == Exclusion.NONE]
        self._b_count += np.count_nonzero(~np.isnan(b_m), axis=0)
        self._b_square_m2 += np.sum(zero_nan(b_m) ** 2, axis=0)
        if solutions.relative:
            self._fix_counts += np.bincount(solutions.relative.fix_state, minlength=len(FixState))
            self._counts["relative"] += int(np.count_nonzero(solved & solutions.relative.moves))
        if comparison is not None:
            self._add_errors(solutions, comparison)

    def _keep(self, name: str, values_m: FloatArray) -> None:
        self._values_m[name] += values_m.astype(np.float32).tobytes()

    def _add_errors(self, solutions: Solutions, comparison: Comparison) -> None:
        fix, guidance = solutions.chosen.fix, solutions.chosen.guidance
        east_m, north_m, up_m = comparison.east_north_up_m[~np.isnan(comparison.vertical_m)].T
        self.has_truth = True
        self.compared += len(up_m)
        self._keep("horizontal", np.hypot(east_m, north_m))
        self._keep("vertical", np.abs(up_m))
        vertical_m, lateral_m = np.abs(comparison.vertical_m), np.abs(comparison.lateral_m)
        hazardous = (solutions.status == Status.AVAILABLE) & (
            (vertical_m > guidance.val_m) | (lateral_m > guidance.lal_m)
        )
        self._counts["beyond_vpl"] += int(np.count_nonzero(vertical_m > fix.vertical.largest_m))
        self._counts["beyond_lpl"] += int(np.count_nonzero(lateral_m > fix.lateral.largest_m))
        self._counts["hazardously_misleading"] += int(np.count_nonzero(hazardous))

    def result(self) -> dict[str, Any]:
        errors = {
            "epochs": self.compared,
            "horizontal_m": _spread_m(self._values_m["horizontal"]),
            "vertical_m": _spread_m(self._values_m["vertical"]),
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
            "vpl_m": _spread_m(self._values_m["vpl"]),
            "lpl_m": _spread_m(self._values_m["lpl"]),
            "satellite_epochs_used": int(self.exclusion_counts[Exclusion.NONE]),
            "satellite_epochs_excluded": {label: count for label, count in excluded.items() if count},
            "fault_exclusions": dict(sorted(self._fault_exclusions.items())),
            "b_value_rms_m": [round((square_m2 / count) ** 0.5, 3) if count else None for square_m2, count in b_values],
            "errors": errors if self.has_truth else None,
        }

"""What each approach came to: its verdict, its figures at the gates, and its losses of guidance."""

import csv
import io
from dataclasses import dataclass
from typing import Any

import numpy as np

from airborne.alerts import RUNWAY_ALERTS, flag_labels
from dfgbas.judging.finding import Final
from dfgbas.judging.run import Run
from dfgbas.judging.scores import Span, accuracy, longest_run, missing_epochs, service
from dfgbas.judging.verdict import Finding, Outcome, findings, overall
from gnss_models.arrays import FloatArray
from gnss_models.frames import FOOT_M
from gnss_models.gps_time import SECOND_NS, WEEK_NS, time_text

GATES_FT = {"1000ft": 1000, "200ft": 200, "100ft": 100}
THRESHOLD = "threshold"
GATE_FIGURES = ("vertical_error_m", "vpl_m", "val_m", "lateral_error_m", "lpl_m", "lal_m")

_SHORT_FINAL_M = 200 * FOOT_M
_SHORT_FINAL_S = 15.0  # before the lowest point, if that is higher
_LONGEST_WITHOUT_TRUTH_S = 5.0  # on short final
_FURTHER_DOWN_M = 20.0
_OFF_SLOPE_DEG = 1.0  # beyond the needle's full scale
_GATE_HEIGHT_M, _GATE_LENGTH_M = 10.0, 200.0  # an epoch that is further from a gate does not stand for it
_LEVEL_ALERTS = ("vpl_over_limit", "lpl_over_limit")


@dataclass(frozen=True)
class Gate:
    """The figures of the epoch nearest to a gate; NaN where there is none."""

    is_available: bool
    figures: dict[str, float]  # by GATE_FIGURES


@dataclass(frozen=True)
class FlownApproach:
    number: int
    final: Final
    span: Span
    findings: dict[str, Finding]
    gates: dict[str, Gate]  # those that it passed
    true_crossing_height_m: float
    losses: int
    causes: list[str]  # the alerts behind any lack of guidance

    @property
    def outcome(self) -> Outcome:
        return overall(self.findings.values())


def span_of_final(run: Run, final: Final) -> Span:
    """The final's epochs, with some of any gap in the data that cuts off either end, so that it counts."""
    elapsed_s = run.elapsed_s
    epochs = np.zeros(len(elapsed_s), dtype=bool)
    epochs[final.epochs] = True
    is_cut = final.ending == "unfinished" and not run.summary.get("ended_as_planned")
    end_s = float(elapsed_s[final.last]) + _SHORT_FINAL_S * is_cut
    if final.last + 1 < len(elapsed_s) and not missing_epochs(run)[final.last]:
        end_s = float(elapsed_s[final.last])
    start_s = float(elapsed_s[final.first])
    if final.first and missing_epochs(run)[final.first - 1]:
        start_s = max(start_s - _SHORT_FINAL_S, float(elapsed_s[final.first - 1]) + run.interval_s)
    return Span([(start_s, end_s)], epochs)


def _short_final(run: Run, final: Final) -> slice:
    elapsed_s, up_m = run.elapsed_s[final.epochs], final.runway.where_m[final.epochs, 2]
    is_short = (up_m < _SHORT_FINAL_M) | (elapsed_s > elapsed_s[-1] - _SHORT_FINAL_S)
    return slice(final.first + int(is_short.argmax()), final.last + 1)


def _continuity_doubt(run: Run, final: Final) -> str | None:
    """Why the judged final may be only a part of the approach that was flown."""
    if final.off_slope_deg > _OFF_SLOPE_DEG:
        return f"Flown {final.off_slope_deg:.1f} degrees off the glide path; is its angle right?"
    if final.ending == "threshold":
        return None
    if final.last + 1 == len(run.time_ns):
        return "The data end before the threshold"
    up_m = final.runway.where_m[:, 2]
    soon = slice(final.last, np.searchsorted(run.elapsed_s, run.elapsed_s[final.last] + _SHORT_FINAL_S))
    goes_on_down = (up_m[soon] < up_m[final.last] - _FURTHER_DOWN_M).any()
    return "The descent goes on off the path; is this the right runway?" if goes_on_down else None


def _findings(run: Run, final: Final, span: Span) -> dict[str, Finding]:
    found = findings(run, final.runway.track, span)
    has_truth = run.has_truth[_short_final(run, final)]
    is_sparse = 2 * np.count_nonzero(has_truth) < len(has_truth)
    has_hole = longest_run(~has_truth) * run.interval_s > _LONGEST_WITHOUT_TRUTH_S
    if found["Integrity"].outcome == Outcome.MET and (is_sparse or has_hole):
        found["Integrity"] = Finding(Outcome.UNJUDGED, "No truth on short final", found["Integrity"].required)
    if found["Continuity"].outcome == Outcome.MET and (doubt := _continuity_doubt(run, final)):
        found["Continuity"] = Finding(Outcome.UNJUDGED, doubt, found["Continuity"].required)
    return found


def _gate_epochs(final: Final) -> dict[str, int]:
    """The epoch nearest to each gate that was passed, by the truth where there is one. A gate in a gap has none."""
    runway, found = final.runway, {}
    true_m = runway.true_m[final.epochs]
    to_go_m, _, up_m = np.where(np.isnan(true_m), runway.where_m[final.epochs], true_m).T
    for name, height_ft in GATES_FT.items():
        above_m = up_m - height_ft * FOOT_M
        if (above_m > 0).any() and (above_m <= 0).any():
            below = int((above_m <= 0).argmax())
            nearest = below - bool(below and above_m[below - 1] < -above_m[below])
            if abs(above_m[nearest]) <= _GATE_HEIGHT_M:
                found[name] = final.first + nearest
    if final.ending == "threshold" and to_go_m[-1] <= _GATE_LENGTH_M:
        found[THRESHOLD] = final.last
    return found


def _gate(final: Final, epoch: int) -> Gate:
    track = final.runway.track
    axes = (track.vertical, track.lateral)
    values = (float(each[epoch]) for axis in axes for each in (axis.error_m, axis.level_m, axis.limit_m))
    return Gate(bool(track.available[epoch]), dict(zip(GATE_FIGURES, values, strict=True)))


def _crossing_height_m(final: Final) -> float:
    """Of the true track, on the line through its two epochs nearest the threshold."""
    near_m: FloatArray = final.runway.true_m[max(final.last - 2, final.first) : final.last + 3]
    near_m = near_m[np.abs(near_m[:, 0]) < 250]
    if final.ending != "threshold" or len(near_m) < 2:
        return np.nan
    (first_to_go_m, _, first_up_m), (to_go_m, _, up_m) = near_m[np.argsort(np.abs(near_m[:, 0]))[:2]]
    if first_to_go_m == to_go_m:
        return float(first_up_m)
    return float(first_up_m - first_to_go_m * (up_m - first_up_m) / (to_go_m - first_to_go_m))


def _causes(run: Run, final: Final, span: Span) -> list[str]:
    """The alerts of the levels and of the runway are this runway's own. Every other is the same for all."""
    track, epochs = final.runway.track, final.epochs
    start_ns, end_ns = (run.time_ns[0] + round(each_s * SECOND_NS) for each_s in span.windows_s[0])
    causes = [
        each.reason
        for each in run.episodes
        if each.kind == "alert" and each.reason not in _LEVEL_ALERTS
        if each.start_ns <= end_ns and (each.end_ns is None or each.end_ns > start_ns)
    ]
    if final.runway.own_alerts is not None:
        causes = [each for each in causes if each not in flag_labels(RUNWAY_ALERTS)] + [*final.runway.own_alerts]
    for alert, axis in zip(_LEVEL_ALERTS, (track.vertical, track.lateral), strict=True):
        causes += [alert] * bool((axis.level_m[epochs] > axis.limit_m[epochs]).any())
    lacks_path = np.isnan(run.detail["to_threshold_m"][epochs]) & (run.detail["status"][epochs] == b"available")
    causes += ["approach_unavailable"] * bool(lacks_path.any())
    guidance = service(run, track, span)
    causes += ["receiver_silent"] * (guidance.epochs > int(span.epochs.sum()))
    return list(dict.fromkeys(causes)) if guidance.losses or guidance.availability < 1 else []


def judge_approach(run: Run, number: int, final: Final) -> FlownApproach:
    span = span_of_final(run, final)
    return FlownApproach(
        number=number,
        final=final,
        span=span,
        findings=_findings(run, final, span),
        gates={name: _gate(final, epoch) for name, epoch in _gate_epochs(final).items()},
        true_crossing_height_m=_crossing_height_m(final),
        losses=service(run, final.runway.track, span).losses,
        causes=_causes(run, final, span),
    )


def _metres(value_m: float | None) -> str:
    return "" if value_m is None or np.isnan(value_m) else f"{value_m:.3f}"


def _row(run: Run, approach: FlownApproach) -> dict[str, Any]:
    final, track = approach.final, approach.final.runway.track
    start_ns, end_ns = run.time_ns[[final.first, final.last]].tolist()
    errors = accuracy(run, track, approach.span)
    row = {
        "number": approach.number,
        "approach": final.runway.name,
        "verdict": approach.outcome.label,
        **{name.lower(): finding.outcome.label for name, finding in approach.findings.items()},
        "ending": final.ending,
        "start": time_text(start_ns),
        "gps_week": start_ns // WEEK_NS,
        "tow_s": f"{start_ns % WEEK_NS / SECOND_NS:.3f}",
        "duration_s": f"{(end_ns - start_ns) / SECOND_NS:.3f}",
        "available_share": f"{service(run, track, approach.span).availability:.4f}",
        "losses": approach.losses,
        "causes": " ".join(approach.causes),
        "vertical_95_m": _metres(errors.vertical_95_m),
        "lateral_95_m": _metres(errors.lateral_95_m),
        "lowest_height_m": _metres(np.nanmin(final.runway.where_m[final.epochs, 2])),
        "true_crossing_height_m": _metres(approach.true_crossing_height_m),
    }
    for name in (*GATES_FT, THRESHOLD):
        gate = approach.gates.get(name)
        row[f"at_{name}_available"] = int(gate.is_available) if gate else ""
        row |= {f"at_{name}_{key}": _metres(gate.figures[key] if gate else None) for key in GATE_FIGURES}
    return row


def approaches_csv(run: Run, approaches: list[FlownApproach]) -> bytes:
    """Needs an approach."""
    rows, text = [_row(run, each) for each in approaches], io.StringIO()
    for row in rows:
        # A name comes from the broadcast, and a spreadsheet must not take it for a formula.
        row["approach"] = "'" * row["approach"].startswith(("=", "+", "-", "@")) + row["approach"]
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()

"""The one verdict on a run, which the terminal, summary.json, the report and the table of flights all show."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfgbas.judging.approaches import FlownApproach, approaches_csv, judge_approach
from dfgbas.judging.finding import find_finals
from dfgbas.judging.hints import truth_hint
from dfgbas.judging.run import Run, Track, read_run
from dfgbas.judging.scores import Span, span_of
from dfgbas.judging.unseen import Unlogged, lost_in_flight_s, silent_s, unlogged_finals
from dfgbas.judging.verdict import REQUIREMENTS, Finding, Outcome, findings
from dfgbas.run_folder.writer import RunWriter
from dfgbas.settings.trial import Trial
from dfgbas.text.wording import counted
from gnss_models.errors import InputError

_NONE_UNLOGGED = Unlogged()


@dataclass(frozen=True)
class Judgement:
    span: Span
    span_text: str
    track: Track  # with the levels of whichever runway was being flown to
    findings: dict[str, Finding]
    approaches: list[FlownApproach]
    hint: str | None
    gaps: str | None = None  # a sentence on those between the approaches
    unlogged: Unlogged = _NONE_UNLOGGED
    runways: str | None = None  # a sentence, if the flight used another one than the selected

    def summary_fields(self) -> dict[str, Any]:
        outcomes = [each.outcome for each in _within(self.span, self.approaches)]
        return {
            "verdict": {name.lower(): each.outcome.label for name, each in self.findings.items()},
            "verdict_basis": {
                "span": self.span_text,
                **{name.lower(): each.measured for name, each in self.findings.items()},
                "approaches": {outcome.label: outcomes.count(outcome) for outcome in Outcome},
                "hint": self.hint,
                "gaps": self.gaps,
                "unlogged_approaches": self.unlogged._asdict(),
                "runways": self.runways,
            },
        }


def _approaches(count: int) -> str:
    return counted(count, "approach", "approaches")


def _within(span: Span, approaches: list[FlownApproach]) -> list[FlownApproach]:
    """The approaches whose whole final lies in the span."""
    return [each for each in approaches if span.epochs[each.final.epochs].all()]


def _as_flown(run: Run, approaches: list[FlownApproach]) -> Track:
    track = run.track
    for runway in run.runways[1:]:
        spans = [each.span.epochs for each in approaches if each.final.runway.track is runway.track]
        track = track.with_epochs_of(runway.track, np.any(spans, axis=0)) if spans else track
    return track


def _in_doubt(finding: Finding, why: str) -> Finding:
    """A requirement that was met becomes not judged. A failure stands."""
    if finding.outcome != Outcome.MET:
        return finding
    return replace(finding, outcome=Outcome.UNJUDGED, measured=why, remark="")


def _with_doubts(found: dict[str, Finding], approaches: list[FlownApproach], unseen: str | None) -> dict[str, Finding]:
    """What could not be judged on one approach is not met by the run either. `unseen` says why one may be missing."""
    if unjudged := sum(each.findings["Integrity"].outcome == Outcome.UNJUDGED for each in approaches):
        why = f"Too little guidance with truth on {_approaches(unjudged)}"
        found["Integrity"] = _in_doubt(found["Integrity"], why)
    for each in approaches:
        continuity = each.findings["Continuity"]
        if continuity.outcome == Outcome.UNJUDGED:
            found["Continuity"] = _in_doubt(found["Continuity"], f"Approach {each.number}: {continuity.measured}")
    if unseen:
        for name in ("Continuity", "Availability"):
            found[name] = _in_doubt(found[name], unseen)
    return found


def _unseen_approach(lost_s: float, unlogged: int) -> str | None:
    """Why the finals that were found may not be all that were flown."""
    if unlogged:
        return f"The truth shows {_approaches(unlogged)} that the rover's data lack"
    return f"An approach may lie in {lost_s:,.0f} s of flight with no position" if lost_s else None


def _gaps_text(unseen_s: float, outside: int) -> str | None:
    """What the verdict does not cover, because the rover has no data for it."""
    parts = [f"an approach flown in the {unseen_s:,.0f} s without data would not be seen"] if unseen_s else []
    if outside:
        parts.append(f"the truth also shows {_approaches(outside)} before the rover's first epoch or after its last")
    return "; ".join(parts) or None


def _runways_text(run: Run, approaches: list[FlownApproach]) -> str | None:
    """Only the verdict follows the aircraft from one runway to another."""
    others = dict.fromkeys(each.final.runway.name for each in approaches if each.final.runway.track is not run.track)
    if not others:
        return None
    return (
        f"approaches to {', '.join(others)} are judged by their own guidance. The status of the whole run, its alerts "
        f"and its playback are for {run.runways[0].name}, which airborne.approach selects"
    )


def judge(run: Run, start_s: float | None = None, end_s: float | None = None) -> Judgement:
    """Over the final segments if approaches were flown, unless a span is given. Needs an epoch."""
    approaches = [judge_approach(run, number, final) for number, final in enumerate(find_finals(run), start=1)]
    track, last_s = _as_flown(run, approaches), float(run.elapsed_s[-1])
    runways = _runways_text(run, approaches)
    if not approaches or (start_s, end_s) != (None, None):
        span = span_of(run, start_s, end_s)
        ((start_s, end_s),) = span.windows_s
        text = f"from {start_s:,.0f} s to {min(end_s, last_s):,.0f} s after the first epoch, of {last_s:,.0f} s in all"
        found = _with_doubts(findings(run, track, span, whole_run=True), _within(span, approaches), unseen=None)
        return Judgement(span, text, track, found, approaches, truth_hint(run), runways=runways)

    windows_s = [each.span.windows_s[0] for each in approaches]
    span = Span(windows_s, np.any([each.span.epochs for each in approaches], axis=0))
    lost_s, unlogged = lost_in_flight_s(run, span), unlogged_finals(run, span)
    unseen = _unseen_approach(lost_s, unlogged.in_gaps)
    found = _with_doubts(findings(run, track, span, whole_run=True), approaches, unseen)
    judged_s = sum(min(end_s, last_s) - start_s for start_s, end_s in windows_s)
    finals = f"the final segment{'s' * (len(approaches) > 1)} of {_approaches(len(approaches))}"
    text = f"over {finals}, {judged_s:,.0f} s of {last_s:,.0f} s in all"
    gaps = _gaps_text(lost_s + silent_s(run, span), unlogged.outside)
    return Judgement(span, text, track, found, approaches, truth_hint(run), gaps, unlogged, runways)


def _not_judged(why: str) -> dict[str, Any]:
    basis: dict[str, Any] = {"span": why, "approaches": {outcome.label: 0 for outcome in Outcome}}
    basis |= {"hint": None, "gaps": None, "unlogged_approaches": _NONE_UNLOGGED._asdict(), "runways": None}
    basis |= {name.lower(): "" for name in REQUIREMENTS}
    return {"verdict": {name.lower(): Outcome.UNJUDGED.label for name in REQUIREMENTS}, "verdict_basis": basis}


def finish_judged(writer: RunWriter, kind: str, trial: Trial, **content: Any) -> dict[str, Any]:
    """Judge what has been written, add approaches.csv and summary.json, and return the summary."""
    summary = writer.summary(kind, trial, **content)
    if not writer.figures.epochs:
        return writer.commit(summary | _not_judged("over nothing, as there is no epoch"))
    try:
        run = read_run(writer.written, summary, trial, with_modes=False)
    except InputError:
        # A full disk may have cost a live run some rows, which must not cost it its summary too.
        return writer.commit(summary | _not_judged("over nothing, as the run's files are not whole"))
    judgement = judge(replace(run, given_truth=writer.truth))
    if judgement.approaches:
        writer.write_approaches(approaches_csv(run, judgement.approaches))
    return writer.commit(summary | judgement.summary_fields())

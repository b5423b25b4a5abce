"""A run's figures against its category's requirements, in words."""

import math
from dataclasses import dataclass
from enum import Enum

from dfgbas.report.run import Run
from dfgbas.report.scores import Accuracy, Integrity, Service, accuracy, integrity, service
from dfgbas.wording import counted
from gnss_models.arrays import BoolArray
from gnss_models.categories import CATEGORIES, CONTINUITY_PERIOD_S, LEAST_AVAILABILITY, Category


class Outcome(Enum):
    MET = "Met in this run"
    FAILED = "Not met"
    UNJUDGED = "Not judged"


@dataclass(frozen=True)
class Finding:
    outcome: Outcome
    measured: str
    required: str
    remark: str = ""


def availability_text(figures: Service) -> str:
    """Rounded down, so that it never reads as more than it is."""
    return f"{figures.available * 10_000 // figures.epochs / 100:.2f}%"


def _risk(probability: float) -> str:
    return f"{probability:.0e}".replace("e-0", "e-")


def _what_it_shows(available_s: float, period_s: float) -> str:
    """No event in n trials bounds the chance by 3 / n, at 95% confidence."""
    bound = 3 * period_s / max(available_s, 1e-9)
    if bound >= 1:
        return "So short a run says nothing of the risk."
    step = 10 ** math.floor(math.log10(bound))
    return f"A run of this length shows only that the risk is under {math.ceil(bound / step) * step:.1g}."


def _accuracy(figures: Accuracy, category: Category, lacking: str, on_runway: bool) -> Finding:
    required = f"{category.vertical_95_m:g} m vertical and {category.lateral_95_m:g} m lateral, at 95%"
    if figures.vertical_95_m is None or figures.lateral_95_m is None:
        return Finding(Outcome.UNJUDGED, lacking, required)
    met = figures.vertical_95_m <= category.vertical_95_m and figures.lateral_95_m <= category.lateral_95_m
    sideways = "lateral" if on_runway else "horizontal"
    measured = f"{figures.vertical_95_m:.2f} m vertical, {figures.lateral_95_m:.2f} m {sideways}"
    remark = f"From {counted(figures.epochs, 'epoch')} with a position and truth."
    return Finding(Outcome.MET if met else Outcome.FAILED, measured, required, remark)


def _integrity(figures: Integrity, category: Category, lacking: str, judged_s: float) -> Finding:
    required = f"a risk of {_risk(category.integrity_risk)} in {category.integrity_period_s:g} s"
    if figures.worst_ratio is None:
        return Finding(Outcome.UNJUDGED, lacking, required, "A wrong position shown as safe would not be seen.")
    unseen = f" Not seen, for want of truth: {counted(figures.unjudged, 'available epoch')}." * bool(figures.unjudged)
    if figures.beyond_vpl or figures.beyond_lpl or figures.hazardous:
        measured = f"{counted(figures.beyond_vpl, 'epoch')} beyond VPL, {figures.beyond_lpl:,} beyond LPL"
        remark = f"Shown as available: {figures.misleading:,}, with {figures.hazardous:,} beyond an alert limit."
        return Finding(Outcome.FAILED, measured, required, remark + unseen)
    remark = f"At worst {figures.worst_ratio:.2f} of its level, in {counted(figures.compared, 'epoch')}.{unseen}"
    if figures.unjudged > figures.compared:
        return Finding(Outcome.UNJUDGED, "Most guidance has no truth", required, f"No error passes its level. {remark}")
    shown = _what_it_shows(judged_s, category.integrity_period_s)
    return Finding(Outcome.MET, "No error beyond its level", required, f"{remark} {shown}")


def _continuity(figures: Service, category: Category) -> Finding:
    required = f"a risk of {_risk(category.continuity_risk)} in {CONTINUITY_PERIOD_S:g} s"
    guided = f"{figures.available_s:,.0f} s of guidance"
    if figures.losses:
        remark = "Every loss counts, even one that the geometry foretold."
        return Finding(Outcome.FAILED, f"{counted(figures.losses, 'loss', 'losses')} in {guided}", required, remark)
    if figures.available_s < CONTINUITY_PERIOD_S:
        return Finding(Outcome.UNJUDGED, f"Only {guided}" if figures.available else "No guidance to lose", required)
    remark = _what_it_shows(figures.available_s, CONTINUITY_PERIOD_S)
    return Finding(Outcome.MET, f"No loss in {guided}", required, remark)


def _availability(figures: Service) -> Finding:
    outcome = Outcome.MET if figures.availability >= LEAST_AVAILABILITY else Outcome.FAILED
    remark = f"{figures.available:,} of {counted(figures.epochs, 'epoch')}."
    return Finding(outcome, availability_text(figures), f"at least {LEAST_AVAILABILITY:.0%}", remark)


def findings(run: Run, span: BoolArray) -> dict[str, Finding]:
    category, track = CATEGORIES[run.trial.category], run.track
    lacking = "No position with truth" if run.has_truth.any() else "There is no truth"
    in_span, whole = service(run, track, span), service(run, track, span | True)
    bounding = integrity(run, track)
    judged_s = whole.available_s * (1 - bounding.unjudged / max(whole.available, 1))
    return {
        "Accuracy": _accuracy(accuracy(run, track, span), category, lacking, run.path is not None),
        "Integrity": _integrity(bounding, category, lacking, judged_s),
        "Continuity": _continuity(in_span, category),
        "Availability": _availability(in_span),
    }

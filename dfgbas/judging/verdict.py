"""A run's figures against its category's requirements, in words."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum

from dfgbas.judging.run import Run, Track
from dfgbas.judging.scores import Accuracy, GuidanceScore, Integrity, Span, accuracy, integrity, service
from dfgbas.text.wording import counted
from gnss_models.categories import CATEGORIES, CONTINUITY_PERIOD_S, LEAST_AVAILABILITY, Category

REQUIREMENTS = ("Accuracy", "Integrity", "Continuity", "Availability")

_LEAST_EPOCHS = 20  # fewer have no 95th percentile
_LEAST_WITH_TRUTH = 0.5
_LONGEST_WITHOUT_TRUTH_S = 15.0  # the time over which CAT III counts its risk
_TRIFLING_SHARE = 0.1  # up to which it does not matter how the gaps in a truth lie
_TOO_FEW = "That is too few; `dfgbas report --from S --to S` can choose the span that has truth."


class Outcome(Enum):
    MET = "Met in this run"
    FAILED = "Not met"
    UNJUDGED = "Not judged"

    @property
    def label(self) -> str:
        """As files have it."""
        return {Outcome.MET: "met", Outcome.FAILED: "not_met", Outcome.UNJUDGED: "not_judged"}[self]


@dataclass(frozen=True)
class Finding:
    outcome: Outcome
    measured: str
    required: str
    remark: str = ""


def overall(found: Iterable[Finding]) -> Outcome:
    """Met only if every one is."""
    outcomes = {each.outcome for each in found}
    return next(each for each in (Outcome.FAILED, Outcome.UNJUDGED, Outcome.MET) if each in outcomes)


def availability_text(figures: GuidanceScore) -> str:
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


def _is_enough(with_truth: int, without: int, longest_without_s: float) -> bool:
    """Gaps in the truth stop a judgement only if they are many and long, or most of it."""
    total = with_truth + without
    is_scattered = longest_without_s <= _LONGEST_WITHOUT_TRUTH_S or without <= _TRIFLING_SHARE * total
    return is_scattered and with_truth >= max(_LEAST_EPOCHS, _LEAST_WITH_TRUTH * total)


def _accuracy(figures: Accuracy, category: Category, lacking: str, on_runway: bool) -> Finding:
    required = f"{category.vertical_95_m:g} m vertical and {category.lateral_95_m:g} m lateral, at 95%"
    if figures.vertical_95_m is None or figures.lateral_95_m is None:
        return Finding(Outcome.UNJUDGED, lacking, required)
    sideways = "lateral" if on_runway else "horizontal"
    measured = f"{figures.vertical_95_m:.2f} m vertical, {figures.lateral_95_m:.2f} m {sideways}"
    remark = f"From {figures.epochs:,} of {counted(figures.epochs + figures.without_truth, 'position')}."
    if figures.vertical_95_m > category.vertical_95_m or figures.lateral_95_m > category.lateral_95_m:
        return Finding(Outcome.FAILED, measured, required, remark)
    if not _is_enough(figures.epochs, figures.without_truth, figures.longest_without_s):
        return Finding(Outcome.UNJUDGED, measured, required, f"{remark} {_TOO_FEW}")
    return Finding(Outcome.MET, measured, required, remark)


def _integrity(figures: Integrity, category: Category, lacking: str, guided_s: float, interval_s: float) -> Finding:
    required = f"a risk of {_risk(category.integrity_risk)} in {category.integrity_period_s:g} s"
    if figures.worst_ratio is None:
        return Finding(Outcome.UNJUDGED, lacking, required, "A wrong position shown as safe would not be seen.")
    guided = figures.checked + figures.unchecked
    unseen = f" No truth for {figures.unchecked:,} of {counted(guided, 'available epoch')}." * bool(figures.unchecked)
    if figures.beyond_vpl or figures.beyond_lpl or figures.hazardous:
        measured = f"{counted(figures.beyond_vpl, 'epoch')} beyond VPL, {figures.beyond_lpl:,} beyond LPL"
        remark = f"Shown as available: {figures.misleading:,}, with {figures.hazardous:,} beyond an alert limit."
        return Finding(Outcome.FAILED, measured, required, remark + unseen)
    remark = (
        f"An error is at worst {figures.worst_ratio:.2f} of its level, in {counted(figures.compared, 'epoch')}.{unseen}"
    )
    if not _is_enough(figures.checked, figures.unchecked, figures.longest_unchecked * interval_s):
        return Finding(
            Outcome.UNJUDGED, "Too little guidance with truth" if guided else "No guidance", required, remark
        )
    shown = _what_it_shows(guided_s * figures.checked / guided, category.integrity_period_s)
    return Finding(Outcome.MET, "No error beyond its level", required, f"{remark} {shown}")


def _continuity(figures: GuidanceScore, category: Category) -> Finding:
    required = f"a risk of {_risk(category.continuity_risk)} in {CONTINUITY_PERIOD_S:g} s"
    guided = f"{figures.available_s:,.0f} s of guidance"
    if figures.losses:
        remark = "Every loss counts, even one that the geometry foretold."
        if figures.ends_in_loss:
            remark = (
                "One came after the last epoch. "
                "If the receiver was switched off then, leave it out with `dfgbas report --to S`."
            )
        return Finding(Outcome.FAILED, f"{counted(figures.losses, 'loss', 'losses')} in {guided}", required, remark)
    if figures.available_s < CONTINUITY_PERIOD_S:
        return Finding(Outcome.UNJUDGED, f"Only {guided}" if figures.available else "No guidance to lose", required)
    remark = _what_it_shows(figures.available_s, CONTINUITY_PERIOD_S)
    return Finding(Outcome.MET, f"No loss in {guided}", required, remark)


def _availability(figures: GuidanceScore) -> Finding:
    outcome = Outcome.MET if figures.availability >= LEAST_AVAILABILITY else Outcome.FAILED
    remark = f"{figures.available:,} of {counted(figures.epochs, 'epoch')}."
    remark += " The silence after the last is not counted." * figures.ends_in_loss
    return Finding(outcome, availability_text(figures), f"at least {LEAST_AVAILABILITY:.0%}", remark)


def findings(run: Run, track: Track, span: Span, whole_run: bool = False) -> dict[str, Finding]:
    """By REQUIREMENTS. With `whole_run`, an error outside the span counts against integrity too."""
    category = CATEGORIES[run.trial.category]
    own_risks = {"carrier": run.trial.carrier.integrity_risk, "raim": run.trial.raim.integrity_risk}
    category = replace(category, integrity_risk=own_risks.get(run.trial.mode, category.integrity_risk))
    lacking = "No position with truth" if run.has_truth.any() else "There is no truth"
    guidance = service(run, track, span)
    return {
        "Accuracy": _accuracy(accuracy(run, track, span), category, lacking, run.path is not None),
        "Integrity": _integrity(
            integrity(track, span, whole_run), category, lacking, guidance.available_s, run.interval_s
        ),
        "Continuity": _continuity(guidance, category),
        "Availability": _availability(guidance),
    }

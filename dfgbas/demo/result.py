"""The demo's last stage: the verdict of the run's summary, and where its report is."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dfgbas.text.wording import OUTCOME_WORDS, injected


@dataclass(frozen=True)
class Finding:
    name: str
    outcome: str
    measured: str
    is_failed: bool


@dataclass(frozen=True)
class Result:
    headline: str
    text: str
    findings: tuple[Finding, ...] = ()
    report: str | None = None  # a file: address


def _headline(verdict: Mapping[str, str], has_landed: bool) -> str:
    failed = [name for name, label in verdict.items() if label == "not_met"]
    unjudged = [name for name, label in verdict.items() if label == "not_judged"]
    if not has_landed:
        return "The flight ended before the threshold" + ", and integrity was not met" * ("integrity" in failed)
    if failed:
        return f"Not met on this approach: {', '.join(failed)}"
    if unjudged:
        return f"Not judged on this approach: {', '.join(unjudged)}"
    return "The approach met all four requirements"


def result_of(summary: Mapping[str, Any] | None, report: Path | None, has_landed: bool) -> Result:
    """`summary` is the airborne service's, or None if it wrote none."""
    if summary is None:
        return Result("The flight has no result", "The airborne service wrote no summary, so there is no report.")
    verdict, basis = summary["verdict"], summary["verdict_basis"]
    findings = tuple(
        Finding(name.capitalize(), OUTCOME_WORDS[label], basis[name], label == "not_met")
        for name, label in verdict.items()
    )
    text = f"The run is judged against the simulator's truth, {basis['span']}."
    text += " One flight is too short to prove the required risks."
    if faults := injected(summary):
        text += f" Injected faults: {faults}."
    address = report.absolute().as_uri() if report else None
    return Result(_headline(verdict, has_landed), text, findings, address)

"""The demo's last stage: the verdict of the run's summary, and where its report is."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dfgbas.text.wording import OUTCOME_WORDS, injected, words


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
    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    report: Path | None = None

    @property
    def report_address(self) -> str | None:
        return self.report.as_uri() if self.report else None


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


def _causes(table: Path) -> list[str]:
    """The alerts behind any lack of guidance on final approach."""
    rows = csv.DictReader(table.read_text().splitlines() if table.exists() else [])
    return [words(cause) for row in rows for cause in row["causes"].split()]


def result_of(summary: Mapping[str, Any] | None, folder: Path) -> Result:
    """`summary` is that of the airborne service's run folder, or None if the service wrote none."""
    if summary is None:
        return Result("The flight has no result", "The airborne service wrote no summary, so there is no report.")
    verdict, basis = summary["verdict"], summary["verdict_basis"]
    findings = tuple(
        Finding(name.capitalize(), OUTCOME_WORDS[label], basis[name], label == "not_met")
        for name, label in verdict.items()
    )
    text = f"The run is judged against the simulator's truth, {basis['span']}."
    text += " One flight is too short to prove the required risks."
    has_landed = bool(summary.get("ended_as_planned"))
    notes = []
    if has_landed and (causes := _causes(folder / "approaches.csv")):
        notes.append(f"Alerts on final approach: {', '.join(causes)}.")
    if faults := injected(summary):
        notes.append(f"Injected faults: {faults}.")
    return Result(_headline(verdict, has_landed), text, tuple(notes), findings, folder.absolute() / "report.html")

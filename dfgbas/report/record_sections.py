"""The report's parts that set down what happened, and with which settings."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from dfgbas.judging.run import Run
from dfgbas.pages.markup import Markup, number, table, tag
from dfgbas.report.history_plots import timeline
from dfgbas.settings.trial import Trial
from dfgbas.text.wording import counted, injected, sentence, share, words
from gnss_models.gps_time import SECOND_NS, time_text

_ALERT_ROWS = 200


def cautions(run: Run) -> list[Markup]:
    """What a reader must know before trusting any figure."""
    summary = run.summary
    notes = [("The run failed: ", summary.get("failure")), ("Injected faults: ", injected(summary))]
    notes += [("Warning: ", warning) for warning in summary["warnings"]]
    notes += [("Hint: ", hint) for hint in summary.get("hints", ())]
    return [tag("p", tag("b", label), sentence(text), class_="caution") for label, text in notes if text]


def monitor_tables(run: Run) -> list[Markup]:
    figures, rows = run.summary["figures"], []
    for name, counts in figures["receivers"].items():
        shares = [
            f"{counts[part]:,} ({share(counts[part], counts[whole])})" if counts[whole] else "not tested"
            for part, whole in (("iono_flagged", "iono_tested"), ("fault_excluded", "fault_tested"))
        ]
        shares[1] = shares[1] if run.trial.monitors.enabled else "monitors off"
        rows.append(
            (
                name,
                f"{counts['fault_tested']:,}",
                *shares,
                f"{counts['unflagged_slips']:,}",
                f"{counts['clock_steps']:,}",
            )
        )
    header = ("Receiver", "Satellite-epochs", "Ionosphere flags", "Fault exclusions", "Unflagged slips", "Clock steps")
    parts = [table(header, rows, class_="figures")]
    raised = Counter((each.reason, each.source == "airborne") for each in run.episodes if each.kind == "exclusion")
    excluded = figures.get("satellite_epochs_excluded", {})
    if reasons := sorted({reason for reason, _ in raised} | set(excluded)):
        total = sum(excluded.values()) + figures.get("satellite_epochs_used", 0)
        cells = [
            (
                words(r),
                f"{raised[r, False]:,}",
                f"{raised[r, True]:,}",
                share(excluded.get(r, 0), total) if total else number(None),
            )
            for r in reasons
        ]
        header_reasons = ("Exclusion", "Times on the ground", "Times in the air", "Of the aircraft's satellite-epochs")
        parts.append(table(header_reasons, cells, class_="figures"))
    if refused := figures.get("refused_messages"):
        parts.append(
            tag("p", "Refused messages: ", ", ".join(f"{count:,} {cause}" for cause, count in refused.items()), ".")
        )
    return parts


def alerts(run: Run) -> list[Markup]:
    raised = [each for each in run.episodes if each.kind == "alert"]
    parts = [timeline(run)] if run.episodes else []
    if not raised:
        return [*parts, tag("p", "No alert was raised.")]
    rows = [
        (
            time_text(each.start_ns),
            words(each.reason),
            "to the end" if each.end_ns is None else f"{(each.end_ns - each.start_ns) / SECOND_NS:,.1f} s",
            *(number(None) if value is None else f"{value:g}" for value in (each.value, each.threshold)),
        )
        for each in raised[:_ALERT_ROWS]
    ]
    parts.append(table(("Raised, GPS time", "Alert", "Lasted", "Value", "Threshold"), rows, id="alert-table"))
    more = f"{counted(len(raised) - _ALERT_ROWS, 'later alert')} are in the timeline and in alerts.jsonl."
    return parts + [tag("p", more)] * (len(raised) > _ALERT_ROWS)


def flat_settings(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each key that has a value, by its dotted name, with that value as text."""
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from flat_settings(value, f"{prefix}{key}.")
        elif isinstance(value, list | tuple) and value and isinstance(value[0], dict):
            yield from flat_settings({str(place): each for place, each in enumerate(value, start=1)}, f"{prefix}{key}.")
        elif value is not None and value != [] and value != ():
            yield prefix + key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def settings(run: Run, truth: Mapping[str, Any] | None) -> list[Markup]:
    """`truth` describes one that took the place of the run's own."""
    summary, parts = run.summary, []
    inputs = [each for each in summary.get("inputs", ()) if not (truth and each["role"] == "truth")] + [truth] * bool(
        truth
    )
    if inputs:
        cells = [(each["role"], each["path"] or "a Dataset", tag("code", each["sha256"] or "")) for each in inputs]
        parts += [tag("h3", "Inputs"), table(("Role", "File", "SHA-256"), cells, id="inputs", class_="wraps")]
    used, defaults = dict(flat_settings(summary["settings"])), dict(flat_settings(Trial().on_record()))
    # Block size changes no result, and so no report.
    used.pop("replay.block_epochs", None)
    facts = {key: summary.get(key) for key in ("reference_ecef_m", "second_frequency", "faults")}
    chosen = {key: text for key, text in used.items() if defaults.get(key) != text} | dict(flat_settings(facts))
    parts += [tag("h3", "Particular to this run"), table(("Key", "Value"), chosen.items(), class_="wraps")]
    everything = table(("Key", "Value"), used.items(), class_="wraps")
    return [*parts, tag("details", tag("summary", "Every setting"), everything)]

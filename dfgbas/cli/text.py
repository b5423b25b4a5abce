"""Results as text for a person."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dfgbas.file_tools.starter_files import TRIAL_FILE, StarterFiles
from dfgbas.text.not_covered import not_covered
from dfgbas.text.wording import (
    OUTCOME_WORDS,
    approach_tally,
    count_list,
    counted,
    injected,
    run_title,
    runway_lines,
    share,
)
from gnss_models.constellations import either_of
from ground_station.monitors.likely_mistakes import offset_text

_LABEL_WIDTH = 18
_GAPS_SHOWN = 5


def _table(title: str, rows: Mapping[str, str | Sequence[str]]) -> str:
    """A row that is a list gets a line for each item. An empty row is left out."""
    lines = [title]
    for label, texts in rows.items():
        for place, text in enumerate([texts] if isinstance(texts, str) else texts):
            first, indent = f"  {'' if place else label:<{_LABEL_WIDTH}}", " " * (2 + _LABEL_WIDTH)
            # A file's own text must not drive the terminal.
            printable = "".join(character if character.isprintable() else "?" for character in text)
            lines += textwrap.wrap(
                printable, 110, initial_indent=first, subsequent_indent=indent, break_long_words=False
            )
    return "\n".join(lines)


def _accuracy_rows(errors: Mapping[str, Any] | None) -> dict[str, str]:
    if not errors or not errors["epochs"]:
        return {"Errors": "not judged: there is no truth; `dfgbas report --truth` takes one"}
    horizontal, vertical = errors["horizontal_m"], errors["vertical_m"]
    beyond = [errors[name] for name in ("beyond_vpl", "beyond_lpl", "hazardously_misleading")]
    failed = "FAILED: {:,} epochs beyond VPL, {:,} beyond LPL, {:,} shown as available beyond an alert limit"
    return {
        "Errors, 95%": f"horizontal {horizontal['p95']:.2f} m, vertical {vertical['p95']:.2f} m "
        f"(largest {horizontal['max']:.2f} m and {vertical['max']:.2f} m)",
        "Errors and levels": failed.format(*beyond)
        if any(beyond)
        else f"no error beyond its protection level in the {errors['epochs']:,} epochs with truth",
    }


def _survey_rows(station: Mapping[str, Any] | None) -> list[str]:
    antennas = station["antennas"] if station else {}
    return [
        f"{name} measures itself {offset_text(np.array(each['offset_enu_m']))} of its typed position"
        for name, each in antennas.items()
        if each["offset_enu_m"]
    ]


def _verdict_rows(judged: Mapping[str, Any]) -> dict[str, str | Sequence[str]]:
    basis = judged["verdict_basis"]
    outcomes = [f"{name}: {OUTCOME_WORDS[label].lower()} ({basis[name]})" for name, label in judged["verdict"].items()]
    return {
        "Verdict": [basis["span"], *outcomes],
        "Approaches flown": approach_tally(basis["approaches"]),
        "Runways": basis["runways"] or "",
        "Gaps": basis["gaps"] or "",
        "Check the truth": basis["hint"] or "",
    }


def verdict_text(title: str, judged: Mapping[str, Any]) -> str:
    return _table(title, _verdict_rows(judged)) if judged else title


def _folder_rows(out: Path) -> dict[str, str]:
    page = out / "report.html"
    return {
        "Run folder": str(out),
        "Report": str(page) if page.exists() else f"none yet; make it with: dfgbas report {out}",
    }


def summary_text(summary: Mapping[str, Any], out: Path) -> str:
    figures = summary["figures"]
    if not figures["epochs"]:
        return f"The receiver gave no epoch. What it sent is recorded in {out}."
    levels, receivers = {"VPL": figures["vpl_m"], "LPL": figures["lpl_m"]}, figures["receivers"]
    flagged = {name: share(r["iono_flagged"], r["iono_tested"]) for name, r in receivers.items() if r["iono_flagged"]}
    tested = any(each["iono_tested"] for each in receivers.values())
    rows: dict[str, str | Sequence[str]] = {
        "Epochs": f"{figures['epochs']:,}, from {figures['first_epoch']} to {figures['last_epoch']} GPS time",
        "End of the data": "as planned, so the silence after it is no loss" if summary.get("ended_as_planned") else "",
        "Status, whole run": count_list(figures["status"], figures["epochs"]),
        "Alerts, in epochs": count_list(figures["alerts"]) or "none",
        "Smoothing": ""
        if {"carrier", "raim"} & set(figures["mode"])
        else count_list(figures["mode"], sum(figures["mode"].values())),
        "Ambiguities": count_list(figures["fix"], sum(figures["fix"].values())),
        **{name: f"median {m['median']:.2f} m, 95% {m['p95']:.2f} m" for name, m in levels.items() if m},
        **_accuracy_rows(figures["errors"]),
        "Ionosphere flags": ", ".join(f"{name} {share}" for name, share in flagged.items()) + " of satellite-epochs"
        if flagged
        else "none" * tested,
        "B-values, RMS": ", ".join(f"{rms_m:.2f} m" for rms_m in figures["b_value_rms_m"] if rms_m is not None),
        "Survey": _survey_rows(summary.get("station")),
        "Injected": injected(summary),
        "Fault exclusions": count_list(figures["fault_exclusions"]),
        "Refused messages": count_list(figures["refused_messages"]),
        "Approach": runway_lines(summary),
        "Truth": summary.get("truth_notes", ()),
        **_verdict_rows(summary),
        "Not covered": not_covered(summary),
        "Hint": summary.get("hints", ()),
        **_folder_rows(out),
    }
    return _table(run_title(summary), rows)


def _reference_row(name: str, health: Mapping[str, Any]) -> str:
    facts = [counted(health["epochs"], "epoch")]
    if health["late_frames"]:
        facts.append(f"too late for {counted(health['late_frames'], 'broadcast')}")
    if health["damaged_frames"]:
        facts.append(counted(health["damaged_frames"], "damaged frame"))
    if health.get("exclusion"):
        facts.append(f"excluded: {health['exclusion_cause']}")
    return f"{name}: {', '.join(facts)}"


def ground_summary_text(summary: Mapping[str, Any], out: Path) -> str:
    """What the ground service prints when it ends."""
    figures = summary["figures"]
    rows: dict[str, str | Sequence[str]] = {
        "Receivers": [_reference_row(name, health) for name, health in figures["receivers"].items()],
        "Broadcast": counted(figures["frames_sent"], "frame") if figures["frames_sent"] else "nothing",
        "Not published": f"{counted(dropped, 'message')} of any kind, as the broker was away or slow"
        if (dropped := figures["dropped_publications"])
        else "",
        "Survey": _survey_rows(summary["station"]),
        "Injected": injected(summary),
        "Warnings": summary["warnings"],
        "Not covered": not_covered(summary),
        **_folder_rows(out),
    }
    return _table(run_title(summary), rows)


def starter_text(files: StarterFiles, folder: Path) -> str:
    """What `init` has done, and what to do next."""
    examples = [name for name in files.written if name != TRIAL_FILE]
    written = [str(TRIAL_FILE)] if TRIAL_FILE in files.written else []
    written += [counted(len(examples), "example")] if examples else []
    lines = [f"Wrote {' and '.join(written)} in {folder}." if written else f"{folder} has every file already."]
    if files.kept:
        lines.append("These differ from this release's, and are left as they are. To get one afresh, move it away:")
        lines += [f"  {folder / name}" for name in files.kept]
    lines += ["", "To replay a simulated flight, and get runs/first/report.html:"]
    if folder.resolve() != Path.cwd():
        lines.append(f'  cd "{folder}"' if " " in str(folder) else f"  cd {folder}")
    lines += [
        "  dfgbas simulate examples/approach.toml --out flight",
        "  dfgbas replay --config flight/trial.toml --out runs/first",
        "",
        f"For your own data or receivers, fill in {TRIAL_FILE}, and give it as --config. Its comments say how.",
    ]
    return "\n".join(lines)


def inspection_text(found: Mapping[str, Any]) -> str:
    if "signals" not in found:
        rows = {
            "Ephemerides": count_list(found["ephemerides"]) or f"none for {either_of()}",
            "Reference times": f"{found['first_toe']} to {found['last_toe']} GPS time" if found["first_toe"] else "",
            "Satellites": " ".join(found["satellites"]),
            "Unhealthy": " ".join(found["unhealthy"]),
            "Other records": f"{found['other_records']:,}",
        }
    else:
        gaps = [f"{gap['length_s']:g} s after {gap['after']}" for gap in found["gaps"]]
        more = [f"and {len(gaps) - _GAPS_SHOWN} more"] * (len(gaps) > _GAPS_SHOWN)
        marker, antenna = (
            ",".join(f"{axis_m:.4f}" for axis_m in found[key] or ())
            for key in ("header_position_m", "antenna_position_m")
        )
        span = f", from {found['first_epoch']} to {found['last_epoch']} GPS time" if found["epochs"] else ""
        rows = {
            "Marker": found["marker"],
            "Receiver": found["receiver"],
            "Header position": marker,
            "Antenna position": antenna * (antenna != marker),
            "Epochs": f"{found['epochs']:,}{span}",
            "Interval": f"{found['interval_s']:g} s" if found["interval_s"] else "",
            "Gaps": ", ".join(gaps[:_GAPS_SHOWN] + more) or "none",
            "Satellites": " ".join(found["satellites"]),
            "Ephemerides": count_list(found["ephemerides"]),
            **{f"{system} signals": " ".join(counts) for system, counts in found["signals"].items()},
        }
    return _table(f"{found['file']}: {found['format']}", rows)

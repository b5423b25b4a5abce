"""The report's title, and the order of its parts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dfgbas.judging.judgement import Judgement
from dfgbas.judging.run import Run
from dfgbas.pages.document import document
from dfgbas.pages.markup import Markup, tag
from dfgbas.report import flight_sections, record_sections
from dfgbas.report.approach_section import approach_section
from dfgbas.report.broadcast_section import broadcast_section
from dfgbas.report.history_plots import TimePlots
from dfgbas.report.sky import read_sky
from dfgbas.report.station_section import station_section
from dfgbas.text.wording import run_title
from gnss_models.gps_time import time_text


def _sections(
    run: Run, judgement: Judgement | None, truth: Mapping[str, Any] | None, site: list[Markup]
) -> dict[str, list[Markup]]:
    sections, monitors = {}, record_sections.monitor_tables(run)
    if judgement:
        span = judgement.span
        history, sky = TimePlots(run), read_sky(run)
        monitors += history.monitors(sky)
        sections = {
            "Verdict": flight_sections.verdict(run, judgement),
            **({"Approaches": approach_section(run, judgement.approaches)} if run.path else {}),
            "Stanford diagrams": flight_sections.stanford(run),
            "Errors and levels": flight_sections.over_time(run, history),
            "Histograms": flight_sections.histograms(run, span),
            "Modes": flight_sections.modes(run, span, history),
            "Track": flight_sections.track(run),
            "Sky": flight_sections.sky(sky),
            "Signals": history.signals(sky),
        }
    if run.summary.get("broadcast"):
        sections["Broadcast"] = broadcast_section(run.summary)
    if station := run.summary.get("station"):
        sections["Antennas"] = station_section(station)
    return sections | {
        "Monitors": monitors,
        "Alerts": record_sections.alerts(run),
        "Site approval": site,
        "Settings": record_sections.settings(run, truth),
    }


def report_name(run: Run) -> str:
    rover = next((each["path"] for each in run.summary.get("inputs", ()) if each["role"] == "rover"), None)
    aircraft = run.trial.live.aircraft if run.summary["kind"] == "airborne" else rover and Path(rover).name
    station = run.trial.ground.name or f"station {run.trial.ground.station_id}"
    if aircraft and run.trial.mode == "raim":
        return f"{aircraft}, checked by itself"
    return f"{aircraft} at {station}" if aircraft else station


def report_html(run: Run, judgement: Judgement | None, truth: Mapping[str, Any] | None, site: list[Markup]) -> str:
    sections = _sections(run, judgement, truth, site)
    title = f"{'Site' if run.summary['kind'] == 'ground' else 'Flight-test'} report: {report_name(run)}"
    times = [time_text(time_ns)[:19] for time_ns in run.time_ns[[0, -1]].tolist()] if len(run.time_ns) else []
    about = run_title(run.summary) + (f". {' to '.join(times)} GPS time." if times else ".")
    if not times and run.summary["kind"] != "ground":
        about += " The receiver gave no epoch, so nothing is judged."
    credit = f"The run was by dfgbas {run.summary['software']['version']}."
    return document(title, [tag("p", about), *record_sections.cautions(run)], sections, credit)

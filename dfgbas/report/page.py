"""The report as one page that needs no other file and no network."""

import base64
import hashlib
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from dfgbas import __version__
from dfgbas.report import flight_sections, record_sections
from dfgbas.report.history_plots import History
from dfgbas.report.markup import Markup, tag
from dfgbas.report.run import Run
from dfgbas.report.scores import Span
from dfgbas.report.site_section import site_section
from dfgbas.report.sky import read_sky
from dfgbas.wording import run_title
from gnss_models.gps_time import time_text

_HERE = Path(__file__).parent


def _plotly_js() -> str:
    """Found without importing the package, which is slow."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise OSError("the report needs the plotly package; install it, or pass --no-report")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def _sections(run: Run, span: Span, truth: Mapping[str, Any] | None) -> dict[str, list[Markup]]:
    sections, monitors = {}, record_sections.monitor_tables(run)
    if len(run.time_ns):
        history, sky = History(run), read_sky(run)
        monitors += history.monitors(sky)
        sections = {
            "Verdict": flight_sections.verdict(run, span),
            "Stanford diagrams": flight_sections.stanford(run),
            "Errors and levels": flight_sections.over_time(run, history),
            "Histograms": flight_sections.histograms(run, span),
            "Modes": flight_sections.modes(run, span, history),
            "Track": flight_sections.track(run),
            "Sky": flight_sections.sky(sky),
        }
    return sections | {
        "Monitors": monitors,
        "Alerts": record_sections.alerts(run),
        "Site approval": site_section(run),
        "Settings": record_sections.settings(run, truth),
    }


def report_name(run: Run) -> str:
    rover = next((each["path"] for each in run.summary.get("inputs", ()) if each["role"] == "rover"), None)
    aircraft = run.trial.live.aircraft if run.summary["kind"] == "airborne" else rover and Path(rover).name
    station = run.trial.ground.name or f"station {run.trial.ground.station_id}"
    return f"{aircraft} at {station}" if aircraft else station


def _policy(scripts: list[str]) -> Markup:
    """The browser then runs these scripts alone, and fetches nothing."""
    hashes = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    allowed = " ".join(f"'sha256-{each}'" for each in hashes)
    rules = f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; img-src data: blob:"
    return Markup(f'<meta http-equiv="Content-Security-Policy" content="{rules}">')


def report_html(run: Run, span: Span, truth: Mapping[str, Any] | None) -> str:
    sections = _sections(run, span, truth)
    anchors = {title: f"part-{title.lower().replace(' ', '-')}" for title in sections}
    title = f"{'Site' if run.summary['kind'] == 'ground' else 'Flight-test'} report: {report_name(run)}"
    times = [time_text(time_ns)[:19] for time_ns in run.time_ns[[0, -1]].tolist()] if len(run.time_ns) else []
    about = run_title(run.summary) + (f". {' to '.join(times)} GPS time." if times else ".")
    if not times and run.summary["kind"] != "ground":
        about += " The receiver gave no epoch, so nothing is judged."
    scripts = [_plotly_js(), (_HERE / "report.js").read_text(encoding="utf-8")]
    head = tag(
        "head",
        Markup('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        _policy(scripts),
        Markup('<link rel="icon" href="data:,">'),
        tag("title", title),
        tag("style", Markup((_HERE / "report.css").read_text(encoding="utf-8"))),
    )
    made = f"Run by dfgbas {run.summary['software']['version']}; report by dfgbas {__version__}."
    body = tag(
        "body",
        tag("header", tag("h1", title), tag("p", about), *record_sections.cautions(run)),
        tag("nav", *(tag("a", name, href=f"#{anchor}") for name, anchor in anchors.items())),
        tag("main", *(tag("section", tag("h2", name), *parts, id=anchors[name]) for name, parts in sections.items())),
        tag("footer", f"{made} It is a research and test tool, and is not certified for navigation."),
        *(tag("script", Markup(script)) for script in scripts),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"

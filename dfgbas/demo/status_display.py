"""The demo in a terminal: a few lines for each stage, and below them a panel that redraws if the terminal can."""

import contextlib
import sys
import textwrap
import time
from collections.abc import Mapping, Sequence
from typing import Any, Self

from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from dfgbas.demo.result import Result
from dfgbas.demo.stages import Stage

_STYLES = {
    "AVAILABLE": "bold black on green",
    "ALERT": "bold white on red",
    "STALE": "bold reverse",
    "NO GUIDANCE YET": "bold black on yellow",
    "ENDED": "bold white on blue",
}
_PHASE_WORDS = {"starting": "NO GUIDANCE YET", "ended": "ENDED"}
_NO_AIRCRAFT = {"state": "stale", "reason": "No aircraft has been heard", "solution": None}
_STALE_S = 2.0
_WIDEST = 110
_INDENT = " " * 10


def _details(solution: Mapping[str, Any]) -> dict[str, str]:
    if solution.get("vpl_m") is None:
        return {}
    rows = {
        "Smoothing": "{mode}, {n_sats} satellites, {n_receivers} reference receivers",
        "VPL / limit": "{vpl_m:5.1f} / {val_m:4.1f} m",
        "LPL / limit": "{lpl_m:5.1f} / {lal_m:4.1f} m",
    }
    if solution["correction_age_s"] is not None:
        rows["Corrections"] = "{correction_age_s:5.1f} s old"
    if solution["vertical_deviation_m"] is not None:
        rows["To threshold"] = "{to_threshold_m:,.0f} m"
        left_m, up_m = solution["lateral_deviation_m"] or 0.0, solution["vertical_deviation_m"]
        side, level = "left" if left_m > 0 else "right", "high" if up_m > 0 else "low"
        rows["Off the path"] = f"{abs(left_m):,.1f} m {side}, {abs(up_m):,.1f} m {level}"
    if solution["vertical_error_m"] is not None:
        rows["Height error"] = "{vertical_error_m:+5.2f} m"
    return {label: text.format(**solution) for label, text in rows.items()}


class StatusDisplay:
    """A terminal that has been closed must not cost the run its report, so a failure to write is ignored."""

    def __init__(self) -> None:
        self._status = _PHASE_WORDS["starting"]
        self._solution: Mapping[str, Any] = {}
        self._shown_s = time.monotonic()
        self._printed_news: set[str] = set()  # since the status last changed
        self._explained: set[str] = set()  # titles of stages
        self._printed_notes: tuple[str, ...] = ()
        self._live = Live(get_renderable=self._panel, refresh_per_second=5, transient=True)

    def __enter__(self) -> Self:
        if sys.stdout.isatty():
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):
            self._live.stop()

    def say(self, text: str | Text) -> None:
        """Print without wrapping, so that a path stays whole."""
        with contextlib.suppress(OSError):
            self._live.console.print(text, highlight=False, markup=False, emoji=False, soft_wrap=True)

    def _paragraph(self, text: str, margin: str = "") -> None:
        width = min(self._live.console.width, _WIDEST)
        lines = textwrap.wrap(text, max(width - len(_INDENT), 20), break_long_words=False, break_on_hyphens=False)
        self.say(margin.ljust(len(_INDENT)) + f"\n{_INDENT}".join(lines))

    def print_result(self, result: Result, notes: Sequence[str]) -> None:
        self.say(Text(f"{result.headline}.", "bold"))
        for note in notes:
            self.say(note)
        self.say(f"Open the report: {result.report_address}" if result.report else result.text)

    def show(self, board: Mapping[str, Any], stage: Stage) -> None:
        """Take the monitor's view, and print what is new in it."""
        aircraft: Mapping[str, Any] = next(iter(board["aircraft"]), _NO_AIRCRAFT)
        solution = aircraft["solution"] or {}
        status = _PHASE_WORDS.get(board["phase"], aircraft["state"].upper())
        if status != self._status:
            self._printed_news.clear()
        self._status = status
        self._solution = {} if aircraft["state"] == "stale" else solution
        self._shown_s = time.monotonic()

        clock = (solution.get("time") or "")[11:19]
        if status in ("ALERT", "STALE"):
            # Alerts come and go within one loss of guidance. Each is printed once for that loss.
            news = {status, *solution.get("alerts", ())}
            if not news <= self._printed_news:
                self._print_status(clock, aircraft["reason"])
            self._printed_news |= news
        elif self._printed_news != {stage.title}:
            self._print_status(clock, stage.title)
            self._printed_news = {stage.title}
        self._explain(stage, clock)

    def _print_status(self, clock: str, words: str) -> None:
        badge = (self._status, _STYLES[self._status])
        self.say(Text.assemble(clock.ljust(len(_INDENT)), badge, "  ", (words, "bold")))

    def _explain(self, stage: Stage, clock: str) -> None:
        """Print a stage's text the first time that the stage comes, and each note when it appears."""
        if stage.title not in self._explained:
            self._explained.add(stage.title)
            self._paragraph(stage.text)
        for note in stage.notes:
            if note not in self._printed_notes:
                self._paragraph(note, clock)
        self._printed_notes = stage.notes

    def _panel(self) -> Panel:
        """Drawn in a thread of its own, which goes on if the demo's loop stalls."""
        is_fresh = time.monotonic() - self._shown_s <= _STALE_S
        status, solution = (self._status, self._solution) if is_fresh else ("STALE", {})
        table = Table.grid(padding=(0, 2))
        table.add_row("Guidance", Text(f" {status} ", style=_STYLES[status]))
        if solution:
            for label, text in {"GPS time": solution["time"] or "", **_details(solution)}.items():
                table.add_row(label, text)
        return Panel(table, title="dfgbas demo", subtitle="Ctrl-C ends it", width=76)

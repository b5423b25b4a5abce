"""The latest solution in a terminal: a panel that redraws, or plain lines where there is no terminal."""

import json
import sys
import time
from collections.abc import Mapping
from typing import Any, Self

from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

_STYLES = {"available": "bold black on green", "alert": "bold white on red", "no_solution": "bold white on red"}
_STALE_S = 2.0


def _headline(solution: Mapping[str, Any]) -> str:
    reasons = ", ".join(alert.replace("_", " ") for alert in solution["alerts"])
    return solution["status"].replace("_", " ").upper() + (f": {reasons}" if reasons else "")


def _details(solution: Mapping[str, Any]) -> dict[str, str]:
    if solution.get("vpl_m") is None:
        return {}
    rows = {
        "Smoothing": "{mode}, {n_sats} satellites, {n_receivers} reference receivers",
        "VPL / limit": "{vpl_m:5.1f} / {val_m:4.1f} m",
        "LPL / limit": "{lpl_m:5.1f} / {lal_m:4.1f} m",
        "Corrections": "{correction_age_s:5.1f} s old",
    }
    if solution["vertical_deviation_m"] is not None:
        rows["To threshold"] = "{to_threshold_m:,.0f} m"
        left_m, up_m = solution["lateral_deviation_m"] or 0.0, solution["vertical_deviation_m"]
        side, level = "left" if left_m > 0 else "right", "high" if up_m > 0 else "low"
        rows["Off the path"] = f"{abs(left_m):,.1f} m {side}, {abs(up_m):,.1f} m {level}"
    if solution["up_error_m"] is not None:
        rows["Height error"] = "{up_error_m:+5.2f} m"
    return {label: text.format(**solution) for label, text in rows.items()}


class StatusDisplay:
    def __init__(self, title: str) -> None:
        self._title, self._solution, self._heard_s, self._line = title, dict[str, Any](), 0.0, ""
        self._live = Live(get_renderable=self._panel, refresh_per_second=5, transient=True)

    def __enter__(self) -> Self:
        if sys.stdout.isatty():
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def on_solution(self, payload: bytes) -> None:
        solution = self._solution = json.loads(payload)
        self._heard_s = time.monotonic()
        line = _headline(solution) + (f", on {solution['mode']}" if solution.get("vpl_m") else "")
        if line != self._line and solution["time"]:
            self._live.console.print(f"{solution['time'][11:21]:<10}  {line}", highlight=False, markup=False)
        self._line = line

    def _panel(self) -> Panel:
        solution, table = self._solution, Table.grid(padding=(0, 2))
        if time.monotonic() - self._heard_s > _STALE_S or not solution:
            table.add_row("Guidance", Text(" NO DATA ", style="bold reverse"))
        else:
            table.add_row("Guidance", Text(f" {_headline(solution)} ", style=_STYLES[solution["status"]]))
            for label, text in {"GPS time": solution["time"] or "", **_details(solution)}.items():
                table.add_row(label, text)
        return Panel(table, title=self._title, subtitle="Ctrl-C ends it", width=76)

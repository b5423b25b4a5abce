"""Writes a run folder block by block."""

import json
import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from airborne.alerts import Status
from airborne.core import Solutions
from dfgbas.run_folder.pos_format import DGPS, FIXED, SINGLE, TRUTH_HEADER, pos_header, pos_rows
from dfgbas.run_folder.tables import Columns, satellite_columns, solution_columns
from dfgbas.staging import StagedFiles
from dfgbas.truth import Comparison
from gnss_models.arrays import zero_nan
from gnss_models.gps_time import SECOND_NS, WEEK_NS, time_text
from messages.framing import TimedBlocks
from messages.log_format import LOG_HEADER, log_records
from receiver.events import Event
from receiver.text_columns import join_rows

RUN_FORMAT = 1

_FILES = ("solution.csv", "satellites.csv", "alerts.jsonl", "messages.log", "solution.pos", "truth.pos", "summary.json")
_SOLUTION_POS_HEADER = pos_header("Q is 4 where guidance is available and 5 under an alert")


def _event_line(event: Event) -> str:
    value, threshold = (float(f"{x:.6g}") if math.isfinite(x) else None for x in (event.value, event.threshold))
    week, tow_ns = divmod(event.time_ns, WEEK_NS)
    when = {"time": time_text(event.time_ns), "gps_week": week, "tow_s": round(tow_ns / SECOND_NS, 3)}
    what = {name: getattr(event, name) for name in ("source", "kind", "state", "reason", "satellite", "mode")}
    return json.dumps({**when, **what, "value": value, "threshold": threshold}) + "\n"


class RunWriter(StagedFiles):
    def __init__(self, folder: Path, overwrite: bool, inputs: Collection[Path]) -> None:
        super().__init__(folder, _FILES, overwrite, inputs)

    def write_messages(self, messages: TimedBlocks) -> None:
        self.write("messages.log", log_records(messages), LOG_HEADER)

    def write_events(self, events: list[Event]) -> None:
        in_order = sorted(events, key=lambda event: event.time_ns)
        self.write("alerts.jsonl", "".join(map(_event_line, in_order)).encode())

    def _write_table(self, name: str, columns: Columns) -> None:
        self.write(name, join_rows(list(columns.values()), ","), ",".join(columns).encode() + b"\n")

    def write_solutions(self, solutions: Solutions, comparison: Comparison | None) -> None:
        self._write_table("solution.csv", solution_columns(solutions, comparison))
        self._write_table("satellites.csv", satellite_columns(solutions))
        fix = solutions.chosen.fix
        true_time_ns = solutions.time_ns - (zero_nan(fix.clock_offset_s) * SECOND_NS).astype(np.int64)
        quality = np.where(solutions.status == Status.AVAILABLE, DGPS, SINGLE)
        self.write(
            "solution.pos", pos_rows(true_time_ns, fix.position_m, quality, fix.satellites), _SOLUTION_POS_HEADER
        )
        if comparison is not None:
            self.write("truth.pos", pos_rows(solutions.time_ns, comparison.true_m, FIXED, 0), TRUTH_HEADER)

    def finish(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Returns the summary as it reads back from the file."""
        text = json.dumps(summary, indent=2, default=str, allow_nan=False) + "\n"
        self.write("summary.json", text.encode())
        self.commit()
        return json.loads(text)

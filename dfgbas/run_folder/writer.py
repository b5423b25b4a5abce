"""Writes a run folder block by block."""

import json
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from airborne.alerts import RUNWAY_ALERTS, Status, flag_labels
from airborne.solutions import Solutions
from dfgbas.run_folder.approach_use import ApproachUse
from dfgbas.run_folder.channel_table import ChannelSampler
from dfgbas.run_folder.figures import Figures
from dfgbas.run_folder.mode_table import mode_columns, runway_key
from dfgbas.run_folder.satellite_table import satellite_columns
from dfgbas.run_folder.solution_table import as_columns, solution_fields
from dfgbas.run_folder.staging import StagedFiles
from dfgbas.settings.trial import Trial
from dfgbas.text.not_covered import not_covered
from dfgbas.truth.pos_format import DGPS, FIXED, SINGLE, TRUTH_HEADER, pos_header, pos_rows
from dfgbas.truth.track import Truth
from dfgbas.version import __version__
from gnss_models.arrays import zero_nan
from gnss_models.errors import InputError
from gnss_models.gps_time import SECOND_NS, WEEK_NS, time_text
from gnss_models.input_limits import LINE
from gnss_models.runway import ApproachPath
from messages.framing import TimedBlocks
from messages.log_format import LOG_HEADER, log_records
from messages.station import Approach
from receiver.events import Event
from receiver.formats.files import open_file
from receiver.formats.text_columns import TextColumn, join_rows
from receiver.monitors.channels import Channels
from receiver.tracking.pairing import Pairing, pair_label

RUN_FORMAT = 1
SOFTWARE = {"name": "dfgbas", "version": __version__}
REPORT_FILES = ("report.html", "track.kml", "site.toml")
SITE_HEADING = "# The noise that was measured at this site"

_TABLES = ("solution.csv", "satellites.csv", "channels.csv", "modes.csv", "runways.csv", "approaches.csv")
RUN_FILES = (*_TABLES, "alerts.jsonl", "messages.log", "solution.pos", "truth.pos", "summary.json", *REPORT_FILES)
_SOLUTION_POS_HEADER = pos_header("Q is 4 where guidance is available and 5 under an alert")


def time_fields(time_ns: int | None) -> dict[str, Any]:
    if time_ns is None:
        return dict.fromkeys(("time", "gps_week", "tow_s"))
    week, tow_ns = divmod(time_ns, WEEK_NS)
    return {"time": time_text(time_ns), "gps_week": week, "tow_s": round(tow_ns / SECOND_NS, 3)}


def event_fields(event: Event) -> dict[str, Any]:
    value, threshold = (float(f"{x:.6g}") if math.isfinite(x) else None for x in (event.value, event.threshold))
    what = {name: getattr(event, name) for name in ("source", "kind", "state", "reason", "satellite", "mode")}
    return {**time_fields(event.time_ns), **what, "value": value, "threshold": threshold}


def approach_fields(approach: Approach | None) -> dict[str, Any] | None:
    if approach is None:
        return None
    length_m = round(approach.path.length_m, 1)
    return {"name": approach.name, "length_m": length_m, **asdict(approach.path), "fas_crc": approach.fas_crc}


def pairing_names(pairings: Mapping[str, Pairing], trial: Trial) -> dict[str, dict[str, str]]:
    systems = trial.receiver.systems_read
    return {end: {each.facts.title: pair_label(pairs, each) for each in systems} for end, pairs in pairings.items()}


def replaceable(folder: Path, names: Collection[str]) -> list[str]:
    """These names, but for a site.toml that is the user's own. It is a natural name for a trial file."""
    site = folder / "site.toml"
    if not site.is_file():
        return list(names)
    with open_file(site) as file:
        is_ours = file.readline(LINE.most).startswith(SITE_HEADING.encode())
    return [name for name in names if is_ours or name != site.name]


def staged_run(folder: Path, overwrite: bool, inputs: Collection[Path]) -> StagedFiles:
    if overwrite and (recording := next(folder.glob("*.rec"), None)):
        raise InputError(
            f"{folder} holds the live run of {recording.name}, which is never replaced; choose another --out"
        )
    staged = StagedFiles(folder, replaceable(folder, RUN_FILES), overwrite, inputs)
    if (folder / "truth.pos").exists() and not (folder / "summary.json").exists():
        raise InputError(f"{folder / 'truth.pos'} belongs to no earlier run, and would be lost; choose another --out")
    return staged


class Files(Protocol):
    def write(self, name: str, data: bytes, header: bytes = b"") -> object: ...

    def written(self, name: str) -> Path:
        """Where that file can be read now. It need not exist."""

    def commit(self) -> None: ...


class RunWriter:
    def __init__(self, files: Files, truth: Truth | None) -> None:
        self._files = files
        self.truth, self.figures = truth, Figures()
        self._sampler = ChannelSampler()
        self._approach: Approach | None = None
        self._other_approaches: dict[int, Approach] = {}
        self._other_alerts: dict[int, int] = defaultdict(int)
        self._approach_use = ApproachUse()
        self._other_uses: dict[int, ApproachUse] = defaultdict(ApproachUse)

    @property
    def path(self) -> ApproachPath | None:
        """The approach that the aircraft was last offered."""
        return self._approach.path if self._approach else None

    def write_messages(self, messages: TimedBlocks) -> None:
        self._files.write("messages.log", log_records(messages), LOG_HEADER)

    def write_events(self, events: list[Event]) -> None:
        self.figures.add_events(events)
        in_order = sorted(events, key=lambda event: event.time_ns)
        self._files.write(
            "alerts.jsonl", "".join(json.dumps(event_fields(event)) + "\n" for event in in_order).encode()
        )

    def _write_table(self, name: str, columns: dict[str, TextColumn]) -> None:
        self._files.write(name, join_rows(list(columns.values()), ","), ",".join(columns).encode() + b"\n")

    def write_channels(self, channels: Iterable[Channels]) -> None:
        if columns := self._sampler.columns(channels):
            self._write_table("channels.csv", columns)

    def write_modes(self, solved: Mapping[str, list[Solutions]]) -> None:
        if all(solved.values()):
            self._write_table("modes.csv", mode_columns(solved))

    def write_runways(self, solved: Sequence[list[Solutions]]) -> None:
        """What the aircraft makes of each further approach on offer."""
        if all(solved):
            self._write_table("runways.csv", mode_columns({runway_key(n): each for n, each in enumerate(solved, 2)}))
        for number, parts in enumerate(solved, start=2):
            for solutions in parts:
                self._other_uses[number].add(solutions)
                if solutions.approach:
                    self._other_approaches[number] = solutions.approach
                    self._other_alerts[number] |= int(np.bitwise_or.reduce(solutions.chosen.alerts))

    def write_approaches(self, table: bytes) -> None:
        self._files.write("approaches.csv", table)

    def written(self, name: str) -> Path:
        return self._files.written(name)

    def write_solutions(self, solutions: Solutions) -> None:
        self._approach = solutions.approach or self._approach
        comparison = None if self.truth is None else self.truth.compare(solutions)
        self.figures.add(solutions, comparison)
        self._approach_use.add(solutions)
        self._write_table("solution.csv", as_columns(solution_fields(solutions, comparison)))
        self._write_table("satellites.csv", satellite_columns(solutions))
        fix = solutions.chosen.fix
        true_time_ns = solutions.time_ns - (zero_nan(fix.clock_offset_s) * SECOND_NS).astype(np.int64)
        quality = np.where(solutions.status == Status.AVAILABLE, DGPS, SINGLE)
        rows = pos_rows(true_time_ns, fix.position_m, quality, fix.satellites)
        self._files.write("solution.pos", rows, _SOLUTION_POS_HEADER)
        if comparison is not None:
            self._files.write("truth.pos", pos_rows(solutions.time_ns, comparison.true_m, FIXED, 0), TRUTH_HEADER)

    def _other(self, number: int) -> dict[str, Any]:
        """A further approach, with the alerts of its own that it had at any time."""
        alerts = flag_labels(RUNWAY_ALERTS & self._other_alerts[number])
        return {**(approach_fields(self._other_approaches[number]) or {}), "alerts": alerts}

    def summary(self, kind: str, trial: Trial, **content: Any) -> dict[str, Any]:
        """What summary.json is to hold, with this `content` in it."""
        summary = {"format": RUN_FORMAT, "software": SOFTWARE, "kind": kind, "settings": trial.on_record(), **content}
        summary["approach"] = approach_fields(self._approach)
        summary["other_approaches"] = {runway_key(each): self._other(each) for each in sorted(self._other_approaches)}
        summary["truth_notes"] = list(self.truth.notes) if self.truth else []
        flew_another = any(each.was_flown for each in self._other_uses.values())
        of_use = [] if flew_another else self._approach_use.warnings()
        summary["warnings"] = list(dict.fromkeys([*content["warnings"], *of_use]))
        summary["not_covered"] = not_covered(summary)
        return summary

    def commit(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        """Write summary.json and end the run. Returns the summary as it reads back."""
        text = json.dumps(summary, indent=2, default=str, allow_nan=False) + "\n"
        self._files.write("summary.json", text.encode())
        self._files.commit()
        return json.loads(text)

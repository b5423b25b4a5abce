"""A finished run, read back from its folder."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from dfgbas.report.episodes import Episode, read_episodes
from dfgbas.report.tables import Table, read_table, times_ns
from dfgbas.run_folder.mode_table import MODE_FIELDS, mode_prefix
from dfgbas.run_folder.writer import RUN_FORMAT
from dfgbas.settings.toml_tables import build_settings, checked_format, parse_document
from dfgbas.settings.trial import Trial
from dfgbas.truth.files import load_truth
from dfgbas.truth.track import compare_positions
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.errors import InputError
from gnss_models.gps_time import SECOND_NS
from gnss_models.input_limits import LINE, SUMMARY_FILE
from gnss_models.runway import ApproachPath
from receiver.formats.files import open_file, read_text

VPL_PARTS = {
    "vpl_h0_m": "Fault-free (H0)",
    "vpl_h1_m": "Reference fault (H1)",
    "vpl_iono_m": "Ionosphere",
    "vpl_eph_m": "Ephemeris",
    "vpl_range_m": "Range fault",
}
ADDED_PARTS = {"vpl_duct_m": "Duct", "vpl_wall_m": "Weather wall", "vpl_latency_m": "Link delay"}
_CARRIER = ("n_ambiguities", "n_fixed")
_DETAIL = ("lat_deg", "lon_deg", "height_m", "n_sats", "clock_offset_s")
_FLIGHT = ("track_deg", "to_threshold_m", "above_threshold_m", "lateral_deviation_m")
_SUMMARY_KINDS = {"kind": str, "settings": dict, "figures": dict, "warnings": list, "faults": dict, "software": dict}


@dataclass(frozen=True)
class Bounded:
    """One axis: the signed error, NaN without truth or position, with its protection level and alert limit."""

    error_m: FloatArray
    level_m: FloatArray
    limit_m: FloatArray


@dataclass(frozen=True)
class Track:
    """One mode's solutions."""

    available: BoolArray
    position_m: FloatArray
    east_north_up_m: FloatArray
    vertical: Bounded
    lateral: Bounded


@dataclass(frozen=True)
class Run:
    folder: Path
    summary: dict[str, Any]
    trial: Trial
    path: ApproachPath | None
    time_ns: IntArray  # empty for a ground station's run
    detail: Table
    has_truth: BoolArray
    tracks: dict[str, Track]  # by mode
    episodes: list[Episode]

    @property
    def track(self) -> Track:
        return self.tracks[self.trial.mode]

    @property
    def elapsed_s(self) -> FloatArray:
        return (self.time_ns - self.time_ns[:1]) / SECOND_NS


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    if not path.is_file():
        recording = next(folder.glob("airborne.rec"), None)
        advice = f". If the service was killed, use: dfgbas replay --rover {recording} --out DIR" if recording else ""
        raise InputError(f"{folder} is not the folder of a finished run: it has no summary.json{advice}")
    summary = parse_document(json.loads, read_text(path, SUMMARY_FILE), path, "JSON")
    checked_format(dict(summary) if isinstance(summary, dict) else {}, RUN_FORMAT, path)
    for key, kind in _SUMMARY_KINDS.items():
        if not (isinstance(summary, dict) and isinstance(summary.get(key), kind)):
            raise InputError(f"{path} is not the summary of a run: it lacks `{key}`")
    if type(summary["figures"].get("epochs", 0)) is not int:
        raise InputError(f"{path} is not the summary of a run: its count of epochs is no whole number")
    return summary


def _approach_path(approach: Any, file: Path) -> ApproachPath | None:
    if not approach:
        return None
    given = [approach.get(field.name) if isinstance(approach, dict) else None for field in fields(ApproachPath)]
    numbers = [float(each) for each in given if isinstance(each, int | float) and abs(each) < 1e6]
    if len(numbers) < len(given) or not (path := ApproachPath(*numbers)).is_flyable:
        raise InputError(f"{file} is not the summary of a run: its `approach` describes no path")
    return path


def _track(table: Table, prefix: str, true_m: FloatArray, path: ApproachPath | None, on_path: BoolArray) -> Track:
    """Until the approach was heard, the levels were on local axes."""
    position_m = np.stack([table[f"{prefix}{axis}_m"] for axis in "xyz"], axis=-1)
    local, runway = (compare_positions(position_m, true_m, each) for each in (None, path))
    vertical_m, lateral_m = np.where(
        on_path, (runway.vertical_m, runway.lateral_m), (local.vertical_m, local.lateral_m)
    )
    return Track(
        available=table[f"{prefix}status"] == b"available",
        position_m=position_m,
        east_north_up_m=local.east_north_up_m,
        vertical=Bounded(vertical_m, table[f"{prefix}vpl_m"], table[f"{prefix}val_m"]),
        lateral=Bounded(lateral_m, table[f"{prefix}lpl_m"], table[f"{prefix}lal_m"]),
    )


def _is_header_alone(truth: Path) -> bool:
    with open_file(truth) as file:
        return all(line.startswith(b"%") for line in file.read(LINE.most).strip().splitlines())


def _true_positions_m(folder: Path, truth: Path | Sequence[float] | None, table: Table) -> FloatArray:
    own = folder / "truth.pos"
    if truth is None:
        # A truth that met no epoch left only a header.
        if not own.is_file() or _is_header_alone(own):
            return np.full((len(table), 3), np.nan)
        return load_truth(own).at(times_ns(table), table["clock_offset_s"])
    true_m = load_truth(truth).at(times_ns(table), table["clock_offset_s"])
    if np.isnan(true_m).all():
        raise InputError(f"{truth} has no position at any epoch of this run; its times must be GPS time, not UTC")
    return true_m


def load_run(folder: Path, truth: Path | Sequence[float] | None = None) -> Run:
    """`truth` takes the place of the run's own."""
    summary = _read_summary(folder)
    trial = build_settings(Trial, summary["settings"], folder / "summary.json")
    path, epochs = _approach_path(summary.get("approach"), folder / "summary.json"), summary["figures"].get("epochs", 0)
    if truth is not None and summary["figures"].get("epochs_with_moving_reference"):
        raise InputError(f"the reference of {folder} moves, so replay it with both --truth and --reference-truth")
    names = (*MODE_FIELDS[1:], *_DETAIL, *_FLIGHT, *VPL_PARTS, *ADDED_PARTS, *_CARRIER * (trial.mode == "carrier"))
    table = read_table(folder / "solution.csv", names, ("status", "mode"), epochs)
    true_m = _true_positions_m(folder, truth, table)
    on_path = np.logical_or.accumulate(~np.isnan(table["to_threshold_m"]))
    tracks: dict[str, Track] = {trial.mode: _track(table, "", true_m, path, on_path)}
    if (folder / "modes.csv").exists():
        prefixes = {mode: mode_prefix(mode) for mode in trial.offered_modes if mode != trial.mode}
        numbers = [prefix + name for prefix in prefixes.values() for name in MODE_FIELDS[1:]]
        others = read_table(folder / "modes.csv", numbers, [f"{prefix}status" for prefix in prefixes.values()], epochs)
        tracks |= {mode: _track(others, prefix, true_m, path, on_path) for mode, prefix in prefixes.items()}
    in_order: dict[str, Track] = {mode: tracks[mode] for mode in trial.offered_modes if mode in tracks}
    episodes = read_episodes(folder / "alerts.jsonl")
    return Run(folder, summary, trial, path, times_ns(table), table, ~np.isnan(true_m[:, 0]), in_order, episodes)

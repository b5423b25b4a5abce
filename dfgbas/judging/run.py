"""A finished run, read back from its folder."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from airborne.code.switching import by_epoch
from dfgbas.judging.episodes import Episode, read_episodes
from dfgbas.judging.tables import Table, read_table, times_ns
from dfgbas.run_folder.mode_table import MODE_FIELDS, mode_prefix
from dfgbas.run_folder.writer import RUN_FORMAT
from dfgbas.settings.toml_tables import build_settings, checked_format, parse_document
from dfgbas.settings.trial import Trial
from dfgbas.settings.truth import TruthSettings
from dfgbas.truth.files import load_truth, read_own_truth
from dfgbas.truth.track import Truth, compare_positions
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.errors import InputError
from gnss_models.frames import ecef_from_degrees
from gnss_models.gps_time import SECOND_NS, usual_interval_s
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
_DETAIL = ("lat_deg", "lon_deg", "height_m", "n_sats", "clock_offset_s", "station_distance_m")
_PLACE = ("to_threshold_m", "lateral_deviation_m", "above_threshold_m")
_FALLBACK = ("fallback_lat_deg", "fallback_lon_deg", "fallback_height_m")
_FLIGHT = ("track_deg", "ground_speed_m_s", *_PLACE, *_FALLBACK)
_SHIP_HOLDS_COURSE_S = 300.0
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

    def with_epochs_of(self, other: "Track", epochs: BoolArray) -> "Track":
        return by_epoch(epochs, self, other)


@dataclass(frozen=True)
class Runway:
    """The flight against one approach. Places are the distance to go, the offset to the left and the height."""

    name: str
    path: ApproachPath
    track: Track
    shown_m: FloatArray  # by the solution
    true_m: FloatArray
    where_m: FloatArray  # by the solution, or else by the fall-back position, or else by the truth
    own_alerts: Sequence[str] | None = None  # None for the selected runway, whose alerts are the run's episodes


@dataclass(frozen=True)
class Run:
    file: Callable[[str], Path]  # where each of its files is
    summary: dict[str, Any]
    trial: Trial
    path: ApproachPath | None
    time_ns: IntArray  # empty for a ground station's run
    detail: Table
    true_m: FloatArray
    tracks: dict[str, Track]  # by mode
    runways: list[Runway]  # the chosen one first
    episodes: list[Episode]
    given_truth: Truth | None = None  # the user's whole track, which a run folder does not keep

    @property
    def track(self) -> Track:
        return self.tracks[self.trial.mode]

    @cached_property
    def has_truth(self) -> BoolArray:
        return ~np.isnan(self.true_m[:, 0])

    @cached_property
    def interval_s(self) -> float:
        return max(usual_interval_s(self.time_ns), 1e-3) if len(self.time_ns) > 1 else 1.0

    @cached_property
    def elapsed_s(self) -> FloatArray:
        return (self.time_ns - self.time_ns[:1]) / SECOND_NS


def read_summary(folder: Path) -> dict[str, Any]:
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
    """Until the approach was heard, the levels were on local axes, and there were no deviations to fly by."""
    position_m = np.stack([table[f"{prefix}{axis}_m"] for axis in "xyz"], axis=-1)
    local, runway = (compare_positions(position_m, true_m, each) for each in (None, path))
    vertical_m, lateral_m = np.where(
        on_path, (runway.vertical_m, runway.lateral_m), (local.vertical_m, local.lateral_m)
    )
    return Track(
        available=(table[f"{prefix}status"] == b"available") & (on_path | (path is None)),
        position_m=position_m,
        east_north_up_m=local.east_north_up_m,
        vertical=Bounded(vertical_m, table[f"{prefix}vpl_m"], table[f"{prefix}val_m"]),
        lateral=Bounded(lateral_m, table[f"{prefix}lpl_m"], table[f"{prefix}lal_m"]),
    )


def _is_header_alone(truth: Path) -> bool:
    with open_file(truth) as file:
        return all(line.startswith(b"%") for line in file.read(LINE.most).strip().splitlines())


def _own_truth_m(own: Path, table: Table) -> FloatArray:
    """The run's truth.pos is the antenna's, at each epoch's tag. A truth that met no epoch left only a header."""
    if not own.is_file() or _is_header_alone(own):
        return np.full((len(table), 3), np.nan)
    return read_own_truth(own).at(times_ns(table), table["clock_offset_s"])


def _path_shift_m(time_ns: IntArray, measured_m: FloatArray) -> FloatArray:
    """How far a ship has carried the path. Through a short loss of the solution, it is taken to hold its course."""
    is_known = ~np.isnan(measured_m[:, 0])
    if not is_known.any():
        return measured_m
    elapsed_s = (time_ns - time_ns[0]) / SECOND_NS
    known_s = elapsed_s[is_known]
    loss_s = np.diff(known_s, prepend=-np.inf, append=np.inf)[np.searchsorted(known_s, elapsed_s)]
    shift_m = np.column_stack([np.interp(elapsed_s, known_s, axis_m) for axis_m in measured_m[is_known].T])
    return np.where((loss_s <= _SHIP_HOLDS_COURSE_S)[:, None], shift_m, measured_m)


def runway_place_m(path: ApproachPath, position_m: FloatArray) -> FloatArray:
    """The distance to go, the offset to the left and the height."""
    return path.in_runway_frame_m(position_m) * [-1, 1, 1]


def _runway(name: str, path: ApproachPath, track: Track, table: Table, true_m: FloatArray, moves: bool) -> Runway:
    place_m = partial(runway_place_m, path)
    shown_m, true_place_m, shift_m = place_m(track.position_m), place_m(true_m), np.zeros(3)
    if moves:
        # The path has moved with the ship, and only the solution's own columns know where to.
        measured_m = shown_m - np.column_stack([table[key] for key in _PLACE])
        shown_m, true_place_m = shown_m - measured_m, true_place_m - measured_m
        shift_m = _path_shift_m(times_ns(table), measured_m)
    where_m = shown_m
    for other_m in (ecef_from_degrees(*(table[key] for key in _FALLBACK)), true_m):
        where_m = np.where(np.isnan(where_m), place_m(other_m) - shift_m, where_m)
    return Runway(name, path, track, shown_m, true_place_m, where_m)


def _other_tracks(
    file: Path, paths: dict[str, ApproachPath | None], true_m: FloatArray, on_path: BoolArray
) -> dict[str, Track]:
    """The tracks of modes.csv or runways.csv, by the keys of `paths`."""
    if not (paths and file.exists()):
        return {}
    numbers = [mode_prefix(key) + name for key in paths for name in MODE_FIELDS[1:]]
    table = read_table(file, numbers, [f"{mode_prefix(key)}status" for key in paths], len(true_m))
    return {key: _track(table, mode_prefix(key), true_m, path, on_path) for key, path in paths.items()}


def read_run(
    file: Callable[[str], Path],
    summary: dict[str, Any],
    trial: Trial,
    with_modes: bool,
    open_truth: Callable[[IntArray], Truth] | None = None,
) -> Run:
    """`open_truth` gets the run's times, and returns a truth to take the place of the run's own."""
    path = _approach_path(summary.get("approach"), file("summary.json"))
    names: tuple[str, ...] = (*MODE_FIELDS[1:], *_DETAIL, *_FLIGHT)
    names += (*VPL_PARTS, *ADDED_PARTS, *_CARRIER * (trial.mode == "carrier")) if with_modes else ()
    table = read_table(file("solution.csv"), names, ("status", "mode"), summary["figures"].get("epochs", 0))
    time_ns = times_ns(table)
    truth = open_truth(time_ns) if open_truth else None
    true_m = truth.at(time_ns, table["clock_offset_s"]) if truth else _own_truth_m(file("truth.pos"), table)
    on_path = np.logical_or.accumulate(~np.isnan(table["to_threshold_m"]))
    track = _track(table, "", true_m, path, on_path)
    other_modes = {str(mode): path for mode in trial.offered_modes if mode != trial.mode and with_modes}
    tracks = {trial.mode: track, **_other_tracks(file("modes.csv"), other_modes, true_m, on_path)}

    moves = bool(summary["figures"].get("epochs_with_moving_reference"))
    runways = [_runway(str(summary["approach"].get("name")), path, track, table, true_m, moves)] if path else []
    others = summary.get("other_approaches") or {}
    paths = {key: _approach_path(each, file("summary.json")) for key, each in others.items() if path and not moves}
    for key, its_track in _other_tracks(file("runways.csv"), paths, true_m, on_path).items():
        if its_path := paths[key]:
            runway = _runway(str(others[key].get("name")), its_path, its_track, table, true_m, moves)
            alerts = others[key].get("alerts")
            runways.append(replace(runway, own_alerts=[*map(str, alerts)] if isinstance(alerts, list) else []))
    in_order: dict[str, Track] = {mode: tracks[mode] for mode in trial.offered_modes if mode in tracks}
    episodes = read_episodes(file("alerts.jsonl"))
    return Run(file, summary, trial, path, time_ns, table, true_m, in_order, runways, episodes, truth)


def load_run(folder: Path, truth: Path | Sequence[float] | None = None, settings: TruthSettings | None = None) -> Run:
    """`truth` takes the place of the run's own. It is read by `settings`, or else by those of the run."""
    summary = read_summary(folder)
    trial = build_settings(Trial, summary["settings"], folder / "summary.json")
    if truth is None:
        return read_run(folder.joinpath, summary, trial, with_modes=True)
    if summary["figures"].get("epochs_with_moving_reference"):
        raise InputError(f"the reference of {folder} moves, so replay it with both --truth and --reference-truth")
    trial = replace(trial, truth=settings or trial.truth)

    def open_truth(time_ns: IntArray) -> Truth:
        return load_truth(truth, trial.truth, int(time_ns[0]) if len(time_ns) else None)

    run = read_run(folder.joinpath, summary, trial, with_modes=True, open_truth=open_truth)
    assert run.given_truth
    summary["truth_notes"] = list(run.given_truth.notes)
    if not run.has_truth.any():
        raise InputError(f"{truth} has no position at any epoch of this run{run.given_truth.mismatch(run.time_ns)}")
    return run

"""A finished run's files, read back as the messages that its services would have sent."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dfgbas.judging.run import load_run
from dfgbas.judging.tables import Table, has_column, label_text, table_chunks, times_ns
from dfgbas.monitor.reading import SHAPES
from dfgbas.run_folder.writer import time_fields
from dfgbas.text.not_covered import of_the_aircraft, of_the_station
from dfgbas.text.wording import injected
from gnss_models.errors import InputError
from gnss_models.gps_time import SECOND_NS
from messages.tables import MAX_RECEIVERS

Message = dict[str, Any]

_B_VALUES = [f"b{number + 1}_m" for number in range(MAX_RECEIVERS)]
_OF_A_CHANNEL = ["azimuth_deg", "elevation_deg", "iono_rate_m_s", "iono_threshold_m_s"]
_CHANNEL_STEP_NS = SECOND_NS


def _values(row: np.void, names: list[str]) -> Message:
    return {name: None if np.isnan(row[name]) else round(float(row[name]), 5) for name in names}


def _sparse_channels(path: Path) -> Iterator[Table]:
    """Rows of the first epoch in each second, in small numbers, as a day has millions."""
    numbers = [*_OF_A_CHANNEL, *_B_VALUES]
    kinds = [("time_ns", "i8"), ("satellite", "S3"), ("exclusion", "S24"), *((name, "f4") for name in numbers)]
    last_ns = np.array([-1])
    for rows in table_chunks(path, numbers, ("satellite", "exclusion")):
        time_ns = times_ns(rows)
        with_last_ns = np.append(last_ns, time_ns)
        kept_ns = with_last_ns[np.unique(with_last_ns // _CHANNEL_STEP_NS, return_index=True)[1]]
        keep, last_ns = np.isin(time_ns, kept_ns), kept_ns[-1:]
        part = np.zeros(np.count_nonzero(keep), kinds)
        part["time_ns"] = time_ns[keep]
        for name, _ in kinds[1:]:
            part[name] = rows[name][keep]
        yield part


class StoredRun:
    def __init__(self, folder: Path) -> None:
        self.run = run = load_run(folder)
        if not len(run.time_ns):
            raise InputError(f"{folder} has no solutions to play: it is a ground station's run, or has no epoch")
        solutions = folder / "solution.csv"
        present = {name: kind for name, kind in SHAPES["solution"].items() if has_column(solutions, name)}
        self._numbers = [name for name, kind in present.items() if kind is float]
        self._labels = [name for name, kind in present.items() if kind is str]
        self._solutions = np.concatenate(list(table_chunks(solutions, self._numbers, self._labels)))
        parts = list(_sparse_channels(folder / "satellites.csv"))
        self._channels = np.concatenate(parts) if parts else None
        self._channel_times_ns = np.array(self._channels["time_ns"]) if self._channels is not None else np.zeros(0)
        self._alerts = [each for each in run.episodes if each.kind == "alert"]
        never_ns = np.iinfo(np.int64).max
        self._alert_spans_ns = np.array([(each.start_ns, each.end_ns or never_ns) for each in self._alerts]).reshape(
            -1, 2
        )

    def alerts(self, time_ns: int) -> list[str]:
        """Those in force, the watchdog's included."""
        start_ns, end_ns = self._alert_spans_ns.T
        return [self._alerts[each].reason for each in np.flatnonzero((start_ns <= time_ns) & (time_ns < end_ns))]

    def solution(self, epoch: int) -> Message:
        row, time_ns = self._solutions[epoch], int(self.run.time_ns[epoch])
        labels = {name: label_text(row[name]) or None for name in self._labels}
        return {**time_fields(time_ns), **_values(row, self._numbers), **labels, "alerts": self.alerts(time_ns)}

    def channels(self, time_ns: int) -> tuple[Message, Message]:
        """The aircraft's satellites, and the B-values that it received, each by receiver."""
        end = int(np.searchsorted(self._channel_times_ns, time_ns, side="right"))
        if self._channels is None or not end:
            return {}, {}
        rows = self._channels[np.searchsorted(self._channel_times_ns, self._channel_times_ns[end - 1]) : end]
        air, ground = [], dict[str, list[Message]]()
        for row in rows:
            satellite = {"satellite": label_text(row["satellite"])}
            air.append(satellite | {"exclusion": label_text(row["exclusion"]) or None} | _values(row, _OF_A_CHANNEL))
            for number, b_m in enumerate(_values(row, _B_VALUES).values(), start=1):
                ground.setdefault(f"reference {number}", []).extend([satellite | {"b_m": b_m}] * (b_m is not None))
        return {"airborne": air}, ground

    @property
    def aircraft_health(self) -> Message:
        summary, trial = self.run.summary, self.run.trial
        return {
            "mode": trial.mode,
            "category": trial.category,
            "max_correction_age_s": trial.airborne.max_correction_age_s,
            "approach": summary.get("approach"),
            "has_faults": bool(injected(summary)),
            "not_covered": "; ".join(of_the_aircraft(trial.on_record(), has_approach=self.run.path is not None)),
        }

    @property
    def ground_health(self) -> Message:
        station = self.run.summary.get("station")
        return {"name": self.run.trial.ground.name, "not_covered": "; ".join(of_the_station(station))}

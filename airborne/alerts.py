"""When guidance must not be used, and why."""

from collections.abc import Mapping
from enum import IntEnum, IntFlag
from typing import Literal

import numpy as np

from airborne.fix import Fix
from airborne.guidance import Guidance
from airborne.link.inbox import Stretch
from airborne.settings import AirborneSettings
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from receiver.events import NO_EVIDENCE, STATES, Event, Evidence, evidence_at
from receiver.memory import previous_rows


class Status(IntEnum):
    AVAILABLE = 0
    ALERT = 1
    NO_SOLUTION = 2


class Alert(IntFlag):
    NO_STATION_DATA = 1
    UNHEALTHY_STATION = 2
    STALE_CORRECTIONS = 4
    TOO_FEW_SATELLITES = 8
    INCONSISTENT_RANGES = 16
    OUT_OF_RANGE = 32
    APPROACH_UNAVAILABLE = 64
    VPL_OVER_LIMIT = 128
    LPL_OVER_LIMIT = 256
    RECEIVER_SILENT = 512
    GAST_D_UNAVAILABLE = 1024
    DSIGMA = 2048
    WEAK_GEOMETRY = 4096
    LATE_EPOCH = 8192
    RUNWAY_TOO_FAR = 16384
    RUNWAY_HEIGHT_UNCONFIRMED = 32768
    TIME_TAG_ERROR = 65536
    DOUBTFUL_RANGES = 131072
    NO_IONOSPHERE_LEVEL = 262144
    HOLD_OFF = 524288
    STATION_DATA_CHANGED = 1048576


# These depend on which approach is selected, as do those of the levels.
RUNWAY_ALERTS = Alert.APPROACH_UNAVAILABLE | Alert.RUNWAY_TOO_FAR | Alert.RUNWAY_HEIGHT_UNCONFIRMED


class Notice(IntFlag):
    NO_H1_PROTECTION = 1
    HYBRID_USES_IFREE = 2
    POSITION_IS_RELATIVE = 4


def flag_labels(flags: IntFlag) -> list[str]:
    return [str(flag.name).lower() for flag in flags]


def judge(
    fix: Fix, guidance: Guidance, link_age_s: FloatArray, stretch: Stretch, settings: AirborneSettings
) -> IntArray:
    """The Alert flags of each epoch. Comparisons are written so that a NaN raises the alert."""
    service = stretch.service
    station, approach = service.station, service.approach
    is_healthy = station is None or station.healthy
    is_stale = ~(link_age_s <= settings.max_correction_age_s)
    # A silent link is one alert, so the station data count as lapsed only while corrections still come.
    lapse_s = np.where(is_stale, np.inf, settings.max_station_data_age_s + link_age_s)
    is_withdrawn = (approach is not None) & (stretch.approach_age_s > lapse_s)
    is_forbidden = approach is not None and None in (approach.fasval_m, approach.faslal_m)
    has_too_few = fix.spare_satellites < settings.min_spare_satellites
    tests: dict[Alert, BoolArray | bool] = {
        Alert.NO_STATION_DATA: (stretch.station_data_age_s > lapse_s) | (not service.is_known),
        Alert.STATION_DATA_CHANGED: stretch.contradiction_age_s < settings.changed_data_wait_s,
        Alert.UNHEALTHY_STATION: not is_healthy,
        Alert.STALE_CORRECTIONS: is_stale,
        Alert.TOO_FEW_SATELLITES: has_too_few & ~is_stale & service.is_known & is_healthy,
        Alert.OUT_OF_RANGE: station is not None and fix.solved & ~(fix.distance_m <= station.max_distance_m),
        Alert.APPROACH_UNAVAILABLE: is_withdrawn | is_forbidden | (approach is None and settings.approach is not None),
    }
    return as_flags(tests, len(is_stale)) | judge_solution(fix, guidance)


def judge_solution(fix: Fix, guidance: Guidance) -> IntArray:
    """The alerts that need no station."""
    solved = fix.solved
    is_consistent = solved & (fix.chi_square <= fix.chi_square_limit)
    is_mistimed = ~np.isnan(fix.time_tag_error_s)
    tests = {
        Alert.INCONSISTENT_RANGES: (fix.spare_satellites >= 0) & ~is_consistent & ~is_mistimed,
        Alert.TIME_TAG_ERROR: is_mistimed,
        Alert.VPL_OVER_LIMIT: solved & ~(fix.vertical.largest_m <= guidance.val_m),
        Alert.LPL_OVER_LIMIT: solved & ~(fix.lateral.largest_m <= guidance.lal_m),
    }
    return as_flags(tests, len(solved))


def as_flags(tests: Mapping[Alert, BoolArray | bool], epochs: int) -> IntArray:
    alerts = np.zeros(epochs, dtype=np.int64)
    for alert, applies in tests.items():
        alerts |= np.where(applies, alert.value, 0)
    return alerts


class FlagEvents:
    """Turns each epoch's flags into events as they change."""

    def __init__(self, kind: Literal["alert", "notice"], flags: type[IntFlag]) -> None:
        self._kind, self._flags, self.in_force = kind, flags, 0

    def process(self, time_ns: IntArray, now: IntArray, evidence: Mapping[IntFlag, Evidence]) -> list[Event]:
        before, self.in_force, events = previous_rows(self.in_force, now), int(now[-1]), []
        for epoch in np.flatnonzero(now != before).tolist():
            changes = (before[epoch] & ~now[epoch], now[epoch] & ~before[epoch])
            for state, changed in zip(STATES, changes, strict=True):
                for flag in self._flags(int(changed)):
                    value, threshold = evidence_at(evidence.get(flag, NO_EVIDENCE), epoch)
                    what = (self._kind, state, flag_labels(flag)[0])
                    events.append(Event(int(time_ns[epoch]), "airborne", *what, value=value, threshold=threshold))
        return events

"""Whether an aircraft's guidance is usable, and why not."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from dfgbas.monitor.sender import Sender
from dfgbas.wording import words

_LEAST_SILENCE_S, _SILENCE_MARGIN_S = 1.5, 0.5
_MEANINGS = {
    "no_station_data": "No station data (Type 2)",
    "unhealthy_station": "The station says it is unhealthy",
    "stale_corrections": "No fresh corrections",
    "too_few_satellites": "Too few satellites",
    "inconsistent_ranges": "The ranges disagree",
    "out_of_range": "Too far from the station",
    "approach_unavailable": "The approach is not offered",
    "receiver_silent": "The aircraft's receiver is silent",
    "gast_d_unavailable": "GAST D is not offered",
    "dsigma": "The 30 s and 100 s positions disagree",
    "weak_geometry": "Weak satellite geometry",
    "late_epoch": "The position is late",
}
_LEVELS = {"vpl_over_limit": ("VPL", "vpl_m", "val_m"), "lpl_over_limit": ("LPL", "lpl_m", "lal_m")}


@dataclass(frozen=True)
class Headline:
    state: Literal["available", "alert", "stale"]
    reason: str


def alert_text(alert: str) -> str:
    return _MEANINGS.get(alert) or words(alert)


def _reason(alert: str, solution: Mapping[str, Any]) -> str:
    name, *keys = _LEVELS.get(alert, ("",))
    if keys and None not in (figures_m := [solution[key] for key in keys]):
        level_m, limit_m = figures_m
        decimals = 1 if level_m - limit_m > 0.1 else 3
        return f"{name} {level_m:.{decimals}f} m is over its {limit_m:.{decimals}f} m limit"
    return alert_text(alert)


def is_usable(solution: Mapping[str, Any]) -> bool:
    """The status alone is not taken on trust."""
    levels_m = [(solution[level], solution[limit]) for _, level, limit in _LEVELS.values()]
    bounded = all(None not in pair_m and pair_m[0] <= pair_m[1] for pair_m in levels_m)
    return solution["status"] == "available" and not solution["alerts"] and bounded


def silence_limit_s(sender: Sender) -> float:
    """By then the aircraft's own watchdog would have spoken."""
    return max(sender.latest.get("health", {}).get("max_silence_s") or 0, _LEAST_SILENCE_S) + _SILENCE_MARGIN_S


def headline(aircraft: Sender, now_s: float) -> Headline:
    if trouble := aircraft.trouble(now_s):
        return Headline("stale", f"The airborne service {trouble}")
    if aircraft.age_s("solution", now_s) > silence_limit_s(aircraft):
        return Headline("stale", "No fresh solution from the aircraft")
    solution = aircraft.latest["solution"]
    if is_usable(solution):
        return Headline("available", "")
    reasons = [_reason(alert, solution) for alert in solution["alerts"]]
    return Headline("alert", ". ".join(reasons) or "The solution is not within its limits")

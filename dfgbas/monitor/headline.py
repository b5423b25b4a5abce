"""Whether an aircraft's guidance is usable, and why not."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from dfgbas.monitor.sender import Sender
from dfgbas.text.wording import words

_LEAST_SILENCE_S, _SILENCE_MARGIN_S = 1.5, 0.5
_MEANINGS = {
    "no_station_data": "No station data (Type 2)",
    "station_data_changed": "The station or the runway has changed its place: are two grounds sending?",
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
    "runway_too_far": "The runway is too far from the station",
    "runway_height_unconfirmed": "The runway's height or slope is in doubt: is the height above sea level?",
    "time_tag_error": "The time tags are off from the measurements",
    "doubtful_ranges": "Too few satellites but for weak or new ones",
    "no_ionosphere_level": "On one frequency, no level covers a front",
    "hold_off": "Waiting a moment after an alert",
    "error_over_vpl": "Misleading: the true error is over VPL",
    "error_over_lpl": "Misleading: the true error is over LPL",
    "not_available": "The solution does not give guidance",
}
_BOUNDS = {
    "vpl_over_limit": ("VPL {} is over its {} limit", "vpl_m", "val_m"),
    "lpl_over_limit": ("LPL {} is over its {} limit", "lpl_m", "lal_m"),
    "error_over_vpl": ("Misleading: the true error of {} is over the VPL of {}", "vertical_error_m", "vpl_m"),
    "error_over_lpl": ("Misleading: the true error of {} is over the LPL of {}", "lateral_error_m", "lpl_m"),
}
_MOST_ALERTS = 20


@dataclass(frozen=True)
class Headline:
    state: Literal["available", "alert", "stale"]
    reason: str


def alert_text(alert: str) -> str:
    return _MEANINGS.get(alert) or words(alert)


def _reason(alert: str, solution: Mapping[str, Any]) -> str:
    text, *keys = _BOUNDS.get(alert, ("",))
    if keys and None not in (figures_m := [solution[key] for key in keys]):
        size_m, bound_m = map(abs, figures_m)
        decimals = 1 if size_m - bound_m > 0.1 else 3
        return text.format(f"{size_m:.{decimals}f} m", f"{bound_m:.{decimals}f} m")
    return alert_text(alert)


def alerts_of(solution: Mapping[str, Any]) -> list[str]:
    """The status alone is not taken on trust, and truth may know better than the aircraft."""
    if solution["alerts"]:
        return solution["alerts"][:_MOST_ALERTS]
    pairs_m = {alert: (solution[size], solution[bound]) for alert, (_, size, bound) in _BOUNDS.items()}
    passed = [alert for alert, pair_m in pairs_m.items() if None not in pair_m and abs(pair_m[0]) > pair_m[1]]
    is_whole = solution["status"] == "available" and None not in (
        *pairs_m["vpl_over_limit"],
        *pairs_m["lpl_over_limit"],
    )
    return passed or ["not_available"] * (not is_whole)


def alerts_in_force(aircraft: Sender) -> list[str]:
    """Health repeats the alerts, in case the solution that raised one was lost."""
    solution, health = aircraft.latest.get("solution"), aircraft.latest.get("health")
    if health and health["alerts"] and (solution is None or aircraft.said_later("health", "solution")):
        return health["alerts"][:_MOST_ALERTS]
    return alerts_of(solution) if solution else []


def silence_limit_s(sender: Sender) -> float:
    """By then the aircraft's own watchdog would have spoken."""
    return max(sender.latest.get("health", {}).get("max_silence_s") or 0, _LEAST_SILENCE_S) + _SILENCE_MARGIN_S


def headline(aircraft: Sender, now_s: float) -> Headline:
    if trouble := aircraft.trouble(now_s):
        return Headline("stale", f"The airborne service {trouble}")
    if aircraft.age_s("solution", now_s) > silence_limit_s(aircraft):
        return Headline("stale", "No fresh solution from the aircraft")
    reasons = [_reason(alert, aircraft.latest["solution"]) for alert in alerts_in_force(aircraft)]
    return Headline("alert" if reasons else "available", ". ".join(reasons))

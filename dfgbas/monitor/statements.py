"""What each kind of message says for the alert list."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from dfgbas.monitor.alert_list import AlertList
from dfgbas.monitor.headline import alert_text, alerts_in_force
from dfgbas.monitor.sender import Sender
from dfgbas.text.wording import words
from receiver.exclusions import FIRST_FAULT, Exclusion

Message = Mapping[str, Any]

# Satellites rise, set and lose lock all day. The sky plot shows those.
_TELLING = (Exclusion.IONO_RATE, Exclusion.GROUND_IONO_RATE, Exclusion.UNHEALTHY, Exclusion.EPHEMERIS_MISMATCH)
_ROUTINE = {reason.label for reason in Exclusion if reason < FIRST_FAULT and reason not in _TELLING}
_IONO = Exclusion.IONO_RATE.label
_FAILURES = {
    Exclusion.SURVEY.label: "is not where its survey says",
    Exclusion.BASELINE.label: "disagrees with the surveyed baselines",
    Exclusion.ANTENNA_MOVED.label: "has moved, or is on another antenna",
    Exclusion.DUPLICATE_RECEIVER.label: "repeats another receiver's data",
}
_UNITS = {
    **dict.fromkeys(("vpl_over_limit", "lpl_over_limit", "out_of_range", "dsigma"), " m"),
    **dict.fromkeys(("stale_corrections", "late_epoch", "receiver_silent", "time_tag_error"), " s"),
}


def _exclusions(channels: Iterable[Message], where: str = "Excluded") -> dict[str, list[str]]:
    found = defaultdict[str, set[str]](set)
    for each in channels:
        if each["exclusion"] and each["exclusion"] not in _ROUTINE:
            found[f"{where}: {words(each['exclusion'])}"].add(each["satellite"] or "?")
    return {text: sorted(names) for text, names in found.items()}


def note_disk(alerts: AlertList, name: str, health: Message) -> None:
    if health["state"] == "online":
        problem = health["disk_problem"]
        alerts.state("disk", name, [f"Not recording: {problem}"] * bool(problem), health["time"])


def note_aircraft(alerts: AlertList, name: str, sender: Sender, leaf: str) -> None:
    message = sender.latest[leaf]
    if leaf in ("solution", "health"):
        alerts.state("alert", name, [*map(alert_text, alerts_in_force(sender))], message["time"])
    if leaf == "solution" and message["vpl_m"] is not None:
        switched = message["mode"] == "ifree" and sender.latest.get("health", {}).get("mode") == "hybrid"
        notices = {"No H1 protection": message["h1_protected"] == 0, "Using IFree": switched}
        alerts.state("notice", name, [text for text, stands in notices.items() if stands], message["time"])
    if leaf == "satellites":
        alerts.state("exclusion", name, _exclusions(message["receivers"].get("airborne", ())), message["time"])
    for event in message.get("events", ()):
        if (event["kind"], event["state"]) == ("alert", "raised") and None not in (event["value"], event["threshold"]):
            unit = _UNITS.get(event["reason"], "")
            figures = f"{event['value']:.5g}{unit}, limit {event['threshold']:.5g}{unit}"
            alerts.add_figures(name, alert_text(event["reason"] or ""), figures)


def _is_out(sender: Sender, receiver: str, channels: Iterable[Message]) -> bool:
    """Its channels may show this before its health does."""
    health = sender.latest.get("health", {}).get("receivers", {}).get(receiver)
    return bool(health and health["exclusion"]) or any(each["exclusion"] in _FAILURES for each in channels)


def note_ground(alerts: AlertList, name: str, sender: Sender, leaf: str) -> None:
    message, receivers = sender.latest[leaf], sender.latest[leaf].get("receivers", {})
    if leaf == "health":
        silent = [f"{receiver} is silent" for receiver, health in receivers.items() if health["silent"]]
        failed = [
            f"{receiver} {_FAILURES[health['exclusion']]}"
            for receiver, health in receivers.items()
            if health["exclusion"] in _FAILURES
        ]
        alerts.state("receiver", name, silent + failed if message["time"] else [], message["time"])
    if leaf == "satellites":
        # A front reaches every reference receiver at once, and one line says that.
        flagged = (each for channels in receivers.values() for each in channels if each["exclusion"] == _IONO)
        alerts.state("exclusion", name, _exclusions(flagged, "Out of DFree and SFCS"), message["time"])
        for receiver, channels in receivers.items():
            is_faulty = any(each["exclusion"] == Exclusion.RECEIVER_FAULT.label for each in channels)
            # What concerns the whole receiver has a line of its own.
            is_out = is_faulty or _is_out(sender, receiver, channels)
            own = _exclusions(each for each in channels if each["exclusion"] != _IONO and not is_out)
            alerts.state("receiver", receiver, ["Excluded as faulty"] * is_faulty, message["time"])
            alerts.state("exclusion", receiver, own, message["time"])

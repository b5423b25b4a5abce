"""What could still make the guidance wrong with no alert, for the summary, the report and the page."""

import math
from collections.abc import Mapping
from typing import Any

Table = Mapping[str, Any]


def of_the_aircraft(settings: Table, has_approach: bool) -> list[str]:
    """What follows from the airborne side's mode and settings."""
    mode = settings["mode"]
    fronts_are_bounded = settings["iono_monitor"]["enabled"] and mode in ("dfree", "hybrid")
    fronts_cancel = mode == "ifree" or (mode == "raim" and settings["raim"]["frequencies"] == 2)
    gaps = {
        "any fault that the monitors would find, as they are off": not settings["monitors"]["enabled"],
        "an ionosphere front, in this mode and with these settings": not (fronts_are_bounded or fronts_cancel),
        "a slow fault on one range": mode == "carrier" and settings["carrier"].get("satellite_fault_prior", 0) == 0,
        "a fault of all GPS, or of more satellites at once than their priors make likely": mode == "raim",
        "several bad ranges at once, as from heavy multipath": mode != "raim",
        "wrong time tags, with few satellites": mode not in ("carrier", "raim"),
        "time tags that are off by a millisecond or two": mode == "carrier",
        "time tags that are off by milliseconds": mode == "raim",
        "a threshold that is mistyped by less than the runway check sees": has_approach and mode != "raim",
        "a mistyped runway": has_approach and mode == "raim",
        "signal deformation or spoofing": True,
    }
    return [text for text, applies in gaps.items() if applies]


def _survey_gap(station: Table) -> str:
    antennas = station["antennas"].values()
    in_use = [each for each in antennas if not each["exclusion"]] or antennas
    unseen_m = [each["unseen_m"] for each in in_use if each["offset_enu_m"]]
    if not unseen_m:
        return "a survey error of any size, as the survey is not checked"
    horizontal_m, vertical_m = (math.ceil(max(axis)) for axis in zip(*unseen_m, strict=True))
    gap = f"a survey error of up to {vertical_m} m in height or {horizontal_m} m sideways"
    is_on_l1 = any(each.get("frequencies") == 1 for each in in_use)
    return gap + ", and more under a strong ionosphere, as it is checked on one frequency" * is_on_l1


def of_the_station(station: Table | None) -> list[str]:
    """What the ground's own checks leave. `station` is None where they are not known."""
    if station is None:
        return ["an error in the station's survey, which only the ground can check"]
    gaps = [_survey_gap(station)]
    in_use = {name for name, each in station["antennas"].items() if not each["exclusion"]}
    verdicts = [each["verdict"] for each in station["baselines"] if {each["from"], each["to"]} <= in_use]
    if "unknown" in verdicts:
        gaps.append("a survey error of a metre or so between antennas, whose carriers have not confirmed it")
    if (e_ig := station.get("e_ig")) and not e_ig["is_backed"]:
        gaps.append(f"in gast-d, a front that errs by more than the broadcast E_IG of {e_ig['broadcast_m']:g} m")
    return gaps


def not_covered(summary: Table) -> list[str]:
    """All that remains for this run."""
    settings, figures = summary["settings"], summary["figures"]
    has_fixed_station = settings["mode"] != "raim" and not settings["ground"]["moving"]
    if summary["kind"] == "ground":
        return [] if settings["ground"]["moving"] else of_the_station(summary.get("station"))
    gaps = []
    if figures["epochs_with_moving_reference"]:
        gaps.append("the position on the Earth, but only that against the moving antenna")
    elif has_fixed_station:
        gaps += of_the_station(summary.get("station"))
    if summary.get("broadcast") and settings["mode"] in ("sfcs", "gast-d"):
        gaps.append("a log of messages whose times are off by a multiple of 20 minutes")
    if without_h1 := figures["epochs_without_h1"]:
        why = f" (no H1 protection in {without_h1:,} epochs: it takes two)"
        gaps.append("a faulty reference receiver" + why * (settings["mode"] != "carrier"))
    return gaps + of_the_aircraft(settings, has_approach=bool(summary.get("approach")))

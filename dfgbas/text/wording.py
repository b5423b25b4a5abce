"""Phrases that the terminal and the pages share."""

from collections.abc import Mapping
from typing import Any

from gnss_models.categories import CATEGORIES

_PROPER = {name.lower(): name for name in ("VPL", "LPL", "H1", "L5", "IFree", "DSIGMA", "GAST", "D", "B")}


def words(label: str) -> str:
    """`vpl_over_limit` as "VPL over limit"."""
    return " ".join(_PROPER.get(word, word) for word in label.split("_"))


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or f'{one}s'}"


def share(count: int, total: int) -> str:
    """Never rounds a few to none, or nearly all to all."""
    percent = 100 * count / total
    return "<0.1%" if 0 < percent < 0.1 else ">99.9%" if 99.9 < percent < 100 else f"{percent:.1f}%"


def count_list(counts: Mapping[str, int], total: int | None = None) -> str:
    return ", ".join(
        f"{name.replace('_', ' ')} {count:,}" + (f" ({share(count, total)})" if total else "")
        for name, count in counts.items()
        if count
    )


def run_title(summary: Mapping[str, Any]) -> str:
    settings, count = summary["settings"], len(summary.get("reference_ecef_m", ()))
    station = f", {counted(count, 'reference receiver')}" if count else ""
    if summary["kind"] == "ground":
        return f"Live run of the ground station{station}"
    kind = "Replay" if summary["kind"] == "replay" else "Live run"
    has_own_limits = settings["mode"] in ("carrier", "raim")
    category = "" if has_own_limits else f" for {CATEGORIES[settings['category']].title}"
    return f"{kind} in mode {settings['mode']}{category}{station}"


def injected(summary: Mapping[str, Any]) -> str:
    return count_list({kind: len(each) for kind, each in summary["faults"].items() if isinstance(each, list)})


def not_monitored(settings: Mapping[str, Any]) -> list[str]:
    is_watched = settings["iono_monitor"]["enabled"] and settings["mode"] in ("dfree", "hybrid")
    is_free = settings["mode"] == "ifree" or (settings["mode"] == "raim" and settings["raim"]["frequencies"] == 2)
    gaps = {
        "any fault that the monitors would find, as they are off": not settings["monitors"]["enabled"],
        "an ionosphere front, in this mode and with these settings": not (is_watched or is_free),
    }
    if settings["mode"] == "carrier":
        gaps["an error in the reference's survey"] = not settings["ground"]["moving"]
        gaps["a slow fault on one range"] = True
    if settings["mode"] == "raim":
        gaps["a fault of several satellites, or of a whole constellation"] = True
    return [text for text, applies in gaps.items() if applies]


def not_covered(summary: Mapping[str, Any]) -> str:
    without_h1 = summary["figures"]["epochs_without_h1"]
    lone = f"a faulty reference receiver (no H1 protection in {without_h1:,} epochs: it takes two)"
    lone = "a faulty reference receiver" if summary["settings"]["mode"] == "carrier" else lone
    absolute = ["the position on the Earth, but only that against the moving antenna"]
    return "; ".join(
        absolute * bool(summary["figures"]["epochs_with_moving_reference"])
        + [lone] * bool(without_h1)
        + not_monitored(summary["settings"])
    )

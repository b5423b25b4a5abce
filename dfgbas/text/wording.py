"""Phrases that the terminal and the pages share."""

from collections.abc import Mapping
from typing import Any

from gnss_models.categories import CATEGORIES

_PROPER = {name.lower(): name for name in ("VPL", "LPL", "H1", "L5", "IFree", "DSIGMA", "GAST", "D", "B")}


def words(label: str) -> str:
    """`vpl_over_limit` as "VPL over limit"."""
    return " ".join(_PROPER.get(word, word) for word in label.split("_"))


def sentence(text: str) -> str:
    """With a full stop, unless it is a question."""
    return text if text.endswith("?") else f"{text}."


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

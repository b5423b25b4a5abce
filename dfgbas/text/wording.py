"""Phrases that the terminal and the pages share."""

from collections.abc import Mapping
from typing import Any

from gnss_models.categories import CATEGORIES
from ground_station.published_runway import fas_fields
from messages.framing import mirror

OUTCOME_WORDS = {"met": "Met", "not_met": "Not met", "not_judged": "Not judged"}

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


def approach_tally(counts: Mapping[str, int]) -> str:
    """As "4 met, 1 not met", from a count for each outcome."""
    return ", ".join(f"{count:,} {OUTCOME_WORDS[label].lower()}" for label, count in counts.items() if count)


def _crc_text(wire_hex: str) -> str:
    """Design tools print the bits of each byte in the other order than Annex 10 does."""
    return f"{mirror(bytes.fromhex(wire_hex)).hex().upper()} ({wire_hex} in the order sent)"


def runway_lines(summary: Mapping[str, Any]) -> list[str]:
    """A line for each approach on offer, with its FAS CRC. One that came from an SBAS block has had two."""
    blocks = [fas_fields(each["fas_hex"]) for each in summary["settings"]["approach"] if each.get("fas_hex")]
    published = {each["reference_path_id"].strip(): each["fas_crc_wire_hex"] for each in blocks}
    lines = []
    for each in filter(None, [summary.get("approach"), *summary.get("other_approaches", {}).values()]):
        sent, given = each.get("fas_crc"), published.get(each["name"])
        line = f"{each['name']}: {each['glide_path_deg']:g} degrees, crossing at {each['tch_m']:.2f} m"
        line += f", FAS CRC {_crc_text(sent)}" if sent else ""
        lines.append(line + (f", published with CRC {_crc_text(given)}" if given and given != sent else ""))
    return lines

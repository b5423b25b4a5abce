"""The services' JSON messages, cut down to the keys that the page uses and checked for their types."""

import json
from typing import Any

from messages.topics import JSON_FORMAT

_LONGEST_TEXT, _LONGEST_LIST, _LARGEST_BYTES = 500, 2000, 1 << 20


class UnreadableError(ValueError):
    pass


def _numbers(names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split(), float)


_COMMON = {"run": str, "time": str, **_numbers("format uptime_s gps_week tow_s")}
_RECEIVER = {
    "silent": bool,
    **dict.fromkeys(("protocol", "problem", "exclusion", "exclusion_cause"), str),
    **_numbers("epochs damaged_frames late_frames"),
}
_CHANNEL = {
    "satellite": str,
    "exclusion": str,
    **_numbers("azimuth_deg elevation_deg iono_rate_m_s iono_threshold_m_s b_m"),
}
_EVENT = {**dict.fromkeys(("kind", "state", "reason"), str), **_numbers("value threshold")}
# A list gives the shape of its items, and the key `str` that of a table's values.
SHAPES: dict[str, Any] = {
    "solution": {
        "status": str,
        "alerts": [str],
        "mode": str,
        "fix": str,
        **_numbers("n_ambiguities n_fixed reference_moves vpl_duct_m vpl_wall_m vpl_latency_m"),
        **_numbers("n_sats n_receivers h1_protected correction_age_s vpl_m val_m lpl_m lal_m"),
        **_numbers("vertical_error_m lateral_error_m to_threshold_m above_threshold_m"),
        **_numbers("lateral_deviation_m vertical_deviation_m lateral_ddm vertical_ddm"),
    },
    "health": {
        **dict.fromkeys(("state", "name", "mode", "category", "not_covered", "disk_problem"), str),
        **_numbers("max_correction_age_s max_silence_s speed"),
        "alerts": [str],
        "has_faults": bool,
        "approach": {"name": str, **_numbers("length_m tch_m glide_path_deg")},
        "receivers": {str: _RECEIVER},
    },
    "satellites": {"receivers": {str: [_CHANNEL]}},
    "alerts": {"events": [_EVENT]},
}


def _shaped(value: Any, shape: Any) -> Any:
    """A missing list or table of values is empty; anything else that is missing is None."""
    is_list, is_table = isinstance(shape, list), isinstance(shape, dict) and str in shape
    if value is None:
        return [] if is_list else {} if is_table else None
    if is_list and isinstance(value, list) and len(value) <= _LONGEST_LIST and None not in value:
        return [_shaped(item, shape[0]) for item in value]
    if is_table and isinstance(value, dict) and len(value) <= _LONGEST_LIST and None not in value.values():
        return {key[:_LONGEST_TEXT]: _shaped(item, shape[str]) for key, item in value.items()}
    if isinstance(shape, dict) and not is_table and isinstance(value, dict):
        return {key: _shaped(value.get(key), inner) for key, inner in shape.items()}
    if shape is float and type(value) in (int, float) and abs(value) < 1e15:
        return value
    if shape in (str, bool) and type(value) is shape:
        return value[:_LONGEST_TEXT] if shape is str else value
    raise UnreadableError("a value is of the wrong kind")


def read_message(leaf: str, payload: bytes) -> dict[str, Any]:
    try:
        fields = json.loads(payload) if len(payload) <= _LARGEST_BYTES else None
    except (ValueError, RecursionError) as error:
        raise UnreadableError("it is not JSON") from error
    if not isinstance(fields, dict) or fields.get("format") != JSON_FORMAT:
        raise UnreadableError(f"it is not of format {JSON_FORMAT}")
    return _shaped(fields, _COMMON | SHAPES[leaf])

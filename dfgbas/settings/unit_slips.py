"""Finds lengths that were probably typed in the wrong unit. Such a slip can shrink a level or blind a monitor."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

from dfgbas.settings.trial import Trial
from gnss_models.errors import Warn

_UNIT_OF_ENDING = {"_m": "metres", "_m_s": "m/s", "_m_s2": "m/s2", "_m_per_km": "m/km"}
_TELLING_FACTOR = 50  # centimetres for metres is 100, and no site is so far from the defaults


def _lengths(settings: Any, prefix: str = "") -> Iterator[tuple[str, float, float, str]]:
    """The key, value, default and unit of each length. Zero is alike in every unit, so it is passed over."""
    for field in fields(settings):
        value = getattr(settings, field.name)
        unit = next((unit for ending, unit in _UNIT_OF_ENDING.items() if field.name.endswith(ending)), None)
        if is_dataclass(value):
            yield from _lengths(value, f"{prefix}{field.name}.")
        elif unit and isinstance(field.default, float) and field.default > 0 and value > 0:
            yield prefix + field.name, value, field.default, unit


def warn_of_unit_slips(trial: Trial, warn: Warn) -> None:
    """Warn of each length that is many times larger or smaller than its default."""
    for key, value, default, unit in _lengths(trial):
        factor = max(value / default, default / value)
        if factor > _TELLING_FACTOR:
            size = "larger" if value > default else "smaller"
            warn(f"{key} = {value:g} is {factor:,.0f} times {size} than its default of {default:g}. Is it in {unit}?")

"""Live epochs come one at a time. Joined into runs, they cost the run folder's writer little more than one does."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from airborne.solutions import Solutions

_SHARED = ("sats", "approach")  # by all epochs of a run


def _joined(parts: Sequence[Any]) -> Any:
    """Arrays and lists end to end, at any depth. Anything else is alike in all parts."""
    first = parts[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(parts)
    if isinstance(first, list):
        return [item for part in parts for item in part]
    if isinstance(first, dict):
        return {key: _joined([part[key] for part in parts]) for key in first}
    if is_dataclass(first) and not isinstance(first, type):
        names = [field.name for field in fields(first) if field.name not in _SHARED]
        return replace(first, **{name: _joined([getattr(part, name) for part in parts]) for name in names})
    return first


def _layout(solutions: Solutions) -> tuple[object, ...]:
    return solutions.sats.tolist(), solutions.approach, list(solutions.vpl_by_smoothing_m)


def joined_solutions(parts: Sequence[Solutions]) -> list[Solutions]:
    """The same epochs, with neighbours joined wherever they have the same satellites and approach."""
    runs = (list(run) for _, run in groupby(parts, _layout))
    return [run[0] if len(run) == 1 else _joined(run) for run in runs]

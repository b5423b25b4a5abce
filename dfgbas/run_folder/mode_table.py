"""The columns of modes.csv: what the other modes make of the same data and the same broadcast."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from airborne.solutions import Solutions
from dfgbas.run_folder.solution_table import as_columns, solution_fields
from receiver.formats.text_columns import TextColumn

MODE_FIELDS = ("status", "x_m", "y_m", "z_m", "vpl_m", "lpl_m", "val_m", "lal_m")


def runway_key(number: int) -> str:
    """runways.csv has the same columns for each further approach. They count from 2, as the chosen one is the first."""
    return f"approach{number}"


def mode_prefix(mode: str) -> str:
    return f"{mode.replace('-', '_')}_"


def mode_columns(solved: Mapping[str, list[Solutions]]) -> dict[str, TextColumn]:
    fields: dict[str, Any] = {}
    for mode, parts in solved.items():
        stretches = [solution_fields(solutions, None) for solutions in parts]
        for name in ("gps_week", "tow_s", *MODE_FIELDS):
            values = np.concatenate([each[name][0] for each in stretches])
            fields[mode_prefix(mode) * (name in MODE_FIELDS) + name] = (values, stretches[0][name][1])
    return as_columns(fields)

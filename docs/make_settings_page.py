"""Rewrites the tables of settings.md from the settings' own declarations. Text outside the markers stays."""

import json
import re
from dataclasses import MISSING, fields
from datetime import datetime
from pathlib import Path
from typing import Literal, get_args, get_origin

from dfgbas.settings.toml_tables import table_kind
from dfgbas.settings.trial import Trial
from sim_hw.faults import Faults
from sim_hw.scenario import Scenario

PAGE = Path(__file__).with_name("settings.md")


def _row(field) -> str:
    info, default = field.metadata["info"], field.default
    shown = f"`{default}`" if isinstance(default, datetime) else None
    shown = shown or ("required" if default is MISSING else "" if default in (None, ()) else f"`{json.dumps(default)}`")
    choices = next((get_args(kind) for kind in (field.type, *get_args(field.type)) if get_origin(kind) is Literal), ())
    allowed = ", ".join(f'`"{choice}"`' for choice in choices)
    if info.high < float("inf"):
        allowed = f"{info.low:g} to {info.high:g}"
    return f"| `{field.name}` | {shown} | {allowed} | {info.meaning} | {info.source} |\n"


def _tables(kind, title: str, prefix: str = "") -> str:
    text = f"\n### {title}\n\n| Key | Default | Allowed | Meaning | Source |\n|---|---|---|---|---|\n"
    text += "".join(_row(field) for field in fields(kind) if not table_kind(field.type))
    for field in fields(kind):
        if inner := table_kind(field.type):
            name = prefix + field.name
            text += _tables(inner, f"`[[{name}]]`" if get_origin(field.type) is tuple else f"`[{name}]`", f"{name}.")
    return text


def page() -> str:
    text = PAGE.read_text()
    for kind in (Trial, Scenario, Faults):
        start, tables = f"<!-- {kind.__name__} -->\n", _tables(kind, "Top level")
        text = re.sub(f"{start}.*?<!-- end -->", f"{start}{tables}\n<!-- end -->", text, count=1, flags=re.DOTALL)
    return text


if __name__ == "__main__":
    PAGE.write_text(page())

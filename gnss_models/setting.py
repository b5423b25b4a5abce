"""How a core declares a setting, so that the loader can check it and the docs can list it."""

import math
from dataclasses import MISSING, dataclass, field
from typing import Any

REQUIRED: Any = MISSING


@dataclass(frozen=True)
class SettingInfo:
    meaning: str
    source: str
    low: float
    high: float


def setting(default: Any, meaning: str, source: str = "", low: float = -math.inf, high: float = math.inf) -> Any:
    """A dataclass field with its meaning, the source of its default and its allowed range."""
    return field(default=default, metadata={"info": SettingInfo(meaning, source, low, high)})

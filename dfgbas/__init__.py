"""An open dual-frequency GBAS for research and flight test. Not certified for navigation.

The names in `__all__` are the whole Python API. Every other module and package may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dfgbas.shadowing import refuse_shadowed_packages
from dfgbas.version import __version__ as __version__

if TYPE_CHECKING:
    from dfgbas.api import Reference, replay
    from gnss_models.errors import InputError, NoSolutionError

__all__ = ["InputError", "NoSolutionError", "Reference", "replay"]

_HOMES = {
    "InputError": "gnss_models.errors",
    "NoSolutionError": "gnss_models.errors",
    "Reference": "dfgbas.api",
    "replay": "dfgbas.api",
}

refuse_shadowed_packages()


def __getattr__(name: str) -> Any:
    """Import on first use, so that `dfgbas --help` need not load numpy."""
    if name not in _HOMES:
        raise AttributeError(f"module 'dfgbas' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)

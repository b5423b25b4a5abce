"""Our packages have plain names, which a user's own file can hide. This says so, before an import fails obscurely."""

import os
import sys
from importlib.util import find_spec

PACKAGES = ("airborne", "gnss_models", "ground_station", "messages", "receiver", "sim_hw")


def _location(package: str) -> str | None:
    """The file that `import package` would run. A plain folder of that name has none, and hides nothing."""
    if package in sys.modules:
        return getattr(sys.modules[package], "__file__", None)
    spec = find_spec(package)
    return spec.origin if spec else None


def refuse_shadowed_packages() -> None:
    """Raise ImportError, naming the file, if one of our packages would be imported from somewhere else."""
    # os.path, because importing pathlib would slow `dfgbas --help`.
    installed_in = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for package in PACKAGES:
        location = _location(package)
        ours = os.path.realpath(os.path.join(installed_in, package, "__init__.py"))
        if location is not None and os.path.realpath(location) != ours:
            raise ImportError(
                f"{location} shadows the package `{package}`, which is part of dfgbas. "
                "Rename it, or run Python from another folder."
            )

"""dfgbas as pip installs it: an sdist, the wheel made from that, and an environment of its own. It needs no network."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from dfgbas.shadowing import PACKAGES
from tests.support import ROOT


def _build(kind, source, out):
    code = f"from setuptools import build_meta; build_meta.build_{kind}({str(out)!r})"
    done = subprocess.run([sys.executable, "-c", code], cwd=source, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return next(out.iterdir())


def _build_wheel(folder):
    """From a copy, as a build leaves files behind."""
    source = folder / "source"
    for name in ("dfgbas", *PACKAGES, "examples"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    shutil.unpack_archive(_build("sdist", source, folder / "sdist"), folder)
    return _build("wheel", next(folder.glob("dfgbas-*")), folder / "wheel")


def install_wheel(folder):
    """Returns the folder with the command `dfgbas`.

    The dependencies are borrowed from the tests' environment. A path in a .pth file brings no editable install with it.
    """
    environment = folder / "environment"
    venv.create(environment, symlinks=True)
    python = environment / "bin/python"
    (site_packages,) = environment.glob("lib/python*/site-packages")
    (site_packages / "dependencies.pth").write_text(
        "".join(f"{sysconfig.get_path(p)}\n" for p in ("purelib", "platlib"))
    )
    flags = ["--quiet", "--no-index", "--no-deps", "--no-compile", "--ignore-installed", "--disable-pip-version-check"]
    subprocess.run([python, "-I", "-m", "pip", "install", *flags, _build_wheel(folder)], cwd=folder, check=True)
    found = subprocess.check_output([python, "-I", "-c", "import dfgbas; print(dfgbas.__file__)"], text=True)
    assert Path(found.strip()).is_relative_to(site_packages)
    return python.parent

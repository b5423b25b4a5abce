"""What `import dfgbas` and a replay load, and from where."""

import subprocess
import sys
import tomllib

import pytest

from dfgbas.shadowing import PACKAGES
from tests.support import ROOT


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("name", ["receiver.py", "messages.py", "airborne/__init__.py"])
def test_a_file_that_shadows_a_package_is_named_and_never_run(tmp_path, name):
    file = tmp_path / name
    file.parent.mkdir(exist_ok=True)
    file.write_text("print('the user file ran')\n")
    done = python("import dfgbas", tmp_path)
    package = name.removesuffix(".py").removesuffix("/__init__")
    assert f"ImportError: {file} shadows the package `{package}`" in done.stderr
    assert done.stdout == ""


def test_a_module_that_was_imported_first_is_named_too(tmp_path):
    (tmp_path / "receiver.py").touch()
    assert "receiver.py shadows the package `receiver`" in python("import receiver, dfgbas", tmp_path).stderr


def test_a_data_folder_of_the_same_name_does_no_harm(tmp_path):
    (tmp_path / "airborne").mkdir()
    (tmp_path / "messages").mkdir()
    assert python("import dfgbas; dfgbas.replay", tmp_path).stderr == ""


def test_every_package_is_guarded():
    packages = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["mypy"]["packages"]
    assert {*PACKAGES, "dfgbas"} == set(packages)


@pytest.mark.parametrize(("mode", "loads_scipy"), [("hybrid", False), ("gast-d", False), ("raim", True)])
def test_a_code_modes_replay_and_its_report_do_without_scipy(short, tmp_path, mode, loads_scipy):
    replay = f"dfgbas.replay(config={str(short / 'trial.toml')!r}, mode={mode!r}, out='run')"
    assert python(f"import sys, dfgbas; {replay}; print('scipy' in sys.modules)", tmp_path).stdout == f"{loads_scipy}\n"

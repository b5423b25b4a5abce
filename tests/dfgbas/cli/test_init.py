import re

import pytest

from dfgbas.settings.trial import Trial, load_trial
from tests.support import ROOT

TEMPLATE = (ROOT / "examples/trial.toml").read_text()
# Each paragraph of the template that holds settings, with the "#" taken from them.
BLOCKS = [re.sub(r"(?m)^#(?=\S)", "", each) for each in TEMPLATE.split("\n\n") if re.search(r"(?m)^#\S", each)]
VALUES = {
    "<latitude>": ["41.3", "41.31"],
    "<longitude>": ["2.1", "2.11"],
    "<DD MM SS.SS N or S>": ["41 18 20.52 N", "41 17 35.52 N"],
    "<DDD MM SS.SS E or W>": ["002 06 13.32 E", "002 04 02.28 E"],
    "<up to 4 capitals or digits>": ["G25A"],
    "<GPS or UTC>": ["UTC"],
    "<ellipsoid or sea_level>": ["sea_level"],
}


def contents(folder):
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_init_writes_the_trial_file_and_says_what_to_do(cli, tmp_path):
    status, out, _ = cli("init", tmp_path / "new/my trial")
    assert (status, f'cd "{tmp_path}/new/my trial"' in out, "dfgbas simulate examples/" in out) == (0, True, True)
    assert {"trial.toml", "examples/faults/front.toml"} <= set(contents(tmp_path / "new/my trial"))


def test_init_again_keeps_what_is_there_and_adds_what_is_missing(cli, tmp_path):
    cli("init", tmp_path)
    fresh = contents(tmp_path)
    (tmp_path / "trial.toml").write_text("mine")
    (tmp_path / "examples/ship.toml").unlink()
    status, out, _ = cli("init", tmp_path)
    assert (status, "Wrote 1 example" in out, f"  {tmp_path / 'trial.toml'}\n" in out) == (0, True, True)
    assert contents(tmp_path) == fresh | {"trial.toml": b"mine"}


def test_init_writes_through_no_link(cli, tmp_path):
    (tmp_path / "trial.toml").symlink_to(tmp_path / "elsewhere")
    assert (cli("init", tmp_path)[0], (tmp_path / "elsewhere").exists()) == (0, False)


@pytest.mark.parametrize("name", ["", "/examples"])
def test_init_names_a_file_where_it_needs_a_folder(cli, tmp_path, name):
    file = tmp_path / f"trial{name}"
    file.parent.mkdir(exist_ok=True)
    file.write_text("mine")
    status, _, err = cli("init", tmp_path / "trial")
    assert (status, f"{file} is not a folder" in err, [*contents(tmp_path).values()]) == (2, True, [b"mine"])


@pytest.mark.parametrize(
    ("command", "message"),
    [("replay", "no reference data"), ("ground", "[[reference]]"), ("airborne", "needs a receiver")],
)
def test_the_unedited_trial_file_gives_no_guidance(cli, tmp_path, command, message):
    assert load_trial(ROOT / "examples/trial.toml", {}) == Trial()
    status, _, err = cli(command, "--config", ROOT / "examples/trial.toml", "--out", tmp_path / "out")
    assert (status, message in err, (tmp_path / "out").exists()) == (2, True, False)


@pytest.mark.parametrize("block", [each for each in BLOCKS if "[[" in each])
def test_no_place_in_the_trial_file_passes_until_it_is_filled_in(cli, tmp_path, block):
    (tmp_path / "trial.toml").write_text(block)
    status, _, err = cli("replay", "--config", tmp_path / "trial.toml", "--out", tmp_path / "out")
    assert (status, f"{tmp_path / 'trial.toml'}: " in err) == (2, True)


@pytest.mark.parametrize("block", [each for each in BLOCKS if "fas_hex" not in each])
def test_each_part_of_the_trial_file_loads_once_it_is_filled_in(tmp_path, block):
    for placeholder, values in VALUES.items():
        for value in values:
            block = block.replace(placeholder, value, 1)
    (tmp_path / "trial.toml").write_text(re.sub(r"<[^>]+>", "1", block))
    load_trial(tmp_path / "trial.toml", {})

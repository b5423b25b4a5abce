import runpy
from pathlib import Path

import pytest

from dfgbas.settings.trial import load_trial
from gnss_models.errors import InputError
from tests.support import ROOT

TEXT = (
    '# Zürich\nmode = "DFree"\n[replay]\nrover = "é.obs"\nnav = ["a", "b"]\n[ground]\ngad = "C"\nrefractivity = 340\n'
)


@pytest.fixture
def load(tmp_path):
    def run(content, **overrides):
        (tmp_path / "trial.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_trial(tmp_path / "trial.toml", overrides)

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_as_windows_editors_save_it(load, tmp_path, encoding):
    trial = load(TEXT.replace("\n", "\r\n").encode(encoding))
    assert (trial.mode, trial.ground.gad, trial.ground.refractivity) == ("dfree", "C", 340)
    assert trial.replay.rover == (tmp_path / "é.obs",)


def test_an_override_replaces_one_setting_and_its_paths_count_from_here(load, tmp_path):
    trial = load(TEXT, ground={"gad": "A"}, replay={"rover": "mine.obs"})
    assert (trial.ground.gad, trial.ground.refractivity) == ("A", 340)
    assert (trial.replay.rover, trial.replay.nav) == ((Path("mine.obs"),), (tmp_path / "a", tmp_path / "b"))


def test_the_settings_page_is_up_to_date():
    page = runpy.run_path(str(ROOT / "docs" / "make_settings_page.py"))["page"]()
    assert (ROOT / "docs" / "settings.md").read_text() == page, "run docs/make_settings_page.py"


APPROACH = '[[approach]]\nname = "A"\nltp_lat_deg = 1\nltp_lon_deg = 1\nltp_height_m = 1\nfpap_lon_deg = 1\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[airborne]\nmax_correction_age = 5", "did you mean airborne.max_correction_age_s"),
        ("[ground]\nmask_deg = 5", "did you mean receiver.mask_deg"),
        ("[recever]", "did you mean receiver"),
        ("[ground]\nxyzzy = 1", "the keys here are station_id, name, healthy"),
        ("[ground]\nhealthy = 1", "ground.healthy must be true or false"),
        ('[receiver]\nmask_deg = "5"', "receiver.mask_deg must be a number"),
        ("[receiver]\nmask_deg = true", "receiver.mask_deg must be a number"),
        ("[receiver]\nmask_deg = nan", "must lie between 0 and 60"),
        ('mode = "fast"', "mode must be one of 'sfcs'"),
        ('[ground]\nstation_id = "a/#"', "station_id must be one to four capital"),
        ("[[reference]]\necef_m = [1, 2]", "list of 3 numbers"),
        ("ground = 3", "must be a table"),
        (APPROACH, "approach. fpap_lat_deg is missing"),
        (APPROACH + "fpap_lat_deg = 1", "FPAP must lie between"),
        ((APPROACH + "fpap_lat_deg = 1.02\n") * 2, "a name of its own"),
        ('[receiver]\ndfree_code = "L5"\ngps_second = "L2"', "needs L5 and E5a"),
        ("format = 2", "reads formats up to 1"),
        ("mode = hybrid", "not valid TOML.*line 1"),
        ('[replay]\nrover = "C:\\Users\\a.obs"', "single quotes"),
    ],
)
def test_a_mistake_is_named_with_its_file(load, text, message):
    with pytest.raises(InputError, match=f"trial.toml: .*{message}"):
        load(text)

"""Inputs that once crashed a reader, or were misread without a word."""

import json

import pytest

from gnss_models.errors import InputError
from tests.fuzz import seeds
from tests.fuzz.targets import TARGETS

CSV_HEADER = b"gps_week,tow_s,lat_deg,lon_deg,height_m\n"


def changed(name, old, new):
    seed = TARGETS[name].seeds()[0]
    assert old in seed
    return seed.replace(old, new, 1)


def summary_with(**parts):
    return json.dumps(json.loads(seeds.run_files()["summary.json"]) | parts).encode()


def first_record(text):
    return bytes(10) + text


FINDINGS = [
    ("rinex_observation", (b"G   10 ", b"G  -10 "), "cannot read this SYS / SCALE FACTOR"),
    ("almanac", (b"Applicability(s):", b"Applicability(s): 1e308\n"), "not the orbit of a GPS satellite"),
    ("recording", first_record(b"\xff{"), "not valid JSON"),
    ("recording", first_record(b"[]"), "lacks `service`"),
    ("recording", first_record(b'{"service": "ground", "settings": 1}'), "lacks `settings`"),
    ("recording", first_record(b'{"service": "", "settings": {}, "faults": {"origin": "x"}}'), "no date and time"),
    ("trial", b'inject = "~no one/faults.toml"', "inject begins with ~"),
    ("trial", b'inject = "a\\u0000"', "inject cannot be the name of a file"),
    ("trial", b"format = 0x" + b"f" * 5000, "more than 64 bits"),
    ("trial", b"format = " + b"1" * 5000, "not valid TOML"),
    ("trial", b"\xef\xbb\xbf\r\n", "the file is empty"),
    ("trial", b"format = '1'", "a whole number without quotes"),
    ("scenario", b"", "the file is empty"),
    ("scenario", "seed =\u00a01".encode(), "line 1.*the no-break space there"),
    ("scenario", b"interval_s = 0,5", "a point, not a comma"),
    ("scenario", b"```toml\nseed = 1\n```", "Markdown fence"),
    ("truth", b"x_m,y_m,z_m\n1e200,0,0\n", "no place near the Earth"),
    ("truth", CSV_HEADER + b'2408,1,37.6,-122.4,"1,012"\n', "line 2: .* without thousands separators"),
    ("truth", CSV_HEADER + b"2408,1,37.6,-122.4,12 m\n", "line 2: height_m must be a plain number, not '12 m'"),
    ("profile", (b"\n50,", b"\n1e-320,"), "line 4: heights must rise"),
    ("profile", (b"998.4", b"n/a"), "line 5: pressure_hpa must be a plain number, not 'n/a'"),
    ("run_summary", (b'"ltp_lat_deg": ', b'"ltp_lat_deg": [], "x": '), "ltp_lat_deg|describes no path"),
    ("run_summary", {"approach": {"tch_m": 15}}, "describes no path"),
    ("run_summary", {"figures": {"epochs": []}}, "count of epochs"),
    ("run_solution", (b"129601.000,", b"129601.000,inf,"), "impossibly large|damaged"),
    ("run_alerts", b"[" * 5000, "line 1: not an event"),
]


@pytest.mark.parametrize(("name", "given", "cause"), FINDINGS, ids=[f"{name}: {cause}" for name, _, cause in FINDINGS])
def test_it_is_refused_with_its_cause(name, given, cause):
    data = (
        changed(name, *given)
        if isinstance(given, tuple)
        else summary_with(**given)
        if isinstance(given, dict)
        else given
    )
    with pytest.raises(InputError, match=cause):
        TARGETS[name].read(data)


def test_a_profile_may_have_a_title_and_units_in_brackets():
    titled = changed("profile", b"height_m,pressure_hpa", b"Sounding 12Z\n\nHeight (m),Pressure (hPa)")
    assert TARGETS["profile"].read(titled) == TARGETS["profile"].read(seeds.profiles()[0])

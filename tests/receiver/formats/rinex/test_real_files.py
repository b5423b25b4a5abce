"""Real files against georinex, an independent reader."""

import re
import warnings

import georinex
import numpy as np
import pytest

from dfgbas.file_tools.inspection import inspect_file
from gnss_models.gps_time import GPS_EPOCH
from receiver.formats.rinex.observation_file import ObservationFile
from receiver.formats.sources import load_navigation
from tests.support import read_all

_RINEX_NAME = re.compile(r"\.(\d\d[odngp]|rnx|crx|obs|nav)(\.(gz|Z|bz2|zip))?$", re.IGNORECASE)


def load_with_georinex(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return georinex.load(path, **options)


def values_by_key(path, epochs=None):
    """Value and loss-of-lock digit by time in microseconds, satellite and type."""
    found, seen = {}, 0
    for table in ObservationFile(path, print).tables(rows_per_table=1 if epochs else 10_000):
        for letter, rows in table.systems.items():
            for name in rows.types:
                values, flags = rows.read(name)
                for row in np.flatnonzero(~np.isnan(values)):
                    key = (round(table.time_ns[rows.epoch[row]] // 1000, -1), f"{letter}{rows.prn[row]:02d}", name)
                    found[key] = (values[row], flags[row])
        seen += len(table.time_ns)
        if seen == epochs:
            break
    return found


def test_every_rinex_file_reads_without_a_warning(data):
    paths = [path for path in sorted(data.rglob("*")) if _RINEX_NAME.search(path.name)]
    assert len(paths) >= 54
    for path in paths:
        found = inspect_file(path)
        assert found["epochs"] or found["ephemerides"] or found["other_records"], path
        assert found["warnings"] == [], path


@pytest.mark.parametrize(
    ("compact", "plain"),
    [
        *((f"hatanaka/sample.{end}", "hatanaka/sample.rnx") for end in ("crx", "crx.Z", "crx.gz", "rnx.Z", "rnx.gz")),
        ("nav-solutions/AJAC3550.21D", "nav-solutions/AJAC3550.21O"),
        ("nav-solutions/delf0010.21d", "nav-solutions/delf0010.21o"),
        tuple(f"nav-solutions/ACOR00ESP_R_20213550000_01D_30S_MO.{end}" for end in ("crx", "rnx")),
    ],
)
def test_hatanaka_twins_are_equal(data, compact, plain):
    values = values_by_key(data / "formats" / plain)
    assert len(values) > 30
    assert values_by_key(data / "formats" / compact) == values


@pytest.mark.parametrize(
    "name",
    [
        "formats/georinex/ab430140.18o.zip",
        "formats/georinex/ac660270.18o.Z",
        "formats/georinex/P43300USA_R_20190012056_17M_15S_MO.crx.bz2",
        "formats/nav-solutions/AJAC3550.21O",
        "formats/nav-solutions/ACOR00ESP_R_20213550000_01D_30S_MO.rnx",
        "fujisawa/SEPT265G.21O",
        "nagoya/base.obs",
        "gsi/30400920.05o",
        "storm/garl3030.03o.gz",
    ],
)
def test_observations_equal_those_of_georinex(data, name):
    mine = values_by_key(data / name, epochs=5)
    start = np.datetime64(GPS_EPOCH, "us")
    span = [(start + pick(key[0] for key in mine) + pad).item() for pick, pad in ((min, -10), (max, 10))]
    dataset, theirs = load_with_georinex(data / name, tlim=span, useindicators=True), {}
    times_us = (dataset.time.values - start).astype("timedelta64[us]").astype(np.int64)
    for kind in (kind for kind in dataset.data_vars if not kind.endswith(("lli", "ssi"))):
        values = np.nan_to_num(dataset[kind].values)
        for epoch, sat in np.argwhere(values != 0):
            key = (round(times_us[epoch], -1), str(dataset.sv.values[sat]), kind)
            theirs[key] = values[epoch, sat]
            if f"{kind}lli" in dataset:
                assert mine[key][1] == np.nan_to_num(dataset[f"{kind}lli"].values[epoch, sat])
    assert len(theirs) > 50
    assert {key: value for key, (value, _) in mine.items()} == theirs


@pytest.mark.parametrize("name", ["upc/brdc0770.11n", "gsi/30400920.05n", "nagoya/base.nav", "fujisawa/SEPT2650.21P"])
def test_ephemerides_equal_those_of_georinex(data, name):
    mine = set(load_navigation([data / name], print).ephemerides)
    theirs = set(load_navigation([load_with_georinex(data / name, use={"G", "E", "C"})], print).ephemerides)
    assert len(theirs) > 0.9 * len(mine)  # georinex drops a record that repeats a time
    assert theirs <= mine


def test_a_dataset_gives_the_block_that_its_file_gives(data):
    path = data / "formats/georinex/ab430140.18o.zip"
    (from_file, _), (from_dataset, warned) = read_all(path), read_all(load_with_georinex(path))
    np.testing.assert_array_equal(from_dataset.code_m, from_file.code_m)
    np.testing.assert_array_equal(from_dataset.carrier_m, from_file.carrier_m)
    assert "useindicators=True" in warned[0]


def test_rinex4_keeps_the_l5_health_of_cnav(data):
    found = load_navigation([data / "formats/nav-solutions/BRD400DLR_S_20230710000_01D_MN.rnx.gz"], print)
    assert len(found.ephemerides) == 428 + 2897 + 2943 + 1061  # counts of its LNAV, FNAV, INAV, and D1 or D2 headers
    assert [each.healthy for each in found.l5_health] == [False] * 334


def test_a_cut_hatanaka_file_keeps_its_whole_epochs(data, tmp_path):
    whole, cut = data / "formats/nav-solutions/delf0010.21d", tmp_path / "cut"
    cut.write_bytes(whole.read_bytes()[:-100])
    (block, warned), (expected, _) = read_all(cut), read_all(whole)
    assert "cut off" in warned[0]
    np.testing.assert_array_equal(block.code_m, expected.select(slice(-1)).code_m)

"""What a run says of its signals and their times."""

import numpy as np

import dfgbas
from dfgbas.judging.run import load_run
from tests.support import read_csv


def test_an_exclusion_ends_with_its_satellite_and_utc_has_that_days_leap_seconds(data, sets, tmp_path):
    pair = sets["upc"]
    reference = dfgbas.Reference(data / pair["reference"], pair["reference_ecef"])
    dfgbas.replay(
        references=[reference], rover=data / pair["rover"], nav=data / pair["nav"], out=tmp_path, report=False
    )
    tracked = [row for row in read_csv(tmp_path / "satellites.csv") if row["satellite"] == "G07"]
    excluded_s = sum(row["exclusion"] not in ("", "below_mask") for row in tracked)
    of_g07 = [each for each in load_run(tmp_path).episodes if (each.satellite, each.source) == ("G07", "airborne")]
    lengths_s = [(each.end_ns - each.start_ns) / 1e9 for each in of_g07 if each.reason != "below_mask"]
    assert 0 < max(lengths_s) <= excluded_s < 120

    first = read_csv(tmp_path / "solution.csv")[0]
    gps_time = np.datetime64("1980-01-06") + np.timedelta64(
        int(first["gps_week"]) * 604_800 + round(float(first["tow_s"])), "s"
    )
    assert gps_time - np.datetime64(first["utc"].removesuffix("Z")) == np.timedelta64(15, "s")

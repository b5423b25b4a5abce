import re
from dataclasses import asdict, replace

import numpy as np
import pytest

from gnss_models.ephemeris import FNAV_ISSUE, NO_ACCURACY, L5Health
from gnss_models.errors import InputError
from gnss_models.gps_time import SECOND_NS, WEEK_NS
from receiver.ephemeris_store import MISSING, UNHEALTHY, EphemerisStore
from receiver.formats.rinex.writer import navigation_text
from receiver.formats.sources import load_navigation
from receiver.navigation import NavigationData
from tests.support import world

TOE_NS = 2400 * WEEK_NS


def _ephemeris(which, issue, toe_s, heard_s, **changes):
    times = {"toe_ns": TOE_NS + toe_s * SECOND_NS, "toc_ns": TOE_NS + toe_s * SECOND_NS}
    return replace(
        world().ephemerides[which], issue=issue, transmit_ns=TOE_NS + heard_s * SECOND_NS, **times, **changes
    )


def gps(*args, **changes):
    return _ephemeris(0, *args, **changes)


def galileo(*args, **changes):
    return _ephemeris(-1, *args, **changes)


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        warnings = []
        (tmp_path / "nav").write_bytes(text)
        return load_navigation([tmp_path / "nav"], warnings.append).ephemerides, warnings

    return read_text


GLONASS = b"R01 2026 01 04 00 15 00 1.0E-05 0.0E+00 0.0E+00\n" + b"     1.000000000000E+04\n" * 3


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t,
        lambda t: t.replace(b"E+", b"D+").replace(b"E-", b"d-"),
        lambda t: t.replace(b" 0.000000000000E+00", b" 1.000000000000-300"),
        lambda t: t.replace(b"2.400000000000E+03 0.000000000000E+00", b"3.520000000000E+02"),  # 10-bit week, no spare
        lambda t: t.replace(b"\nE24", b"\n" + GLONASS + b"E24"),
        lambda t: t.replace(b"\n", b"\r\n") + t[: t.index(b"G01")],
    ],
)
def test_records_read_back_however_they_are_written(read, change):
    records = [gps(7, 0, -7200), galileo(9 + FNAV_ISSUE, 0, 700)]
    found, warnings = read(change(navigation_text(records)))
    assert warnings == []
    for mine, expected in zip(found, records, strict=True):
        assert asdict(mine) == pytest.approx(asdict(expected), rel=1e-12, abs=1e-30)
        assert (mine.toe_ns, mine.transmit_ns) == (expected.toe_ns, expected.transmit_ns)


def test_galileo_takes_the_group_delay_that_goes_with_its_clock(read):
    text = navigation_text([galileo(9, 0, 700, group_delay_s=1e-9, second_delay_s=5e-9)])
    (inav,), (fnav,) = read(text)[0], read(text.replace(b"5.170000000000E+02", b"2.580000000000E+02"))[0]
    assert (inav.group_delay_s, inav.issue) == (1e-9, 9)
    assert (fnav.group_delay_s, fnav.issue) == (5e-9, 9 + FNAV_ISSUE)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t[:-200], "it is cut off"),
        (lambda t: t + t.splitlines(keepends=True)[-3], "a line too many"),
        (lambda t: re.sub(rb"(5\.44056).*", rb"\1", t), "is cut off"),
        (
            lambda t: t.replace(b"5.440569823", b"5.44056982x").replace(b"3.000000000000E-04", b"3.00000000000xE-04"),
            "not a number",
        ),
        (lambda t: t.replace(b"3.000000000000E-04", b"9.000000000000E-01"), "no navigation satellite"),
        (lambda t: t.replace(b" 3.000000000000E-04", b" " * 19), "eccentricity is missing"),
    ],
)
def test_a_damaged_record_costs_only_itself(read, change, cause):
    found, (warning,) = read(change(navigation_text([gps(7, 0, -7200), galileo(9, 0, 700)])))
    assert [each.issue for each in found] == [7]
    assert "nav, line 12" in warning
    assert cause in warning


def test_a_file_with_nothing_to_use_says_so(read):
    with pytest.raises(InputError, match="no GPS, Galileo or BeiDou ephemeris"):
        read(navigation_text([]) + GLONASS)


def issues_at(records, seconds, named=None):
    store = EphemerisStore(NavigationData(records), hold_s=120)
    time_ns, sats = TOE_NS + np.array(seconds) * SECOND_NS, np.array([records[0].sat])
    index = store.preferred(time_ns, sats) if named is None else store.with_issue(time_ns, sats, np.array([[named]]))
    return np.where(index >= 0, store.issue(index), index)[:, 0].tolist()


def test_a_new_ephemeris_waits_two_minutes_and_nothing_is_used_early_or_late():
    records = [gps(1, 0, -7000), gps(2, 7200, 30)]
    assert issues_at(records, [-7001, -7000, 149, 150, 14_400, 14_401]) == [MISSING, 1, 1, 2, 2, MISSING]
    assert issues_at(records, [29, 30], named=2) == [MISSING, 2]
    assert issues_at(records, [7200, 7201], named=1) == [1, MISSING]
    assert issues_at(records, [100], named=3) == [MISSING]


def test_an_unhealthy_record_retires_older_ones_at_once_and_for_good():
    records = [gps(1, 0, -7000), gps(2, 0, -3000, healthy=False), gps(3, 7200, 30)]
    assert issues_at(records, [-3001, -3000, 29, 30]) == [1, UNHEALTHY, UNHEALTHY, 3]
    assert issues_at(records, [-3001, -3000, 100], named=1) == [1, MISSING, MISSING]


def test_a_second_warning_with_the_same_issue_counts():
    records = [gps(1, 0, -7000, healthy=False), gps(1, 0, -6000), gps(1, 0, -5000, healthy=False)]
    assert issues_at(records, [-6001, -6000, -5000]) == [UNHEALTHY, 1, UNHEALTHY]


def test_galileo_prefers_inav_but_heeds_a_warning_in_fnav():
    records = [galileo(1, 0, 660), galileo(2 + FNAV_ISSUE, 600, 1300)]
    assert issues_at(records, [1500]) == [1]
    records += [galileo(3 + FNAV_ISSUE, 1200, 1900, healthy=False), galileo(4, 1800, 2460)]
    assert issues_at(records, [1899, 1900, 3000]) == [1, UNHEALTHY, UNHEALTHY]


def test_l5_health_counts_from_when_it_is_heard():
    store = EphemerisStore(NavigationData([gps(1, 0, 0)], [L5Health(0, TOE_NS, False)]), hold_s=120)
    flags = store.l5_unhealthy(TOE_NS + np.array([-1, 0]) * SECOND_NS, np.array([0, 1]))
    assert flags.tolist() == [[False, False], [True, False]]


def test_inav_vouches_for_its_own_issue_alone_where_fnav_predicts_no_accuracy():
    def fnav(issue, toe_s, heard_s):
        return galileo(issue + FNAV_ISSUE, toe_s, heard_s, accuracy_m=NO_ACCURACY).with_health_judged()

    records = [galileo(1, 0, 660), fnav(1, 0, 680), fnav(2, 600, 1260), galileo(2, 600, 1280), fnav(3, 1200, 1860)]
    assert issues_at(records, [700, 1270, 1500, 1919, 1920]) == [1, 1, 2, 2, UNHEALTHY]


def test_a_store_that_forgets_gives_what_a_full_one_gives_and_stops_growing():
    records = [gps(number % 200, 7200 * number, 7200 * (number - 1)) for number in range(100)]
    full, forgetful = (EphemerisStore(NavigationData(each), hold_s=120) for each in (records, []))
    for record in records:
        time_ns, sats = np.array([record.transmit_ns + 200 * SECOND_NS]), np.array([record.sat])
        forgetful.forget_dead(record.transmit_ns)
        forgetful.add([record])
        mine, expected = (
            store.orbits.at(store.preferred(time_ns, sats), time_ns[:, None], np.zeros((1, 1)))[0]
            for store in (forgetful, full)
        )
        assert np.isfinite(mine).all()
        np.testing.assert_array_equal(mine, expected)
    assert len(forgetful.records) <= 6

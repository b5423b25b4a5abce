from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_models.constellations import Band
from gnss_models.gps_time import SECOND_NS, WEEK_NS
from gnss_models.signals import SPEED_OF_LIGHT_M_S, Smoothing
from receiver.memory import Recurrence
from receiver.monitors.iono_rate import IonoRateMonitor
from receiver.observations import HALF_CYCLE, LOSS_OF_LOCK, ObservationBlock
from receiver.settings import IonoMonitorSettings, ReceiverSettings
from receiver.tracking.pairing import choose_pairings
from receiver.tracking.smoothing import Smoother
from tests.support import L5_PAIRING, WAVELENGTH_M, at_epochs, lose, read_all

SFCS, DFREE, IFREE, SFCS_30 = Smoothing


def observations(iono_m=lambda t: 0 * t, interval_s=1.0, duration_s=300, sats=5):
    """Noise-free GPS on every band, and the true range. `iono_m` gives the L1 delay."""
    time_s = np.arange(0, duration_s + interval_s / 2, interval_s)[:, None]
    block = ObservationBlock.blank(2400 * WEEK_NS + np.rint(time_s[:, 0] * SECOND_NS).astype(int), np.arange(sats))
    range_m = 2.2e7 + time_s * np.linspace(-700, 700, sats)
    delay_m = (WAVELENGTH_M[:, None, None] / WAVELENGTH_M[0]) ** 2 * iono_m(time_s)
    block.code_m[:], block.carrier_m[:], block.tracking[:] = range_m + delay_m, range_m - delay_m + 1234.5, ord("C")
    return block, range_m


def smooth(block, **settings):
    return Smoother(ReceiverSettings(**settings), L5_PAIRING).process(block)


@pytest.mark.parametrize(
    ("smoothing", "dfree_code", "expected_m"),
    [(SFCS, "L1", 7.6), (DFREE, "L1", 2.0), (DFREE, "L5", 3.6), (IFREE, "L1", 0)],
)
def test_konnos_worst_range_errors(smoothing, dfree_code, expected_m):
    """The aircraft flies at 70 m/s down a gradient of 0.4 m/km until it is 5 km from the station."""
    air, _ = observations(lambda t: 0.4 * (5 + 0.07 * (900 - t)), interval_s=0.5, duration_s=900)
    ground, _ = observations(interval_s=0.5, duration_s=900)
    air_m, ground_m = (smooth(block, dfree_code=dfree_code).range_m[smoothing, -1] for block in (air, ground))
    assert air_m - ground_m == pytest.approx(expected_m, abs=0.05)


@pytest.mark.parametrize("interval_s", [0.5, 30])
def test_sfcs_is_the_filter_of_the_standard(interval_s):
    block, _ = observations(lambda t: 0.01 * t, interval_s)
    block.code_m[:] += np.random.default_rng(1).normal(0, 0.3, block.code_m.shape)
    code_m, carrier_m = block.code_m[Band.L1, :, 0], block.carrier_m[Band.L1, :, 0]
    expected_m = [code_m[0]]
    for n in range(1, len(code_m)):
        a = max(1 / (n + 1), interval_s / 100)
        expected_m.append(a * code_m[n] + (1 - a) * (expected_m[-1] + carrier_m[n] - carrier_m[n - 1]))
    assert smooth(block).range_m[SFCS, :, 0] == pytest.approx(expected_m, abs=1e-6)


@pytest.mark.parametrize(("l1", "l5"), [(1, 0), (0, 1), (1, 1), (-1, 0), (0.5, 0), (5, 0), (154, 115), (1e6, 0)])
def test_a_slip_with_no_flag_never_reaches_a_range_in_use(l1, l5):
    block, range_m = observations()
    block.carrier_m[Band.L1, 150:, 2] += l1 * WAVELENGTH_M[Band.L1]
    block.carrier_m[Band.L5, 150:, 2] += l5 * WAVELENGTH_M[Band.L5]
    smoothed = smooth(block)
    assert np.abs(smoothed.range_m - range_m)[~smoothed.doubtful].max() < 1e-6
    assert (smoothed.age_s[:, -1, 2] <= 150).all()
    assert (np.delete(smoothed.age_s[:, -1], 2, axis=1) == 300).all()


def test_with_one_frequency_a_large_slip_shows_against_the_code():
    block, range_m = observations()
    lose(block, bands=slice(1, None))
    block.carrier_m[Band.L1, 150:, 2] += 25 * WAVELENGTH_M[Band.L1]
    smoothed = smooth(block)
    assert np.abs(smoothed.range_m[SFCS] - range_m)[~smoothed.doubtful[SFCS]].max() < 1e-6
    assert np.isnan(smoothed.range_m[[DFREE, IFREE]]).all()


@pytest.mark.parametrize(("band", "restarted"), [(Band.L1, [True] * 4), (Band.L5, [False, False, True, False])])
def test_a_code_outlier_is_held_back_from_the_filters_that_use_it(band, restarted):
    block, range_m = observations()
    block.code_m[band, 150:153, 2] += 50
    smoothed = smooth(block)
    assert np.abs(smoothed.range_m - range_m)[~smoothed.doubtful].max() < 1e-6
    assert (smoothed.age_s[:, -1, 2] < 300).tolist() == restarted


@pytest.mark.parametrize("onset_s", [150.0, 150.4])
def test_the_edge_of_the_fastest_front_restarts_nothing(onset_s):
    smoothed = smooth(observations(lambda t: 0.3 * np.clip(t - onset_s, 0, 100))[0])
    assert (smoothed.age_s[:, -1] == 300).all()
    assert np.count_nonzero(smoothed.doubtful[IFREE, :, 0]) <= 4


@pytest.mark.parametrize(("in_code", "in_carrier"), [(1, 0), (0, 1), (1, 1), (-2, 0)])
def test_millisecond_clock_steps_restart_nothing(in_code, in_carrier):
    block, range_m = observations()
    block.code_m[:, 150:] += in_code * SPEED_OF_LIGHT_M_S / 1000
    block.carrier_m[:, 150:] += in_carrier * SPEED_OF_LIGHT_M_S / 1000
    range_m[150:] += in_code * SPEED_OF_LIGHT_M_S / 1000
    smoothed = smooth(block)
    assert np.abs(smoothed.range_m - range_m).max() < 1e-6
    assert (smoothed.age_s[:, -1] == 300).all()
    assert not smoothed.doubtful.any()


def test_a_millisecond_on_one_satellite_is_no_clock_step():
    block, _ = observations()
    block.code_m[:, 150:, 2] += SPEED_OF_LIGHT_M_S / 1000
    assert smooth(block).age_s[SFCS, -1].tolist() == [300, 300, 149, 300, 300]


def test_what_restarts_a_channel():
    block, _ = observations(sats=6)
    block.flags[Band.L1, 100, 0] = LOSS_OF_LOCK
    block.flags[Band.L5, 100, 1] = LOSS_OF_LOCK
    block.flags[Band.L1, :, 2] = HALF_CYCLE
    block.flags[Band.L1, :100, 3] = HALF_CYCLE
    block.tracking[Band.L5, 100:, 4] = ord("X")
    lose(block, 99, 5)
    age_s = smooth(block).age_s[:, -1]
    assert age_s[SFCS].tolist() == [200, 300, 300, 200, 300, 200]
    assert age_s[DFREE].tolist() == age_s[IFREE].tolist() == [200, 200, 300, 200, 200, 200]


@pytest.mark.parametrize(("gap_s", "age_s"), [(20, 300), (70, 130)])
def test_only_a_long_gap_restarts_everything(gap_s, age_s):
    block = at_epochs(observations()[0], np.r_[:100, 100 + gap_s : 301])
    assert (smooth(block).age_s[:, -1] == age_s).all()


@pytest.mark.parametrize("interval_s", [1, 30])
def test_the_variance_factor_matches_a_monte_carlo_run_through_start_up_and_a_gap(interval_s):
    block, range_m = observations(interval_s=interval_s, duration_s=420, sats=70)
    keep = np.r_[: 300 // interval_s, 359 // interval_s : len(block)]
    rng, decay, errors_m = np.random.default_rng(5), np.exp(-interval_s / 10), []
    for _ in range(30):
        noise_m = rng.normal(0, 0.1, range_m.shape)
        for epoch in range(1, len(noise_m)):
            noise_m[epoch] = decay * noise_m[epoch - 1] + np.sqrt(1 - decay**2) * noise_m[epoch]
        smoothed = smooth(at_epochs(replace(block, code_m=block.code_m + noise_m), keep))
        errors_m.append(smoothed.range_m[DFREE] - range_m[keep])
    # A converged 100 s filter leaves 10 / 110 of the variance.
    expected_m2 = smoothed.variance_factor[DFREE, :, 0] * 0.1**2 * 10 / 110
    assert np.var(errors_m, axis=(0, 2)) == pytest.approx(expected_m2, rel=0.12)


def test_a_repeated_epoch_is_refused():
    with pytest.raises(ValueError, match="time order"):
        smooth(at_epochs(observations()[0], [0, 1, 1, 2]))


def test_smoothing_quietens_real_code(data):
    """Two receivers' L1 less L5 codes share the ionosphere, so what varies in their difference is code error."""
    blocks = [
        read_all(data / f"toulouse/TLS{end}00FRA_R_20241900000_15M_01S_MO.crx.gz", letters="GE")[0] for end in "EG"
    ]
    common = np.intersect1d(*(block.sats for block in blocks))
    raw_m = smoothed_m = 0
    for sign, block in zip(
        (1, -1), (block.of_satellites(np.isin(block.sats, common)) for block in blocks), strict=True
    ):
        raw_m = raw_m + sign * (block.code_m[Band.L1] - block.code_m[Band.L5])
        smoothed_m = smoothed_m + sign * (smooth(block).range_m[DFREE] - smooth(block, dfree_code="L5").range_m[DFREE])
    whole = ~np.isnan(smoothed_m).any(axis=0)
    assert whole.sum() > 8
    assert np.median(smoothed_m[200:, whole].std(axis=0) / raw_m[200:, whole].std(axis=0)) < 0.5


def monitor(block, elevation_deg=45.0, turn_rate_rad_s=None, **settings):
    elevation_rad = np.full((len(block), len(block.sats)), np.radians(elevation_deg))
    return IonoRateMonitor(IonoMonitorSettings(**settings), 100).process(smooth(block), elevation_rad, turn_rate_rad_s)


@pytest.mark.parametrize("interval_s", [0.1, 0.5, 1])
def test_the_rate_monitor_settles_in_konnos_23_seconds_at_any_data_rate(interval_s):
    rates = monitor(observations(lambda t: 0.01 * np.maximum(t - 100, 0), interval_s)[0])
    assert np.argmax(rates.rate_m_s[:, 0] > 0.009) * interval_s - 100 == pytest.approx(23, abs=1)


@pytest.mark.parametrize("elevation_deg", [5, 30, 90])
def test_a_front_of_02_m_per_km_at_70_m_s_is_flagged_at_every_elevation(elevation_deg):
    """Konno 2007, figure 6.8."""
    assert monitor(observations(lambda t: 0.2 * 0.07 * t)[0], elevation_deg).flagged[-1].all()
    assert not monitor(observations(lambda t: 0.0008 * t)[0], elevation_deg).flagged.any()


def _turning(turn_deg_s, iono_rate_m_s=0.0):
    block, _ = observations(lambda t: iono_rate_m_s * t)
    block.carrier_m[:] += WAVELENGTH_M[:, None, None] * np.arange(301)[:, None] * turn_deg_s / 360
    return block, np.radians(turn_deg_s) * (np.arange(301) > 0)


def test_wind_up_trips_the_printed_monitor_but_not_ours():
    block, turn_rate_rad_s = _turning(20)
    assert monitor(block).flagged[-1].all()
    assert not monitor(block, turn_rate_rad_s=turn_rate_rad_s).flagged.any()


@pytest.mark.parametrize("turn_deg_s", [0, 3, -3, 20, -20])
def test_a_turn_does_not_hide_a_front_over_all_satellites(turn_deg_s):
    block, turn_rate_rad_s = _turning(turn_deg_s, 0.4 * 0.07)
    assert monitor(block, turn_rate_rad_s=turn_rate_rad_s).flagged[3:].all()


def test_a_flag_can_be_held():
    block, _ = observations(lambda t: 0.02 * np.minimum(t, 100))
    assert monitor(block, hold_s=60).flagged[:, 0].sum() == monitor(block).flagged[:, 0].sum() + 60


def test_pairing_goes_by_coverage_at_both_ends():
    full = observations(sats=6)[0]
    half_l5, no_l2, no_l5 = (
        replace(full, code_m=full.code_m.copy(), carrier_m=full.carrier_m.copy()) for _ in range(3)
    )
    lose(half_l5, columns=slice(3), bands=Band.L5)
    lose(no_l2, bands=Band.L2)
    lose(no_l5, bands=Band.L5)

    def gps_bands(ground, air, **settings):
        return [pairing[0] for pairing in choose_pairings(ReceiverSettings(**settings), [[ground], [air]])]

    assert gps_bands(half_l5, half_l5) == [Band.L2, Band.L2]
    assert gps_bands(half_l5, half_l5, gps_second="L5") == [Band.L5, Band.L5]
    assert gps_bands(half_l5, no_l2) == [Band.L5, Band.L5]
    assert gps_bands(no_l5, no_l2) == [Band.L2, Band.L5]


@given(st.integers(0, 2**32), st.lists(st.integers(1, 199), max_size=8))
def test_the_recurrence_is_the_plain_loop_and_no_cut_changes_a_bit(seed, cuts):
    rng, sats = np.random.default_rng(seed), np.array([3, 7, 40])
    decay, drive = rng.random((2, 200, 3)) ** 0.1 * (rng.random((2, 200, 3)) > 0.01), rng.normal(size=(2, 200, 3))
    plain = drive.copy()
    for epoch in range(1, 200):
        plain[:, epoch] += decay[:, epoch] * plain[:, epoch - 1]
    whole, in_parts = Recurrence()(decay, drive, sats), Recurrence()
    parts = zip(*(np.split(each, sorted(set(cuts)), axis=1) for each in (decay, drive)), strict=True)
    np.testing.assert_allclose(whole, plain, rtol=0, atol=1e-13)
    np.testing.assert_array_equal(np.concatenate([in_parts(*part, sats) for part in parts], axis=1), whole)

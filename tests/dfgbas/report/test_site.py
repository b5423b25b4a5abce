import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import dfgbas
from dfgbas.judging.run import load_run
from dfgbas.report.sigma_table import sampling_margin
from dfgbas.report.site import levelled_cmc_m, model_sigma_m, read_site
from dfgbas.settings.trial import load_trial
from gnss_models.statistics import overbound_sigma
from tests.dfgbas.report.pages import Report
from tests.support import column, read_all, read_csv, world

UPC2_ECEF_M = [4789031.3100, 176583.4030, 4195015.1114]


@given(st.integers(0, 10**6), st.integers(2, 2000), st.sampled_from([2, 5, 100]), st.sampled_from([0, 1]))
def test_the_overbound_covers_both_tails_and_no_smaller_sigma_does(seed, count, freedom, mean):
    errors = np.random.default_rng(seed).standard_t(freedom, count) + mean
    sizes = np.sort(abs(errors))[::-1][: count // 2]
    shares, sigma = np.arange(1, len(sizes) + 1) / count, overbound_sigma(errors)
    assert (2 * stats.norm.sf(sizes / sigma) >= shares * (1 - 1e-9)).all()
    assert (2 * stats.norm.sf(sizes / (0.999 * sigma)) < shares).any()


@pytest.mark.parametrize("count", [20, 100, 1000])
def test_the_sampling_margin_is_scipys(count):
    assert sampling_margin(count) == pytest.approx((count / stats.chi2.ppf(0.05, count)) ** 0.5, rel=1e-4)


@pytest.mark.parametrize("length_s", [320, 600, 3000])
def test_levelling_an_arc_does_not_shrink_its_sigma(length_s):
    rng, arcs = np.random.default_rng(1), 1500
    raw_m = signal.lfilter([1], [1, -np.exp(-1 / 5)], rng.normal(size=(arcs, length_s + 50)))[:, 50:]
    smoothed_m = raw_m.copy()
    for second in range(1, length_s):
        smoothed_m[:, second] = smoothed_m[:, second - 1] + (raw_m[:, second] - smoothed_m[:, second - 1]) / min(
            second + 1, 100
        )
    age_s, sampled_m = np.tile(np.arange(0.0, length_s, 10), arcs), smoothed_m[:, ::10]
    arc = np.repeat(np.arange(arcs), sampled_m.shape[1])
    error_m = levelled_cmc_m(arc, age_s, (sampled_m + rng.normal(size=(arcs, 1)) * 1e4).ravel(), 100.0)
    assert np.nanstd(error_m) == pytest.approx(sampled_m[:, 20:].std(), rel=0.08)


def simulated_site(cli, folder, scale, receivers, faults="", **settings):
    errors = f"[errors]\ncode_scale = {scale}\n[airport]\nreceivers = {receivers}\n[flight]\nturn_deg = 21000\n"
    (folder / "site.toml").write_text(f"duration_s = 7200\ninterval_s = 2\n{errors}")
    cli("simulate", folder / "site.toml", "--out", folder)
    (folder / "faults.toml").write_text(f"format = 1\n{faults}")
    dfgbas.replay(
        config=folder / "trial.toml",
        mode="dfree",
        inject=folder / "faults.toml",
        settings=settings,
        out=folder / "run",
        report=False,
    )
    assert cli("report", folder / "run")[0] == 0
    return load_run(folder / "run")


@pytest.mark.parametrize(("scale", "receivers"), [(0.4, 3), (1.3, 2)])
def test_both_methods_find_the_noise_that_was_put_in_and_the_ground_takes_the_table(cli, tmp_path, scale, receivers):
    run = simulated_site(cli, tmp_path, scale, receivers, monitors={"enabled": scale < 1})
    site = read_site(run)
    assert (len(site.ground_cmc), len(site.ground_b), len(site.airborne_cmc)) == (receivers, receivers, 1)
    for sets in (site.ground_cmc, site.ground_b, site.ifree_cmc, site.ifree_b, site.airborne_cmc):
        ratios = np.concatenate([each.error_m / model_sigma_m(run, each.receiver, each.elevation_deg) for each in sets])
        assert np.sqrt(np.mean(ratios**2)) == pytest.approx(scale, rel=0.1)

    report = Report(tmp_path / "run")
    rows = report.table("sigma-table")
    assert sum(row["Basis"] == "measured" for row in rows.values()) >= 6
    files = [tmp_path / "trial.toml", tmp_path / "run/site.toml"]
    table, elevation_deg = load_trial(files, {}).ground.sigma_table, np.arange(5.0, 90)
    ratio = table.at(np.radians(elevation_deg)) / model_sigma_m(run, "reference 1", elevation_deg)
    assert ratio.min() >= min(scale, 1)
    assert np.median(ratio) < 1.8 * scale
    assert np.median(ratio) > scale


def table_over_model(folder):
    rows = Report(folder / "run").table("sigma-table").values()
    return np.array([float(row["For the table, m"]) / float(row["Assumed, m"]) for row in rows])


def test_one_receiver_cannot_lower_the_table(cli, tmp_path):
    simulated_site(cli, tmp_path, 0.3, 1)
    assert table_over_model(tmp_path).min() >= 1


def test_an_error_on_the_second_code_alone_raises_the_table(cli, tmp_path):
    fault = (
        "[[code_error]]\nreceiver = 'reference1'\nstart_s = -1\nband = 'second'\nsatellite = 'G{:02d}'\nstep_m = {}\n"
    )
    simulated_site(
        cli,
        tmp_path,
        0.3,
        2,
        "".join(fault.format(n, 3 * (-1) ** n) for n in range(1, 25)),
        monitors={"enabled": False},
    )
    assert np.median(table_over_model(tmp_path)) > 2


@pytest.mark.parametrize(("monitors", "cause"), [(True, "channels of reference 3"), (False, "over the 5 m")])
def test_a_bad_receiver_gets_the_site_no_table(cli, tmp_path, monitors, cause):
    fault = "[[multipath]]\nreceiver = 'reference3'\nstart_s = 0\namplitude_m = 12\n"
    simulated_site(cli, tmp_path, 0.5, 3, fault, monitors={"enabled": monitors})
    report = Report(tmp_path / "run")
    assert cause in report.text["part-site-approval"]
    assert "[ground.sigma_table]" not in report.text["site-toml"]


def test_too_little_data_never_lowers_a_sigma(cli, tmp_path):
    (tmp_path / "brief.toml").write_text("duration_s = 400\ninterval_s = 1\n[errors]\ncode_scale = 0.1\n")
    cli("simulate", tmp_path / "brief.toml", "--out", tmp_path)
    dfgbas.replay(config=tmp_path / "trial.toml", out=tmp_path / "run")
    assert table_over_model(tmp_path).min() >= 1


def test_a_table_is_what_the_station_broadcasts():
    sim, table = world(duration_s=500), {"elevation_deg": [0, 40], "sigma_m": [1.2, 0.6]}
    last = sim.run(mode="dfree", ground={"sigma_table": table}).parts[-1]
    sigma_m, elevation_deg = last.chosen.corrections.values.sigma_m[-1], np.degrees(last.motion.elevation_rad[-1])
    clear = (elevation_deg > 10) & (abs(elevation_deg - 40) > 1)
    expected_m = np.hypot(np.where(elevation_deg < 40, 1.2, 0.6) / 2, 0.08)  # four receivers, and the GAD floor
    np.testing.assert_allclose(sigma_m[clear], expected_m[clear], atol=0.025)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"elevation_deg": [0, 30], "sigma_m": [0.3]}, "sigma_m has 1"),
        ({"elevation_deg": [5, 30], "sigma_m": [0.3, 0.2]}, "begin with 0"),
        ({"elevation_deg": [0, 30, 30], "sigma_m": [0.3, 0.2, 0.1]}, "and rise"),
        ({"elevation_deg": [], "sigma_m": []}, "begin with 0"),
        ({"elevation_deg": [0], "sigma_m": [0]}, "between 0.02 and 5"),
    ],
)
def test_a_bad_table_is_refused(table, cause):
    with pytest.raises(dfgbas.InputError, match=cause):
        load_trial(None, {"ground": {"sigma_table": table}})


def test_real_code_minus_carrier_is_the_textbook_one_and_its_table_bounds(data, sets, tmp_path):
    upc, garraf = sets["upc"], sets["garraf"]
    references = [
        dfgbas.Reference(data / upc["reference"], upc["reference_ecef"]),
        dfgbas.Reference(data / upc["rover"], UPC2_ECEF_M),
    ]
    inputs = {"references": references, **{key: data / garraf[key] for key in ("rover", "nav", "truth")}}
    dfgbas.replay(out=tmp_path, **inputs)
    block, _ = read_all(data / upc["reference"])
    place = np.flatnonzero(~np.isnan(block.code_m[0] + block.carrier_m[0] + block.carrier_m[1]).any(axis=0))[0]
    l1_m, l2_m = block.carrier_m[:2, :, place]
    raw_m = block.code_m[0, :, place] - l1_m - 2 * (l1_m - l2_m) / ((77 / 60) ** 2 - 1)
    expected_m = signal.lfilter([0.01], [1, -0.99], raw_m - raw_m[0])[::10]
    name = f"G{block.sats[place] + 1:02d}"
    rows = [
        row
        for row in read_csv(tmp_path / "channels.csv")
        if (row["receiver"], row["satellite"]) == ("reference 1", name)
    ]
    assert np.ptp((column(rows, "cmc_m") - expected_m[: len(rows)])[100:]) < 0.003 < 0.1 < np.ptp(expected_m[100:])

    table = {"ground": tomllib.loads((tmp_path / "site.toml").read_text())["ground"]}
    figures = dfgbas.replay(out=tmp_path / "again", settings=table, report=False, **inputs)["figures"]
    assert (figures["errors"]["beyond_vpl"], figures["errors"]["beyond_lpl"]) == (0, 0)
    assert not {"b_value", "sigma", "mean"} & set(figures["fault_exclusions"])

"""Block size never changes a result, and nothing depends on later data."""

import json

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import dfgbas
from gnss_models.constellations import BASE_SYSTEMS, Band
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from receiver.formats.rinex.writer import navigation_text, observation_header, observation_records
from sim_hw.simulated_receiver import SIGNALS
from tests.support import ROOT, WAVELENGTH_M, at_epochs, lose, on_l1_alone, world

FAULTS = ("front", "cycle_slip", "ephemeris_error", "receiver_bias", "link_outage")
FRONT = {"gradient_m_per_km": 0.4, "width_km": 200, "speed_m_s": 750, "direction_deg": 90, "start_km": -200}


def _roughen(block, rng):
    """Drop-outs, slips, a clock step, an empty epoch and missing epochs."""
    epochs, sats = len(block), len(block.sats)
    for _ in range(5):
        start = rng.integers(epochs)
        lose(block, slice(start, start + rng.integers(1, 9)), rng.integers(sats), rng.choice([Band.L1, Band.L5]))
        block.carrier_m[Band.L1, rng.integers(epochs) :, rng.integers(sats)] += rng.integers(1, 40) * WAVELENGTH_M[0]
    block.carrier_m[:, rng.integers(epochs) :] += SPEED_OF_LIGHT_M_S / 1000
    lose(block, rng.integers(epochs))
    gap = rng.integers(10, epochs)
    return at_epochs(block, np.r_[:gap, min(gap + rng.integers(12), epochs) : epochs])


def _replay(folder, sim, blocks, **settings):
    for number, block in enumerate(blocks):
        header = observation_header("", sim.antennas_m[0], int(block.time_ns[0]), BASE_SYSTEMS, SIGNALS)
        (folder / f"{number}.obs").write_bytes(header + observation_records(block, SIGNALS))
    (folder / "nav").write_bytes(navigation_text(sim.ephemerides))
    references = [dfgbas.Reference(folder / f"{number + 1}.obs", at_m) for number, at_m in enumerate(sim.antennas_m)]
    out, settings = folder / "out", settings | {"approach": [sim.approach]}
    dfgbas.replay(
        references=references,
        rover=folder / "0.obs",
        nav=folder / "nav",
        out=out,
        settings=settings,
        overwrite=True,
        report=False,
    )
    return {path.name: path.read_bytes() for path in out.iterdir() if path.name != "summary.json"}


@settings(max_examples=5, phases=[Phase.generate])
@given(
    st.integers(0, 10**6),
    st.sampled_from(["sfcs", "gast-d", "hybrid"]),
    st.sampled_from([0.2, 1]),
    st.sampled_from([0, 1.3]),
)
def test_rough_data_in_blocks_of_1_7_and_1000(tmp_path_factory, seed, mode, interval_s, delay_s):
    sim = world(duration_s=70 * interval_s, interval_s=interval_s, front=FRONT, airport={"receivers": 3})
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("blocks")
    blocks = [_roughen(block, rng) for block in (sim.aircraft, *sim.references)]
    options = {"mode": mode, "ground": {"min_receivers": 3, "ephemeris_hold_s": 10}}
    one, seven, thousand = (
        _replay(folder, sim, blocks, replay={"block_epochs": epochs}, link={"delay_s": delay_s, "loss": 0.2}, **options)
        for epochs in (1, 7, 1000)
    )
    assert one["solution.csv"].count(b"\n") == len(blocks[0]) + 1
    assert one == seven == thousand


@pytest.mark.parametrize(
    ("seed", "interval_s", "delay_s", "moving"), [(1, 1, 0, False), (2, 0.2, 1.3, True), (3, 1, 0.3, True)]
)
def test_carrier_navigation_in_blocks_of_1_7_and_1000(tmp_path, seed, interval_s, delay_s, moving):
    more = {"ship": {}, "airport": {"receivers": 1}} if moving else {"airport": {"receivers": 2}}
    sim, rng = world(duration_s=90 * interval_s, interval_s=interval_s, **more), np.random.default_rng(seed)
    blocks = [_roughen(block, rng) for block in (sim.aircraft, *sim.references)]
    options = {"mode": "carrier", "ground": {"moving": moving}, "iono_monitor": {"settling_s": 1}}
    one, seven, thousand = (
        _replay(
            tmp_path, sim, blocks, replay={"block_epochs": epochs}, link={"delay_s": delay_s, "loss": 0.2}, **options
        )
        for epochs in (1, 7, 1000)
    )
    assert one["solution.csv"].count(b",float,") > 20
    assert one == seven == thousand


def test_injected_faults_in_blocks_of_7_and_1000(tmp_path):
    faults = [(ROOT / f"examples/faults/{name}.toml").read_text().partition("format = 1")[2] for name in FAULTS]
    (tmp_path / "faults.toml").write_text("".join(faults))
    sim, options = (
        world(),
        {"inject": tmp_path / "faults.toml", "monitors": {"readmission_s": 30, "sigma_mean_interval_s": 20}},
    )
    seven, thousand = (
        _replay(tmp_path, sim, [sim.aircraft, *sim.references], replay={"block_epochs": n}, **options)
        for n in (7, 1000)
    )
    assert all(reason in seven["alerts.jsonl"] for reason in (b"b_value", b"receiver_fault", b"ephemeris_jump"))
    assert seven == thousand


def test_the_station_checks_in_blocks_of_1_7_and_1000(tmp_path):
    sim = world(duration_s=150).mistyped([1], up=0.5).mistyped([2], east=30).mistyped([3], east=0.05)
    interrupted = at_epochs(sim.references[0], np.r_[:75, 140:151])
    blocks = [sim.aircraft, interrupted, *sim.references[1:3], on_l1_alone(sim.references[3])]
    results = []
    for epochs in (1, 7, 1000):
        files = _replay(tmp_path, sim, blocks, replay={"block_epochs": epochs})
        summary = json.loads((tmp_path / "out/summary.json").read_text())
        results.append((files, summary["station"], summary["warnings"]))
    assert all(reason in files["alerts.jsonl"] for reason in (b'"survey"', b'"baseline"', b"iono_gradient"))
    assert results[0] == results[1] == results[2]


def test_a_run_that_ends_early_is_the_start_of_the_whole_run(tmp_path):
    sim, rng = world(front=FRONT), np.random.default_rng(0)
    blocks = [_roughen(block, rng) for block in (sim.aircraft, *sim.references)]
    whole = _replay(tmp_path, sim, blocks)
    for second in (5, 100, 250):
        end_ns = sim.aircraft.time_ns[second]
        start = _replay(tmp_path, sim, [at_epochs(block, block.time_ns <= end_ns) for block in blocks])
        assert all(whole[name].startswith(content) for name, content in start.items())

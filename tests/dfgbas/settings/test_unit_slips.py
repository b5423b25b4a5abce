import pytest

import dfgbas
from dfgbas.live.sessions import AirborneSide
from dfgbas.settings.trial import load_trial
from dfgbas.settings.unit_slips import warn_of_unit_slips
from sim_hw.faults import Faults


@pytest.mark.parametrize(
    ("table", "key", "value", "text"),
    [
        ("ground", "sigma_vig_m_per_km", 4e-6, "1,000 times smaller than its default of 0.004. Is it in m/km?"),
        ("airborne", "max_gradient_m_per_km", 0.0004, "1,000 times smaller"),
        ("ground", "ephemeris_error_m", 3, "1,000 times smaller than its default of 3000. Is it in metres?"),
        ("monitors", "baseline_m", 10, "100 times larger"),
        ("monitors", "carrier_ramp_m_s", 5, "Is it in m/s?"),
        ("ground", "sigma_vig_m_per_km", 0.001, None),
        ("anomalies", "wall_amplitude_m", 0, None),
        ("monitors", "readmission_s", 1, None),
    ],
)
def test_a_length_in_the_wrong_unit_is_named(table, key, value, text):
    warnings = []
    warn_of_unit_slips(load_trial(None, {table: {key: value}}), warnings.append)
    assert [each.startswith(f"{table}.{key} = ") and text in each for each in warnings] == [True] * bool(text)


def test_a_replay_and_a_live_aircraft_both_warn(short, tmp_path):
    settings, live = {"airborne": {"max_gradient_m_per_km": 0.0004}}, []
    summary = dfgbas.replay(config=short / "trial.toml", settings=settings, out=tmp_path, report=False)
    AirborneSide(load_trial(None, settings), Faults(), live.append)
    assert summary["warnings"] == live != []

"""A scenario file to RINEX files, their truth, and the settings that replay them."""

from collections.abc import Callable, Collection
from dataclasses import asdict
from pathlib import Path

from dfgbas.run_folder.pos_format import FIXED, TRUTH_HEADER, pos_rows
from dfgbas.staging import StagedFiles
from dfgbas.toml_settings import build_settings, read_toml
from dfgbas.trial import TRIAL_FORMAT
from messages.tables import MAX_RECEIVERS
from receiver.rinex.writer import navigation_text, observation_header, observation_records
from sim_hw.scenario import Scenario
from sim_hw.simulated_receiver import SIGNALS
from sim_hw.simulation import Simulation

SCENARIO_FORMAT = 1

_REFERENCES = [f"reference{number + 1}.obs" for number in range(MAX_RECEIVERS)]
_ROVER, _NAV, _TRUTH, _TRIAL = "aircraft.obs", "broadcast.nav", "truth.pos", "trial.toml"


def _trial_text(simulation: Simulation) -> str:
    lines = [
        f"format = {TRIAL_FORMAT}",
        "",
        "[replay]",
        f'rover = "{_ROVER}"',
        f'nav = "{_NAV}"',
        f'truth = "{_TRUTH}"',
    ]
    for name, antenna_m in zip(_REFERENCES, simulation.antennas_m, strict=False):
        lines += ["", "[[reference]]", f'files = "{name}"', f"ecef_m = {antenna_m.round(4).tolist()}"]
    lines += ["", "[[approach]]", 'name = "SIM"', *(f"{key} = {x}" for key, x in asdict(simulation.path).items())]
    return "\n".join(lines) + "\n"


def load_scenario(file: Path, seed: int | None) -> Scenario:
    return build_settings(Scenario, read_toml(file, SCENARIO_FORMAT) | ({} if seed is None else {"seed": seed}), file)


def write_scenario(
    scenario: Scenario, out: Path, overwrite: bool, on_progress: Callable[[float], None], inputs: Collection[Path] = ()
) -> Path:
    """Returns the path of the trial settings."""
    simulation = Simulation(scenario)
    first_ns, done = int(simulation.time_ns[0]), 0
    with StagedFiles(out, [*_REFERENCES, _ROVER, _NAV, _TRUTH, _TRIAL], overwrite, inputs) as files:
        files.write(_NAV, navigation_text(simulation.ephemerides))
        files.write(_TRIAL, _trial_text(simulation).encode())
        for block in simulation.blocks():
            receivers = [*zip(_REFERENCES, simulation.antennas_m, block.references, strict=False)]
            for name, position_m, observations in [*receivers, (_ROVER, block.true_position_m[0], block.aircraft)]:
                header = observation_header(Path(name).stem, position_m, first_ns, simulation.systems, SIGNALS)
                files.write(name, observation_records(observations, SIGNALS), header)
            files.write(_TRUTH, pos_rows(block.aircraft.time_ns, block.true_position_m, FIXED, 0), TRUTH_HEADER)
            done += len(block.aircraft)
            on_progress(done / len(simulation.time_ns))
        files.commit()
    return out / _TRIAL

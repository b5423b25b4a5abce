"""A scenario file to RINEX files, their truth, and the settings that replay them."""

import filecmp
import json
from collections.abc import Callable, Collection
from dataclasses import asdict
from pathlib import Path

from dfgbas.run_folder.staging import StagedFiles, earlier_files
from dfgbas.settings.injection import Injection
from dfgbas.settings.toml_tables import build_settings, read_toml
from dfgbas.settings.trial import TRIAL_FORMAT
from dfgbas.truth.pos_format import FIXED, TRUTH_HEADER, pos_rows
from gnss_models.errors import InputError, Warn
from gnss_models.gps_time import SECOND_NS
from messages.tables import MAX_RECEIVERS
from receiver.ephemeris_store import EphemerisStore
from receiver.formats.rinex.writer import navigation_text, observation_header, observation_records
from receiver.navigation import NavigationData
from receiver.settings import ReceiverSettings
from sim_hw.faults import Faults
from sim_hw.scenario import Scenario
from sim_hw.simulated_receiver import SIGNALS
from sim_hw.simulation import Simulation

SCENARIO_FORMAT = 1

_REFERENCES = [f"reference{number + 1}.obs" for number in range(MAX_RECEIVERS)]
_ROVER, _NAV, _TRUTH, _TRIAL = "aircraft.obs", "broadcast.nav", "truth.pos", "trial.toml"
_SHIP_TRUTH = "ship_truth.pos"
_FILES = (*_REFERENCES, _ROVER, _NAV, _TRUTH, _SHIP_TRUTH, _TRIAL)


def _trial_text(simulation: Simulation, faults: Faults, origin_s: float, is_ship: bool) -> str:
    names = list(dict.fromkeys(system.label for system in simulation.systems))
    needs_naming = not set(names) <= set(ReceiverSettings().constellations)
    lines = [
        f"format = {TRIAL_FORMAT}",
        *['mode = "carrier"', "", "[ground]", "moving = true"] * is_ship,
        *["", "[receiver]", f"constellations = {json.dumps(names)}"] * needs_naming,
        "",
        "[replay]",
        f'rover = "{_ROVER}"',
        f'nav = "{_NAV}"',
        f'truth = "{_TRUTH}"',
        *[f'reference_truth = "{_SHIP_TRUTH}"'] * is_ship,
    ]
    for name, antenna_m in zip(_REFERENCES, simulation.antennas_m, strict=False):
        lines += ["", "[[reference]]", f'files = "{name}"', f"ecef_m = {antenna_m.round(4).tolist()}"]
    lines += ["", "[[approach]]", 'name = "SIM"', *(f"{key} = {x}" for key, x in asdict(simulation.path).items())]
    for outage in faults.link_outage:
        start_s, end_s = (max(origin_s + outage.start_s + each_s, 0) for each_s in (0, outage.duration_s))
        lines += ["", "[[link.outage]]", f"start_s = {start_s}", f"duration_s = {end_s - start_s}"]
    return "\n".join(lines) + "\n"


def load_scenario(file: Path, seed: int | None) -> Scenario:
    return build_settings(Scenario, read_toml(file, SCENARIO_FORMAT) | ({} if seed is None else {"seed": seed}), file)


def _refuse_to_change(files: StagedFiles, names: Collection[str]) -> None:
    """Raise unless each of these files is new to the folder, or is there already with the very same content."""
    for earlier in earlier_files(files.folder, names):
        new = files.written(earlier.name)
        if not (earlier.is_file() and new.exists() and filecmp.cmp(earlier, new, shallow=False)):
            raise InputError(
                f"{earlier} exists already, and is not what this simulation makes; "
                "choose another --out, or pass --overwrite"
            )


def write_scenario(
    scenario: Scenario,
    out: Path,
    overwrite: bool,
    on_progress: Callable[[float], None],
    inputs: Collection[Path] = (),
    faults: Faults | None = None,
    warn: Warn = print,
) -> Path:
    """Simulate into the folder `out`, and return the path of the trial settings.

    The same simulation may be run into the same folder again, as that changes no file. Any other needs `overwrite`.
    """
    simulation = Simulation(scenario)
    first_ns, done = int(simulation.time_ns[0]), 0
    faults = faults or Faults()
    injection = Injection(faults, list(simulation.antennas_m), first_ns, moving=bool(scenario.ship))
    store = EphemerisStore(NavigationData(simulation.ephemerides), hold_s=0)
    forged = injection.forged_ephemerides(store, int(simulation.time_ns[-1]))
    origin_s = ((injection.origin_ns or 0) - first_ns) / SECOND_NS
    with StagedFiles(out, _FILES, overwrite=True, inputs=inputs) as files:
        files.write(_NAV, navigation_text(simulation.ephemerides + forged))
        files.write(_TRIAL, _trial_text(simulation, faults, origin_s, bool(scenario.ship)).encode())
        if not overwrite:
            _refuse_to_change(files, [_NAV, _TRIAL])  # before the long part
        for block in simulation.blocks():
            if not done:
                start_m = block.true_position_m[0]
            receivers = [
                *zip(
                    _REFERENCES, simulation.antennas_m, injection.into_references(block.references, store), strict=False
                )
            ]
            for name, position_m, observations in [
                *receivers,
                (_ROVER, start_m, injection.into_rover(block.aircraft, store)),
            ]:
                header = observation_header(Path(name).stem, position_m, first_ns, simulation.systems, SIGNALS)
                files.write(name, observation_records(observations, SIGNALS), header)
            files.write(_TRUTH, pos_rows(block.aircraft.time_ns, block.true_position_m, FIXED, 0), TRUTH_HEADER)
            if scenario.ship:
                files.write(_SHIP_TRUTH, pos_rows(block.aircraft.time_ns, block.true_antenna_m, FIXED, 0), TRUTH_HEADER)
            injection.delivers(block.aircraft.time_ns)  # only to learn whether each outage falls in the run
            done += len(block.references[0])
            on_progress(done / len(simulation.time_ns))
        if not overwrite:
            _refuse_to_change(files, _FILES)
        files.commit()
    for warning in injection.warnings():
        warn(warning)
    return out / _TRIAL

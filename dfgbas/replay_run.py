"""The wiring of a replay: recorded streams through the ground station, the link and the airborne side."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from airborne.core import Airborne
from dfgbas import __version__
from dfgbas.diagnosis import Diagnosis, NoSolutionError
from dfgbas.replay_inputs import ReplayInputs, antenna_position_m, check_station_size, pair_frequencies
from dfgbas.run_folder.figures import Figures, receiver_figures
from dfgbas.run_folder.writer import RUN_FORMAT, RunWriter
from dfgbas.trial import Trial
from dfgbas.truth import load_truth
from gnss_models.gps_time import SECOND_NS, to_ns
from gnss_models.signals import System
from ground_station.core import GroundStation
from ground_station.schedule import frame_end_ns
from messages.framing import TimedBlocks
from receiver.ephemeris_store import EphemerisStore
from receiver.observations import TAG_TOLERANCE_NS
from receiver.sources import ObservationStream, load_navigation, source_name

# Reference data from before this is not needed to settle any filter, and may be a whole day's.
_LEAD_IN_NS = 3600 * SECOND_NS


def _block_ends_ns(rover: ObservationStream, references: Sequence[ObservationStream], epochs: int) -> Iterator[int]:
    """Where to cut all streams so that none gives more than `epochs`, but for the rest of a broadcast frame."""
    while (rover_ns := rover.upcoming_ns(epochs)) is not None:
        others_ns = (stream.upcoming_ns(epochs) for stream in references)
        yield frame_end_ns(min([rover_ns, *(time_ns for time_ns in others_ns if time_ns is not None)]))


def _skip_before(stream: ObservationStream, start_ns: int) -> None:
    while (next_ns := stream.upcoming_ns(1)) is not None and next_ns < start_ns:
        stream.take_before(min(start_ns, stream.last_read_ns + 1))


def run_replay(
    trial: Trial, inputs: ReplayInputs, out: Path, overwrite: bool, on_progress: Callable[[float], None]
) -> dict[str, Any]:
    warnings: list[str] = []
    warn = warnings.append
    references = [ObservationStream(reference.sources, warn) for reference in inputs.references]
    rover = ObservationStream(inputs.rover, warn)
    store = EphemerisStore(load_navigation(inputs.nav, warn), trial.ground.ephemeris_hold_s)
    truth = None if inputs.truth is None else load_truth(inputs.truth)
    antennas_m = [antenna_position_m(*each, warn) for each in zip(inputs.references, references, strict=True)]
    check_station_size(antennas_m, warn)
    ground_pairing, air_pairing = pair_frequencies(trial, references, rover, warn)

    shared = (trial.receiver, trial.iono_monitor)
    ground = GroundStation(antennas_m, store, ground_pairing, trial.ground, *shared, trial.approach, trial.category)
    air = Airborne(trial.mode, trial.ground.station_id, store, air_pairing, trial.airborne, *shared, trial.category)
    figures, diagnosis = Figures(), Diagnosis(trial, references, rover, store, source_name(inputs.nav))
    # A rover tag of 59.999 s means the same epoch as the ground's 0.000 s, and must get its message.
    delay_ns = to_ns(trial.replay.link_delay_s) - TAG_TOLERANCE_NS

    with RunWriter(out, overwrite, inputs.files) as writer:
        for stream in references:
            _skip_before(stream, rover.first_ns - max(_LEAD_IN_NS, to_ns(10 * trial.receiver.time_constant_s)))
        for end_ns in _block_ends_ns(rover, references, trial.replay.block_epochs):
            reference_blocks = [stream.take_before(end_ns) for stream in references]
            rover_block = rover.take_before(end_ns)
            broadcast = ground.process(reference_blocks)
            received = TimedBlocks(broadcast.messages.time_ns + delay_ns, broadcast.messages.blocks)
            solved = air.process(rover_block, received)
            diagnosis.observe(reference_blocks, rover_block)
            writer.write_messages(broadcast.messages)
            writer.write_events(broadcast.events + [event for solutions in solved for event in solutions.events])
            for solutions in solved:
                comparison = None if truth is None else truth.compare(solutions)
                writer.write_solutions(solutions, comparison)
                figures.add(solutions, comparison)
            on_progress(rover.share_taken)

        failure = diagnosis.explain_failure(figures)
        warnings += diagnosis.warnings(figures)
        pairings = {"ground": ground_pairing, "airborne": air_pairing}
        receivers = {each.name: (each.smoother, each.screen.monitor) for each in ground.receivers}
        receivers["airborne"] = (air.smoother, air.screen.monitor)
        summary = writer.finish(
            {
                "format": RUN_FORMAT,
                "software": {"name": "dfgbas", "version": __version__},
                "settings": asdict(trial),
                "inputs": inputs.fingerprints(),
                "reference_ecef_m": [antenna_m.tolist() for antenna_m in antennas_m],
                "second_frequency": {end: {s.label: p[s].label(s) for s in System} for end, p in pairings.items()},
                "warnings": list(dict.fromkeys(warnings)),
                "failure": failure,
                "figures": {
                    **figures.result(),
                    "receivers": {name: receiver_figures(*parts) for name, parts in receivers.items()},
                    "refused_messages": dict(sorted((+air.inbox.refused).items())),
                },
            }
        )
    if failure:
        raise NoSolutionError(f"{failure}. The run folder {out} gives the reason for each epoch")
    return summary

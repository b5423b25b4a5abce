"""The wiring of a replay: recorded streams through the ground station, the link and the airborne side."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from dfgbas.replaying.diagnosis import Diagnosis
from dfgbas.replaying.inputs import ReplayInputs, pair_frequencies
from dfgbas.run_folder.figures import receiver_figures
from dfgbas.run_folder.writer import RunWriter, pairing_names, staged_run
from dfgbas.settings.antennas import antenna_position_m, check_station_size
from dfgbas.settings.injection import Injection
from dfgbas.settings.trial import Trial
from dfgbas.truth.files import load_truths
from gnss_models.gps_time import SECOND_NS, to_ns
from ground_station.core import Broadcast
from ground_station.schedule import frame_end_ns
from messages.framing import TimedBlocks
from receiver.ephemeris_store import EphemerisStore
from receiver.formats.sources import ObservationStream, load_navigation, source_name
from receiver.observations import TAG_TOLERANCE_NS
from sim_hw.faults import Faults
from sim_hw.link import LinkModel

# Reference data from before this is not needed to settle any filter, and may be a whole day's.
_LEAD_IN_NS = 3600 * SECOND_NS
# Shared among the receivers, as memory goes with their count. Longer blocks are hardly quicker.
_BLOCK_EPOCHS = 4000


def _block_ends_ns(rover: ObservationStream, references: Sequence[ObservationStream], epochs: int) -> Iterator[int]:
    """Where to cut all streams so that none gives more than `epochs`, but for the rest of a broadcast frame."""
    while (rover_ns := rover.upcoming_ns(epochs)) is not None:
        others_ns = (stream.upcoming_ns(epochs) for stream in references)
        yield frame_end_ns(min([rover_ns, *(time_ns for time_ns in others_ns if time_ns is not None)]))


def run_replay(
    trial: Trial,
    inputs: ReplayInputs,
    faults: Faults,
    out: Path,
    overwrite: bool,
    warnings: list[str],
    on_progress: Callable[[float], None],
    compare_modes: bool,
) -> dict[str, Any]:
    warn, week = warnings.append, trial.receiver.gps_week
    references = [ObservationStream(reference.sources, warn, week) for reference in inputs.references]
    rover, nav = ObservationStream(inputs.rover, warn, week), inputs.navigation
    store = EphemerisStore(load_navigation(nav, warn, week), trial.ground.ephemeris_hold_s)
    truth = load_truths(inputs.truth, inputs.reference_truth)
    antennas_m = [
        antenna_position_m(each.ecef_m, each.llh, stream.header_position_m, stream.name, warn, trial.needs_survey)
        for each, stream in zip(inputs.references, references, strict=True)
    ]
    check_station_size(antennas_m, warn)
    ground_pairing, air_pairing = pair_frequencies(trial, references, rover, warn)
    ground = trial.ground_station(antennas_m, store, ground_pairing) if references else None
    air, offered = trial.airborne_side(store, air_pairing), trial.offered_modes if compare_modes and ground else []
    others = {
        mode: replace(trial, mode=mode).airborne_side(store, air_pairing) for mode in offered if mode != trial.mode
    }
    link, diagnosis = LinkModel(trial.link), Diagnosis(trial, references, rover, store, source_name(nav))
    # A rover tag of 59.999 s means the same epoch as the ground's 0.000 s, and must get its message.
    delay_ns = to_ns(trial.link.delay_s) - TAG_TOLERANCE_NS

    injection = Injection(faults, antennas_m, rover.first_ns, trial.ground.moving)

    with staged_run(out, overwrite, inputs.files) as files:
        writer = RunWriter(files, truth)
        for stream in references:
            stream.skip_before(rover.first_ns - max(_LEAD_IN_NS, to_ns(10 * trial.receiver.time_constant_s)))
        epochs = trial.replay.block_epochs or _BLOCK_EPOCHS // (1 + max(len(references), 1))
        for end_ns in _block_ends_ns(rover, references, epochs):
            store.add(injection.forged_ephemerides(store, end_ns))
            reference_blocks = injection.into_references([stream.take_before(end_ns) for stream in references], store)
            rover_block = injection.into_rover(rover.take_before(end_ns), store)
            broadcast = ground.process(reference_blocks) if ground else Broadcast(TimedBlocks.empty(), [])
            sent = broadcast.messages
            delivered = sent.select(link.delivers(sent.time_ns) & injection.delivers(sent.time_ns))
            heard = TimedBlocks(delivered.time_ns + delay_ns, delivered.blocks)
            solved = air.process(rover_block, heard)
            diagnosis.observe(reference_blocks, rover_block)
            writer.write_messages(sent)
            writer.write_events(broadcast.events + [event for solutions in solved for event in solutions.events])
            for solutions in solved:
                writer.write_solutions(solutions)
            writer.write_channels(broadcast.channels + [solutions.channels for solutions in solved])
            if others:
                writer.write_modes({mode: side.process(rover_block, heard) for mode, side in others.items()})
            on_progress(rover.share_taken)

        failure = diagnosis.explain_failure(writer.figures)
        receivers = {each.name: receiver_figures(each) for each in (ground.receivers if ground else ())}
        return writer.finish(
            "replay",
            trial,
            faults=asdict(faults),
            inputs=inputs.fingerprints(),
            reference_ecef_m=[antenna_m.tolist() for antenna_m in antennas_m],
            second_frequency=pairing_names(({"ground": ground_pairing} if ground else {}) | {"airborne": air_pairing}),
            warnings=list(dict.fromkeys(warnings + injection.warnings() + diagnosis.warnings(writer.figures))),
            failure=failure,
            figures={
                **writer.figures.result(),
                "receivers": receivers | {"airborne": receiver_figures(air)},
                "refused_messages": dict(sorted((+air.inbox.refused).items())),
            },
        )

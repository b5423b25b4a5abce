"""The wiring of a replay: recorded streams through the ground station, the link and the airborne side."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from dfgbas.judging.judgement import finish_judged
from dfgbas.replaying.diagnosis import Diagnosis
from dfgbas.replaying.inputs import ReplayInputs, pair_frequencies
from dfgbas.run_folder.figures import receiver_figures
from dfgbas.run_folder.writer import RunWriter, pairing_names, staged_run
from dfgbas.settings.antennas import check_station, stream_antenna_m
from dfgbas.settings.injection import Injection
from dfgbas.settings.trial import Trial
from dfgbas.settings.unit_slips import warn_of_unit_slips
from dfgbas.truth.files import load_truths
from gnss_models.errors import InputError
from gnss_models.gps_time import SECOND_NS, to_ns
from ground_station.core import Broadcast
from ground_station.schedule import frame_end_ns
from messages.framing import TimedBlocks
from receiver.ephemeris_store import EphemerisStore
from receiver.formats.sources import source_name
from receiver.observations import TAG_TOLERANCE_NS, ObservationBlock
from sim_hw.faults import Faults
from sim_hw.link import LinkModel

# Reference data from before this is not needed to settle any filter, and may be a whole day's.
_LEAD_IN_NS = 3600 * SECOND_NS
# Shared among the receivers, as memory goes with their count. Longer blocks are hardly quicker.
_BLOCK_EPOCHS = 3000


@dataclass(frozen=True)
class Job:
    """Where a replay writes, and whom it tells."""

    out: Path
    overwrite: bool
    warnings: list[str]  # gathered from the first file that is opened
    on_progress: Callable[[float], None]
    settings_files: Sequence[Path] = ()  # which must not be replaced, as a run's own site.toml might be


class _Replay:
    """Opens the input and builds both cores, so that bad input is refused before any file is written."""

    def __init__(self, trial: Trial, inputs: ReplayInputs, faults: Faults, job: Job, compare_modes: bool) -> None:
        inputs.check()
        if inputs.broadcast:
            inputs.broadcast.check(trial.ground.station_id, trial.mode)
        self._trial = trial
        self._inputs = inputs
        self._faults = faults
        self._job = job
        warn = job.warnings.append

        self._references, self._rover, navigation = inputs.open(trial, job.warnings)
        self._store = EphemerisStore(navigation, trial.ground.ephemeris_hold_s, trial.receiver.use_geostationary)
        self._truth = load_truths(inputs.truth, inputs.reference_truth, trial.truth, self._rover.first_ns)
        self._antennas_m = [
            stream_antenna_m(each.ecef_m, each.llh, stream, warn, trial.needs_survey)
            for each, stream in zip(inputs.references, self._references, strict=True)
        ]
        check_station(trial, self._antennas_m, warn)
        warn_of_unit_slips(trial, warn)
        if inputs.broadcast and trial.approach and trial.mode != "raim":
            warn("the [[approach]] tables are not used: with --broadcast, runways and their limits come from Type 4")

        ground_pairing, air_pairing = pair_frequencies(trial, self._references, self._rover, warn)
        self._pairings = {"airborne": air_pairing}
        self._ground = None
        if self._references:
            self._ground = trial.ground_station(self._antennas_m, self._store, ground_pairing)
            self._pairings = {"ground": ground_pairing, **self._pairings}
        self._air = trial.airborne_side(self._store, air_pairing)
        compared = [mode for mode in trial.offered_modes if mode != trial.mode and compare_modes and self._ground]
        self._other_modes = {
            mode: replace(trial, mode=mode).airborne_side(self._store, air_pairing, beside=self._air)
            for mode in compared
        }

        self._other_runways = [
            replace(trial, airborne=replace(trial.airborne, approach=name)).airborne_side(
                self._store, air_pairing, beside=self._air
            )
            for name in self._other_approach_names()
        ]

        self._link = LinkModel(trial.link)
        self._diagnosis = Diagnosis(trial, self._references, self._rover, self._store, source_name(inputs.navigation))
        self._injection = Injection(faults, self._antennas_m, self._rover.first_ns, trial.ground.moving)

    def _other_approach_names(self) -> list[str]:
        """Those on offer but the chosen one. Each is solved too, so that a flight may use any of them."""
        trial, log = self._trial, self._inputs.broadcast
        names = log.approach_names(trial.ground.station_id) if log else [each.name for each in trial.approach]
        chosen = trial.airborne.approach or next(iter(names), None)
        return [name for name in names if name != chosen and chosen in names]

    def _sent(self, reference_blocks: Sequence[ObservationBlock], end_ns: int) -> Broadcast:
        if self._ground:
            return self._ground.process(reference_blocks)
        log = self._inputs.broadcast
        return Broadcast(log.take_before(end_ns) if log else TimedBlocks.empty(), [])

    def run(self) -> dict[str, Any]:
        with staged_run(self._job.out, self._job.overwrite, [*self._inputs.files, *self._job.settings_files]) as files:
            writer = RunWriter(files, self._truth)
            lead_in_ns = max(_LEAD_IN_NS, to_ns(10 * self._trial.receiver.time_constant_s))
            for stream in self._references:
                stream.skip_before(self._rover.first_ns - lead_in_ns)
            for end_ns in self._block_ends_ns():
                self._replay_block(end_ns, writer)
                self._job.on_progress(self._rover.share_taken)
            return self._finish(writer)

    def _block_ends_ns(self) -> Iterator[int]:
        """The times at which to cut all streams. Each cut is at the end of a broadcast frame."""
        receivers = 1 + max(len(self._references), 1)
        epochs = self._trial.replay.block_epochs or _BLOCK_EPOCHS // receivers
        while (rover_ns := self._rover.upcoming_ns(epochs)) is not None:
            references_ns = (stream.upcoming_ns(epochs) for stream in self._references)
            yield frame_end_ns(min([rover_ns, *(time_ns for time_ns in references_ns if time_ns is not None)]))

    def _replay_block(self, end_ns: int, writer: RunWriter) -> None:
        """Take the epochs before `end_ns` through the ground, the link and the aircraft, and write the results."""
        store, injection = self._store, self._injection
        store.add(injection.forged_ephemerides(store, end_ns))
        reference_blocks = injection.into_references([stream.take_before(end_ns) for stream in self._references], store)
        rover_block = injection.into_rover(self._rover.take_before(end_ns), store)
        self._diagnosis.observe(reference_blocks, rover_block)

        broadcast = self._sent(reference_blocks, end_ns)
        heard = self._over_the_link(broadcast.messages)
        solved = self._air.process(rover_block, heard)

        writer.write_messages(broadcast.messages)
        writer.write_events(broadcast.events + [event for solutions in solved for event in solutions.events])
        for solutions in solved:
            writer.write_solutions(solutions)
        writer.write_channels(broadcast.channels + [solutions.channels for solutions in solved])
        if self._other_runways:
            writer.write_runways([air.process(rover_block, heard) for air in self._other_runways])
        if self._other_modes:
            writer.write_modes({mode: air.process(rover_block, heard) for mode, air in self._other_modes.items()})

    def _over_the_link(self, sent: TimedBlocks) -> TimedBlocks:
        """The messages that reach the aircraft, with their times of arrival."""
        delivered = sent.select(self._link.delivers(sent.time_ns) & self._injection.delivers(sent.time_ns))
        # A rover tag of 59.999 s means the same epoch as the ground's 0.000 s, and must get its message.
        delay_ns = to_ns(self._trial.link.delay_s) - TAG_TOLERANCE_NS
        return TimedBlocks(delivered.time_ns + delay_ns, delivered.blocks)

    def _broadcast_figures(self, refused: dict[str, int], has_position: bool) -> dict[str, Any] | None:
        """Of another station's log. Raises InputError if its times do not go with the rover's."""
        if not (log := self._inputs.broadcast):
            return None
        span_ns = (self._rover.first_ns, self._rover.last_read_ns)
        if cause := log.misses(*span_ns):
            raise InputError(cause)
        if not has_position and (untimely := refused.get("old", 0) + refused.get("early", 0)):
            raise InputError(
                f"{log.path}: {untimely:,} corrections are far from the time that their own Z-count gives. "
                "The log's times must be GPS time, not UTC"
            )
        if has_position and self._trial.monitors.enabled:
            log.check_times(self._trial.ground.station_id, self._store, *span_ns)
        return log.figures(self._trial.ground.station_id, *span_ns, self._trial.airborne.max_correction_age_s)

    def _finish(self, writer: RunWriter) -> dict[str, Any]:
        """Write summary.json, and return what it holds."""
        for stream in (*self._references, self._rover):
            stream.close()
        findings = self._ground.findings if self._ground else None
        of_antennas = findings.warnings() if findings else []
        refused = {cause: count for cause, count in sorted(self._air.inbox.refused.items()) if count}
        heard = self._broadcast_figures(refused, writer.figures.solved > 0)
        failure = self._diagnosis.explain_failure(writer.figures, of_antennas)
        warnings = [
            *of_antennas,
            *self._job.warnings,
            *self._air.warnings.values(),
            *self._injection.warnings(),
            *self._diagnosis.warnings(writer.figures),
        ]
        references = self._ground.receivers if self._ground else []
        receivers = {each.name: receiver_figures(each) for each in references}
        receivers["airborne"] = receiver_figures(self._air)
        return finish_judged(
            writer,
            "replay",
            self._trial,
            faults=asdict(self._faults),
            inputs=self._inputs.fingerprints(),
            reference_ecef_m=[antenna_m.tolist() for antenna_m in self._antennas_m],
            station=findings.figures(writer.path) if findings else None,
            broadcast=heard,
            second_frequency=pairing_names(self._pairings, self._trial),
            **({"hints": hints} if (hints := self._diagnosis.hints()) else {}),
            warnings=warnings,
            failure=failure,
            figures={**writer.figures.result(), "receivers": receivers, "refused_messages": refused},
        )


def run_replay(trial: Trial, inputs: ReplayInputs, faults: Faults, job: Job, compare_modes: bool) -> dict[str, Any]:
    """Replay recorded files into a run folder, and return its summary. `compare_modes` adds modes.csv."""
    return _Replay(trial, inputs, faults, job, compare_modes).run()

"""Why a replay gave nothing, or less than it could have."""

from collections.abc import Sequence

import numpy as np

from airborne.alerts import Alert
from dfgbas.replaying.tracked_signals import TrackedSignals
from dfgbas.run_folder.dropouts import ADVICE, dropout_warnings
from dfgbas.run_folder.figures import Figures
from dfgbas.settings.trial import Trial
from gnss_models.constellations import Band, System
from gnss_models.errors import InputError
from gnss_models.gps_time import SECOND_NS, time_text
from receiver.ephemeris_store import EphemerisStore
from receiver.exclusions import Exclusion
from receiver.formats.sources import ObservationStream
from receiver.observations import ObservationBlock

_AGE_SETTING = "airborne.max_correction_age_s (--max-correction-age)"
_SAMPLE_EPOCHS = 20
_FAR_APART_M = 15.0  # of the steps of code and carrier; noise stays well under it


def _span(first_ns: int, last_ns: int) -> str:
    return f"{time_text(first_ns)} to {time_text(last_ns)}"


def _disagreement(stream: ObservationStream) -> str | None:
    """A sentence if code and carrier part ways on most satellites, in the stream's first epochs."""
    sample = stream.peek_before((stream.upcoming_ns(_SAMPLE_EPOCHS) or 0) + 1)
    for band in Band:
        code_m, carrier_m = np.diff(sample.code_m[band], axis=0), np.diff(sample.carrier_m[band], axis=0)
        known = ~np.isnan(code_m + carrier_m)
        if known.sum() >= _SAMPLE_EPOCHS and np.median(np.abs(code_m - carrier_m)[known]) > _FAR_APART_M:
            is_reversed = np.median(np.abs(code_m + carrier_m)[known]) < _FAR_APART_M
            cause = "the carrier has the wrong sign" if is_reversed else "is the carrier in metres, or of another band?"
            return f"{stream.name}: code and carrier disagree on every satellite, so nothing can be smoothed; {cause}"
    return None


class Diagnosis:
    def __init__(
        self,
        trial: Trial,
        references: Sequence[ObservationStream],
        rover: ObservationStream,
        store: EphemerisStore,
        nav_name: str,
    ) -> None:
        references = [] if trial.mode == "raim" else references
        self._trial, self._references, self._rover = trial, references, rover
        self._store, self._nav_name = store, nav_name
        self._streams = [*references, rover]
        self._disagreements = [*filter(None, map(_disagreement, self._streams))]
        self._tracked = [TrackedSignals() for _ in self._streams]

    def observe(self, references: Sequence[ObservationBlock], rover: ObservationBlock) -> None:
        for tracked, block in zip(self._tracked, (*references[: len(self._references)], rover), strict=True):
            tracked.add(block)

    def hints(self) -> list[str]:
        """A sentence for each constellation that is off by default, and that both ends track."""
        shared = set(self._rover.letters)
        if self._references:
            shared &= {letter for stream in self._references for letter in stream.letters}
        unread = {
            each.label for each in System if each.letter in shared - set(self._trial.receiver.log_options.letters)
        }
        who = "Both ends track" if self._references else "The rover tracks"
        return [f'{who} {name}, which is off; add "{name}" to receiver.constellations to use it' for name in unread]

    def _overlaps(self, reference: ObservationStream) -> bool:
        reach_ns = self._trial.airborne.max_correction_age_s * SECOND_NS
        rover = self._rover
        return (
            reference.first_ns < rover.last_read_ns + SECOND_NS and rover.first_ns < reference.last_read_ns + reach_ns
        )

    def _no_overlap(self, reference: ObservationStream) -> str:
        rover, is_later = self._rover, reference.first_ns > self._rover.last_read_ns
        when = (
            f"starts at {time_text(reference.first_ns)}" if is_later else f"ends at {time_text(reference.last_read_ns)}"
        )
        rover_span = _span(rover.first_ns, rover.last_read_ns)
        return (
            f"the files do not overlap in time: the rover {rover.name} covers {rover_span}, but {reference.name} {when}"
        )

    def _slow_reference(self) -> str | None:
        interval_s = min((stream.interval_s for stream in self._references), default=np.inf)
        limit_s = self._trial.airborne.max_correction_age_s
        if not limit_s < interval_s < np.inf:
            return None
        return (
            f"the reference data comes every {interval_s:g} s, and corrections older than {limit_s:g} s are stale; "
            f"raise {_AGE_SETTING} to {interval_s:g} to use them"
        )

    @property
    def _needs_two_bands(self) -> bool:
        mode = self._trial.mode
        return self._trial.raim.frequencies == 2 if mode == "raim" else mode not in ("sfcs", "gast-d")

    def _lost_signals(self) -> list[str]:
        losses = (
            tracked.losses(self._trial.receiver.constellations, self._needs_two_bands) for tracked in self._tracked
        )
        by_stream = zip(self._streams, losses, strict=True)
        return [f"{stream.name} has {', and '.join(lost)}" for stream, lost in by_stream if lost]

    def _missing_signal(self) -> str | None:
        for stream, tracked in zip(self._streams, self._tracked, strict=True):
            if stream is not self._rover and not self._overlaps(stream):
                continue
            if not tracked.has_first:
                return f"{stream.name} has no GPS L1 or Galileo E1 code and carrier, which every mode needs"
            if self._needs_two_bands and not tracked.has_second:
                mode = self._trial.mode
                advice = "set raim.frequencies = 1, and raise its limits" if mode == "raim" else "use --mode sfcs"
                return f"{stream.name} has only one frequency, and mode {mode} needs two: {advice}"
        return None

    def _wrong_day(self) -> str | None:
        start_ns = max(self._rover.first_ns, min(stream.first_ns for stream in self._references or self._streams))
        end_ns = min(self._rover.last_read_ns, max(stream.last_read_ns for stream in self._references or self._streams))
        spans_ns = np.array([record.usable_span_ns for record in self._store.records])
        if ((spans_ns[:, 0] <= end_ns) & (spans_ns[:, 1] > start_ns)).any():
            return None
        return (
            f"the navigation data is for another time: {self._nav_name} has ephemerides valid from "
            f"{_span(spans_ns.min(), spans_ns.max())}, but the observations cover {_span(start_ns, end_ns)}"
        )

    def explain_failure(self, figures: Figures, of_antennas: Sequence[str]) -> str | None:
        """Why no epoch has a position, or None if one has. Raises InputError if the files are at fault.

        `of_antennas` are the station's own warnings.
        """
        if figures.solved:
            return None
        if self._references and not any(map(self._overlaps, self._references)):
            raise InputError(self._no_overlap(self._references[0]))
        always_stale = figures.alert_counts[Alert.STALE_CORRECTIONS] == figures.epochs
        if cause := self._wrong_day() or self._missing_signal() or (always_stale and self._slow_reference()):
            raise InputError(cause)
        if self._disagreements:
            return f"no epoch has a position: {self._disagreements[0]}"
        if of_antennas and figures.alert_counts[Alert.UNHEALTHY_STATION]:
            return f"no epoch has a position, as the station is unhealthy: {'; '.join(of_antennas)}"
        if always_stale and self._trial.mode == "carrier":
            return "no epoch has a position: mode carrier needs the rover and a reference to share fresh epochs"
        if always_stale:
            return f"no epoch has a position: the corrections are always older than {_AGE_SETTING} allows"
        if figures.alert_counts[Alert.INCONSISTENT_RANGES] > figures.alert_counts[Alert.TOO_FEW_SATELLITES]:
            advice = "Check that the rover's time tags are GPS time and not UTC"
            return f"no epoch has a position: the ranges contradict each other by kilometres. {advice}"
        counts = figures.exclusion_counts.copy()
        counts[[Exclusion.NONE, Exclusion.NOT_TRACKED]] = 0
        if not counts.any():
            return "no epoch has a position: the rover tracks too few satellites of the constellations in use"
        reason = Exclusion(int(counts.argmax()))
        advice = f": {ADVICE[reason]}" if reason in ADVICE else ""
        return f"no epoch has a position: too few satellites are left. Most are excluded as {reason.label}{advice}"

    def warnings(self, figures: Figures) -> list[str]:
        found = [self._no_overlap(stream) for stream in self._references if not self._overlaps(stream)]
        found += [*self._disagreements, *self._lost_signals(), *dropout_warnings(figures, self._store, self._trial)]
        stale = figures.alert_counts[Alert.STALE_CORRECTIONS]
        in_gaps = self._rover.interval_s < min((stream.interval_s for stream in self._references), default=0)
        if stale and in_gaps and (cause := self._slow_reference()):
            found.append(f"{stale:,} of {figures.epochs:,} epochs have no position: {cause}")
        if cause := self._missing_signal():
            found.append(cause)
        if figures.has_truth and not figures.compared:
            lacks = self._trial.ground.moving and not self._trial.replay.reference_truth
            advice = ": a moving reference needs its own, as --reference-truth" * lacks
            found.append(f"the truth covers none of the epochs with a position{advice}")
        return found

"""Opening and checking what a replay is given, before any epoch is processed."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from dfgbas.replaying.broadcast import BroadcastLog
from dfgbas.settings.trial import Trial
from gnss_models.constellations import Band, SignalPair, System, system_of
from gnss_models.errors import InputError, NoWeekError, Warn
from gnss_models.gps_time import SECOND_NS
from messages.tables import MAX_RECEIVERS
from receiver.formats.sources import ObservationStream, Source, is_receiver_log, load_navigation, time_of
from receiver.navigation import NavigationData
from receiver.observations import ObservationBlock, is_p_code
from receiver.settings import LogOptions
from receiver.tracking.pairing import Pairing, choose_pairings, dual_frequency_count, pair_label

Opened = tuple[list[ObservationStream], ObservationStream, NavigationData]

_SAMPLE_NS = 60 * SECOND_NS


@dataclass(frozen=True)
class ReferenceInput:
    sources: Sequence[Source]
    ecef_m: Sequence[float] | None
    llh: Sequence[float] | None


@dataclass(frozen=True)
class ReplayInputs:
    references: Sequence[ReferenceInput]
    rover: Sequence[Source]
    nav: Sequence[Source]
    truth: Path | Sequence[float] | None
    recordings: Mapping[Path, Path] = field(default_factory=dict)  # what each unpacked receiver log came from
    reference_truth: Path | None = None
    needs_reference: bool = True
    broadcast: BroadcastLog | None = None  # in place of references

    def check(self) -> None:
        """Raise InputError if something is missing, or if one file serves as two references."""
        if self.broadcast and self.references:
            raise InputError("--broadcast takes the place of the reference receivers, so give none")
        if (self.needs_reference and not (self.references or self.broadcast)) or not all(
            reference.sources for reference in self.references
        ):
            raise InputError("no reference data: give --reference FILE, or files under [[reference]] in the settings")
        if len(self.references) > MAX_RECEIVERS:
            raise InputError(f"there can be up to {MAX_RECEIVERS} reference receivers, not {len(self.references)}")
        if not self.rover:
            raise InputError("no rover data: give --rover FILE, or replay.rover in the settings")
        if not self.navigation:
            raise InputError("RINEX observation files hold no orbits: give --nav FILE, or replay.nav in the settings")
        files = [{s.resolve() for s in each.sources if isinstance(s, Path)} for each in self.references]
        for first, second in combinations(files, 2):
            if first & second:
                raise InputError(f"{min(first & second)} is given as two references, which would shrink sigma falsely")

    def open(self, trial: Trial, warnings: list[str]) -> Opened:
        """The references' streams, the rover's, and the orbits. A log with no week gets it from the rest."""
        options, known = trial.receiver.log_options, len(warnings)
        try:
            return self._open(trial, options, warnings.append)
        except NoWeekError:
            others = [*self.rover, *(source for each in self.references for source in each.sources), *self.nav]
            if (near_ns := time_of(others, options)) is None:
                raise
        del warnings[known:]
        return self._open(trial, replace(options, near_ns=near_ns), warnings.append)

    def _open(self, trial: Trial, options: LogOptions, warn: Warn) -> Opened:
        is_fixed = not trial.ground.moving
        references = [ObservationStream(each.sources, warn, options, is_fixed) for each in self.references]
        return references, ObservationStream(self.rover, warn, options), load_navigation(self.navigation, warn, options)

    @property
    def navigation(self) -> list[Source]:
        observations = [*(source for each in self.references for source in each.sources), *self.rover]
        return [*self.nav, *filter(is_receiver_log, observations)]

    @property
    def _by_role(self) -> list[tuple[str, Source]]:
        roles = {f"reference {number}": each.sources for number, each in enumerate(self.references, start=1)}
        roles |= {"rover": self.rover, "nav": self.nav, "truth": [self.truth] if isinstance(self.truth, Path) else []}
        roles["reference truth"] = [self.reference_truth] if self.reference_truth else []
        roles["broadcast"] = [self.broadcast.path] if self.broadcast else []
        return [
            (role, self.recordings.get(source, source) if isinstance(source, Path) else source)
            for role, sources in roles.items()
            for source in sources
        ]

    @property
    def files(self) -> list[Path]:
        return [source for _, source in self._by_role if isinstance(source, Path)]

    def fingerprints(self) -> list[dict[str, Any]]:
        return [fingerprint(role, source) for role, source in self._by_role]


def fingerprint(role: str, source: Source) -> dict[str, Any]:
    if not isinstance(source, Path):
        return {"role": role, "path": None, "sha256": None}
    with source.open("rb") as file:
        return {"role": role, "path": str(source), "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def _p_code_in_use(sample: ObservationBlock, band: Band) -> bool | None:
    """Whether most GPS ranges on a band are P(Y). None if there are none."""
    tracked = ~np.isnan(sample.code_m[band]) & (system_of(sample.sats) == System.GPS)
    return bool(is_p_code(sample.tracking[band][tracked]).mean() > 0.5) if tracked.any() else None


def pair_frequencies(
    trial: Trial, references: Sequence[ObservationStream], rover: ObservationStream, warn: Warn
) -> list[Pairing]:
    """The ground's and the aircraft's pairings, from the first minute of each file."""
    streams = [*references, rover]
    samples = [stream.peek_before(stream.first_ns + _SAMPLE_NS) for stream in streams]
    if not references:
        return choose_pairings(trial.receiver, [samples]) * 2
    ground, air = choose_pairings(trial.receiver, [samples[:-1], samples[-1:]])
    user = {"ifree": "IFree", "hybrid": "IFree", "carrier": "mode carrier"}.get(trial.mode)
    for system in System:
        both_have_it = all(dual_frequency_count(samples[i], system, p[system]) for i, p in ((0, ground), (-1, air)))
        if ground[system] != air[system] and both_have_it and user:
            title, on_ground, in_air = system.facts.title, pair_label(ground, system), pair_label(air, system)
            what = f"{title}'s signals are" if "+" in in_air else f"the second {title} frequency is"
            warn(f"{what} {on_ground} on the ground and {in_air} in the air, so {user} cannot use {title}")
    uses_l2_code = bool(user) and ground[System.GPS] == air[System.GPS] == SignalPair.L1_L2
    for band, civil, precise in [(Band.L1, "C1", "P1"), (Band.L2, "C2", "P2")][: 1 + uses_l2_code]:
        names = {_p_code_in_use(sample, band): stream.name for sample, stream in zip(samples, streams, strict=True)}
        if True in names and False in names:
            warn(
                f"{names[False]} has the {civil} code and {names[True]} has {precise}. They differ by a bias of "
                "decimetres on each satellite, for which receiver.code_bias_sigma_m widens the protection levels"
            )
    return [ground, air]

"""What the airborne side gives for a run of epochs. Each array has epochs first."""

from dataclasses import dataclass
from enum import IntEnum, IntFlag

from airborne.fix import Fix
from airborne.guidance import Guidance
from airborne.link.correction_stream import CurrentCorrections
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.runway import ApproachPath
from gnss_models.signals import Smoothing
from messages.station import Approach
from receiver.events import Event, Evidence
from receiver.exclusions import ExclusionArray
from receiver.monitors.channels import Channels
from receiver.monitors.iono_rate import IonoRates
from receiver.tracking.motion import Motion

# What an epoch was solved with. The smoothings keep their own numbers.
METHODS = [*(smoothing.label for smoothing in Smoothing), "carrier", "raim"]
CARRIER, RAIM = map(METHODS.index, ("carrier", "raim"))


class FixState(IntEnum):
    NONE = 0
    FLOAT = 1
    PARTIAL = 2
    FIXED = 3


@dataclass(frozen=True)
class Candidate:
    """Everything that depends on the method."""

    method: IntArray
    fix: Fix
    guidance: Guidance
    alerts: IntArray  # Alert flags
    corrections: CurrentCorrections
    exclusion: ExclusionArray
    filter_age_s: FloatArray
    dsigma_m: FloatArray


@dataclass(frozen=True)
class Relative:
    """What only carrier navigation has."""

    moves: BoolArray  # if so, the levels bound the baseline and not the position
    antenna_m: FloatArray
    baseline_enu_m: FloatArray
    fix_state: IntArray
    ambiguities: IntArray
    fixed: IntArray
    wrong_fix_risk: FloatArray
    vertical_biases_m: FloatArray  # (epoch, case), with their signs


@dataclass(frozen=True)
class Navigated:
    chosen: Candidate
    approach: Approach | None
    events: list[Event]  # of exclusions
    notices: dict[IntFlag, tuple[BoolArray, Evidence]]
    vpl_by_smoothing_m: dict[Smoothing, FloatArray]
    relative: Relative | None = None


@dataclass(frozen=True)
class Solutions:
    time_ns: IntArray
    sats: IntArray
    status: IntArray
    chosen: Candidate
    vpl_by_smoothing_m: dict[Smoothing, FloatArray]
    relative: Relative | None
    fallback_m: FloatArray  # only where there is no solution
    motion: Motion
    iono: IonoRates
    cn0_db_hz: FloatArray  # of L1
    channels: Channels
    approach: Approach | None  # the levels are on its axes
    events: list[Event]

    @property
    def path(self) -> ApproachPath | None:
        return None if self.approach is None else self.approach.path

"""The settings of one trial: what a TRIAL.toml holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from airborne.settings import AirborneSettings, Mode
from dfgbas.toml_settings import build_settings, merged, read_toml
from gnss_models.categories import CategoryName
from gnss_models.errors import InputError
from gnss_models.setting import setting
from ground_station.settings import ApproachSettings, GroundSettings
from ground_station.station_messages import MAX_APPROACHES
from receiver.settings import IonoMonitorSettings, ReceiverSettings

TRIAL_FORMAT = 1


@dataclass(frozen=True)
class ReferenceSettings:
    files: tuple[Path, ...] = setting((), "This receiver's observation files")
    ecef_m: tuple[float, float, float] | None = setting(None, "Surveyed antenna position: X, Y, Z")
    llh: tuple[float, float, float] | None = setting(None, "Or latitude and longitude in degrees, ellipsoid height")


@dataclass(frozen=True)
class ReplaySettings:
    rover: tuple[Path, ...] = setting((), "The airborne receiver's observation files")
    nav: tuple[Path, ...] = setting((), "Navigation files, which both ends use")
    truth: Path | None = setting(None, "An RTKLIB .pos file with the true track")
    link_delay_s: float = setting(0.0, "Time from a reference epoch until its messages arrive", "", 0, 600)
    block_epochs: int = setting(1000, "Epochs processed at once; it changes speed, never results", "", 1, 100_000)


@dataclass(frozen=True)
class Trial:
    mode: Mode = setting("hybrid", "Smoothing that the airborne side navigates with")
    category: CategoryName = setting("cat3", "Sets the alert limits and the K multipliers", "Konno table 2-1")
    replay: ReplaySettings = field(default_factory=ReplaySettings)
    reference: tuple[ReferenceSettings, ...] = ()
    receiver: ReceiverSettings = field(default_factory=ReceiverSettings)
    iono_monitor: IonoMonitorSettings = field(default_factory=IonoMonitorSettings)
    ground: GroundSettings = field(default_factory=GroundSettings)
    airborne: AirborneSettings = field(default_factory=AirborneSettings)
    approach: tuple[ApproachSettings, ...] = ()

    def __post_init__(self) -> None:
        names, receiver = [approach.name for approach in self.approach], self.receiver
        if len(names) > MAX_APPROACHES or len(set(names)) < len(names):
            raise InputError(f"there can be up to {MAX_APPROACHES} approaches, each with a name of its own")
        if receiver.dfree_code == "L5" and (receiver.gps_second == "L2" or receiver.galileo_second == "E5b"):
            raise InputError('receiver.dfree_code = "L5" needs L5 and E5a as the second frequencies')
        if not receiver.constellations:
            raise InputError("receiver.constellations is empty")


def load_trial(config: Path | None, overrides: Mapping[str, Any]) -> Trial:
    """Paths in the file count from its folder; those in `overrides` from the working directory."""
    if config is None:
        return build_settings(Trial, overrides)
    table = read_toml(config, TRIAL_FORMAT)
    in_file = build_settings(Trial, table, config)
    trial = build_settings(Trial, merged(table, overrides))
    paths = {key: getattr(in_file.replay, key) for key in ("rover", "nav", "truth")}
    kept = {key: value for key, value in paths.items() if key not in overrides.get("replay", {})}
    reference = trial.reference if "reference" in overrides else in_file.reference
    return replace(trial, reference=reference, replay=replace(trial.replay, **kept))

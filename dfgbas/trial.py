"""The settings of one trial, which a TRIAL.toml holds, and the cores that they describe."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, get_args

from airborne.core import Airborne
from airborne.settings import AirborneSettings, Mode
from dfgbas.live.settings import LiveSettings, NmeaSettings, PortSettings
from dfgbas.toml_settings import build_settings, merged, read_toml, toml_text, with_paths_from
from gnss_models.arrays import FloatArray
from gnss_models.categories import CategoryName
from gnss_models.errors import InputError
from gnss_models.setting import setting
from gnss_models.troposphere.unb import TroposphereSettings
from ground_station.core import GroundStation
from ground_station.settings import ApproachSettings, GroundSettings
from ground_station.station_messages import MAX_APPROACHES
from messages.topics import MqttSettings
from receiver.ephemeris_store import EphemerisStore
from receiver.pairing import Pairing
from receiver.settings import ChannelSettings, IonoMonitorSettings, MonitorSettings, ReceiverSettings
from sim_hw.link import LinkSettings

TRIAL_FORMAT = 1


@dataclass(frozen=True)
class ReferenceSettings(PortSettings):
    files: tuple[Path, ...] = setting((), "This receiver's observation files")
    ecef_m: tuple[float, float, float] | None = setting(None, "Surveyed antenna position: X, Y, Z")
    llh: tuple[float, float, float] | None = setting(None, "Or latitude and longitude in degrees, ellipsoid height")


@dataclass(frozen=True)
class ReplaySettings:
    rover: tuple[Path, ...] = setting((), "The airborne receiver's observation files")
    nav: tuple[Path, ...] = setting((), "Navigation files for both ends; receiver logs bring their own")
    truth: Path | None = setting(None, "The true track: an RTKLIB .pos file or a CSV file")
    block_epochs: int = setting(1000, "Epochs processed at once; it changes speed, never results", "", 1, 100_000)


@dataclass(frozen=True)
class Trial:
    mode: Mode = setting("hybrid", "Smoothing that the airborne side navigates with")
    category: CategoryName = setting("cat3", "Sets the alert limits and the K multipliers", "Konno table 2-1")
    inject: Path | None = setting(None, "A file of faults to put into the data, in replay and live")
    replay: ReplaySettings = field(default_factory=ReplaySettings)
    reference: tuple[ReferenceSettings, ...] = ()
    receiver: ReceiverSettings = field(default_factory=ReceiverSettings)
    iono_monitor: IonoMonitorSettings = field(default_factory=IonoMonitorSettings)
    monitors: MonitorSettings = field(default_factory=MonitorSettings)
    ground: GroundSettings = field(default_factory=GroundSettings)
    airborne: AirborneSettings = field(default_factory=AirborneSettings)
    troposphere: TroposphereSettings = field(default_factory=TroposphereSettings)
    approach: tuple[ApproachSettings, ...] = ()
    link: LinkSettings = field(default_factory=LinkSettings)
    rover: PortSettings = field(default_factory=PortSettings)
    live: LiveSettings = field(default_factory=LiveSettings)
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    nmea: NmeaSettings = field(default_factory=NmeaSettings)

    def __post_init__(self) -> None:
        names, receiver = [approach.name for approach in self.approach], self.receiver
        if len(names) > MAX_APPROACHES or len(set(names)) < len(names):
            raise InputError(f"there can be up to {MAX_APPROACHES} approaches, each with a name of its own")
        if receiver.dfree_code == "L5" and (receiver.gps_second == "L2" or receiver.galileo_second == "E5b"):
            raise InputError('receiver.dfree_code = "L5" needs L5 and E5a as the second frequencies')
        if not receiver.constellations:
            raise InputError("receiver.constellations is empty")

    @property
    def offered_modes(self) -> list[Mode]:
        """Those that the station's broadcast serves."""
        return [mode for mode in get_args(Mode) if mode != "gast-d" or self.ground.gast_d or mode == self.mode]

    @property
    def _channel(self) -> ChannelSettings:
        return ChannelSettings(self.receiver, self.iono_monitor, self.monitors)

    def ground_station(
        self, antennas_m: Sequence[FloatArray], store: EphemerisStore, pairing: Pairing
    ) -> GroundStation:
        settings = replace(self.ground, gast_d="gast-d" in self.offered_modes)
        return GroundStation(
            antennas_m, store, pairing, settings, self._channel, self.troposphere, self.approach, self.category
        )

    def airborne_side(self, store: EphemerisStore, pairing: Pairing) -> Airborne:
        return Airborne(
            self.mode,
            self.ground.station_id,
            store,
            pairing,
            self.airborne,
            self._channel,
            self.troposphere,
            self.category,
        )

    def with_antennas(self, antennas_m: Sequence[FloatArray]) -> "Trial":
        pairs = zip(self.reference, antennas_m, strict=True)
        return replace(self, reference=tuple(replace(r, ecef_m=tuple(at_m.tolist()), llh=None) for r, at_m in pairs))

    def on_record(self) -> dict[str, Any]:
        """As run folders keep it: without the start-up commands, which may hold a receiver's password."""
        table = asdict(self)
        for receiver in (*table["reference"], table["rover"]):
            del receiver["startup"]
        return table


def trial_text(trial: Trial) -> str:
    return f"format = {TRIAL_FORMAT}\n{toml_text(trial)}"


def read_trial_table(config: Path) -> dict[str, Any]:
    """Checked, and with its paths counted from its own folder."""
    table = read_toml(config, TRIAL_FORMAT)
    build_settings(Trial, table, config)
    return with_paths_from(config.parent, Trial, table)


def load_trial(config: Path | None, overrides: Mapping[str, Any], base: Mapping[str, Any] | None = None) -> Trial:
    """The file goes over `base`, and `overrides` over both."""
    table = read_trial_table(config) if config else {}
    return build_settings(Trial, merged(merged(base or {}, table), overrides))

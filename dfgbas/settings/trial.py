"""The settings of one trial, which a TRIAL.toml holds, and the cores that they describe."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any, get_args

import numpy as np

from airborne.assembly import Assembly
from airborne.carrier.settings import CarrierSettings
from airborne.core import Airborne
from airborne.raim.settings import RaimSettings
from airborne.settings import AirborneSettings, Mode
from dfgbas.settings.live import EphemerisSettings, LiveSettings, MqttSettings, NmeaSettings, PortSettings
from dfgbas.settings.toml_tables import build_settings, merged, read_toml, toml_text, with_paths_from
from dfgbas.settings.truth import TruthSettings
from gnss_models.arrays import FloatArray
from gnss_models.categories import CATEGORIES, CategoryName
from gnss_models.errors import InputError
from gnss_models.runway_check import RunwayCheckSettings, distance_fault, height_doubt
from gnss_models.setting import setting
from gnss_models.troposphere.anomalies import AnomalySettings
from gnss_models.troposphere.unb import TroposphereSettings
from ground_station.approach_settings import ApproachSettings
from ground_station.broadcast.station_data import DailyStationData, StationBroadcast
from ground_station.broadcast.station_messages import MAX_APPROACHES, anomalies_block, approach_block
from ground_station.core import GroundStation
from ground_station.moving import MovingStation
from ground_station.settings import GroundSettings, SurveySettings
from receiver.ephemeris_store import EphemerisStore
from receiver.settings import ChannelSettings, IonoMonitorSettings, MonitorSettings, ReceiverSettings
from receiver.tracking.pairing import Pairing
from sim_hw.link import LinkSettings

TRIAL_FORMAT = 1

Configs = Path | Sequence[Path] | None  # the settings files


def _scattered_antennas(antennas_m: Sequence[FloatArray], limit_km: float) -> str | None:
    """A sentence on the two antennas that are furthest apart, if they are too far apart to be one station."""
    positions_m = np.array(antennas_m)
    apart_km = np.linalg.norm(positions_m[:, None] - positions_m, axis=-1) / 1000
    first, second = np.unravel_index(apart_km.argmax(), apart_km.shape)
    if apart_km.max() <= limit_km:
        return None
    return (
        f"references {first + 1} and {second + 1} are said to be {apart_km.max():,.0f} km apart. "
        "Check their positions, and the signs of latitude and longitude"
    )


@dataclass(frozen=True)
class ReferenceSettings(PortSettings):
    files: tuple[Path, ...] = setting((), "This receiver's observation files")
    ecef_m: tuple[float, float, float] | None = setting(None, "Surveyed antenna position: ECEF X, Y, Z")
    llh: tuple[float, float, float] | None = setting(
        None, "In place of `ecef_m`: latitude and longitude in degrees, and ellipsoid height"
    )


@dataclass(frozen=True)
class ReplaySettings:
    rover: tuple[Path, ...] = setting((), "The airborne receiver's observation files")
    nav: tuple[Path, ...] = setting((), "Navigation files for both ends; receiver logs bring their own")
    truth: Path | None = setting(None, "The true track: an RTKLIB .pos file, a table or NMEA")
    reference_truth: Path | None = setting(None, "The true track of a moving reference antenna")
    broadcast: Path | None = setting(None, "Another station's messages, in place of reference receivers")
    block_epochs: int | None = setting(
        None, "Epochs processed at once; it changes speed and memory, and results only by rounding", "", 1, 100_000
    )


@dataclass(frozen=True)
class Trial:
    mode: Mode = setting("hybrid", "What the airborne side navigates with")
    category: CategoryName = setting(
        "cat3", "Landing category, which sets the alert limits and the K multipliers", "Konno table 2-1"
    )
    inject: Path | None = setting(None, "A file of faults to put into the data, in replay and live")
    replay: ReplaySettings = field(default_factory=ReplaySettings)
    truth: TruthSettings = field(default_factory=TruthSettings)
    reference: tuple[ReferenceSettings, ...] = ()
    receiver: ReceiverSettings = field(default_factory=ReceiverSettings)
    iono_monitor: IonoMonitorSettings = field(default_factory=IonoMonitorSettings)
    monitors: MonitorSettings = field(default_factory=MonitorSettings)
    ground: GroundSettings = field(default_factory=GroundSettings)
    survey: SurveySettings = field(default_factory=SurveySettings)
    runway_check: RunwayCheckSettings = field(default_factory=RunwayCheckSettings)
    airborne: AirborneSettings = field(default_factory=AirborneSettings)
    troposphere: TroposphereSettings = field(default_factory=TroposphereSettings)
    carrier: CarrierSettings = field(default_factory=CarrierSettings)
    raim: RaimSettings = field(default_factory=RaimSettings)
    anomalies: AnomalySettings = field(default_factory=AnomalySettings)
    approach: tuple[ApproachSettings, ...] = ()
    link: LinkSettings = field(default_factory=LinkSettings)
    rover: PortSettings = field(default_factory=PortSettings)
    ephemerides: EphemerisSettings = field(default_factory=EphemerisSettings)
    live: LiveSettings = field(default_factory=LiveSettings)
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    nmea: NmeaSettings = field(default_factory=NmeaSettings)

    def __post_init__(self) -> None:
        names, receiver = [approach.name for approach in self.approach], self.receiver
        if len(names) > MAX_APPROACHES or len(set(names)) < len(names):
            raise InputError(f"there can be up to {MAX_APPROACHES} approaches, each with a name of its own")
        if receiver.dfree_code == "L5" and (receiver.gps_second == "L2" or receiver.galileo_second == "E5b"):
            raise InputError('receiver.dfree_code = "L5" needs L5 and E5a as the second frequencies')
        if self.ground.moving and self.mode not in ("carrier", "raim"):
            raise InputError(f"a moving station makes no corrections, so mode {self.mode} cannot use it: use `carrier`")
        if self.ground.moving and self.ground.min_receivers > 1:
            raise InputError("a moving station has one reference receiver, so ground.min_receivers must be 1")
        if not receiver.constellations:
            raise InputError("receiver.constellations is empty")

    @property
    def needs_survey(self) -> bool:
        """A moving antenna's given position matters only as the origin of its approaches."""
        return not self.ground.moving or bool(self.approach)

    @property
    def offered_modes(self) -> list[Mode]:
        """The modes that the station's broadcast serves."""
        moves = self.ground.moving
        is_sent = {"gast-d": self.ground.gast_d and not moves, "carrier": self.ground.carrier or moves, "raim": False}
        return [mode for mode in get_args(Mode) if is_sent.get(mode, not moves) or mode == self.mode]

    @property
    def chosen_approach(self) -> ApproachSettings | None:
        """The approach to fly where no broadcast offers one: the one that is named, or else the first."""
        named = [each for each in self.approach if self.airborne.approach in (None, each.name)]
        if self.airborne.approach and not named:
            raise InputError(f"airborne.approach is {self.airborne.approach!r}, but no [[approach]] has that name")
        return next(iter(named), None)

    @property
    def _channel(self) -> ChannelSettings:
        return ChannelSettings(self.receiver, self.iono_monitor, self.monitors)

    def runway_doubts(self, antennas_m: Sequence[FloatArray]) -> dict[str, str]:
        """The approaches whose height must be confirmed, each with the reason. One that is too far away is refused."""
        station_m = np.mean(antennas_m, axis=0)
        doubts = {}
        for approach in self.approach:
            if fault := distance_fault(approach.name, approach.path, station_m, self.runway_check):
                raise InputError(_scattered_antennas(antennas_m, self.runway_check.max_distance_km) or fault)
            # A ship's antenna may well be a geoid's height above its deck.
            if not self.ground.moving and (
                doubt := height_doubt(approach.name, approach.path, station_m, self.runway_check)
            ):
                doubts[approach.name] = doubt
        return doubts

    def ground_station(
        self, antennas_m: Sequence[FloatArray], store: EphemerisStore, pairing: Pairing
    ) -> GroundStation | MovingStation:
        settings = replace(self.ground, gast_d="gast-d" in self.offered_modes, carrier="carrier" in self.offered_modes)
        withheld = self.runway_doubts(antennas_m)
        with_type2 = (
            [approach_block(settings.station_id, self.approach, self.category, withheld)] if self.approach else []
        )
        if settings.carrier or self.anomalies.in_code_modes:
            with_type2.append(anomalies_block(settings.station_id, self.anomalies))
        data = DailyStationData(settings, self.troposphere, np.mean(antennas_m, axis=0), len(antennas_m))
        station = StationBroadcast(data, with_type2, settings.station_data_interval_s)
        if not settings.moving:
            return GroundStation(
                antennas_m, station, store, pairing, settings, self._channel, self.survey, self.troposphere
            )
        if len(antennas_m) > 1:
            raise InputError(f"a moving station has one reference receiver, not {len(antennas_m)}")
        return MovingStation(station, store, pairing, settings, self._channel, self.troposphere)

    def airborne_side(self, store: EphemerisStore, pairing: Pairing, beside: Airborne | None = None) -> Airborne:
        approach = self.chosen_approach if self.mode == "raim" else None
        assembly = Assembly(
            mode=self.mode,
            station_id=self.ground.station_id,
            airborne=self.airborne,
            carrier=self.carrier,
            raim=self.raim,
            channel=self._channel,
            troposphere=self.troposphere,
            runway_check=self.runway_check,
            category=CATEGORIES[self.category],
            bounds_anomalies=self.mode == "carrier" or self.anomalies.in_code_modes,
            own_approach=approach.as_offered() if approach else None,
        )
        return Airborne(assembly, store, pairing, beside)

    def with_antennas(self, antennas_m: Sequence[FloatArray]) -> "Trial":
        pairs = zip(self.reference, antennas_m, strict=True)
        return replace(self, reference=tuple(replace(r, ecef_m=tuple(at_m.tolist()), llh=None) for r, at_m in pairs))

    def on_record(self) -> dict[str, Any]:
        """The settings as run folders keep them: without the start-up commands, which may hold a password."""
        table = asdict(self)
        for receiver in (*table["reference"], table["rover"], table["ephemerides"]):
            del receiver["startup"]
        return table


def trial_text(trial: Trial) -> str:
    return f"format = {TRIAL_FORMAT}\n{toml_text(trial)}"


def _read_one_table(config: Path) -> dict[str, Any]:
    table = read_toml(config, TRIAL_FORMAT)
    build_settings(Trial, table, config)
    return with_paths_from(config.parent, Trial, table)


def read_trial_table(config: Configs) -> dict[str, Any]:
    """Read and check trial files. A later one goes over an earlier one. Paths are from each one's folder."""
    files = [config] if isinstance(config, Path) else config or []
    return reduce(merged, map(_read_one_table, files), {})


def load_trial(config: Configs, overrides: Mapping[str, Any], base: Mapping[str, Any] | None = None) -> Trial:
    """The files go over `base`, and `overrides` over both."""
    return build_settings(Trial, merged(merged(base or {}, read_trial_table(config)), overrides))

"""Every setting that the airborne side reads, in one place."""

from dataclasses import dataclass

from airborne.carrier.settings import CarrierSettings
from airborne.raim.settings import RaimSettings
from airborne.settings import AirborneSettings, Mode
from gnss_models.categories import Category
from gnss_models.runway_check import RunwayCheckSettings
from gnss_models.troposphere.unb import TroposphereSettings
from messages.station import Approach
from receiver.settings import ChannelSettings

# With more, the default priors would call for hypotheses of two faults, and carrier could not keep up live.
_MOST_WITH_BEIDOU = 24


@dataclass(frozen=True)
class Assembly:
    mode: Mode
    station_id: str
    airborne: AirborneSettings
    carrier: CarrierSettings
    raim: RaimSettings
    channel: ChannelSettings
    troposphere: TroposphereSettings
    runway_check: RunwayCheckSettings
    category: Category
    bounds_anomalies: bool
    own_approach: Approach | None  # for mode raim, which hears no Type 4

    @property
    def max_satellites(self) -> int | None:
        """In modes carrier and raim."""
        default = _MOST_WITH_BEIDOU if "BeiDou" in self.channel.receiver.constellations else None
        return self.airborne.max_satellites or default

"""The check of a received approach against the station that sent it."""

from airborne.link.inbox import StationOffer
from gnss_models.runway_check import RunwayCheckSettings, distance_fault, height_doubt


class ReceivedRunway:
    """Any station may have sent it, so the aircraft does not rely on the ground's own check."""

    def __init__(self, settings: RunwayCheckSettings) -> None:
        self._settings = settings
        self._checked: StationOffer | None = None
        self.distance_fault: str | None = None
        self.height_doubt: str | None = None

    def check(self, service: StationOffer) -> None:
        """Set `distance_fault` and `height_doubt` for what the station now offers."""
        if service is self._checked:
            return
        self._checked = service
        self.distance_fault = self.height_doubt = None
        if service.station and service.approach:
            what = (service.approach.name, service.approach.path, service.station.point_m, self._settings)
            self.distance_fault = distance_fault(*what)
            self.height_doubt = None if self.distance_fault else height_doubt(*what)

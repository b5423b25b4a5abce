"""One reference receiver's own corrections, which still hold its clock."""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, median_or_zero, zero_nan
from gnss_models.error_models import ground_receiver_sigma_m
from gnss_models.frames import elevation_rad, enu_axes, geodetic_from_ecef
from gnss_models.orbits import range_and_direction
from gnss_models.signals import Smoothing
from gnss_models.troposphere import differential_delay_m
from ground_station.schedule import FRAME_NS, frame_of, nominal_time_ns
from ground_station.settings import GroundSettings
from messages.station import StationData
from receiver.ephemeris_store import EphemerisStore
from receiver.events import Event, ExclusionEvents, channel_evidence
from receiver.exclusions import Exclusion
from receiver.memory import LastTime, Recurrence, previous_rows
from receiver.observations import ObservationBlock
from receiver.pairing import Pairing
from receiver.satellite_states import SatelliteTracker
from receiver.screening import ChannelScreen
from receiver.settings import IonoMonitorSettings, ReceiverSettings
from receiver.smoothing import SmoothedBlock, Smoother


@dataclass(frozen=True)
class ReceiverCorrections:
    """The receiver's first epoch in each frame. Arrays are (smoothing, epoch, satellite) unless noted."""

    time_ns: IntArray
    sats: IntArray
    correction_m: FloatArray  # NaN where the satellite is excluded
    rate_m_s: FloatArray
    variance_m2: FloatArray
    range_m: FloatArray  # (epoch, satellite); NaN unless it is healthy and above the mask
    iono_flag: BoolArray
    is_p_code: BoolArray  # (2, epoch, satellite)


class ReferenceReceiver:
    def __init__(
        self,
        name: str,
        antenna_m: FloatArray,
        station: StationData,
        store: EphemerisStore,
        pairing: Pairing,
        settings: tuple[GroundSettings, ReceiverSettings, IonoMonitorSettings],
    ) -> None:
        self.name = name
        self._antenna_m, self._up = antenna_m, enu_axes(antenna_m)[2]
        self._height_above_m = float(geodetic_from_ecef(antenna_m)[2]) - station.height_m
        self._station, self._store = station, store
        self._settings, self._receiver_settings, monitor_settings = settings
        self.smoother = Smoother(self._receiver_settings, pairing)
        self.screen = ChannelScreen(self._receiver_settings, monitor_settings, store)
        self._satellites = SatelliteTracker(store.orbits)
        self._rate_filter, self._rate_restarts = Recurrence(), LastTime((len(Smoothing),))
        self._events = ExclusionEvents(name, None)
        self._last_frame = -1

    def process(self, observations: ObservationBlock) -> tuple[ReceiverCorrections, list[Event]]:
        block, frames, station = self.smoother.process(observations), frame_of(observations.time_ns), self._station
        # Choosing by frame makes every receiver use the same ephemeris.
        ephemeris = self._store.preferred(frames * FRAME_NS, block.sats)
        states = self._satellites.process(block, ephemeris)
        range_m, direction = range_and_direction(states.position_m, self._antenna_m)
        elevation = elevation_rad(direction, self._up)
        screened = self.screen.process(block, ephemeris, elevation)

        # Konno 2007, eq. 2-20, moved to the height of the station's reference point.
        tropo_m = differential_delay_m(station.refractivity, station.scale_height_m, self._height_above_m, elevation)
        correction_m = range_m - states.clock_m - tropo_m - block.range_m
        previous_range_m, _ = range_and_direction(states.previous_position_m, self._antenna_m)
        step_m = (range_m - previous_range_m) - (states.clock_m - states.previous_clock_m) - block.range_step_m
        rate_m_s = self._filter_rates(block, np.where(block.doubtful, np.nan, step_m))
        variance_m2 = ground_receiver_sigma_m(elevation, self._settings.gad) ** 2 * block.variance_factor

        first = np.flatnonzero(frames > previous_rows(self._last_frame, frames))
        self._last_frame = int(frames[-1])
        in_view = elevation >= np.radians(self._receiver_settings.mask_deg)
        corrections = ReceiverCorrections(
            time_ns=nominal_time_ns(block.time_ns[first]),
            sats=block.sats,
            correction_m=np.where(screened.exclusion == Exclusion.NONE, correction_m, np.nan)[:, first],
            rate_m_s=rate_m_s[:, first],
            variance_m2=variance_m2[:, first],
            range_m=np.where(in_view, range_m, np.nan)[first],
            iono_flag=screened.iono.excludes[:, first],
            is_p_code=block.is_p_code[:, first],
        )
        # DFree is subject to every check, so its reasons speak for the channel.
        evidence = channel_evidence(screened.iono, elevation, self._receiver_settings.mask_deg)
        events = self._events.process(block.time_ns, block.sats, screened.exclusion[Smoothing.DFREE], evidence)
        return corrections, events

    def _filter_rates(self, block: SmoothedBlock, step_m: FloatArray) -> FloatArray:
        """Rates without the receiver's clock. They are filtered because fast data makes a single step noisy."""
        rate_m_s = (step_m - median_or_zero(step_m)[..., None]) / block.interval_s
        age_s = self._rate_restarts.age_s(np.isnan(rate_m_s), block.time_ns, block.sats)
        weight = block.interval_s / np.maximum(np.minimum(age_s, self._settings.rate_time_constant_s), block.interval_s)
        return self._rate_filter(1 - weight, weight * zero_nan(rate_m_s), block.sats)

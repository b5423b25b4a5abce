"""One reference receiver's own corrections, which still hold its clock."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.error_models import ground_receiver_sigma_m
from gnss_models.frames import elevation_rad, enu_axes, geodetic_from_ecef
from gnss_models.orbits import geometric_range_m, range_and_direction
from gnss_models.signals import Smoothing, less_system_median
from gnss_models.troposphere.standard import mapping
from ground_station.broadcast.station_data import DailyStationData
from ground_station.monitors.antenna import AntennaMonitor, Sky
from ground_station.monitors.carrier import CarrierMonitor, RateFilter
from ground_station.monitors.differences import ReceiverView
from ground_station.monitors.ephemeris import EphemerisMonitor
from ground_station.schedule import FRAME_NS, frame_of, nominal_time_ns
from ground_station.settings import GroundSettings
from receiver.ephemeris_store import EphemerisStore
from receiver.events import Event, ExclusionEvents
from receiver.exclusions import FIRST_FAULT, Exclusion
from receiver.memory import Previous, previous_rows
from receiver.monitors.channels import Channels, channels_of
from receiver.monitors.readmission import Check
from receiver.monitors.screening import ChannelScreen, Screened
from receiver.observations import ObservationBlock
from receiver.settings import ChannelSettings
from receiver.tracking.pairing import Pairing
from receiver.tracking.satellite_states import SatelliteStates, SatelliteTracker
from receiver.tracking.smoothing import SmoothedBlock, Smoother

_USUAL_ZENITH_DELAY_M = 2.3


@dataclass(frozen=True)
class ReceiverCorrections:
    """The receiver's first epoch in each frame. Arrays are (smoothing, epoch, satellite) unless noted."""

    time_ns: IntArray
    sats: IntArray
    correction_m: FloatArray  # NaN where the satellite is excluded
    rate_m_s: FloatArray
    variance_m2: FloatArray
    is_faulty: BoolArray
    range_m: FloatArray  # (epoch, satellite); NaN unless it is healthy and above the mask
    iono_flag: BoolArray
    is_p_code: BoolArray  # (2, epoch, satellite)
    channels: Channels
    view: ReceiverView  # with every epoch


class GroundReceiver:
    """What a fixed and a moving antenna share."""

    def __init__(self, name: str, store: EphemerisStore, pairing: Pairing, channel: ChannelSettings) -> None:
        self.name = name
        self._store = store
        self._channel = channel
        self.smoother = Smoother(channel.receiver, pairing)
        self.screen = ChannelScreen(channel, store, is_airborne=False)
        self._satellites = SatelliteTracker(store.orbits)
        self._last_cn0 = Previous(np.nan)
        self._ephemeris_monitor = EphemerisMonitor(store, channel.monitors.ephemeris_jump_m)
        self._events = ExclusionEvents(name, None)
        self._last_frame = -1

    def track(self, observations: ObservationBlock) -> tuple[SmoothedBlock, IntArray, SatelliteStates]:
        """Smooth the next epochs. Returns them, the ephemeris chosen for each range, and the satellites' states."""
        block = self.smoother.process(observations)
        # Choosing by frame makes every receiver use the same ephemeris.
        ephemeris = self._store.preferred(frame_of(block.time_ns) * FRAME_NS, block.sats)
        return block, ephemeris, self._satellites.process(block, ephemeris)

    def checks_without_survey(self, block: SmoothedBlock, ephemeris: IntArray, elevation: FloatArray) -> list[Check]:
        """The checks of ephemeris and signal power, which a moving antenna can make too."""
        settings = self._channel.monitors
        lowest_db_hz = settings.min_cn0_db_hz + settings.min_cn0_rise_db * np.sin(elevation)
        # Two epochs' mean, as one weak reading is no reason for a long wait.
        cn0_db_hz = (block.cn0_db_hz + self._last_cn0(block.cn0_db_hz, block.sats)) / 2
        return [
            Check(Exclusion.EPHEMERIS_JUMP, self._ephemeris_monitor.difference_m(ephemeris), settings.ephemeris_jump_m),
            Check(Exclusion.SIGNAL_POWER, np.maximum(lowest_db_hz - cn0_db_hz, 0.0), 0.0),
        ]

    def conclude(
        self, block: SmoothedBlock, elevation: FloatArray, screened: Screened
    ) -> tuple[IntArray, Channels, list[Event]]:
        """Return the first epoch in each new frame, the channels at those epochs, and the events of all epochs."""
        # A channel shows any smoothing's fault. Otherwise it shows DFree's reason, as every check applies to DFree.
        worst = screened.exclusion.max(axis=0)
        reason = np.where(worst >= FIRST_FAULT, worst, screened.exclusion[Smoothing.DFREE])
        frames = frame_of(block.time_ns)
        first = np.flatnonzero(frames > previous_rows(self._last_frame, frames))
        self._last_frame = int(frames[-1])
        channels = channels_of(self.name, block, elevation, reason, screened.iono).at(first)
        events = self._events.until_lost(block.time_ns, block.sats, reason, screened.evidence)
        return first, replace(channels, time_ns=nominal_time_ns(channels.time_ns)), events


class ReferenceReceiver(GroundReceiver):
    """A receiver at a surveyed antenna."""

    def __init__(
        self,
        name: str,
        antenna_m: FloatArray,
        station: DailyStationData,
        store: EphemerisStore,
        pairing: Pairing,
        settings: GroundSettings,
        channel: ChannelSettings,
        antenna: AntennaMonitor,
    ) -> None:
        super().__init__(name, store, pairing, channel)
        self._antenna_m = antenna_m
        self._axes = enu_axes(antenna_m)
        self.antenna = antenna
        self._height_m = float(geodetic_from_ecef(antenna_m)[2])
        self._station = station
        self._settings = settings
        self._rates = RateFilter(len(Smoothing), settings.rate_time_constant_s)
        self._carrier_monitor = CarrierMonitor(channel.monitors)

    def process(self, observations: ObservationBlock) -> tuple[ReceiverCorrections, list[Event]]:
        """Smooth and screen the next epochs, and compare their ranges with those that the survey predicts."""
        block, ephemeris, states = self.track(observations)
        range_m, direction = range_and_direction(states.position_m, self._antenna_m)
        elevation = elevation_rad(direction, self._axes[2])

        # Konno 2007, eq. 2-20, moved to the height of the station's reference point.
        tropo_m = self._station.tropo_below_m(self._height_m, frame_of(block.time_ns) * FRAME_NS, elevation)
        correction_m = range_m - states.clock_m - tropo_m - block.range_m
        previous_range_m = geometric_range_m(states.previous_position_m, self._antenna_m)
        geometric_step_m = (range_m - previous_range_m) - (states.clock_m - states.previous_clock_m)
        step_m = np.where(block.doubtful, np.nan, geometric_step_m - block.range_step_m)
        # Filtered, because with fast data a single step is mostly noise.
        _, rate_m_s, _ = self._rates.process(step_m, block.time_ns, block.interval_s, block.sats)

        curve_m = ground_receiver_sigma_m(elevation, self._settings.gad)
        site_m = self._settings.sigma_table.at(elevation) if self._settings.sigma_table else None
        checks = self._checks(block, ephemeris, geometric_step_m, correction_m, elevation)
        screened = self.screen.process(block, ephemeris, elevation, curve_m, checks, site_sigma_m=site_m)
        first, channels, events = self.conclude(block, elevation, screened)
        in_view = elevation >= np.radians(self._channel.receiver.mask_deg)
        # Close enough to take out of a change over minutes, or of a difference between antennas.
        whole_tropo_m = _USUAL_ZENITH_DELAY_M * mapping(elevation)
        expected_m = np.where(in_view, range_m - states.clock_m - tropo_m + whole_tropo_m, np.nan)
        sky = Sky(ephemeris, states, expected_m, direction)
        standing, unbroken_since_ns = self.antenna.process(block, sky, screened)
        corrections = ReceiverCorrections(
            time_ns=channels.time_ns,
            sats=block.sats,
            correction_m=np.where(screened.exclusion == Exclusion.NONE, correction_m, np.nan)[:, first],
            rate_m_s=rate_m_s[:, first],
            variance_m2=screened.variance_m2[:, first],
            is_faulty=screened.exclusion[:, first] >= FIRST_FAULT,
            range_m=np.where(in_view, range_m, np.nan)[first],
            iono_flag=screened.iono.excludes[:, first],
            is_p_code=block.is_p_code[:, first],
            channels=channels,
            view=ReceiverView(channels.time_ns, first, standing.take(first), unbroken_since_ns[first], block, sky),
        )
        return corrections, events

    def _checks(
        self,
        block: SmoothedBlock,
        ephemeris: IntArray,
        step_m: FloatArray,
        correction_m: FloatArray,
        elevation: FloatArray,
    ) -> list[Check]:
        settings = self._channel.monitors
        if not settings.enabled:
            return []
        jump, power = self.checks_without_survey(block, ephemeris, elevation)
        return [
            jump,
            Check(Exclusion.CORRECTION_SIZE, less_system_median(correction_m, block.sats), settings.max_correction_m),
            power,
            *self._carrier_monitor.checks(block, step_m, elevation),
        ]

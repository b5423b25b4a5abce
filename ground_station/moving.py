"""A station whose antenna moves. With no survey it can make no corrections, so it sends raw ranges alone."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gnss_models.arrays import FloatArray, IntArray, norm
from gnss_models.error_models import ground_receiver_sigma_m
from gnss_models.gps_time import SECOND_NS
from gnss_models.troposphere.unb import TroposphereSettings
from ground_station.broadcast.raw_ranges import raw_blocks
from ground_station.broadcast.station_data import StationBroadcast
from ground_station.core import Broadcast
from ground_station.reference import GroundReceiver
from ground_station.schedule import nominal_time_ns
from ground_station.settings import GroundSettings
from messages.framing import TimedBlocks
from messages.raw_ranges import Antenna
from receiver.ephemeris_store import EphemerisStore
from receiver.exclusions import is_usable_unprotected
from receiver.memory import previous_rows
from receiver.observations import ObservationBlock
from receiver.settings import ChannelSettings
from receiver.tracking.motion import Measurements, MotionTracker
from receiver.tracking.pairing import Pairing
from receiver.tracking.standalone import Standalone

_VELOCITY_NOISE_M_S, _STEP_NOISE_M = 0.02, 0.02  # bounds on a velocity from carrier steps
_PEAK_MEMORY_S, _PEAK_MARGIN = 60.0, 1.25  # several waves


class MovingStation:
    def __init__(
        self,
        station: StationBroadcast,
        store: EphemerisStore,
        pairing: Pairing,
        settings: GroundSettings,
        channel: ChannelSettings,
        troposphere: TroposphereSettings,
    ) -> None:
        self._station, self._store, self._settings = station, store, settings
        model_sigma_m = partial(ground_receiver_sigma_m, gad=settings.gad)
        self._standalone = Standalone(model_sigma_m, channel.receiver.mask_deg, troposphere)
        self.receivers = [GroundReceiver("reference 1", store, pairing, channel)]
        self.findings = None  # with no survey, there is nothing to check the antenna against
        self._motion = MotionTracker(channel.iono_monitor.min_turn_speed_m_s)
        self._last_velocity_m_s, self._log_peak = np.full(3, np.nan), -np.inf

    def set_pairing(self, pairing: Pairing) -> None:
        self.receivers[0].smoother.pairing = pairing

    def process(self, blocks: Sequence[ObservationBlock]) -> Broadcast:
        (observations,), (receiver,), settings = blocks, self.receivers, self._settings
        if not len(observations):
            return Broadcast(TimedBlocks.empty(), [])
        block, ephemeris, states = receiver.track(observations)
        motion = self._motion.process(block, states, ephemeris >= 0)
        elevation = motion.elevation_rad
        measured = Measurements(block, states, motion, ground_receiver_sigma_m(elevation, settings.gad))
        checks = receiver.checks_without_survey(block, ephemeris, elevation)
        screened = receiver.screen.process(
            block, ephemeris, elevation, measured.model_sigma_m, checks, motion.turn_rate_rad_s
        )
        first, channels, events = receiver.conclude(block, elevation, screened)
        wanted = np.isin(np.arange(len(observations)), first)
        group_delay_m = self._store.orbits.group_delay_m(ephemeris, block.signal_pair)
        usable = is_usable_unprotected(screened.exclusion)
        position_m = self._standalone.positions_m(block, states, group_delay_m, usable, wanted)
        antenna = self._antenna(measured, position_m)
        if not len(first):
            return Broadcast(TimedBlocks.empty(), events)
        about_itself = self._station.due(channels.time_ns, np.full(len(first), settings.healthy))
        raw = raw_blocks(settings.station_id, block, antenna, channels, self._store)
        return Broadcast(TimedBlocks.merge([about_itself, raw]), events, [channels])

    def _antenna(self, measured: Measurements, position_m: FloatArray) -> Antenna:
        """The velocity is a mean over the last interval, so it is half an interval old."""
        tag_ns, interval_s, velocity_m_s = (
            measured.block.time_ns,
            measured.block.interval_s[:, 0],
            measured.motion.velocity_m_s,
        )
        acceleration_m_s2 = np.maximum(
            self._settings.max_acceleration_m_s2, self._recent_m_s2(tag_ns, interval_s, velocity_m_s)
        )
        error_m_s = _VELOCITY_NOISE_M_S + _STEP_NOISE_M / interval_s + acceleration_m_s2 * interval_s / 2
        moves = np.ones(len(tag_ns), dtype=bool)
        return Antenna(nominal_time_ns(tag_ns), tag_ns, moves, position_m, velocity_m_s, error_m_s, acceleration_m_s2)

    def _recent_m_s2(self, tag_ns: IntArray, interval_s: FloatArray, velocity_m_s: FloatArray) -> FloatArray:
        """A fading peak of the acceleration, because a setting that the antenna has lately exceeded is no bound."""
        change_m_s = norm(velocity_m_s - previous_rows(self._last_velocity_m_s, velocity_m_s))
        seen_m_s2 = np.fmax((change_m_s - 2 * _STEP_NOISE_M / interval_s) / interval_s, 1e-9)
        fading = tag_ns / (_PEAK_MEMORY_S * SECOND_NS)
        peak = np.maximum.accumulate(np.maximum(np.log(_PEAK_MARGIN * seen_m_s2) + fading, self._log_peak))
        self._last_velocity_m_s, self._log_peak = velocity_m_s[-1], peak[-1]
        return np.exp(peak - fading)

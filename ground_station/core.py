"""The ground station: blocks of reference observations in, broadcast bytes out."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.error_models import GAD_FLOOR_M
from gnss_models.gps_time import to_ns
from gnss_models.signals import Smoothing
from gnss_models.troposphere.unb import TroposphereSettings
from ground_station.alignment import Aligned
from ground_station.broadcast.corrections import CorrectionEncoder, CorrectionFrames
from ground_station.broadcast.raw_ranges import fixed_antenna, raw_blocks
from ground_station.broadcast.raw_source import RawSource, usable_satellites
from ground_station.broadcast.station_data import StationBroadcast
from ground_station.channel_view import station_channels
from ground_station.combining import Combined, combine
from ground_station.monitors.antenna import AntennaMonitor
from ground_station.monitors.executive import Executive
from ground_station.monitors.findings import Findings
from ground_station.monitors.site import SiteMonitor, SiteVerdicts
from ground_station.reference import ReceiverCorrections, ReferenceReceiver
from ground_station.schedule import FRAME_NS
from ground_station.settings import GroundSettings, SurveySettings
from messages.framing import TimedBlocks
from receiver.ephemeris_store import EphemerisStore
from receiver.events import Event
from receiver.exclusions import Exclusion, ExclusionArray, add_reasons
from receiver.memory import NEVER_NS
from receiver.monitors.channels import Channels
from receiver.monitors.screening import only_for
from receiver.observations import ObservationBlock
from receiver.settings import ChannelSettings
from receiver.tracking.pairing import Pairing, signal_pairs

_FEELS_THE_IONOSPHERE = ~only_for(Smoothing.IFREE)


@dataclass(frozen=True)
class Broadcast:
    messages: TimedBlocks
    events: list[Event]
    channels: list[Channels] = field(default_factory=list)


class GroundStation:
    """A station with one to four fixed, surveyed antennas."""

    def __init__(
        self,
        antennas_m: Sequence[FloatArray],
        station: StationBroadcast,
        store: EphemerisStore,
        pairing: Pairing,
        settings: GroundSettings,
        channel: ChannelSettings,
        survey: SurveySettings,
        troposphere: TroposphereSettings,
    ) -> None:
        self._antennas_m = antennas_m
        self._station = station
        self._store = store
        self._pairing = pairing
        self._settings = settings
        names = [f"reference {number}" for number in range(1, len(antennas_m) + 1)]
        self.receivers = []
        for name, antenna_m in zip(names, antennas_m, strict=True):
            antenna = AntennaMonitor(antenna_m, store, survey, channel, settings.gad, troposphere)
            receiver = ReferenceReceiver(name, antenna_m, station.data, store, pairing, settings, channel, antenna)
            self.receivers.append(receiver)
        self._site = SiteMonitor(names, antennas_m, channel.monitors)
        antennas = {receiver.name: receiver.antenna for receiver in self.receivers}
        self.findings = Findings(antennas, antennas_m, self._site, channel.monitors, settings)
        self._executive = Executive(names, channel.monitors, GAD_FLOOR_M[settings.gad])
        self._encoder = CorrectionEncoder(store, settings, channel.receiver)
        self._raw_source = RawSource()
        self._last_frame = -1
        self._last_enough_ns = NEVER_NS

    def set_pairing(self, pairing: Pairing) -> None:
        self._pairing = pairing
        for receiver in self.receivers:
            receiver.smoother.pairing = pairing

    def process(self, blocks: Sequence[ObservationBlock]) -> Broadcast:
        """Turn the receivers' next epochs into messages.

        There is one block for each receiver, which may be empty. Cut all of them at the end of the same frame.
        """
        parts, events = self._correct_each_receiver(blocks)
        if not any(parts):
            return Broadcast(TimedBlocks.empty(), events)
        aligned = Aligned(parts)
        site = self._site.process([part.view if part else None for part in parts], aligned.time_ns, aligned.sats)
        events += site.events
        is_due = self._frames_due(aligned)
        if not is_due.any():
            return Broadcast(TimedBlocks.empty(), events)
        aligned.keep(is_due)
        site = site.at(is_due)

        range_m = np.where(site.is_out[..., None], np.nan, aligned.gather("range_m", np.nan))
        # One receiver's flag is enough. The satellite stays in the IFree corrections.
        iono_flag = np.logical_or.reduce(aligned.gather("iono_flag", False))
        iono_flag |= site.has_gradient & _FEELS_THE_IONOSPHERE
        combined, verdicts, executive_events = self._combine(aligned, ~np.isnan(range_m), iono_flag)
        channels = station_channels(parts, aligned, combined, verdicts, site)
        frames = CorrectionFrames(
            time_ns=aligned.time_ns,
            sats=aligned.sats,
            signal_pair=signal_pairs(self._pairing, aligned.sats),
            combined=combined,
            nearest_range_m=np.fmin.reduce(range_m, axis=0),
            iono_flag=iono_flag,
            is_p_code=aligned.gather("is_p_code", False),
        )
        messages = [
            self._station.due(aligned.time_ns, self._is_healthy(range_m, site)),
            *self._encoder.encode(frames),
            *self._raw_ranges(parts, channels, aligned.time_ns, site),
        ]
        return Broadcast(TimedBlocks.merge(messages), events + executive_events, channels)

    def _correct_each_receiver(
        self, blocks: Sequence[ObservationBlock]
    ) -> tuple[list[ReceiverCorrections | None], list[Event]]:
        """Each receiver's own corrections, or None if it has reached no new frame, and the events of all."""
        parts: list[ReceiverCorrections | None] = [None] * len(self.receivers)
        events: list[Event] = []
        for number, (receiver, block) in enumerate(zip(self.receivers, blocks, strict=True)):
            screen = receiver.antenna.time_tags
            if not len(timely := screen.process(block) if screen and len(block) else block):
                continue
            corrections, receiver_events = receiver.process(timely)
            events += receiver_events
            if len(corrections.time_ns):
                parts[number] = corrections
        return parts, events

    def _frames_due(self, aligned: Aligned) -> BoolArray:
        """Which frames are to be broadcast."""
        frames = aligned.time_ns // FRAME_NS
        # A late receiver's epochs have fed its filters, but their frames are gone.
        is_fresh = frames > self._last_frame
        self._last_frame = max(self._last_frame, int(frames[-1]))

        # While slower receivers are only between epochs, the last checked corrections beat new unchecked ones.
        working = _working_receivers(aligned.gather("range_m", np.nan))
        has_enough = is_fresh & (working >= max(self._settings.min_receivers, 2))
        last_enough_ns = np.maximum.accumulate(np.where(has_enough, aligned.time_ns, self._last_enough_ns))
        self._last_enough_ns = int(last_enough_ns[-1])
        has_waited = aligned.time_ns - last_enough_ns > to_ns(self._settings.few_receivers_hold_s)
        return is_fresh & (has_enough | has_waited)

    def _is_healthy(self, range_m: FloatArray, site: SiteVerdicts) -> BoolArray:
        """What Type 2 says of the station at each frame."""
        # If no receiver is out and none is at work, the lack of corrections says more than "unhealthy" would.
        working = np.maximum(_working_receivers(range_m), ~site.is_out.any(axis=0))
        return (working >= self._settings.min_receivers) & ~site.is_misplaced & self._settings.healthy

    def _combine(
        self, aligned: Aligned, tracked: BoolArray, iono_flag: BoolArray
    ) -> tuple[Combined, ExclusionArray, list[Event]]:
        """Average the receivers' corrections, leaving out what the executive excludes."""
        rates_m_s = aligned.gather("rate_m_s", np.nan)
        variance_m2 = aligned.gather("variance_m2", np.nan)
        corrections_m = aligned.gather("correction_m", np.nan) + rates_m_s * aligned.lag_s
        is_left_out = iono_flag | ~tracked[:, None]

        def combine_without(excluded: BoolArray | bool) -> Combined:
            return combine(
                np.where(is_left_out | excluded, np.nan, corrections_m), rates_m_s, variance_m2, aligned.sats
            )

        is_faulty = aligned.gather("is_faulty", False)
        return self._executive.process(combine_without, is_faulty, tracked, aligned.time_ns, aligned.sats)

    def _raw_ranges(
        self,
        parts: Sequence[ReceiverCorrections | None],
        channels: Sequence[Channels],
        time_ns: IntArray,
        site: SiteVerdicts,
    ) -> list[TimedBlocks]:
        """One receiver's Type 201 blocks for each frame, if mode carrier is offered."""
        if not self._settings.carrier:
            return []
        by_name, blocks = {each.receiver: each for each in channels}, []
        satellites = np.array([usable_satellites(by_name.get(each.name), time_ns) for each in self.receivers])
        for number, frames, since_ns in self._raw_source.turns(time_ns, satellites, site):
            if (part := parts[number]) is None:
                continue
            own = by_name[self.receivers[number].name]
            frame = np.searchsorted(time_ns // FRAME_NS, own.time_ns // FRAME_NS)
            exclusion = add_reasons(own.exclusion, [(site.is_doubted[number, frame, None], Exclusion.BASELINE)])
            own = replace(own, exclusion=exclusion).at((frame >= frames.start) & (frame < frames.stop))
            if len(own.time_ns):
                antenna = fixed_antenna(part.view.block.time_ns, self._antennas_m[number])
                blocks.append(
                    raw_blocks(self._settings.station_id, part.view.block, antenna, own, self._store, since_ns)
                )
        return blocks


def _working_receivers(range_m: FloatArray) -> IntArray:
    """How many receivers have a healthy satellite in view, at each frame."""
    return np.count_nonzero(~np.isnan(range_m).all(axis=-1), axis=0)

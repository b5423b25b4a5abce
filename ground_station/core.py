"""The ground station: blocks of reference observations in, broadcast bytes out."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.error_models import GAD_FLOOR_M
from gnss_models.gps_time import to_ns
from gnss_models.signals import Smoothing, System, system_of
from ground_station.alignment import Aligned
from ground_station.broadcast.raw_ranges import fixed_antenna, raw_blocks
from ground_station.broadcast.station_data import StationBroadcast
from ground_station.channel_view import station_channels
from ground_station.combining import Combined, combine
from ground_station.monitors.executive import Executive
from ground_station.reference import ReceiverCorrections, ReferenceReceiver
from ground_station.schedule import FRAME_NS
from ground_station.settings import GroundSettings
from messages import tables
from messages.corrections import Corrections, encode_extended, encode_standard, measurement_of
from messages.framing import TimedBlocks
from receiver.ephemeris_store import EphemerisStore
from receiver.events import Event
from receiver.exclusions import ExclusionArray
from receiver.memory import NEVER_NS
from receiver.monitors.channels import Channels
from receiver.monitors.screening import SINGLE_FREQUENCY
from receiver.observations import ObservationBlock
from receiver.settings import ChannelSettings
from receiver.tracking.pairing import Pairing, second_bands
from receiver.tracking.smoothing import code_bias_variance_m2


@dataclass(frozen=True)
class Broadcast:
    messages: TimedBlocks
    events: list[Event]
    channels: list[Channels] = field(default_factory=list)


class GroundStation:
    def __init__(
        self,
        antennas_m: Sequence[FloatArray],
        station: StationBroadcast,
        store: EphemerisStore,
        pairing: Pairing,
        settings: GroundSettings,
        channel: ChannelSettings,
    ) -> None:
        self._settings, self._receiver_settings, self._store = settings, channel.receiver, store
        self._pairing, self._station, self._first_antenna_m = pairing, station, antennas_m[0]
        self.receivers = [
            ReferenceReceiver(f"reference {number}", antenna_m, station.data, store, pairing, settings, channel)
            for number, antenna_m in enumerate(antennas_m, start=1)
        ]
        self._executive = Executive([each.name for each in self.receivers], channel.monitors, GAD_FLOOR_M[settings.gad])
        self._frames_sent, self._last_enough_ns = 0, NEVER_NS
        self._last_frame = -1

    def set_pairing(self, pairing: Pairing) -> None:
        self._pairing = pairing
        for receiver in self.receivers:
            receiver.smoother.pairing = pairing

    def process(self, blocks: Sequence[ObservationBlock]) -> Broadcast:
        """One block for each receiver, which may be empty. Cut all of them at the end of the same frame."""
        parts: list[ReceiverCorrections | None] = []
        events = []
        for receiver, block in zip(self.receivers, blocks, strict=True):
            part, receiver_events = receiver.process(block) if len(block) else (None, [])
            parts.append(part if part is not None and len(part.time_ns) else None)
            events += receiver_events
        if not any(parts):
            return Broadcast(TimedBlocks.empty(), events)
        aligned = Aligned(parts)
        range_m = aligned.gather("range_m", np.nan)
        working = np.count_nonzero(~np.isnan(range_m).all(axis=-1), axis=0)
        # A late receiver's epochs have fed its filters, but their frames are gone.
        frames = aligned.time_ns // FRAME_NS
        fresh = frames > self._last_frame
        due = fresh & self._worth_sending(aligned.time_ns, working * fresh)
        self._last_frame = max(self._last_frame, int(frames[-1]))
        aligned.keep(due)
        range_m, working = range_m[:, due], working[due]
        if not due.any():
            return Broadcast(TimedBlocks.empty(), events)
        # With no receiver at work there are no corrections, which says more than "unhealthy" would.
        healthy = (np.maximum(working, 1) >= self._settings.min_receivers) & self._settings.healthy
        # One receiver's flag is enough. The satellite stays in the IFree corrections.
        iono_flag = np.logical_or.reduce(aligned.gather("iono_flag", False))
        combined, verdicts, cross_events = self._combine(aligned, ~np.isnan(range_m), iono_flag)
        messages = self._correction_messages(aligned, range_m, iono_flag, combined)
        channels = station_channels(parts, aligned, combined, verdicts)
        if self._settings.carrier and parts[0] and len(channels[0].time_ns):
            antenna = fixed_antenna(parts[0].block.time_ns, self._first_antenna_m)
            messages.append(raw_blocks(self._settings.station_id, parts[0].block, antenna, channels[0], self._store))
        about_itself = self._station.due(aligned.time_ns, healthy)
        return Broadcast(TimedBlocks.merge([about_itself, *messages]), events + cross_events, channels)

    def _combine(
        self, aligned: Aligned, tracked: BoolArray, iono_flag: BoolArray
    ) -> tuple[Combined, ExclusionArray, list[Event]]:
        rates_m_s, variance_m2 = aligned.gather("rate_m_s", np.nan), aligned.gather("variance_m2", np.nan)
        corrections_m = aligned.gather("correction_m", np.nan) + rates_m_s * aligned.lag_s

        def without(excluded: BoolArray | bool) -> Combined:
            return combine(np.where(iono_flag | excluded, np.nan, corrections_m), rates_m_s, variance_m2, aligned.sats)

        faulty = aligned.gather("is_faulty", False)
        return self._executive.process(without, faulty, tracked, aligned.time_ns, aligned.sats)

    def _worth_sending(self, time_ns: IntArray, working: IntArray) -> BoolArray:
        """While slower receivers are only between epochs, the last checked corrections beat new unchecked ones."""
        enough = working >= max(self._settings.min_receivers, 2)
        last_enough_ns = np.maximum.accumulate(np.maximum(np.where(enough, time_ns, NEVER_NS), self._last_enough_ns))
        self._last_enough_ns = int(last_enough_ns[-1])
        return enough | (time_ns - last_enough_ns > to_ns(self._settings.few_receivers_hold_s))

    def _correction_messages(
        self, aligned: Aligned, range_m: FloatArray, iono_flag: BoolArray, combined: Combined
    ) -> list[TimedBlocks]:
        settings, time_ns, sats = self._settings, aligned.time_ns, aligned.sats
        second_band, is_gps = second_bands(self._pairing, sats), system_of(sats) == System.GPS
        is_p_code = aligned.gather("is_p_code", False)[:, :, None]
        any_p_code = (is_p_code & combined.used[:, None]).any(axis=0)
        # Type 1 cannot say that it rests on P(Y), and no message can say that it rests on a mixture.
        any_civil = (~is_p_code & combined.used[:, None]).any(axis=0) | (SINGLE_FREQUENCY & is_gps)
        bias_m2 = code_bias_variance_m2(any_p_code & any_civil, second_band, self._receiver_settings)
        sigma_m = np.sqrt(combined.variance_m2 + GAD_FLOOR_M[settings.gad] ** 2 + bias_m2)
        sigma_m[np.count_nonzero(combined.used, axis=0) < settings.min_receivers] = np.nan

        nearest_m = np.fmin.reduce(range_m, axis=0)
        ephemeris = self._store.preferred(time_ns // FRAME_NS * FRAME_NS, sats)
        issue, crc = self._store.issue(ephemeris), self._store.crc(ephemeris)

        def rows(smoothing: Smoothing, wanted: BoolArray | bool) -> Corrections:
            cell = np.nonzero(~np.isnan(nearest_m) & wanted)
            b_m = np.full((len(cell[0]), tables.MAX_RECEIVERS), np.nan)
            b_m[:, : len(self.receivers)] = combined.b_m[:, smoothing, cell[0], cell[1]].T
            return Corrections(
                group=cell[0],
                sat=sats[cell[1]],
                issue=issue[cell],
                ephemeris_crc=crc[cell],
                decorrelation=settings.ephemeris_error_m / nearest_m[cell],
                prc_m=combined.correction_m[smoothing][cell],
                rrc_m_s=combined.rate_m_s[smoothing][cell],
                sigma_m=sigma_m[smoothing][cell],
                b_m=b_m,
                second_band=second_band[cell[1]],
                first_code_is_p=any_p_code[0, smoothing][cell],
                second_code_is_p=any_p_code[1, smoothing][cell],
                iono_flag=iono_flag[Smoothing.DFREE if smoothing == Smoothing.IFREE else smoothing][cell],
                sigma_100_m=sigma_m[Smoothing.SFCS][cell],
            )

        turn = self._frames_sent + np.arange(len(time_ns))
        self._frames_sent += len(time_ns)
        standard = [(tables.TYPE_CORRECTIONS, Smoothing.SFCS), (tables.TYPE_GAST_D, Smoothing.SFCS_30)]
        messages = [
            encode_standard(settings.station_id, message_type, time_ns, rows(smoothing, is_gps), turn)
            for message_type, smoothing in standard[: 1 + settings.gast_d]
        ]
        for smoothing in (Smoothing.SFCS, Smoothing.DFREE, Smoothing.IFREE):
            is_sfcs = smoothing == Smoothing.SFCS
            measurement = measurement_of(smoothing, self._receiver_settings.dfree_code == "L5")
            corrections = rows(smoothing, ~is_gps if is_sfcs else True)
            messages.append(encode_extended(settings.station_id, time_ns, corrections, measurement))
        return messages

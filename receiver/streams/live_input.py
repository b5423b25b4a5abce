"""The receivers of one live service: bytes in, believable epochs and a growing ephemeris store out."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gnss_models.gps_time import SECOND_NS, to_ns
from receiver.ephemeris_store import EphemerisStore
from receiver.formats.binary.decoder import Decoded, LogDecoder
from receiver.formats.signal_choice import choose_signals
from receiver.navigation import NavigationData
from receiver.observations import ObservationBlock, no_observations
from receiver.settings import ReceiverSettings
from receiver.streams.time_gate import TimeGate
from receiver.tracking.pairing import LivePairing

# Receiver number, its epochs and the store, to the epochs that the core gets.
Tamper = Callable[[int, ObservationBlock, EphemerisStore], ObservationBlock]

_NMEA = re.compile(rb"\$[A-Z]{4,6},[ -~]*\*[0-9A-F]{2}\r")
_LONGEST_SENTENCE = 100
_RECENT_NS = 3 * SECOND_NS
_TIDY_NS = 1800 * SECOND_NS


@dataclass
class _Heard:
    """What one receiver has sent so far. Times are on the service's clock."""

    timeout_s: float
    epoch_ns: int
    measurement_ns: int  # of a message, whether or not it gave an epoch
    byte_count: int = 0
    epochs: int = 0
    nmea_ns: int | None = None
    last_frame_ns: int | None = None
    tail: bytes = b""


class LiveInput:
    """`now_ns` is the service's clock, which may start anywhere but must keep pace with GPS time."""

    def __init__(
        self,
        timeouts_s: Sequence[float],
        settings: ReceiverSettings,
        hold_s: float,
        stall_s: float,
        now_ns: int,
        tag_ns: int | None,
        tamper: Tamper,
    ) -> None:
        """There is a receiver for each timeout, which is the silence that counts as its loss."""
        self.store = EphemerisStore(NavigationData(), hold_s, settings.use_geostationary)
        self.gate = TimeGate(len(timeouts_s), None if tag_ns is None else (tag_ns, now_ns), to_ns(stall_s))
        self.pairing = LivePairing(settings)
        self.decoders = [LogDecoder(settings.log_options) for _ in timeouts_s]
        self._navigation_decoder = LogDecoder(settings.log_options)
        self._tamper = tamper
        self._letters = settings.log_options.letters
        self._heard = [_Heard(timeout_s, now_ns, now_ns) for timeout_s in timeouts_s]
        self._newest_toe_ns: int | None = None
        self._tidied_ns = now_ns

    def feed(self, receiver: int, data: bytes, now_ns: int) -> ObservationBlock:
        """Raises TimeChangedError, after which this object is of no further use."""
        decoder, heard = self.decoders[receiver], self._heard[receiver]
        messages, last_frame_end = decoder.measurement_messages, decoder.framer.last_frame_end
        decoded = self._decode(decoder, data, now_ns)
        heard.byte_count += len(data)
        if decoder.measurement_messages > messages:
            heard.measurement_ns = now_ns
        if decoder.framer.last_frame_end > last_frame_end:
            heard.last_frame_ns = now_ns
        if decoded.table is None:
            if self.is_silent(receiver, now_ns) or not heard.epochs:
                heard.nmea_ns = now_ns if _NMEA.search(heard.tail + data[-1000:]) else heard.nmea_ns
                heard.tail = (heard.tail + data)[-_LONGEST_SENTENCE:]
            return no_observations()
        block = self.gate.admit(receiver, choose_signals(decoded.table, self._letters), now_ns)
        if len(block):
            heard.epoch_ns = now_ns
            heard.epochs += len(block)
            self._tidy(int(block.time_ns[0]), now_ns)
            block = self._tamper(receiver, block, self.store)
        return block

    def feed_navigation(self, data: bytes, now_ns: int) -> None:
        """Take the ephemerides of a stream that is no receiver of ours."""
        self._decode(self._navigation_decoder, data, now_ns)

    def _decode(self, decoder: LogDecoder, data: bytes, now_ns: int) -> Decoded:
        """A stream with no date of its own gets that of the others."""
        time_ns = self.gate.gps_time_ns(now_ns)
        if near_ns := time_ns or self._newest_toe_ns:
            decoder.set_near_time(near_ns)
        decoded = decoder.feed(data)
        if records := decoded.navigation.ephemerides:
            self._newest_toe_ns = max(self._newest_toe_ns or 0, *(record.toe_ns for record in records))
            if decoder is self._navigation_decoder:
                records = [replace(record, transmit_ns=time_ns) for record in records]
            self.store.add(records)
        return decoded

    def _tidy(self, time_ns: int, now_ns: int) -> None:
        if now_ns - self._tidied_ns > _TIDY_NS:
            self._tidied_ns = now_ns
            self.store.forget_dead(time_ns)

    def timeout_s(self, receiver: int) -> float:
        return self._heard[receiver].timeout_s

    def silence_s(self, receiver: int, now_ns: int) -> float:
        return (now_ns - self._heard[receiver].epoch_ns) / SECOND_NS

    def is_silent(self, receiver: int, now_ns: int) -> bool:
        return self.silence_s(receiver, now_ns) > self.timeout_s(receiver)

    def lacks_measurements(self, receiver: int, now_ns: int) -> bool:
        """Whether its measurement message seems to be off. One that still seeks the time does send it."""
        return now_ns - self._heard[receiver].measurement_ns > to_ns(self.timeout_s(receiver))

    def _why_silent(self, receiver: int, now_ns: int) -> str | None:
        decoder, heard = self.decoders[receiver], self._heard[receiver]
        if error_s := self.gate.time_error_s(receiver):
            return f"its epochs are passed over, as its time is off by about {float(f'{error_s:.2g}'):g} s"
        if decoder.problem or decoder.other_station:
            return decoder.problem or decoder.other_station
        has_nmea, has_frames = (
            each is not None and now_ns - each < _RECENT_NS for each in (heard.nmea_ns, heard.last_frame_ns)
        )
        if has_nmea and not has_frames:
            return "it sends only NMEA, so the baud rate is right: enable its raw measurement message"
        if heard.byte_count and not heard.epochs:
            unknown = "check the baud rate, and that the format is UBX, SBF, RTCM 3 or NovAtel"
            cause = unknown if decoder.protocol is None else "enable its measurement message"
            return None if heard.nmea_ns is not None and not has_frames else f"it sends bytes but no epochs: {cause}"
        return None

    def health(self, receiver: int, now_ns: int) -> dict[str, Any]:
        decoder, heard, is_silent = self.decoders[receiver], self._heard[receiver], self.is_silent(receiver, now_ns)
        return {
            "silent": is_silent,
            "protocol": decoder.protocol,
            "bytes": heard.byte_count,
            "epochs": heard.epochs,
            "damaged_frames": decoder.damaged_frames,
            "problem": self._why_silent(receiver, now_ns) if is_silent else None,
        }

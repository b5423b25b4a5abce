"""The receivers of one live service: bytes in, believable epochs and a growing ephemeris store out."""

from collections.abc import Callable
from typing import Any

from gnss_models.gps_time import SECOND_NS, to_ns
from receiver.ephemeris_store import EphemerisStore
from receiver.formats.binary.decoder import LogDecoder
from receiver.formats.signal_choice import choose_signals
from receiver.navigation import NavigationData
from receiver.observations import ObservationBlock, no_observations
from receiver.settings import ReceiverSettings
from receiver.streams.time_gate import TimeGate
from receiver.tracking.pairing import LivePairing

# Receiver number, its epochs and the store, to the epochs that the core gets.
Tamper = Callable[[int, ObservationBlock, EphemerisStore], ObservationBlock]


class LiveInput:
    """`now_ns` is the service's clock, which may start anywhere but must keep pace with GPS time."""

    def __init__(
        self,
        receivers: int,
        settings: ReceiverSettings,
        hold_s: float,
        timeout_s: float,
        stall_s: float,
        now_ns: int,
        tag_ns: int | None,
        tamper: Tamper,
    ) -> None:
        self.store = EphemerisStore(NavigationData(), hold_s)
        self.gate, self.pairing = (
            TimeGate(receivers, None if tag_ns is None else (tag_ns, now_ns), to_ns(stall_s)),
            LivePairing(settings),
        )
        self._decoders = [LogDecoder(settings.gps_week) for _ in range(receivers)]
        self.timeout_s, self._tamper = timeout_s, tamper
        self._heard_ns, self._epochs, self._bytes = [now_ns] * receivers, [0] * receivers, [0] * receivers

    def feed(self, receiver: int, data: bytes, now_ns: int) -> ObservationBlock:
        """Raises TimeChangedError, after which this object is of no further use."""
        decoded = self._decoders[receiver].feed(data)
        self._bytes[receiver] += len(data)
        self.store.add(decoded.navigation.ephemerides)
        if decoded.table is None:
            return no_observations()
        block = self.gate.admit(receiver, choose_signals(decoded.table), now_ns)
        if len(block):
            self._heard_ns[receiver] = now_ns
            self._epochs[receiver] += len(block)
            block = self._tamper(receiver, block, self.store)
        return block

    def silence_s(self, receiver: int, now_ns: int) -> float:
        return (now_ns - self._heard_ns[receiver]) / SECOND_NS

    def is_silent(self, receiver: int, now_ns: int) -> bool:
        return self.silence_s(receiver, now_ns) > self.timeout_s

    def health(self, receiver: int, now_ns: int) -> dict[str, Any]:
        decoder = self._decoders[receiver]
        problem = decoder.other_station if self.is_silent(receiver, now_ns) else None
        if self.is_silent(receiver, now_ns) and self._bytes[receiver] and not self._epochs[receiver]:
            cause = "check the baud rate" if decoder.protocol is None else "enable its measurement message"
            problem = decoder.problem or f"it sends bytes but no epochs: {cause}"
        if self.is_silent(receiver, now_ns) and (error_s := self.gate.time_error_s(receiver)):
            problem = f"its epochs are passed over, as its time is off by about {float(f'{error_s:.2g}'):g} s"
        return {
            "silent": self.is_silent(receiver, now_ns),
            "protocol": decoder.protocol,
            "bytes": self._bytes[receiver],
            "epochs": self._epochs[receiver],
            "damaged_frames": decoder.damaged_frames,
            "problem": problem,
        }

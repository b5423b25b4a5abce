"""Where a service's receiver bytes come from: a port, or files played at the pace of the clock."""

import asyncio
import heapq
import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from dfgbas.live.credentials import read_password, tls_context
from dfgbas.live.planned_end import PlannedEnd, end_notice
from dfgbas.live.recording import refuse_recording
from dfgbas.live.runtime import Clock
from dfgbas.settings.live import PortSettings
from dfgbas.settings.trial import Trial
from dfgbas.version import __version__
from gnss_models.arrays import FloatArray
from gnss_models.errors import InputError, Warn
from gnss_models.frames import geodetic_from_ecef
from receiver.formats.sources import ObservationStream, is_receiver_log, load_navigation
from receiver.observations import TAG_TOLERANCE_NS, ObservationBlock
from receiver.streams.addresses import caster_of, is_caster, tcp_address
from receiver.streams.ntrip import PASSWORD_VARIABLE, NtripAccess, NtripClient
from receiver.streams.ports import Feed, PortReader, Startup, command_bytes
from receiver.streams.source_table import Place
from sim_hw.playback import EPOCHS_AHEAD, Protocol, receiver_output

_LEAST_SILENCE_S, _LEAST_CASTER_SILENCE_S = 5.0, 8.0  # of a TCP peer, before it is called again


def _ntrip_access(settings: PortSettings, antenna_m: FloatArray | None) -> NtripAccess:
    caster, place = caster_of(settings.port or ""), None
    if antenna_m is not None:
        lat_rad, lon_rad, height_m = map(float, geodetic_from_ecef(antenna_m))
        place = Place(math.degrees(lat_rad), math.degrees(lon_rad), height_m)
    file = settings.password_file
    return NtripAccess(
        caster=caster,
        password=read_password(file, "password_file") if file else os.environ.get(PASSWORD_VARIABLE),
        tls=tls_context(settings.ca_file, "ca_file") if caster.uses_tls else None,
        place=place,
        sends_gga=settings.send_gga,
        software=f"dfgbas/{__version__}",
    )


class Port:
    """Checks its settings when it is made, so that a mistake stops the service before it has made any file."""

    def __init__(
        self,
        name: str,
        settings: PortSettings,
        on_bytes: Callable[[bytes], None],
        needs_startup: Callable[[], bool],
        timeout_s: float,
        antenna_m: FloatArray | None = None,
    ) -> None:
        """`timeout_s` is the longest silence to expect, in real time."""
        port = settings.port or ""
        least_s = _LEAST_CASTER_SILENCE_S if is_caster(port) else _LEAST_SILENCE_S
        self._on_bytes = on_bytes
        self._planned_end = PlannedEnd()
        self._feed = feed = Feed(name, self._take, max(least_s, 2 * timeout_s))
        if is_caster(port):
            if settings.startup:
                raise InputError(f"{name}: a caster takes no start-up commands")
            self.run = NtripClient(_ntrip_access(settings, antenna_m), feed).run
            return
        if tcp_address(port) is None and Path(port).is_file():
            refuse_recording(Path(port), "a port")
            raise InputError(f"{port} is a file, not a port; name it under `files`, or as replay.rover, to play it")
        for command in settings.startup:
            command_bytes(command)
        startup = Startup(settings.startup, settings.startup_repeat_s, needs_startup)
        self.run = PortReader(feed, port, settings.baud, startup).run

    def _take(self, data: bytes) -> None:
        self._planned_end.note_bytes(data)
        self._on_bytes(data)

    def explain(self, health: dict[str, Any]) -> dict[str, Any]:
        """A receiver's health, with the port's own trouble as the cause of a silence."""
        # A simulator that has played all its data closes its ports, which is no trouble.
        has_trouble = health["silent"] and self._feed.problem and not self._planned_end.is_announced
        return health | {"problem": self._feed.problem} if has_trouble else health


class FilePlayer:
    """Several receivers' files, as receiver bytes on one time line."""

    def __init__(
        self, trial: Trial, files: Sequence[Sequence[Path]], protocol: Protocol, warn: Warn, references: int = 0
    ) -> None:
        """The first so many of `files` are those of `references`."""
        for file in itertools.chain(*files):
            refuse_recording(file, "a receiver's file")
        options, self._protocol = trial.receiver.log_options, protocol
        self.streams = [
            ObservationStream(each, warn, options, is_fixed=number < references and not trial.ground.moving)
            for number, each in enumerate(files)
        ]
        nav = trial.replay.nav or [file for each in files for file in each if is_receiver_log(file)]
        if not nav:
            raise InputError("RINEX observation files hold no orbits: name a navigation file as replay.nav")
        self.ephemerides = load_navigation(nav, warn, options).ephemerides
        self.tamper: Callable[[int, ObservationBlock], ObservationBlock] = lambda _, block: block
        self.epochs_ahead = EPOCHS_AHEAD

    def _output(self, number: int) -> Iterator[tuple[int, int, bytes]]:
        stream, tamper = self.streams[number], partial(self.tamper, number)
        for time_ns, data in receiver_output(stream, self.ephemerides, self._protocol, self.epochs_ahead, tamper):
            yield time_ns, number, data

    def _output_to_the_end(self, number: int) -> Iterator[tuple[int, int, bytes]]:
        """One receiver's output, and then the notice that it has ended as planned."""
        last_ns = None
        for last_ns, _, data in self._output(number):
            yield last_ns, number, data
        if last_ns is not None:
            yield last_ns, number, end_notice(last_ns)

    def output(self) -> Iterable[tuple[int, int, bytes]]:
        """GPS time, receiver and bytes, in time order."""
        return heapq.merge(*map(self._output, range(len(self.streams))))

    async def play(self, clock: Clock, start_ns: int, write: Callable[[int, bytes], None]) -> None:
        """Epochs before `start_ns` are passed over."""
        for stream in self.streams:
            stream.skip_before(start_ns - TAG_TOLERANCE_NS)
        outputs = map(self._output_to_the_end, range(len(self.streams)))
        await pace(heapq.merge(*outputs), clock, start_ns, write)


async def pace(
    output: Iterable[tuple[int, int, bytes]], clock: Clock, start_ns: int, write: Callable[[int, bytes], None]
) -> None:
    """GPS time `start_ns` is now."""
    offset_ns, last_ns = clock.now_ns() - start_ns, None
    for time_ns, number, data in output:
        if time_ns != last_ns:
            await clock.sleep_until(time_ns + offset_ns)
        write(number, data)
        last_ns = time_ns
    await asyncio.sleep(0.2)  # lets the last bytes be read

"""Where a service's receiver bytes come from: a port, or files played at the pace of the clock."""

import asyncio
import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from dfgbas.live.runtime import Clock, Work
from dfgbas.settings.live import PortSettings
from dfgbas.settings.trial import Trial
from gnss_models.errors import InputError, Warn
from receiver.formats.sources import ObservationStream, is_receiver_log, load_navigation
from receiver.observations import TAG_TOLERANCE_NS, ObservationBlock
from receiver.streams.ports import command_bytes, read_port, tcp_address
from sim_hw.playback import EPOCHS_AHEAD, Protocol, receiver_output


def port_reader(name: str, settings: PortSettings, on_bytes: Callable[[bytes], None]) -> Callable[[], Work]:
    """Checks the settings now, so that a mistake stops the service before it has made any file."""
    port = settings.port or ""
    tcp_address(port)
    if Path(port).is_file():
        raise InputError(f"{port} is a file, not a port; name it under `files`, or as replay.rover, to play it")
    for command in settings.startup:
        command_bytes(command)
    return lambda: read_port(name, port, settings.baud, settings.startup, on_bytes)


class FilePlayer:
    """Several receivers' files, as receiver bytes on one time line."""

    def __init__(
        self, trial: Trial, files: Sequence[Sequence[Path]], protocol: Protocol, warn: Warn, references: int = 0
    ) -> None:
        """The first so many of `files` are those of `references`."""
        week, self._protocol = trial.receiver.gps_week, protocol
        self.streams = [
            ObservationStream(each, warn, week, is_fixed=number < references and not trial.ground.moving)
            for number, each in enumerate(files)
        ]
        nav = trial.replay.nav or [file for each in files for file in each if is_receiver_log(file)]
        if not nav:
            raise InputError("RINEX observation files hold no orbits: name a navigation file as replay.nav")
        self.ephemerides = load_navigation(nav, warn, week).ephemerides
        self.tamper: Callable[[int, ObservationBlock], ObservationBlock] = lambda _, block: block
        self.epochs_ahead = EPOCHS_AHEAD

    def _output(self, number: int) -> Iterator[tuple[int, int, bytes]]:
        stream, tamper = self.streams[number], partial(self.tamper, number)
        for time_ns, data in receiver_output(stream, self.ephemerides, self._protocol, self.epochs_ahead, tamper):
            yield time_ns, number, data

    def output(self) -> Iterable[tuple[int, int, bytes]]:
        """GPS time, receiver and bytes, in time order."""
        return heapq.merge(*map(self._output, range(len(self.streams))))

    async def play(self, clock: Clock, start_ns: int, write: Callable[[int, bytes], None]) -> None:
        """Epochs before `start_ns` are passed over."""
        for stream in self.streams:
            stream.skip_before(start_ns - TAG_TOLERANCE_NS)
        await pace(self.output(), clock, start_ns, write)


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

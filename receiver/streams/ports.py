"""Serial ports and TCP connections that open again by themselves."""

import asyncio
import contextlib
import errno
import logging
import os
import re
import ssl
import sys
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from gnss_models.errors import InputError
from receiver.streams.addresses import tcp_address

# pyserial lets the terminal's own error through when a USB device goes away as it is being set up.
if sys.platform == "win32":
    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    _PORT_ERRORS = (OSError, termios.error)

READ_BYTES = 65_536

_log = logging.getLogger("dfgbas")
_FIRST_RETRY_S, _LAST_RETRY_S = 0.1, 1.0
_CONNECT_TIMEOUT_S = 3.0
_COMMAND_GAP_S = 0.1  # receivers drop a command that comes while they work on the last
_BUSY_S = 0.004
_QUESTION_TO_A_CASTER = b"GET / HTTP/1.0\r\nUser-Agent: NTRIP dfgbas\r\n\r\n"
_REPLY_OF_A_CASTER = re.compile(
    rb"SOURCETABLE |HTTP/1\.\d (?!200)|HTTP/1\.\d 200.*?(text/|sourcetable)|ERROR - ", re.DOTALL
)


class PortLog:
    """Logs what happens to one port, without repeating itself. `problem` is what is wrong with it now."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.problem: str | None = None
        self._is_quiet = False

    def complain(self, problem: str) -> None:
        """Logs the problem, unless it is the last one again."""
        if problem != self.problem:
            _log.warning("%s: %s; trying again", self.name, problem)
        self.problem = problem

    def opened(self, port: str) -> None:
        """A port that opens again and again with nothing to say is logged once."""
        if not self._is_quiet:
            _log.info("%s: opened %s", self.name, port)
        self._is_quiet = True

    @staticmethod
    def cause_of(error: Exception) -> str:
        number = error.args[0] if error.args and not isinstance(error, ssl.SSLError) else None
        if number in (errno.EAGAIN, errno.EBUSY):
            return "another program has it"
        return os.strerror(number) if isinstance(number, int) and number > 0 else str(error) or "no answer"


class Feed(PortLog):
    """A port that is read, and where its bytes go.

    A cable pulled at the far end of a TCP link sends no word, so a silence of `silence_s` counts as a loss.
    """

    def __init__(self, name: str, on_bytes: Callable[[bytes], None], silence_s: float) -> None:
        super().__init__(name)
        self.silence_s = silence_s
        self._on_bytes = on_bytes

    async def in_time(self, reading: Awaitable[bytes]) -> bytes:
        try:
            async with asyncio.timeout(self.silence_s):
                return await reading
        except TimeoutError:
            raise OSError(f"nothing has come for {self.silence_s:g} s") from None

    async def take(self, data: bytes) -> None:
        start_s = time.monotonic()
        self.problem, self._is_quiet = None, False
        self._on_bytes(data)
        # A message takes several turns of the loop to pass the MQTT client. With fast data and no pause,
        # each of those turns would last as long as this one.
        if (busy_s := time.monotonic() - start_s) > _BUSY_S:
            await asyncio.sleep(busy_s / 2)


def command_bytes(command: str) -> bytes:
    """A start-up command: "hex:B5 62 ..." for binary, or a line of text."""
    # The error does not show the command, which may hold a password.
    try:
        return bytes.fromhex(command[4:]) if command.startswith("hex:") else command.encode("ascii") + b"\r\n"
    except ValueError:
        raise InputError("a start-up command is neither ASCII text nor hex: and pairs of digits") from None


async def connect(
    host: str, port: int, tls: ssl.SSLContext | None = None
) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    async with asyncio.timeout(_CONNECT_TIMEOUT_S * (2 if tls else 1)):
        return await asyncio.open_connection(host, port, ssl=tls)


async def _open(port: str, baud: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    if address := tcp_address(port):
        return await connect(*address)
    from serial_asyncio_fast import open_serial_connection

    # Two readers of one port would each get half of the bytes.
    reader, writer = await open_serial_connection(url=port, baudrate=baud, exclusive=True)
    # At the default of 1 kB a backlog would come an epoch at a time, and never be caught up in larger blocks.
    vars(writer.transport)["_max_read_size"] = READ_BYTES
    return reader, writer


async def keep_open(
    log: PortLog,
    port: str,
    baud: int,
    use: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[str | None]],
) -> None:
    """Runs until cancelled, calling `use` on each new connection. That may return why it has ended."""
    retry_s = _FIRST_RETRY_S
    while True:
        try:
            reader, writer = await _open(port, baud)
        except (*_PORT_ERRORS, ValueError) as error:
            log.complain(f"cannot open {port} ({log.cause_of(error)})")
            retry_s = min(2 * retry_s, _LAST_RETRY_S)
        else:
            log.opened(port)
            try:
                cause = await use(reader, writer)
            finally:
                with contextlib.suppress(*_PORT_ERRORS):
                    writer.close()
            # A port that opens and says nothing is not to be hammered.
            retry_s = _FIRST_RETRY_S if log.problem is None else _LAST_RETRY_S
            log.complain(f"lost {port}" + (f" ({cause})" if cause else ""))
        await asyncio.sleep(retry_s)


async def read_or_nothing(reader: asyncio.StreamReader) -> bytes:
    """Empty when the connection is lost."""
    try:
        return await reader.read(READ_BYTES)
    except _PORT_ERRORS:
        return b""


@dataclass(frozen=True)
class Startup:
    """A UART stays open through a receiver's power cycle, so the commands are sent again while they seem lost."""

    commands: Sequence[str]
    repeat_s: float  # 0 for never
    is_needed: Callable[[], bool]

    async def send(self, writer: asyncio.StreamWriter) -> None:
        while True:
            for command in self.commands:
                with contextlib.suppress(*_PORT_ERRORS):
                    writer.write(command_bytes(command))
                await asyncio.sleep(_COMMAND_GAP_S)
            if not (self.commands and self.repeat_s):
                return
            await asyncio.sleep(self.repeat_s)
            while not self.is_needed():
                await asyncio.sleep(_COMMAND_GAP_S)


class PortReader:
    """Reads a receiver on a serial port or a TCP connection."""

    def __init__(self, feed: Feed, port: str, baud: int, startup: Startup) -> None:
        self._feed, self._port, self._baud, self._startup = feed, port, baud, startup
        self._is_tcp = tcp_address(port) is not None
        self._may_be_a_caster = self._is_tcp
        self._caster_reply: str | None = None

    async def run(self) -> None:
        await keep_open(self._feed, self._port, self._baud, self._use)

    async def _use(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> str | None:
        commands = asyncio.create_task(self._startup.send(writer))
        try:
            return await (self._read_tcp(reader, writer) if self._is_tcp else self._read_serial(reader))
        finally:
            commands.cancel()

    async def _read_serial(self, reader: asyncio.StreamReader) -> None:
        while data := await read_or_nothing(reader):
            await self._feed.take(data)

    async def _read_tcp(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> str | None:
        is_first = True
        while True:
            try:
                data = await self._feed.in_time(read_or_nothing(reader))
            except OSError as silence:
                if not self._may_be_a_caster:
                    return self._caster_reply or str(silence)
                # A caster waits to be asked. A peer that has never spoken is asked once.
                self._may_be_a_caster = False
                writer.write(_QUESTION_TO_A_CASTER)
                continue
            if not data:
                return self._caster_reply
            if is_first and _REPLY_OF_A_CASTER.match(data):
                found = data.splitlines()[0][:60].decode("latin-1")
                self._caster_reply = (
                    f"it answers {found!a} as an NTRIP caster does; write it as ntrip://HOST:PORT/MOUNT"
                )
                return self._caster_reply
            is_first = self._may_be_a_caster = False
            self._caster_reply = None
            await self._feed.take(data)

"""Serial ports and TCP connections that open again by themselves."""

import asyncio
import logging
import os
import time
from collections.abc import Awaitable, Callable, Sequence
from urllib.parse import urlsplit

from gnss_models.errors import InputError

_log = logging.getLogger("dfgbas")
_FIRST_RETRY_S, _LAST_RETRY_S = 0.1, 1.0
_CONNECT_TIMEOUT_S = 3.0
_COMMAND_GAP_S = 0.1  # receivers drop a command that comes while they work on the last
_READ_BYTES = 65_536
_BUSY_S = 0.004
# A cable pulled at the far end of a TCP link sends no word, so a long silence counts as a loss.
_TCP_SILENCE_S = 65.0


def tcp_address(port: str) -> tuple[str, int] | None:
    """Host and port of "tcp://host:port", where no host means loopback. None for a serial port."""
    if "://" not in port:
        return None
    try:
        parts = urlsplit(port)
        if parts.scheme == "tcp" and parts.port is not None and not parts.username and parts.path in ("", "/"):
            return parts.hostname or "127.0.0.1", parts.port
    except ValueError:
        pass
    raise InputError("a port is a serial device such as /dev/ttyACM0 or COM3, or tcp://HOST:PORT")


def command_bytes(command: str) -> bytes:
    """A start-up command: "hex:B5 62 ..." for binary, or a line of text."""
    # The error does not show the command, which may hold a password.
    try:
        return bytes.fromhex(command[4:]) if command.startswith("hex:") else command.encode("ascii") + b"\r\n"
    except ValueError:
        raise InputError("a start-up command is neither ASCII text nor hex: and pairs of digits") from None


async def _open(port: str, baud: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    if address := tcp_address(port):
        async with asyncio.timeout(_CONNECT_TIMEOUT_S):
            return await asyncio.open_connection(*address)
    from serial_asyncio_fast import open_serial_connection

    # Two readers of one port would each get half of the bytes.
    reader, writer = await open_serial_connection(url=port, baudrate=baud, exclusive=True)
    # At the default of 1 kB a backlog would come an epoch at a time, and never be caught up in larger blocks.
    vars(writer.transport)["_max_read_size"] = _READ_BYTES
    return reader, writer


async def keep_open(
    name: str, port: str, baud: int, use: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]
) -> None:
    """Runs until cancelled, calling `use` on each new connection."""
    retry_s, last_complaint = _FIRST_RETRY_S, ""
    while True:
        try:
            reader, writer = await _open(port, baud)
        except (OSError, ValueError) as error:
            number = getattr(error, "errno", None)
            complaint = os.strerror(number) if number and number > 0 else str(error) or "no answer"
            if complaint != last_complaint:
                _log.warning("%s: cannot open %s (%s); trying again", name, port, complaint)
            last_complaint, retry_s = complaint, min(2 * retry_s, _LAST_RETRY_S)
        else:
            _log.info("%s: opened %s", name, port)
            retry_s, last_complaint = _FIRST_RETRY_S, ""
            try:
                await use(reader, writer)
            finally:
                writer.close()
            _log.warning("%s: lost %s", name, port)
        await asyncio.sleep(retry_s)


async def read_or_nothing(reader: asyncio.StreamReader, timeout_s: float | None = None) -> bytes:
    """Empty when the connection is lost."""
    try:
        async with asyncio.timeout(timeout_s):
            return await reader.read(_READ_BYTES)
    except OSError:
        return b""


async def read_port(name: str, port: str, baud: int, startup: Sequence[str], on_bytes: Callable[[bytes], None]) -> None:
    """Start-up commands go out on every connection, as the receiver may have lost power."""

    async def send_commands(writer: asyncio.StreamWriter) -> None:
        for command in startup:
            writer.write(command_bytes(command))
            await asyncio.sleep(_COMMAND_GAP_S)

    async def use(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        commands, timeout_s = asyncio.create_task(send_commands(writer)), _TCP_SILENCE_S if tcp_address(port) else None
        try:
            while data := await read_or_nothing(reader, timeout_s):
                start_s = time.monotonic()
                on_bytes(data)
                # A message takes several turns of the loop to pass the MQTT client. With fast data and no pause,
                # each of those turns would last as long as this one.
                if (busy_s := time.monotonic() - start_s) > _BUSY_S:
                    await asyncio.sleep(busy_s / 2)
        finally:
            commands.cancel()

    await keep_open(name, port, baud, use)

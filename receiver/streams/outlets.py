"""Places to send a byte stream. Like a real receiver's port, none waits for a slow or absent reader."""

import asyncio
import contextlib
import logging
import os
import select
import socket
from collections import deque
from pathlib import Path
from typing import Self

from gnss_models.errors import InputError
from receiver.streams.addresses import tcp_address
from receiver.streams.ports import PortLog, keep_open, read_or_nothing

_log = logging.getLogger("dfgbas")
_MOST_UNSENT_BYTES = 65_536
_RETRY_S, _LAST_WORD_S = 0.005, 0.5


class _Line:
    """One reader's connection. A piece that has been begun is finished; the others wait here, not in the system."""

    def __init__(self, writer: asyncio.StreamWriter, newest_only: bool) -> None:
        self.writer, self._newest_only, self._serial = writer, newest_only, writer.get_extra_info("serial")
        self._begun, self._waiting = b"", deque[bytes]()
        self._retry: asyncio.TimerHandle | None = None
        if newest_only and not self._serial:
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2048)

    @property
    def is_behind(self) -> bool:
        return bool(self._begun or self._waiting) and not self.writer.is_closing()

    def write(self, data: bytes) -> bool:
        """False if anything is left out."""
        is_whole = not self._waiting if self._newest_only else sum(map(len, self._waiting)) < _MOST_UNSENT_BYTES
        if self._newest_only:
            self._waiting.clear()
        if is_whole or self._newest_only:
            self._waiting.append(data)
        self._send()
        return is_whole

    def _is_busy(self) -> bool:
        in_system = self._serial.out_waiting if self._serial and self._newest_only else 0
        return in_system + self.writer.transport.get_write_buffer_size() > 0

    def _hand_over(self, data: bytes) -> int:
        # The serial transport spins for good once it has had to hold data back.
        if self._serial and os.name == "posix":
            return os.write(self._serial.fileno(), data)
        self.writer.write(data)
        return len(data)

    def _send(self) -> None:
        if self._retry:
            self._retry.cancel()
        # A full port is tried again, and a lost one is noticed by its reader.
        with contextlib.suppress(OSError):
            while self.is_behind and (self._begun or not self._is_busy()):
                self._begun = self._begun or self._waiting.popleft()
                self._begun = self._begun[self._hand_over(self._begun) :]
        self._retry = asyncio.get_running_loop().call_later(_RETRY_S, self._send) if self.is_behind else None


class Outlet:
    """A serial port. `address` is what a reader opens.

    With `newest_only`, a slow line skips to the newest piece, so that no old position holds up an alert.
    """

    def __init__(self, name: str, address: str, baud: int, newest_only: bool = False) -> None:
        self.address, self._name, self._baud, self._newest_only = address, name, baud, newest_only
        self._lines: set[_Line] = set()
        self._has_warned = False

    @property
    def has_reader(self) -> bool:
        return bool(self._lines)

    def write(self, data: bytes) -> None:
        were_whole = [line.write(data) for line in self._lines]
        if not (all(were_whole) or self._has_warned):
            _log.warning("%s: %s cannot take all the data, so some is left out", self._name, self.address)
            self._has_warned = True

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._lines.add(line := _Line(writer, self._newest_only))
        try:
            while await read_or_nothing(reader):
                pass
        finally:
            self._lines.discard(line)
            writer.close()

    async def _let_last_word_out(self) -> None:
        for _ in range(round(_LAST_WORD_S / _RETRY_S)):
            if any(line.is_behind for line in self._lines):
                await asyncio.sleep(_RETRY_S)

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(keep_open(PortLog(self._name), self.address, self._baud, self._serve))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._let_last_word_out()
        self._task.cancel()
        await asyncio.gather(self._task, return_exceptions=True)


class TcpOutlet(Outlet):
    """A server for any number of readers. Port 0 takes a free one."""

    async def __aenter__(self) -> Self:
        host, port = tcp_address(self.address) or ("", 0)
        try:
            self._server = await asyncio.start_server(self._serve, host, port)
        except OSError as error:
            raise InputError(f"{self._name}: cannot listen on {self.address}: {error.strerror}") from error
        self.address = f"tcp://{f'[{host}]' if ':' in host else host}:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._let_last_word_out()
        self._server.close()
        for line in self._lines:
            line.writer.close()
        await asyncio.sleep(0.01)  # lets the handlers see the end


class PtyOutlet(Outlet):
    """A pseudo-terminal, reached through a symbolic link at `address`."""

    async def __aenter__(self) -> Self:
        import tty

        link = Path(self.address)
        if link.exists() and not link.is_symlink():
            raise InputError(f"{link} exists already, and is no link to a port")
        self._master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(self._master, False)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(slave))
        os.close(slave)
        self._poll = select.poll()
        self._poll.register(self._master, select.POLLHUP)
        return self

    @property
    def has_reader(self) -> bool:
        return not self._poll.poll(0)

    def write(self, data: bytes) -> None:
        if self.has_reader:
            with contextlib.suppress(OSError):
                os.write(self._master, data)
                os.read(self._master, _MOST_UNSENT_BYTES)  # start-up commands, which would fill the buffer

    async def __aexit__(self, *_: object) -> None:
        Path(self.address).unlink(missing_ok=True)
        os.close(self._master)


def outlet(name: str, port: str, baud: int, newest_only: bool = False) -> Outlet:
    return (TcpOutlet if tcp_address(port) else Outlet)(name, port, baud, newest_only)

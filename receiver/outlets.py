"""Places to send a byte stream. Like a real receiver's port, none waits for a slow or absent reader."""

import asyncio
import contextlib
import os
import select
from pathlib import Path
from typing import Self

from gnss_models.errors import InputError
from receiver.ports import keep_open, read_or_nothing, tcp_address

_MOST_UNSENT_BYTES = 65_536


class Outlet:
    """A serial port. `address` is what a reader opens."""

    def __init__(self, name: str, address: str, baud: int) -> None:
        self.address, self._name, self._baud = address, name, baud
        self._writers: set[asyncio.StreamWriter] = set()

    @property
    def has_reader(self) -> bool:
        return bool(self._writers)

    def write(self, data: bytes) -> None:
        for writer in self._writers:
            if not writer.is_closing() and writer.transport.get_write_buffer_size() < _MOST_UNSENT_BYTES:
                writer.write(data)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._writers.add(writer)
        try:
            while await read_or_nothing(reader):
                pass
        finally:
            self._writers.discard(writer)
            writer.close()

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(keep_open(self._name, self.address, self._baud, self._serve))
        return self

    async def __aexit__(self, *_: object) -> None:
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
        self._server.close()
        for writer in self._writers:
            writer.close()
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


def outlet(name: str, port: str, baud: int) -> Outlet:
    return (TcpOutlet if tcp_address(port) else Outlet)(name, port, baud)

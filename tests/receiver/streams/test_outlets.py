"""A slow line must not deliver old positions long after an alert."""

import asyncio
import os
import socket

import pytest

from receiver.streams.addresses import tcp_address
from receiver.streams.outlets import outlet

PIECES = [b"%04d" % number + b"." * 195 + b"\n" for number in range(2000)]


async def stall_then_read(port, open_reader, pieces, newest_only):
    """Every piece is written while the reader stands still."""
    async with outlet("test", port, 115_200, newest_only) as line:
        descriptor = open_reader(line.address)
        os.set_blocking(descriptor, False)
        while not line.has_reader:
            await asyncio.sleep(0.005)
        for piece in pieces:
            line.write(piece)
            await asyncio.sleep(0)
        heard = b""
        async with asyncio.timeout(20):
            while not heard.endswith(pieces[-1]):
                try:
                    heard += os.read(descriptor, 1 << 16)
                except BlockingIOError:
                    await asyncio.sleep(0.002)
    return heard.splitlines(keepends=True)


@pytest.fixture(params=["serial", "tcp"])
def line(request):
    master, slave = os.openpty()
    with socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)

        def connect(address):
            client.connect(tcp_address(address))
            return client.fileno()

        yield (os.ttyname(slave), lambda _: master) if request.param == "serial" else ("tcp://:0", connect)
    os.close(master)
    os.close(slave)


@pytest.mark.asyncio
async def test_a_stalled_reader_gets_what_its_own_buffer_held_and_then_the_newest(line, caplog):
    heard = await stall_then_read(*line, PIECES, newest_only=True)
    assert heard[-1] == PIECES[-1]
    assert set(heard) <= set(PIECES)
    assert len(heard) < 150
    assert caplog.text.count("cannot take all the data") == 1


@pytest.mark.asyncio
async def test_a_receivers_bytes_wait_for_a_slow_line(line, caplog):
    assert await stall_then_read(*line, PIECES[:300], newest_only=False) == PIECES[:300]
    assert not caplog.records

import asyncio
import contextlib
import os
import termios
import time

import pytest
import serial_asyncio_fast

from receiver.streams.outlets import PtyOutlet
from receiver.streams.ports import Feed, PortReader, Startup
from tests.receiver.streams.peers import running, serving, until

NO_STARTUP = Startup((), 0, lambda: False)


def reading(port, startup=NO_STARTUP, silence_s=5):
    """A reader's work, its feed, and the bytes that it has given out."""
    got = bytearray()
    feed = Feed("test", got.extend, silence_s)
    return PortReader(feed, port, 9600, startup).run(), feed, got


def commands_at(port):
    with contextlib.suppress(OSError):
        return os.read(port._master, 1000)
    return b""


@pytest.mark.asyncio
async def test_start_up_commands_are_sent_again_only_while_they_are_needed(tmp_path):
    needs = [False]
    async with PtyOutlet("receiver", str(tmp_path / "port"), 0) as port:
        work, _, _ = reading(port.address, Startup(["LOG X", "hex:B5 62"], 0.05, lambda: needs[0]))
        async with running(work):
            await until(lambda: port.has_reader)
            await asyncio.sleep(0.8)
            assert commands_at(port) == b"LOG X\r\n\xb5\x62"
            needs[0] = True
            assert (await until(lambda: commands_at(port))).startswith(b"LOG X")


@pytest.mark.asyncio
async def test_a_terminal_error_while_opening_is_tried_again(tmp_path, monkeypatch):
    real, failures = serial_asyncio_fast.open_serial_connection, [termios.error(5, "Input/output error")] * 2

    async def bouncing(**options):
        if failures:
            raise failures.pop()
        return await real(**options)

    monkeypatch.setattr(serial_asyncio_fast, "open_serial_connection", bouncing)
    async with PtyOutlet("receiver", str(tmp_path / "port"), 0) as port:
        work, feed, got = reading(port.address)
        async with running(work):
            assert "Input/output error" in await until(lambda: feed.problem)
            await until(lambda: port.write(b"x") or got)


@pytest.mark.asyncio
async def test_a_tcp_peer_that_falls_silent_without_closing_is_called_again():
    calls = []

    async def speak_once(_, writer):
        calls.append(time.monotonic())
        writer.write(b"%d" % len(calls))
        await asyncio.Future()

    async with serving(speak_once) as port:
        work, _, got = reading(f"tcp://127.0.0.1:{port}", silence_s=0.3)
        async with running(work):
            await until(lambda: got == b"12")
    assert calls[1] - calls[0] > 0.3


@pytest.mark.asyncio
@pytest.mark.parametrize("reply", [b"SOURCETABLE 200 OK\r\n", b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n"])
async def test_tcp_to_a_caster_says_what_it_found(reply):
    async def caster(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(reply)

    async with serving(caster) as port:
        work, feed, got = reading(f"tcp://127.0.0.1:{port}", silence_s=0.1)
        async with running(work):
            problem = await until(lambda: feed.problem)
    assert reply.splitlines()[0].decode() in problem
    assert "write it as ntrip://" in problem
    assert not got

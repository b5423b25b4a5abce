"""`dfgbas broker`: an embedded MQTT broker, with no accounts, for one computer or a trusted cable."""

import asyncio
import contextlib
from collections.abc import Callable

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

from dfgbas.live.runtime import listen_address, log, until_one_ends
from gnss_models.input_limits import MQTT_PACKET

_CONNECT = 1
_CONNECT_WAIT_S = 10.0
_SILENT_KEEP_ALIVES, _WILL_TAKES_S = 1.5, 0.1  # MQTT 3.1.1, 3.1.2.10
_MOST_UNSENT_BYTES = 16 * MQTT_PACKET.most
_FAREWELL_S = 2.0


class _DroppedError(Exception):
    """Why a client is cut off."""


async def _packet(reader: asyncio.StreamReader) -> tuple[bytes, bytes]:
    """The next packet's fixed header, and the rest of it."""
    header = await reader.readexactly(2)
    while header[-1] & 0x80 and len(header) < 5:
        header += await reader.readexactly(1)
    length = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(header[1:]))
    if length > MQTT_PACKET.most or header[-1] & 0x80:
        raise _DroppedError(f"it sends a packet of {length:,} bytes; {MQTT_PACKET}")
    return header, await reader.readexactly(length)


def _allowed_silence_s(connect: bytes) -> float | None:
    """By the keep-alive of a CONNECT packet, which follows the protocol's name, its level and the flags."""
    place = 2 + int.from_bytes(connect[:2]) + 2
    keep_alive_s = int.from_bytes(connect[place : place + 2])
    return _SILENT_KEEP_ALIVES * keep_alive_s - _WILL_TAKES_S if keep_alive_s else None


async def _pass_packets(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, inner: asyncio.StreamReader
) -> None:
    """amqtt enforces neither keep-alive nor a size, so it gets a client's packets only through here."""
    silence_s: float | None = _CONNECT_WAIT_S
    try:
        while writer.transport.get_write_buffer_size() < _MOST_UNSENT_BYTES:
            async with asyncio.timeout(silence_s):
                header, rest = await _packet(reader)
            silence_s = _allowed_silence_s(rest) if header[0] >> 4 == _CONNECT else silence_s
            inner.feed_data(header + rest)
        raise _DroppedError("it does not read what it has subscribed to")
    except (TimeoutError, _DroppedError) as error:
        log.warning("a client is cut off: %s", str(error) or f"it has been silent for {silence_s:g} s")
        writer.transport.abort()
    except (asyncio.IncompleteReadError, OSError):
        pass
    inner.feed_eof()
    await asyncio.sleep(_FAREWELL_S)  # in which amqtt reads the rest, and sends the will


async def serve_broker(
    address: str, port: int, stop: asyncio.Event, on_listening: Callable[[int], None] = lambda _: None
) -> None:
    """Port 0 takes a free one, which `on_listening` is told."""
    host = listen_address(address)
    anyone = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    broker = Broker({"listeners": {"default": {"type": "external"}}, "plugins": anyone})
    await broker.start()

    async def serve_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        inner = asyncio.StreamReader()
        # With this, the reader of the socket pauses while amqtt lags.
        inner.set_transport(writer.transport)
        served = broker.external_connected(StreamReaderAdapter(inner), StreamWriterAdapter(writer), "default")
        with contextlib.suppress(OSError, asyncio.IncompleteReadError):
            await until_one_ends(served, _pass_packets(reader, writer, inner))
        writer.close()

    bind = f"[{host}]" if host.version == 6 else str(host)
    try:
        server = await asyncio.start_server(serve_client, str(host), port)
    except OSError as error:
        raise OSError(f"cannot listen on {bind}:{port}: {error.strerror}") from error
    port = server.sockets[0].getsockname()[1]
    log.info("the broker listens on %s:%d", bind, port)
    on_listening(port)
    if not host.is_loopback:
        log.warning("anyone who can reach this address can publish corrections; Mosquitto has accounts")
    await stop.wait()
    server.close()
    await asyncio.wait([asyncio.create_task(broker.shutdown())], timeout=2)

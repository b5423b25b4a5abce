"""A connection to the broker that mends itself, and never holds a message back for later."""

import asyncio
import contextlib
import json
import logging
import os
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, cast

import aiomqtt

from dfgbas.live.credentials import read_password, tls_context
from dfgbas.settings.live import MqttSettings
from gnss_models.errors import InputError
from messages.topics import JSON_FORMAT

PASSWORD_VARIABLE = "DFGBAS_MQTT_PASSWORD"

_log = logging.getLogger("dfgbas")
_RUN = os.urandom(4).hex()  # tells this process from another of the same name
_STARTED_S = time.monotonic()
_QUEUE_LENGTH = 256
_SHELF_LIFE_S = 0.5  # a frame
_KEEP_ALIVE_S = 5
_TIMEOUT_S = 3.0
_FIRST_RETRY_S, _LAST_RETRY_S = 0.1, 2.0
_LOGIN_REFUSALS = (4, 5, 134, 135)


def to_json(fields: Mapping[str, Any]) -> bytes:
    stamp = {"format": JSON_FORMAT, "run": _RUN, "uptime_s": round(time.monotonic() - _STARTED_S, 3)}
    return json.dumps({**stamp, **fields}, separators=(",", ":"), allow_nan=False).encode()


def _password(settings: MqttSettings) -> str | None:
    if os.environ.get(PASSWORD_VARIABLE) or settings.password_file is None:
        return os.environ.get(PASSWORD_VARIABLE) or None
    return read_password(settings.password_file, "mqtt.password_file")


def _tls_context(settings: MqttSettings) -> ssl.SSLContext | None:
    return tls_context(settings.ca_file, "mqtt.ca_file") if settings.tls or settings.ca_file else None


def _is_cancelled() -> bool:
    """The client's own waits can swallow a cancellation, or turn it into an error of theirs."""
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0


class _Inbox(asyncio.Queue[aiomqtt.Message]):
    """The client's queue of received messages, which we bound, and empty in one go."""

    def take_all(self, client: aiomqtt.Client) -> list[aiomqtt.Message]:
        # By itself the client reads one message in each turn of the loop, so a busy service would fall behind for good.
        connection, count = vars(client).get("_client"), -1
        while connection and count < (count := self.qsize()) < self.maxsize:
            try:
                connection.loop_read()
            except Exception as error:  # of a damaged packet, for which the client itself would disconnect too
                raise aiomqtt.MqttError(str(error)) from error
        return [self.get_nowait() for _ in range(self.qsize())]


class MqttConnection:
    """`health_topic` gets a retained "offline" when the connection ends: from us, or as our last will.

    `handlers` are by topic. `watch` is a filter with wildcards, and a handler that gets the topic too.
    """

    def __init__(
        self,
        settings: MqttSettings,
        user: str | None,
        health_topic: str | None = None,
        handlers: Mapping[str, Callable[[bytes], None]] | None = None,
        watch: tuple[str, Callable[[str, bytes], None]] | None = None,
    ) -> None:
        self._watch = watch
        self._settings, self._user, self._health_topic, self._handlers = settings, user, health_topic, handlers or {}
        self._password, self._tls = _password(settings) if user else None, _tls_context(settings)
        self._name = f"the broker at {settings.host}:{settings.port}"
        self._outbox: deque[tuple[float, str, bytes, bool]] = deque(maxlen=_QUEUE_LENGTH)
        self._wake = asyncio.Event()
        self.connected = asyncio.Event()
        self.dropped = 0

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Never waits. What cannot go out at once is dropped and counted."""
        self.dropped += not self.connected.is_set() or len(self._outbox) == _QUEUE_LENGTH
        if self.connected.is_set():
            self._outbox.append((asyncio.get_running_loop().time(), topic, payload, retain))
            self._wake.set()

    async def run(self) -> None:
        """Runs until cancelled. Only a first connection that is refused for its credentials is an error."""
        retry_s, has_connected, last_complaint = _FIRST_RETRY_S, False, ""
        while not _is_cancelled():
            try:
                async with self._client() as client:
                    retry_s, has_connected, last_complaint = _FIRST_RETRY_S, True, ""
                    await self._serve(client)
            except aiomqtt.MqttError as error:
                if _is_cancelled():
                    raise asyncio.CancelledError from error
                if not has_connected:
                    self._raise_if_hopeless(error)
                if str(error) != last_complaint:
                    _log.warning("no connection to %s (%s); trying again", self._name, error)
                last_complaint = str(error)
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, _LAST_RETRY_S)

    def _raise_if_hopeless(self, error: aiomqtt.MqttError) -> None:
        if isinstance(error, aiomqtt.MqttCodeError) and error.rc in _LOGIN_REFUSALS:
            who = f"the account {self._user!r} or its password" if self._user else "a client with no account"
            raise InputError(f"{self._name} refused {who}; see [mqtt] and {PASSWORD_VARIABLE}") from error
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise InputError(f"{self._name} has a certificate that mqtt.ca_file does not vouch for: {error}") from error

    def _client(self) -> aiomqtt.Client:
        offline, self._inbox = to_json({"state": "offline"}), _Inbox(_QUEUE_LENGTH)
        return aiomqtt.Client(
            self._settings.host,
            self._settings.port,
            username=self._user,
            password=self._password,
            # Keeping its name lets a new connection replace a dead one, whose will would otherwise come late.
            identifier=f"dfgbas-{_RUN}-{id(self) % 10**6}",
            will=aiomqtt.Will(self._health_topic, offline, retain=True) if self._health_topic else None,
            clean_session=True,
            logger=logging.getLogger("dfgbas-mqtt-library"),
            keepalive=_KEEP_ALIVE_S,
            timeout=_TIMEOUT_S,
            tls_context=self._tls,
            queue_type=cast("type[_Inbox]", lambda maxsize: self._inbox),
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    async def _serve(self, client: aiomqtt.Client) -> None:
        for topic in (*self._handlers, *(self._watch or ())[:1]):
            await client.subscribe(topic)
        _log.info("connected to %s", self._name)
        self.connected.set()
        tasks = [asyncio.create_task(work) for work in (self._send(client), self._receive(client))]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        except asyncio.CancelledError:
            if self._health_topic:
                with contextlib.suppress(aiomqtt.MqttError):
                    await client.publish(self._health_topic, to_json({"state": "offline"}), retain=True, timeout=0.5)
            raise
        finally:
            self.connected.clear()
            self.dropped += len(self._outbox)
            self._outbox.clear()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _send(self, client: aiomqtt.Client) -> None:
        while not _is_cancelled() and await self._wake.wait():
            self._wake.clear()
            oldest_s = asyncio.get_running_loop().time() - _SHELF_LIFE_S
            fresh = [message[1:] for message in self._outbox if message[0] >= oldest_s]
            self.dropped += len(self._outbox) - len(fresh)
            self._outbox.clear()
            # All at once: one by one, each takes several turns of a busy loop, and a backlog would grow.
            await asyncio.gather(*(client.publish(topic, data, retain=retain) for topic, data, retain in fresh))

    async def _receive(self, client: aiomqtt.Client) -> None:
        async for first in client.messages:
            for message in (first, *self._inbox.take_all(client)):
                # The embedded broker also delivers retained messages to clients that never asked for them.
                if handler := self._handlers.get(message.topic.value):
                    handler(bytes(message.payload))
                elif self._watch:
                    self._watch[1](message.topic.value, bytes(message.payload))

"""An NTRIP client, for versions 1 and 2 of the protocol, with or without TLS."""

import asyncio
import base64
import re
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass, field

from gnss_models.input_limits import CASTER_HEADER, SOURCE_TABLE
from messages.nmea_checksum import nmea_checksum
from receiver.streams.addresses import Caster
from receiver.streams.ports import READ_BYTES, Feed, connect
from receiver.streams.source_table import NearestMounts, Place

PASSWORD_VARIABLE = "DFGBAS_NTRIP_PASSWORD"

_REPLY_TIMEOUT_S, _TABLE_TIMEOUT_S = 5.0, 15.0
_GGA_INTERVAL_S = 10.0
# Public casters ban a client that asks again and again for what it cannot have.
_RETRY_AFTER_LOSS_S, _RETRY_AFTER_REFUSAL_S = (0.25, 4.0), (2.0, 60.0)
_LASTING_S = 2.0  # only a stream that has run so long ends the back-off
_STATUS = re.compile(r"(ICY|SOURCETABLE|HTTP/1\.\d) +(\d{3})\b")
_CHUNK_SIZE = re.compile(rb"([0-9A-Fa-f]{1,8})[ \t]*(;.*)?\r?\n")
_TABLE_RECORDS = (b"STR;", b"CAS;", b"NET;")
_WRONG_VERSION, _REFUSED = (400, 501, 505), (401, 403)


class _RefusedError(Exception):
    """The caster answers, but not with the stream. The message is for the user."""


class _NoReplyError(OSError):
    """The caster gave no usable answer, as some do not in another version than their own."""


@dataclass(frozen=True)
class _Reply:
    first_line: str
    kind: str  # ICY, SOURCETABLE or HTTP; empty if it is none of these
    status: int
    headers: dict[str, str] = field(default_factory=dict)

    @property
    def is_source_table(self) -> bool:
        return self.kind == "SOURCETABLE" or "sourcetable" in self.headers.get("content-type", "")


async def _line(reader: asyncio.StreamReader) -> bytes:
    try:
        return await reader.readline()
    except ValueError as error:
        raise _RefusedError("the caster sends a line with no end") from error


async def _read_reply(reader: asyncio.StreamReader) -> _Reply:
    first = await _line(reader)
    if not first:
        raise _NoReplyError("the caster hangs up without a reply")
    first_line = first.decode("latin-1").strip()[:100]
    if not (status := _STATUS.match(first_line)):
        return _Reply(first_line, "", 0)
    reply, size = _Reply(first_line, status[1].partition("/")[0], int(status[2])), len(first)
    # In version 1 the stream follows the first line at once. Some casters never end the header of a refusal.
    while reply.kind == "HTTP" and reply.status not in _REFUSED and (line := await _line(reader)).strip():
        if (size := size + len(line)) > CASTER_HEADER.most:
            raise _RefusedError(f"the caster's reply has too long a header; {CASTER_HEADER}")
        name, _, value = line.decode("latin-1").lower().partition(":")
        reply.headers[name.strip()] = value.strip()
    return reply


async def _body(reader: asyncio.StreamReader, reply: _Reply) -> AsyncIterator[bytes]:
    """The bytes as they come. A chunk is never held whole, however large it claims to be."""
    if "chunked" not in reply.headers.get("transfer-encoding", ""):
        while data := await reader.read(READ_BYTES):
            yield data
        return
    while line := await _line(reader):
        if line.isspace():  # the end of a chunk, or one too many after the header
            continue
        if not (size := _CHUNK_SIZE.fullmatch(line)):
            raise _NoReplyError("the caster's chunks are damaged")
        if not (left := int(size[1], 16)):
            return
        while left and (data := await reader.read(min(left, READ_BYTES))):
            left -= len(data)
            yield data


def gga_sentence(place: Place, unix_s: float) -> str:
    """The place as a receiver with a fix would report it. With no geoid separation, its height is the ellipsoid's."""

    def angle(degrees: float, digits: int, sides: str) -> str:
        whole, minutes_e5 = divmod(round(abs(degrees) * 60e5), 6_000_000)
        return f"{whole:0{digits}d}{minutes_e5 / 1e5:08.5f},{sides[degrees < 0]}"

    clock = time.strftime("%H%M%S", time.gmtime(unix_s))
    where = f"{angle(place.lat_deg, 2, 'NS')},{angle(place.lon_deg, 3, 'EW')}"
    text = f"GPGGA,{clock}.00,{where},1,12,1.0,{place.height_m:.3f},M,0.0,M,,"
    return f"${text}*{nmea_checksum(text.encode()):02X}"


@dataclass(frozen=True)
class NtripAccess:
    caster: Caster
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    place: Place | None  # of the antenna, for the nearest mounts
    sends_gga: bool
    software: str  # name and version, as the caster is told


class NtripClient:
    """It tries version 2 first, and keeps to whichever version the caster answers."""

    def __init__(self, access: NtripAccess, feed: Feed) -> None:
        self._access, self._feed = access, feed
        self._version = 2
        self._has_lasted = False

    async def run(self) -> None:
        """Runs until cancelled."""
        retry_s = 0.0
        while True:
            self._has_lasted, (least_s, most_s) = False, _RETRY_AFTER_LOSS_S
            try:
                await self._stream_in_either_version()
                complaint = "the caster has ended the stream"
            except _RefusedError as error:
                complaint, (least_s, most_s) = str(error), _RETRY_AFTER_REFUSAL_S
            except ssl.SSLCertVerificationError as error:
                complaint = f"its certificate is not trusted ({error.verify_message}); ca_file names one to trust"
                least_s, most_s = _RETRY_AFTER_REFUSAL_S
            except OSError as error:
                complaint = self._feed.cause_of(error)
            self._feed.complain(f"{self._access.caster}: {complaint}")
            retry_s = least_s if self._has_lasted else min(max(2 * retry_s, least_s), most_s)
            await asyncio.sleep(retry_s)

    async def _stream_in_either_version(self) -> None:
        try:
            await self._ask(self._access.caster.mount, self._take_stream)
        except _NoReplyError:
            self._version = 3 - self._version
            await self._ask(self._access.caster.mount, self._take_stream)

    def _gga(self) -> str | None:
        place = self._access.place
        return gga_sentence(place, time.time()) if place and self._access.sends_gga else None

    def _request(self, mount: str) -> bytes:
        caster, is_second = self._access.caster, self._version == 2
        lines = [f"GET /{mount} HTTP/1.{int(is_second)}", f"Host: {caster.host_and_port}"]
        lines += [f"User-Agent: NTRIP {self._access.software}", "Accept: */*", "Connection: close"]
        lines += ["Ntrip-Version: Ntrip/2.0"] * is_second
        if is_second and mount and (gga := self._gga()):
            lines.append(f"Ntrip-GGA: {gga}")
        if caster.user is not None:
            account = base64.b64encode(f"{caster.user}:{self._access.password or ''}".encode())
            lines.append(f"Authorization: Basic {account.decode()}")
        return "".join(f"{line}\r\n" for line in (*lines, "")).encode()

    async def _ask(
        self, mount: str, use: Callable[[_Reply, asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]
    ) -> None:
        caster = self._access.caster
        reader, writer = await connect(caster.host, caster.port, self._access.tls)
        try:
            writer.write(self._request(mount))
            try:
                async with asyncio.timeout(_REPLY_TIMEOUT_S):
                    reply = await _read_reply(reader)
            except (TimeoutError, ConnectionResetError) as error:
                raise _NoReplyError("the caster does not reply") from error
            if reply.status in _WRONG_VERSION:
                raise _NoReplyError(f"the caster does not understand the request ({reply.first_line!a})")
            await use(reply, reader, writer)
        finally:
            writer.transport.abort()

    async def _take_stream(self, reply: _Reply, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if reply.is_source_table:
            await self._refuse_mount(reply, reader, writer)
        if reply.status == 404 or reply.first_line.startswith("ERROR - Bad Mount"):
            await self._ask("", self._refuse_mount)
        if reply.status in _REFUSED or reply.first_line.startswith("ERROR - Bad Pass"):
            raise _RefusedError(self._login_refusal())
        if reply.status != 200 or "html" in reply.headers.get("content-type", ""):
            raise _RefusedError(f"this is no NTRIP stream: the reply is {reply.first_line!a}")
        self._feed.opened(str(self._access.caster))
        reporting = asyncio.create_task(self._report_place(writer))
        try:
            body, start_s = _body(reader, reply), time.monotonic()
            data = await self._feed.in_time(anext(body, b""))
            if data.lstrip().startswith(_TABLE_RECORDS):
                await self._refuse_with_table(body, data)
            while data:
                self._has_lasted = time.monotonic() - start_s > _LASTING_S
                await self._feed.take(data)
                data = await self._feed.in_time(anext(body, b""))
        finally:
            reporting.cancel()

    def _login_refusal(self) -> str:
        user, password = self._access.caster.user, self._access.password
        if user is None:
            return "the caster needs an account: write the port as ntrip://USER@HOST:PORT/MOUNT"
        fault = "the password is wrong, or the account" if password else "no password is given for the account"
        return f"the caster refuses the login: {fault} {user!a}; see password_file and {PASSWORD_VARIABLE}"

    async def _report_place(self, writer: asyncio.StreamWriter) -> None:
        while (gga := self._gga()) and not writer.is_closing():
            writer.write(f"{gga}\r\n".encode())
            await asyncio.sleep(_GGA_INTERVAL_S)

    async def _refuse_mount(self, reply: _Reply, reader: asyncio.StreamReader, _: asyncio.StreamWriter) -> None:
        await self._refuse_with_table(_body(reader, reply))

    async def _refuse_with_table(self, body: AsyncIterator[bytes], start: bytes = b"") -> None:
        """Raises the refusal, with what this source table has to offer. `start` has been read already."""
        mounts, size = NearestMounts(self._access.caster.mount, self._access.place), 0
        if mounts.feed(start):
            raise _RefusedError(mounts.sentence())
        try:
            async with asyncio.timeout(_TABLE_TIMEOUT_S):
                async for data in body:
                    if (size := size + len(data)) > SOURCE_TABLE.most:
                        raise _RefusedError(f"{mounts.lack}, and its source table is too long; {SOURCE_TABLE}")
                    if mounts.feed(data):
                        break
                    await asyncio.sleep(0)  # a long table must not hold up the other receivers
        except TimeoutError:
            raise _RefusedError(f"{mounts.lack}, and its source table does not end") from None
        raise _RefusedError(mounts.sentence())

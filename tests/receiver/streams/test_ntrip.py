"""Version 2 and TLS are tested against aiohttp's server, which shares no code with the client."""

import asyncio
import base64
import contextlib
import logging
import ssl
import subprocess
import tracemalloc

import pynmea2
import pytest
from aiohttp import web

from gnss_models.errors import InputError
from receiver.streams.addresses import caster_of
from receiver.streams.ntrip import NtripAccess, NtripClient, gga_sentence
from receiver.streams.ports import Feed
from receiver.streams.source_table import Place
from tests.receiver.streams.peers import running, serving, until

pytestmark = pytest.mark.asyncio

BARCELONA = Place(41.39, 2.11, 166.0)
STREAM = bytes(range(256)) * 40 + b"\r\n0\r\n\r\n"
MOUNTS = {"TOKYO": (35.7, 139.7), "GIRONA": (41.98, 2.82), "NOWHERE": ("", ""), "PLANA": (41.42, 1.99)}
TABLE = "".join(f"STR;{name};;RTCM 3.2;;2;GPS;;;{lat};{lon};0;0\r\n" for name, (lat, lon) in MOUNTS.items())
TABLE += "ENDSOURCETABLE\r\n"


@contextlib.asynccontextmanager
async def client(port, password="s3cret", tls=None, silence_s=5):
    got = bytearray()
    feed = Feed("base", got.extend, silence_s)
    async with running(NtripClient(NtripAccess(caster_of(port), password, tls, BARCELONA, True, "test/1"), feed).run()):
        yield feed, got


async def complaint(port, **options):
    async with client(port, **options) as (feed, got):
        problem = await until(lambda: feed.problem)
    assert not got
    return problem


@contextlib.asynccontextmanager
async def second_version_caster(tls=None):
    """Gives its port, and the headers of each request for the stream."""
    requests = []

    async def table(_):
        return web.Response(text=TABLE, content_type="gnss/sourcetable")

    async def stream(request):
        requests.append(request.headers)
        if request.headers.get("Authorization") != f"Basic {base64.b64encode(b'me@example.org:s3cret').decode()}":
            raise web.HTTPUnauthorized
        response = web.StreamResponse(headers={"Content-Type": "gnss/data", "Ntrip-Version": "Ntrip/2.0"})
        response.enable_chunked_encoding()
        await response.prepare(request)
        for start in range(0, len(STREAM), 777):
            await response.write(STREAM[start : start + 777])
        return response

    application = web.Application()
    application.add_routes([web.get("/", table), web.get("/PLANA", stream)])
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.1)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=tls).start()
    try:
        yield runner.addresses[0][1], requests
    finally:
        await runner.cleanup()


@pytest.fixture
def certificate(mosquitto, tmp_path):
    """A server's context for 127.0.0.1, and the file that a client must trust."""
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out crt -subj /CN=test"
    subprocess.run([*make.split(), "-addext", "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "crt", tmp_path / "key")
    return context, tmp_path / "crt"


async def test_version_2_gives_the_bytes_without_their_chunks_and_comes_back_after_the_end(caplog):
    caplog.set_level(logging.DEBUG, "dfgbas")
    async with (
        second_version_caster() as (port, requests),
        client(f"ntrip://me@example.org@127.0.0.1:{port}/PLANA") as (_, got),
    ):
        await until(lambda: len(got) >= 2 * len(STREAM))
    assert got.startswith(2 * STREAM)
    assert requests[0]["Ntrip-Version"] == "Ntrip/2.0"
    assert pynmea2.parse(requests[0]["Ntrip-GGA"]).latitude == pytest.approx(41.39)
    assert "opened ntrip://127.0.0.1" in caplog.text
    assert "s3cret" not in caplog.text


async def test_tls_works_with_a_trusted_certificate_and_sends_no_password_to_another(certificate):
    server, file = certificate
    async with second_version_caster(server) as (port, requests):
        address = f"ntrips://me@example.org@127.0.0.1:{port}/PLANA"
        assert "certificate is not trusted" in await complaint(address, tls=ssl.create_default_context())
        assert not requests
        async with client(address, tls=ssl.create_default_context(cafile=file)) as (_, got):
            await until(lambda: got.startswith(STREAM))


@pytest.mark.parametrize(
    ("account", "mount", "password", "words"),
    [
        ("me@example.org@", "PLANA", "wrong-one", "the password is wrong"),
        ("me@example.org@", "PLANA", None, "no password is given"),
        ("", "PLANA", None, "needs an account"),
        ("", "PLAN", None, "'PLAN' online. The nearest are: PLANA (RTCM 3.2, 11 km), GIRONA (RTCM 3.2, 88 km), TOKYO"),
        ("", "", None, "names no mount. The nearest are: PLANA"),
    ],
)
async def test_a_refusal_names_its_cause(account, mount, password, words):
    async with second_version_caster() as (port, _):
        problem = await complaint(f"ntrip://{account}127.0.0.1:{port}/{mount}", password=password)
    assert words in problem
    assert "wrong-one" not in problem


async def test_a_version_1_caster_that_hangs_up_on_version_2_and_waits_for_a_position():
    async def caster(reader, writer):
        if b"HTTP/1.0" in await reader.readuntil(b"\r\n\r\n"):
            writer.write(b"ICY 200 OK\r\n")
            place = pynmea2.parse((await reader.readline()).decode())
            writer.write(STREAM * (place.longitude == pytest.approx(2.11)))

    async with serving(caster) as port, client(f"ntrip://127.0.0.1:{port}/VRS") as (_, got):
        await until(lambda: got.startswith(STREAM))


@pytest.mark.parametrize(
    "body", [STREAM, b"\r\n%x\r\n%s\r\n" % (len(STREAM), STREAM)], ids=["raw", "a blank line first"]
)
async def test_a_caster_that_gets_its_chunks_wrong_still_gives_the_stream(body):
    async def caster(reader, writer):
        is_first_version = b"HTTP/1.0" in await reader.readuntil(b"\r\n\r\n")
        chunked = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + body
        writer.write(b"ICY 200 OK\r\n" + STREAM if is_first_version and body == STREAM else chunked)

    async with serving(caster) as port, client(f"ntrip://127.0.0.1:{port}/PLANA") as (_, got):
        await until(lambda: got.startswith(STREAM))


async def test_a_refusal_whose_header_never_ends_is_still_named():
    async def caster(reader, writer):
        writer.write(b"HTTP/1.0 401 Unauthorized\r\n")
        await reader.read()

    async with serving(caster) as port:
        assert "refuses the login" in await complaint(f"ntrip://me@127.0.0.1:{port}/PLANA")


@pytest.mark.parametrize(
    ("reply", "words", "most_calls"),
    [
        (b"HTTP/1.0 401 Unauthorized\r\n\r\n", "refuses the login", 1),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n\r\n" + TABLE.encode(), "The nearest are: PLANA", 1),
        (b"ICY 200 OK\r\n\r\n", "has ended the stream", 3),
    ],
    ids=["login", "table as plain text", "empty stream"],
)
async def test_a_client_that_gets_no_stream_backs_off(reply, words, most_calls):
    calls = []

    async def caster(reader, writer):
        calls.append(await reader.readuntil(b"\r\n\r\n"))
        writer.write(reply)

    async with serving(caster) as port, client(f"ntrip://me@127.0.0.1:{port}/PLANA") as (feed, _):
        assert words in await until(lambda: feed.problem)
        await asyncio.sleep(1.2)
    assert len(calls) <= most_calls


@pytest.mark.parametrize(
    ("start", "again", "words"),
    [
        (b"", b"x", "a line with no end"),
        (b"HTTP/1.1 200 OK\r\n", b"Name: value\r\n", "too long a header"),
        (b"SOURCETABLE 200 OK\r\n", TABLE.encode().partition(b"END")[0], "source table is too long"),
        (b"SOURCETABLE 200 OK\r\n\r\nSTR;", b"x", "source table is too long"),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", b"junk\r\n", "chunks are damaged"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n", b"<p>", "no NTRIP stream"),
    ],
    ids=["line", "header", "table", "line of a table", "chunks", "web page"],
)
async def test_an_endless_reply_is_refused_in_bounded_memory(start, again, words):
    async def caster(_, writer):
        writer.write(start)
        while True:
            writer.write(again * (60_000 // len(again)))
            await writer.drain()
            await asyncio.sleep(0)

    tracemalloc.start()
    try:
        async with serving(caster) as port:
            assert words in await complaint(f"ntrip://127.0.0.1:{port}/PLAN")
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("place", [BARCELONA, Place(-33.999999999, -70.5, -12.25), Place(0, 179.25, 3000)])
async def test_gga_against_an_independent_decoder(place):
    parsed = pynmea2.parse(gga_sentence(place, 86_400 + 3_723), check=True)
    assert (parsed.latitude, parsed.longitude, parsed.altitude + float(parsed.geo_sep)) == pytest.approx(
        (place.lat_deg, place.lon_deg, place.height_m), abs=1e-6
    )
    assert f"{parsed.timestamp:%H:%M:%S}" == "01:02:03"


@pytest.mark.parametrize(
    "port",
    [
        "ntrip://me:s3cret@host/M",
        "ntrip://me:s3/c#ret@host:2101/M",
        "ntrip://host:s3cret/M",
        "ntrip://me%3As3cret@host/M",
        "ntrip:///M",
        "ntrip://a@b.org:s3@h/M",
    ],
)
async def test_a_bad_address_is_refused_without_showing_it(port):
    with pytest.raises(InputError) as refusal:
        caster_of(port)
    assert "s3" not in str(refusal.value)

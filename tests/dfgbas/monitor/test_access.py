import json

import aiohttp
import pytest

from dfgbas.monitor.access import TOKEN_VARIABLE, choose_token
from dfgbas.monitor.server import Monitor
from dfgbas.settings.trial import Trial
from gnss_models.errors import InputError

TOKEN = "a-token-of-ours-123"


async def statuses(*requests):
    """Of a monitor on loopback, in one browser's session."""
    jar, found = aiohttp.CookieJar(unsafe=True), []
    async with Monitor(Trial()).serving("127.0.0.1", 0) as url, aiohttp.ClientSession(cookie_jar=jar) as session:
        assert TOKEN not in url
        for method, path, options in requests:
            async with session.request(method, url.partition("?")[0] + path, **options) as response:
                found.append(response.status)
    return found


@pytest.mark.asyncio
async def test_other_sites_can_neither_read_nor_acknowledge_and_there_is_nothing_to_inject(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    assert await statuses(
        ("GET", "", {}),
        ("GET", "events", {"headers": {"Host": "elsewhere.example"}}),
        ("POST", "acknowledge", {"json": [1]}),
        ("POST", "acknowledge", {"json": [1], "headers": {"Origin": "http://elsewhere.example"}}),
        ("POST", "acknowledge", {"data": "[1]"}),
        ("POST", "acknowledge", {"json": [{}]}),
        ("POST", "inject/front", {"json": {}}),
        ("GET", "server.py", {}),
    ) == [200, 403, 200, 403, 403, 400, 404, 404]


@pytest.mark.asyncio
async def test_a_token_guards_every_route_and_is_needed_once(monkeypatch):
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    routes = [("GET", "", {}), ("GET", "events", {}), ("GET", "main.js", {}), ("POST", "acknowledge", {"json": []})]
    found = await statuses(*routes, ("GET", "?token=é", {}), ("GET", f"?token={TOKEN}", {}), *routes)
    assert found == [401] * 5 + [200] * 5


def test_any_address_but_loopback_gets_a_token(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    assert choose_token(is_loopback=True) == (None, False)
    first, second = choose_token(is_loopback=False)[0], choose_token(is_loopback=False)[0]
    assert first != second
    assert len(first) > 20
    monkeypatch.setenv(TOKEN_VARIABLE, "1234")
    with pytest.raises(InputError, match="12 or more"):
        choose_token(is_loopback=False)


@pytest.mark.asyncio
async def test_the_event_stream_has_the_keys_that_the_manual_promises(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    async with (
        Monitor(Trial()).serving("127.0.0.1", 0) as url,
        aiohttp.ClientSession() as session,
        session.get(url + "events") as response,
    ):
        update = json.loads((await response.content.readline()).removeprefix(b"data: "))
    assert {"station_id", "ground", "aircraft", "alerts", "buttons"} <= set(update)
    assert (update["ground"]["state"], update["aircraft"], update["alerts"]) == ("stale", [], [])
    assert "no connection to the broker" in update["ground"]["reason"]

"""Who may use the page."""

import hmac
import ipaddress
import os
import secrets
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from gnss_models.errors import InputError

TOKEN_VARIABLE = "DFGBAS_MONITOR_TOKEN"

_SHORTEST_TOKEN = 12
_TOKEN_CHARACTERS = "-._~"


def choose_token(is_loopback: bool) -> tuple[str | None, bool]:
    """The token, and whether it was made here, so that the user has to be told it."""
    given = os.environ.get(TOKEN_VARIABLE)
    if not given:
        return (None, False) if is_loopback else (secrets.token_urlsafe(16), True)
    if len(given) < _SHORTEST_TOKEN or not all(c.isascii() and (c.isalnum() or c in _TOKEN_CHARACTERS) for c in given):
        raise InputError(f"{TOKEN_VARIABLE} must be {_SHORTEST_TOKEN} or more letters, digits and {_TOKEN_CHARACTERS}")
    return given, False


def _names_this_computer(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


def guard(token: str | None) -> Middleware:
    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        if request.method == "POST":
            # Another site's page cannot send this type without asking first, and is never told yes.
            is_ours = request.headers.get("Origin", f"//{host}").partition("//")[2] == host
            if request.content_type != "application/json" or not is_ours:
                raise web.HTTPForbidden(text="Only the monitor's own page may do this.")
        if token is None:
            # Any web site could otherwise point its own name at 127.0.0.1 and read the page.
            if not _names_this_computer(host):
                raise web.HTTPForbidden(
                    text="Open the monitor as 127.0.0.1 or localhost, or start `dfgbas monitor` with --listen."
                )
            return await handler(request)
        # Browsers share cookies between ports, and two monitors have two tokens.
        cookie = f"dfgbas-{''.join(filter(str.isdigit, host.rpartition(':')[2]))}"
        offered = request.query.get("token", request.cookies.get(cookie, ""))
        if not hmac.compare_digest(offered.encode(errors="replace"), token.encode()):
            raise web.HTTPUnauthorized(text="This monitor needs its token. Open it as /?token=TOKEN")
        if "token" not in request.query or request.path != "/":
            return await handler(request)
        # The token leaves the address bar, where a screenshot would show it.
        onward = web.Response(status=303, headers={"Location": "/"})
        onward.set_cookie(cookie, token, httponly=True, samesite="Lax")
        return onward

    return check

"""What a port's name means: a serial device, a TCP address, or a mount of an NTRIP caster."""

import re
from dataclasses import dataclass
from urllib.parse import quote, unquote, urlsplit

from gnss_models.errors import InputError

# No error shows the port, which may hold a password.
_FORMS = "a port is a serial device such as /dev/ttyACM0 or COM3, tcp://HOST:PORT, or ntrip://USER@HOST:PORT/MOUNT"
_USUAL_PORTS = {"ntrip": 2101, "ntrips": 443}
_WITH_PASSWORD = re.compile(r"(?:[^/:@]*://)?[^/:]*:(?!//).*@", re.DOTALL)  # a colon before the last @


def refuse_password(port: str) -> None:
    """A port's name goes into logs, recordings and run folders."""
    if _WITH_PASSWORD.match(port.replace("%3A", ":").replace("%3a", ":")):
        raise InputError("the port must not hold a password; give it in password_file or DFGBAS_NTRIP_PASSWORD")


def tcp_address(port: str) -> tuple[str, int] | None:
    """Host and port of "tcp://host:port", where no host means loopback. None for a serial port."""
    if "://" not in port:
        return None
    try:
        parts = urlsplit(port)
        if parts.scheme == "tcp" and parts.port is not None and not parts.username and parts.path in ("", "/"):
            return parts.hostname or "127.0.0.1", parts.port
    except ValueError:
        pass
    raise InputError(_FORMS)


@dataclass(frozen=True)
class Caster:
    host: str
    port: int
    mount: str  # as it stands in a request
    user: str | None
    uses_tls: bool

    @property
    def host_and_port(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"ntrip{'s' * self.uses_tls}://{self.host_and_port}/{self.mount}"


def is_caster(port: str | None) -> bool:
    return (port or "").lower().startswith(tuple(f"{scheme}://" for scheme in _USUAL_PORTS))


def caster_of(port: str) -> Caster:
    """Of "ntrip://[USER@]HOST[:PORT]/MOUNT", or the same with "ntrips". The user may be an e-mail address."""
    refuse_password(port)
    try:
        parts = urlsplit(port)
        number = parts.port or _USUAL_PORTS[parts.scheme]
        host = (parts.hostname or "").encode("idna").decode()
        mount = quote(parts.path.strip("/"), safe="/%+,=@")
    except ValueError:
        raise InputError(_FORMS) from None
    if not re.fullmatch(r"[\w.:-]+", host) or parts.query or parts.fragment:
        raise InputError(_FORMS)
    return Caster(host, number, mount, unquote(parts.username) if parts.username else None, parts.scheme == "ntrips")

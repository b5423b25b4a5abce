"""Settings that only the live services use."""

from dataclasses import dataclass
from pathlib import Path

from gnss_models.setting import setting
from messages.topics import check_topic_level
from receiver.streams.addresses import refuse_password


@dataclass(frozen=True)
class PortSettings:
    port: str | None = setting(
        None, "A serial device, `tcp://HOST:PORT`, or `ntrip://USER@HOST:PORT/MOUNT` or `ntrips://`"
    )
    baud: int = setting(115_200, "Speed of a serial port", "", 300, 12_000_000)
    startup: tuple[str, ...] = setting((), "Commands sent on each connection: text lines, or `hex:` and bytes")
    startup_repeat_s: float = setting(
        4.0, "Interval for resending `startup` while no measurement comes; 0 for never", "Ours", 0, 3600
    )
    password_file: Path | None = setting(None, "File with a caster's password, in place of DFGBAS_NTRIP_PASSWORD")
    ca_file: Path | None = setting(None, "Certificate to trust for `ntrips://`, in place of the system's")
    send_gga: bool = setting(True, "Tell a caster the reference antenna's position, as network mounts need")

    def __post_init__(self) -> None:
        refuse_password(self.port or "")


@dataclass(frozen=True)
class EphemerisSettings(PortSettings):
    files: tuple[Path, ...] = setting((), "Navigation files for the live ground; one that changes is read again")


@dataclass(frozen=True)
class MqttSettings:
    host: str = setting("127.0.0.1", "Address of the broker")
    port: int = setting(1883, "Port of the broker; 8883 is usual with TLS", "", 1, 65_535)
    ground_user: str | None = setting(None, "Account of the ground service")
    airborne_user: str | None = setting(None, "Account of the airborne service")
    monitor_user: str | None = setting(None, "Account of the monitor")
    password_file: Path | None = setting(None, "File with the password, unless DFGBAS_MQTT_PASSWORD is set")
    tls: bool = setting(False, "Encrypt, and check the broker's certificate")
    ca_file: Path | None = setting(None, "Certificate to trust in place of the system's; turns TLS on")


@dataclass(frozen=True)
class NmeaSettings:
    port: str | None = setting(None, "A serial device, or `tcp://:PORT` to serve on loopback, or `tcp://HOST:PORT`")
    baud: int = setting(115_200, "Speed of a serial port", "", 300, 12_000_000)
    leap_seconds: int = setting(18, "GPS time minus UTC", "Since 2017", 0, 100)


@dataclass(frozen=True)
class LiveSettings:
    aircraft: str = setting("aircraft", "This aircraft's name in topics; each needs its own")
    speed: float = setting(
        1.0, "Speed of simulated or played data, in times real time. Timers scale with it.", "", 0.01, 1000
    )
    receiver_timeout_s: float = setting(
        1.5, "Silence after which a receiver counts as lost; keep it above the data's interval", "Ours", 0.1, 600
    )
    max_lateness_s: float = setting(
        1.0, "An airborne epoch that arrives later than this raises an alert", "Ours", 0.01, 600
    )
    late_receiver_wait_s: float = setting(
        0.2, "How long the ground waits for a late receiver before it broadcasts", "Ours", 0, 5
    )
    caster_delay_s: float = setting(
        2.0, "Added to the wait and the timeout for a reference from an NTRIP caster", "Ours", 0, 60
    )
    runs: Path | None = setting(None, "Where a service makes its folder if it has no `--out`; by default `runs`")

    def __post_init__(self) -> None:
        check_topic_level("aircraft", self.aircraft)

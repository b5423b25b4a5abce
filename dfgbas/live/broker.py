"""`dfgbas broker`: an embedded MQTT broker, with no accounts, for one computer or a trusted cable."""

import asyncio

from amqtt.broker import Broker
from amqtt.errors import BrokerError

from dfgbas.live.runtime import listen_address, log


async def serve_broker(address: str, port: int, stop: asyncio.Event) -> None:
    host = listen_address(address)
    bind = f"[{host}]:{port}" if host.version == 6 else f"{host}:{port}"
    anyone = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    broker = Broker({"listeners": {"default": {"type": "tcp", "bind": bind}}, "plugins": anyone})
    try:
        await broker.start()
    except BrokerError as error:
        raise OSError(f"cannot listen on {bind}: {error.__cause__}") from error
    log.info("the broker listens on %s", bind)
    if not host.is_loopback:
        log.warning("anyone who can reach this address can publish corrections; Mosquitto has accounts")
    await stop.wait()
    await asyncio.wait([asyncio.create_task(broker.shutdown())], timeout=2)

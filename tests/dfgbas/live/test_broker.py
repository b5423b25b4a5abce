"""The embedded broker, against a client that is a bare socket and one that is paho's."""

import socket
import time

import pytest

from gnss_models.input_limits import MQTT_PACKET
from tests.dfgbas.live.rig import Processes, free_port, wait_for, wait_for_port

pytestmark = pytest.mark.real_time


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    """Its port, and a listener on it."""
    folder, port = tmp_path_factory.mktemp("broker"), free_port()
    (folder / "trial.toml").write_text(f"[mqtt]\nport = {port}\n")
    with Processes(folder) as processes:
        processes.dfgbas("broker", "--config", "trial.toml")
        wait_for_port(port)
        yield port, processes.listener(port)
        assert "Traceback" not in processes.log("broker")


def connected(port, name, keep_alive_s):
    """With a will on the topic dfgbas/NAME."""
    texts = b"".join(len(text).to_bytes(2) + text.encode() for text in (name, f"dfgbas/{name}", '"gone"'))
    body = b"\x00\x04MQTT\x04\x06" + keep_alive_s.to_bytes(2) + texts
    client = socket.create_connection(("127.0.0.1", port), timeout=10)
    client.sendall(bytes([0x10, len(body)]) + body)
    assert client.recv(4) == b"\x20\x02\x00\x00"
    return client


def test_a_client_lives_while_it_pings_and_its_will_comes_when_it_falls_silent(broker):
    port, listener = broker
    with connected(port, "quiet", keep_alive_s=1) as client:
        for _ in range(2):
            time.sleep(0.9)
            client.sendall(b"\xc0\x00")
            assert client.recv(2) == b"\xd0\x00"
        silent_from_s = time.monotonic()
        assert wait_for(lambda: listener.on("quiet"), "the will", 10) == ["gone"]
        print(f"the will came after {time.monotonic() - silent_from_s:.2f} s")
        assert time.monotonic() - silent_from_s > 1


def test_an_oversized_packet_ends_its_sender_alone(broker):
    port, listener = broker
    with connected(port, "large", keep_alive_s=0) as client:
        client.sendall(b"\x30\xff\xff\xff\x7f")
        assert wait_for(lambda: listener.on("large"), "the will", 10) == ["gone"]
    largest = bytes(MQTT_PACKET.most - 100)
    listener.client.publish("dfgbas/GBAS/broadcast", largest)
    assert wait_for(lambda: listener.on("broadcast"), "a large message", 10) == [largest]

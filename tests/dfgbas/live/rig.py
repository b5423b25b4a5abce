"""Real service processes on loopback, simulated hardware that a test can unplug, and a listener on the broker."""

import asyncio
import contextlib
import itertools
import json
import os
import socket
import subprocess
import sys
import threading
import time

import paho.mqtt.client as paho

from dfgbas.live.hardware import open_hardware
from dfgbas.live.runtime import Clock
from tests.support import ROOT

PASSWORDS = {"ground": "ground-secret-1", "airborne": "air-secret-2", "monitor": "monitor-secret-3"}
ACCOUNTS = {"ground_user": "ground", "airborne_user": "airborne"}


# Below the ports that the system hands out, where a client's socket could take one before its server starts.
_FIRST_PORT = 20_000 + os.getpid() % 50 * 200
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + 200))


def free_port():
    while True:
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", next(_PORTS))) as probe:
            return probe.getsockname()[1]


def wait_for(condition, what, timeout_s=40):
    deadline_s = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.01)
    return found


def wait_for_port(port):
    def is_open():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    wait_for(is_open, f"port {port}")


class Processes(contextlib.ExitStack):
    """Whatever is still running at the end is killed."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def start(self, name, command, **options):
        with (self.folder / f"{name}.log").open("ab") as log:
            process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, cwd=self.folder, **options)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def dfgbas(self, command, *flags, password=None, **options):
        environment = os.environ | {"DFGBAS_MQTT_PASSWORD": password or PASSWORDS.get(command, "")}
        return self.start(command, [sys.executable, "-m", "dfgbas", command, *flags], env=environment, **options)

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def mosquitto(self, program, port, more=""):
        """With the shipped configuration and access list, on another port."""
        conf = (ROOT / "examples/mosquitto.conf").read_text().replace("listener 1883", f"listener {port}")
        # As root, Mosquitto would change to a user who cannot read the test's folder.
        (self.folder / "mosquitto.conf").write_text("user root\n" * (os.geteuid() == 0) + conf + more)
        (self.folder / "mosquitto.acl").write_bytes((ROOT / "examples/mosquitto.acl").read_bytes())
        (self.folder / "mosquitto.passwords").write_text("".join(f"{u}:{p}\n" for u, p in PASSWORDS.items()))
        subprocess.run(["mosquitto_passwd", "-U", "mosquitto.passwords"], cwd=self.folder, check=True)
        process = self.start("mosquitto", [program, "-c", "mosquitto.conf"])
        wait_for_port(port)
        return process

    def listener(self, port, user="monitor"):
        return self.enter_context(Listener(port, user))


class Listener:
    """An independent client. `heard` has each message's arrival time, topic and payload."""

    def __init__(self, port, user):
        self.heard, self._subscribed = [], threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.username_pw_set(user, PASSWORDS[user])
        self.client.reconnect_delay_set(0.05, 0.05)
        self.client.on_connect = lambda client, *_: client.subscribe("dfgbas/#")
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = lambda _, __, m: self.heard.append((time.monotonic(), m.topic, m.payload))
        self.client.connect("127.0.0.1", port)

    def __enter__(self):
        self.client.loop_start()
        assert self._subscribed.wait(10)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def on(self, ending, since_s=0):
        payloads = [payload for at_s, topic, payload in self.heard[:] if topic.endswith(ending) and at_s >= since_s]
        return payloads if ending == "broadcast" else [json.loads(payload) for payload in payloads]

    def next(self, ending, test, what):
        """The first message from now on that passes the test."""
        since_s = time.monotonic()
        return wait_for(lambda: next(filter(test, self.on(ending, since_s)), None), what)


class Bench:
    """Plays a trial's files in a thread. Receivers are numbered from 0, with the rover last."""

    def __init__(self, trial, folder, protocol="ubx", ports=()):
        self._opening = open_hardware(trial, folder, protocol, ports)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._unplugged, self._playing = set(), None
        self.tamper = lambda number, data: data

    def _call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def __enter__(self):
        self._thread.start()
        self.hardware = self._call(self._opening.__aenter__()).result()
        self.config = self.hardware.trial_file
        return self

    def play(self):
        def write(number, data):
            if number not in self._unplugged:
                self.hardware.outlets[number].write(self.tamper(number, data))

        self._call(self.hardware.wait_for_readers()).result(30)
        player = self.hardware.player
        self._playing = self._call(player.play(Clock(self.hardware.speed), player.streams[0].first_ns, write))
        return self._playing

    @contextlib.contextmanager
    def unplugged(self, number):
        """The device itself goes away, as a USB receiver's does."""
        self._unplugged.add(number)
        self._call(self.hardware.outlets[number].__aexit__()).result()
        try:
            yield
        finally:
            self._call(self.hardware.outlets[number].__aenter__()).result()
            self._unplugged.remove(number)

    def __exit__(self, *_):
        if self._playing:
            self._playing.cancel()
        self._call(self._opening.__aexit__(None, None, None)).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

"""The airborne service with its default times, and a receiver that restarts."""

import contextlib
import os
import socket
import threading
import time
import tty

import pytest

from receiver.formats.sources import ObservationStream, load_navigation
from sim_hw.playback import receiver_output
from tests.dfgbas.live.rig import Processes, free_port, wait_for, wait_for_port

pytestmark = pytest.mark.real_time

NMEA = b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n"


@pytest.fixture
def fly(short, tmp_path):
    """Starts the service on a port, and calls `each_second` with that second's bytes. Gives a listener."""
    ephemerides = load_navigation([short / "broadcast.nav"], print).ephemerides
    output = receiver_output(ObservationStream([short / "aircraft.obs"], print), ephemerides, "ubx")
    stop = threading.Event()

    def play(each_second):
        start_s = time.monotonic()
        for second, (_, data) in enumerate(output):
            if stop.wait(start_s + second - time.monotonic()):
                return
            with contextlib.suppress(OSError):
                each_second(data)

    def start(port, each_second):
        mqtt_port = free_port()
        rover = f'[rover]\nport = "{port}"\nstartup = ["RAW ON"]\n'
        (tmp_path / "trial.toml").write_text(f'mode = "raim"\n[mqtt]\nport = {mqtt_port}\n{rover}')
        for name in ("broker", "airborne"):
            processes.dfgbas(name, "--config", "trial.toml")
        wait_for_port(mqtt_port)
        (thread := threading.Thread(target=play, args=[each_second])).start()
        processes.callback(thread.join)
        processes.callback(stop.set)
        return processes.listener(mqtt_port)

    with Processes(tmp_path) as processes:
        yield start


def next_epoch(listener):
    listener.next("solution", lambda each: "x_m" in each, "an epoch")


def test_a_receiver_that_forgets_its_settings_gets_them_again(fly):
    master, slave = os.openpty()
    tty.setraw(slave)
    os.set_blocking(master, False)
    is_set_up, is_deaf = threading.Event(), threading.Event()

    def receiver(data):
        with contextlib.suppress(BlockingIOError):
            if b"RAW ON" in os.read(master, 1000) and not is_deaf.is_set():
                is_set_up.set()
        os.write(master, data if is_set_up.is_set() else NMEA)

    def problem(health):
        return next(iter(health["receivers"].values()))["problem"]

    listener = fly(os.ttyname(slave), receiver)
    next_epoch(listener)
    is_deaf.set()
    is_set_up.clear()
    assert "only NMEA" in problem(
        listener.next("aircraft/health", lambda each: "receivers" in each and problem(each), "a cause")
    )
    is_deaf.clear()
    booted_s = time.monotonic()
    next_epoch(listener)
    print(f"epochs came {time.monotonic() - booted_s:.1f} s after the receiver was up")


def test_a_half_open_tcp_peer_is_called_again(fly):
    with socket.create_server(("127.0.0.1", 0)) as server, contextlib.ExitStack() as peers:
        server.setblocking(False)
        current = []

        def receiver(data):
            with contextlib.suppress(BlockingIOError):
                current[:] = [peers.enter_context(server.accept()[0])]
            for peer in current:
                peer.sendall(data)

        listener = fly(f"tcp://127.0.0.1:{server.getsockname()[1]}", receiver)
        next_epoch(listener)
        current.clear()  # forgotten, not closed
        lost_s = time.monotonic()
        listener.next("solution", lambda each: "receiver_silent" in each["alerts"], "the alert")
        wait_for(lambda: current, "a new connection", 20)
        next_epoch(listener)
        print(f"the loss cost {time.monotonic() - lost_s:.1f} s")

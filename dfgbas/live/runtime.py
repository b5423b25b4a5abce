"""What every live command needs: a clock, a log, and an orderly end on Ctrl-C."""

import asyncio
import contextlib
import gc
import ipaddress
import logging
import queue
import signal
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Iterator, Mapping
from logging.handlers import QueueHandler, QueueListener
from typing import Any, TypeVar

from gnss_models.errors import InputError
from receiver.events import Event

T = TypeVar("T")
Work = Coroutine[Any, Any, None]

log = logging.getLogger("dfgbas")

_CLEAN_UP_S = 2.0  # then a task is cancelled again
_TICK_S, _SHORTEST_TICK_S = 0.02, 0.004


class Clock:
    """Nanoseconds since the start, at the pace of the data."""

    def __init__(self, speed: float) -> None:
        self.speed, self._start_ns = speed, time.monotonic_ns()

    def now_ns(self) -> int:
        return round((time.monotonic_ns() - self._start_ns) * self.speed)

    async def sleep_until(self, now_ns: int) -> None:
        await asyncio.sleep((now_ns - self.now_ns()) / self.speed / 1e9)

    async def tick(self, action: Callable[[], None]) -> None:
        await every(max(_TICK_S / self.speed, _SHORTEST_TICK_S), action)


async def every(interval_s: float, action: Callable[[], object]) -> None:
    while True:
        await asyncio.sleep(interval_s)
        action()


def log_events(events: Iterable[Event]) -> None:
    for event in events:
        if event.kind != "exclusion":
            level = logging.WARNING if event.state == "raised" else logging.INFO
            log.log(level, "%s: %s %s %s", event.source, event.kind, event.reason, event.state)


class Warnings(list[str]):
    """Logs each warning once, and keeps it for the summary."""

    def __call__(self, text: str) -> None:
        if text not in self:
            log.warning("%s", text)
            self.append(text)

    def about(self, receivers: Mapping[str, Mapping[str, Any]]) -> None:
        for name, health in receivers.items():
            if health["problem"]:
                self(f"{name}: {health['problem']}")


def listen_address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    try:
        return ipaddress.ip_address(text)
    except ValueError as error:
        raise InputError(f"--listen needs an IP address of this computer, not {text!r}") from error


async def until_one_ends(*work: Awaitable[Any]) -> None:
    """The others are cancelled, and get to clean up. A failure is raised as it is."""
    tasks = [asyncio.ensure_future(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        while running := [task for task in tasks if task.cancel()]:
            await asyncio.wait(running, timeout=_CLEAN_UP_S)
    for task in done:
        task.result()


class _DroppingHandler(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(queue.Full):
            super().enqueue(record)


@contextlib.contextmanager
def _logging_in_a_thread(level: int) -> Iterator[None]:
    """A terminal that is paused or slow must not hold up the watchdog."""
    lines: queue.Queue[logging.LogRecord] = queue.Queue(1000)
    listener, handler = QueueListener(lines, logging.StreamHandler()), _DroppingHandler(lines)
    logging.basicConfig(
        format="%(asctime)s %(message)s", datefmt="%H:%M:%S", level=logging.CRITICAL, handlers=[handler]
    )
    log.setLevel(level)
    listener.start()
    try:
        yield
    finally:
        logging.root.removeHandler(handler)
        with contextlib.suppress(queue.Full):
            listener.stop()


def run_live(main: Callable[[asyncio.Event], Coroutine[Any, Any, T]], level: int = logging.INFO) -> T:
    """`main` gets an event that Ctrl-C, SIGTERM and a closed terminal set."""

    async def start() -> T:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
            # Under nohup, a closed terminal is to be ignored.
            if hasattr(signal, name) and (name != "SIGHUP" or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN):
                signal.signal(getattr(signal, name), lambda *_: request_stop(loop, stop))
        work = main(stop)
        # A full collection would otherwise walk every imported module in the middle of an epoch.
        gc.freeze()
        return await work

    def request_stop(loop: asyncio.AbstractEventLoop, stop: asyncio.Event) -> None:
        with contextlib.suppress(RuntimeError):  # a second Ctrl-C, after the loop has closed
            loop.call_soon_threadsafe(stop.set)

    # The MQTT client needs the selector loop, which is not the default on Windows.
    with _logging_in_a_thread(level), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(start())

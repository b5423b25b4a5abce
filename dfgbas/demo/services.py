"""The demo's services as processes of their own.

They are not started through asyncio, whose selector loop cannot do that on Windows. The MQTT client needs that loop.
"""

import asyncio
import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import AsyncIterator
from pathlib import Path

_POLL_S = 0.02
_STOP_WAIT_S = 10.0

# On Windows, terminate() would leave a service no time to write its summary.
if sys.platform == "win32":
    _STOP_SIGNAL, _CREATION_FLAGS = signal.CTRL_BREAK_EVENT, subprocess.CREATE_NEW_PROCESS_GROUP
else:
    _STOP_SIGNAL, _CREATION_FLAGS = signal.SIGTERM, 0


class Service:
    def __init__(self, name: str, process: subprocess.Popen[bytes], log_file: Path) -> None:
        self._name, self._process, self._log_file = name, process, log_file

    def tell(self, value: float) -> None:
        if self._process.stdin:
            with contextlib.suppress(OSError):
                self._process.stdin.write(b"%f\n" % value)

    async def _status(self) -> int:
        while (status := self._process.poll()) is None:
            await asyncio.sleep(_POLL_S)
        return status

    async def end(self, stop: asyncio.Event) -> str | None:
        """Waits for the process to end, and says so unless that was asked for."""
        status = await self._status()
        # Ctrl-C reaches the services too, and they may answer it first.
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), 0.5)
            return None
        return f"the {self._name} service ended with status {status}; see {self._log_file}"

    async def stop(self) -> None:
        with contextlib.suppress(OSError):
            self._process.send_signal(_STOP_SIGNAL)
        try:
            await asyncio.wait_for(self._status(), _STOP_WAIT_S)
        except TimeoutError:
            raise OSError(f"the {self._name} service would not stop, and was killed; see {self._log_file}") from None
        finally:
            self._process.kill()


@contextlib.asynccontextmanager
async def running(name: str, logs: Path, module: str, *words: str | Path) -> AsyncIterator[Service]:
    log_file, environment = logs / f"{name}.log", {"OPENBLAS_NUM_THREADS": "1", **os.environ}
    # -P keeps the user's own files in the working folder from shadowing our packages.
    command = (sys.executable, "-P", "-m", module, *words)
    with (
        log_file.open("wb") as output,
        subprocess.Popen(
            command,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=environment,
            creationflags=_CREATION_FLAGS,
        ) as process,
    ):
        service = Service(name, process, log_file)
        try:
            yield service
        finally:
            await service.stop()

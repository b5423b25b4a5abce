"""The demo's ground service, whose link the demo can cut: each line of standard input is an outage, in seconds."""

import asyncio
import contextlib
import os
import sys
import threading
from pathlib import Path

from dfgbas.live.ground_service import GroundService
from dfgbas.live.runtime import run_live
from dfgbas.settings.trial import load_trial


def _read_outages(service: GroundService) -> None:
    while lines := os.read(sys.stdin.fileno(), 4096):
        service.cut_link(float(lines.split()[-1]))


async def _serve(config: Path, out: Path, stop: asyncio.Event) -> None:
    service = GroundService(load_trial(config, {}), out)
    threading.Thread(target=_read_outages, args=[service], daemon=True).start()
    await service.run(stop)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        run_live(lambda stop: _serve(Path(sys.argv[1]), Path(sys.argv[2]), stop))

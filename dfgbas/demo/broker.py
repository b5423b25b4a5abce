"""The demo's broker. It takes a free port and writes its number to a file, so no other socket can take it first."""

import contextlib
import sys
from functools import partial
from pathlib import Path

from dfgbas.live.broker import serve_broker
from dfgbas.live.runtime import run_live


def _announce(file: Path, port: int) -> None:
    file.write_text(f"{port}\n")


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        run_live(partial(serve_broker, "127.0.0.1", 0, on_listening=partial(_announce, Path(sys.argv[1]))))

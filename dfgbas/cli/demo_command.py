"""The `demo` command: runs every service on simulated receivers, and ends on the flight's result."""

import logging
from argparse import Namespace
from functools import partial
from pathlib import Path

from dfgbas.cli.text import summary_text
from dfgbas.live.runtime import run_live
from dfgbas.live.storage import new_folder

_DEMO_SPEED = 4.0


def demo(arguments: Namespace) -> None:
    from dfgbas.demo.run import DemoOptions, demo_settings, run_demo

    speed = _DEMO_SPEED if arguments.speed is None else arguments.speed
    options = DemoOptions(speed, arguments.port, not arguments.no_browser, arguments.exit_when_done, arguments.ship)
    overrides = demo_settings(options)
    out = arguments.out or new_folder(Path("runs"), "demo")
    failures = run_live(partial(run_demo, out, options, overrides, summary_text), logging.ERROR)
    if failures:
        raise OSError(failures[0])

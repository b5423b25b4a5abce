"""The names that users' programs and files rely on. `python -m tests.released.surface` adds new ones to surface.txt."""

import inspect
from argparse import _SubParsersAction
from pathlib import Path

import dfgbas
from dfgbas.cli.arguments import command_parser
from dfgbas.demo.faults import BUTTON_LABELS
from dfgbas.monitor.server import Monitor
from dfgbas.settings.toml_tables import all_keys
from dfgbas.settings.trial import Trial
from sim_hw.faults import Faults
from sim_hw.scenario import Scenario

RELEASED = Path(__file__).with_name("surface.txt")


def _command_line(parser):
    for action in parser._actions:
        if isinstance(action, _SubParsersAction):
            for command in action.choices.values():
                yield from _command_line(command)
        elif action.dest != "help":
            name = action.option_strings[-1] if action.option_strings else action.metavar or action.dest
            yield from (f"{parser.prog} {name} {choice}".rstrip() for choice in action.choices or [""])


def _routes():
    for route in Monitor(Trial(), buttons=object()).public_routes():
        kinds = BUTTON_LABELS if "{kind}" in route.path else [""]
        yield from (f"route {route.method} {route.path.format(kind=kind)}" for kind in kinds)


def surface():
    yield from _routes()
    yield from _command_line(command_parser())
    yield from (f"python {name}" for name in dfgbas.__all__)
    for function in (dfgbas.replay, dfgbas.Reference):
        yield from (f"python {function.__name__}({name}=)" for name in inspect.signature(function).parameters)
    for kind in (Trial, Scenario, Faults):
        yield from (f"{kind.__name__.lower()} {key}" for key in all_keys(kind))


if __name__ == "__main__":
    RELEASED.write_text("\n".join(sorted({*RELEASED.read_text().splitlines(), *surface()})) + "\n")

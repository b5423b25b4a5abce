"""The entry point. Exit status: 0 done, 2 bad usage or input, 3 not passed (--require-pass), 1 any other failure."""

import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from dfgbas.cli.arguments import parse_arguments
from dfgbas.cli.progress import tell_warnings
from gnss_models.errors import InputError, NoSolutionError, NotPassedError


def _run_command(arguments: Namespace) -> None:
    """Each group of commands is imported only when those before it do not have the command."""
    from dfgbas.cli import file_commands

    if run := file_commands.COMMANDS.get(arguments.command):
        return run(arguments)
    from dfgbas.cli import commands

    if run := commands.COMMANDS.get(arguments.command):
        return run(arguments)
    if arguments.command == "study":
        from dfgbas.cli.study_commands import study

        return study(arguments)
    from dfgbas.cli import live_commands

    return live_commands.COMMANDS[arguments.command](arguments)


def main(words: Sequence[str] | None = None) -> int:
    arguments = parse_arguments(sys.argv[1:] if words is None else words)
    # The matrices are 5 by 5, so a pool of BLAS threads only costs time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        _run_command(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python must not try to flush to it again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, NoSolutionError, OSError) as error:
        tell_warnings(error.warnings if isinstance(error, NoSolutionError) else ())
        print(f"dfgbas: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except NotPassedError as error:
        print(f"dfgbas: {error}", file=sys.stderr)
        return 3
    except KeyboardInterrupt:
        print("dfgbas: interrupted; no unfinished file was kept", file=sys.stderr)
        return 1
    return 0

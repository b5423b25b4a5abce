"""The commands that read or write a few files. They import no core, so they start quickly."""

import json
from argparse import Namespace

from dfgbas.cli.progress import tell_warnings
from gnss_models.errors import InputError


def _init(arguments: Namespace) -> None:
    from dfgbas.cli.text import starter_text
    from dfgbas.file_tools.starter_files import write_starter_files

    print(starter_text(write_starter_files(arguments.folder), arguments.folder))


def _inspect(arguments: Namespace) -> None:
    from dfgbas.cli.text import inspection_text
    from dfgbas.file_tools.inspection import inspect_file

    found = inspect_file(arguments.file, arguments.week)
    tell_warnings(found["warnings"])
    print(json.dumps(found, indent=2) if arguments.json else inspection_text(found))


def _decode(arguments: Namespace) -> None:
    from dfgbas.file_tools.decoding import decode_file, decode_hex

    errors = []
    for fields in decode_file(arguments.file) if arguments.hex is None else decode_hex(arguments.hex):
        print(json.dumps(fields))
        errors += [fields["error"]] if "error" in fields else []
    if errors:
        raise InputError(f"{len(errors)} message(s) could not be decoded; in the first, {errors[0]}")


def _convert(arguments: Namespace) -> None:
    from dfgbas.file_tools.conversion import convert_log

    warnings: list[str] = []
    paths = convert_log(arguments.log, arguments.out, arguments.week, arguments.overwrite, warnings.append)
    tell_warnings(warnings)
    print("Wrote", " and ".join(map(str, paths)))


COMMANDS = {"init": _init, "inspect": _inspect, "decode": _decode, "convert": _convert}

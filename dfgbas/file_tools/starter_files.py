"""`dfgbas init`: a trial file to edit and the examples, copied from the installed package."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from gnss_models.errors import InputError

TRIAL_FILE = Path("trial.toml")
EXAMPLES_FOLDER = Path("examples")

# A clone's examples folder may also hold what a user has made there, such as a key.
_PATTERNS = ("*.toml", "*.csv", "mosquitto.conf", "mosquitto.acl", "faults/*.toml", "systemd/dfgbas*")


@dataclass
class StarterFiles:
    """What became of each file. The paths count from the folder."""

    written: list[Path] = field(default_factory=list)
    unchanged: list[Path] = field(default_factory=list)  # there already, with the same content
    kept: list[Path] = field(default_factory=list)  # there already, with other content


def _shipped_examples() -> Path:
    """Their folder: inside the package once it is installed, and beside it in a clone."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package / EXAMPLES_FOLDER, package.parent / EXAMPLES_FOLDER):
        if (folder / TRIAL_FILE).is_file():
            return folder
    raise OSError(f"the installation in {package} lacks its examples; install dfgbas again")


def _contents() -> dict[Path, bytes]:
    """Each file's content, by its path in the user's folder."""
    examples = _shipped_examples()
    names = [file.relative_to(examples) for pattern in _PATTERNS for file in sorted(examples.glob(pattern))]
    return {name if name == TRIAL_FILE else EXAMPLES_FOLDER / name: (examples / name).read_bytes() for name in names}


def _write_new(file: Path, content: bytes) -> None:
    """Never opens an existing file. One that cannot be finished is removed, or it would pass for the user's own."""
    stream = file.open("xb")
    try:
        with stream:
            stream.write(content)
    except BaseException:
        file.unlink()
        raise


def _holds(file: Path, content: bytes) -> bool:
    try:
        return file.is_file() and file.stat().st_size == len(content) and file.read_bytes() == content
    except OSError:
        return False


def _make_folders(folders: list[Path]) -> None:
    for folder in folders:
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder} is not a folder; move it away, or choose another DIR")
    for folder in folders:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error


def write_starter_files(folder: Path) -> StarterFiles:
    """Write those of the files that the folder lacks. Whatever is there already stays as it is."""
    contents = _contents()
    _make_folders(sorted({folder / name.parent for name in contents}))
    result = StarterFiles()
    for name, content in contents.items():
        file = folder / name
        if os.path.lexists(file):
            (result.unchanged if _holds(file, content) else result.kept).append(name)
            continue
        try:
            _write_new(file, content)
        except OSError as error:
            raise OSError(f"cannot write {file}: {error.strerror}") from error
        result.written.append(name)
    return result

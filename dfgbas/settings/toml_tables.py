"""TOML tables to the cores' settings dataclasses, with errors that name the key and the fix."""

import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, fields, is_dataclass
from datetime import datetime
from pathlib import Path
from types import UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

from gnss_models.errors import InputError
from gnss_models.input_limits import NESTING, SETTINGS_FILE
from gnss_models.setting import SettingInfo
from receiver.formats.files import read_text

T = TypeVar("T")

_KIND_NAMES = {
    datetime: "a date and time without quotes",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
}
_ANY_VALUE = SettingInfo("", "", float("-inf"), float("inf"))
_TOO_DEEP = "it is nested too deeply"
# tomllib's time and memory grow with the square of a dotted key's length.
_DEEP_KEY = rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{NESTING.most}}}"""


def _check_document(value: Any, path: Path, depth: int = 0) -> None:
    """Python cannot so much as print what is nested or long beyond reason."""
    if isinstance(value, dict | list):
        if depth >= NESTING.most:
            raise NESTING.error(path, _TOO_DEEP)
        for item in value.values() if isinstance(value, dict) else value:
            _check_document(item, path, depth + 1)
    elif isinstance(value, int) and value.bit_length() > 64:
        raise InputError(f"{path}: a whole number has more than 64 bits")


_HINT_BY_CHARACTER = {
    "`": "; remove the Markdown fence",
    ",": "; decimals take a point, not a comma",
    "<": "; put your own value in place of the words in < and >",
}


def _toml_hint(error: str, text: str) -> str:
    """The line itself is not shown, as a start-up command may hold a password."""
    if "\\" in error or "hex" in error:
        return "; write a Windows path in single quotes"
    place = re.search(r"line (\d+), column (\d+)", error)
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if not found.isascii():
        from unicodedata import name

        return f"; type the {name(found, 'character').lower()} there again as plain text"
    return _HINT_BY_CHARACTER.get(found, "")


def parse_document(parse: Callable[[str], Any], text: str, path: Path, language: str) -> Any:
    """`parse` is the standard library's, for TOML or JSON."""
    try:
        document = parse(text)
    except RecursionError:
        raise NESTING.error(path, _TOO_DEEP) from None
    except ValueError as error:
        hint = _toml_hint(str(error), text) if language == "TOML" else ""
        raise InputError(f"{path}: not valid {language}: {error}{hint}") from error
    _check_document(document, path)
    return document


def read_toml(path: Path, newest_format: int) -> dict[str, Any]:
    text = read_text(path, SETTINGS_FILE).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    # A failed save must not pass for the defaults.
    if not text.strip():
        raise InputError(f"{path}: the file is empty. To set nothing, write `format = 1` in it")
    if re.search(_DEEP_KEY, text):
        raise NESTING.error(path, _TOO_DEEP)
    return checked_format(parse_document(tomllib.loads, text, path, "TOML"), newest_format, path)


def checked_format(table: dict[str, Any], newest_format: int, path: Path) -> dict[str, Any]:
    version = table.pop("format", 1)
    if type(version) is not int:
        raise InputError(f"{path}: format must be a whole number without quotes, not {version!r}")
    if not 1 <= version <= newest_format:
        raise InputError(f"{path}: format = {version!r}, but this release reads formats up to {newest_format}")
    return table


def merged(base: Mapping[str, Any], override: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in override.items():
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result


def table_kind(kind: Any) -> Any:
    """The dataclass behind a table, an optional table or a list of tables; otherwise None."""
    return next((each for each in (kind, *get_args(kind)) if is_dataclass(each)), None)


def all_keys(kind: Any, prefix: str = "") -> Iterable[str]:
    for field in fields(kind):
        yield prefix + field.name
        if inner := table_kind(field.type):
            yield from all_keys(inner, f"{prefix}{field.name}.")


def _suggestion(key: str, known: list[str]) -> str:
    """A near spelling in the same table, or the same key in another."""
    from difflib import get_close_matches

    table, _, name = key.rpartition(".")
    beside = {each.rpartition(".")[2]: each for each in known if each.rpartition(".")[0] == table}
    anywhere = {each.rpartition(".")[2]: each for each in known} | beside
    close = get_close_matches(name.lower(), anywhere, n=1, cutoff=0.95) or get_close_matches(name.lower(), beside, n=1)
    close = close or get_close_matches(name.lower(), anywhere, n=1)
    return f"did you mean {anywhere[close[0]]}?" if close else f"the keys here are {', '.join(beside)}"


def _path(text: str, key: str) -> Path:
    try:
        if b"\0" not in os.fsencode(text):
            return Path(text).expanduser()
    except UnicodeError:
        pass
    except RuntimeError:
        raise InputError(f"{key} begins with ~ and no user's name; write ./{text} for a file of that name") from None
    raise InputError(f"{key} cannot be the name of a file: {text!a}")


class _Builder:
    def __init__(self, root: Any) -> None:
        self._root = root

    def table(self, kind: Any, table: Any, where: str) -> Any:
        if not isinstance(table, Mapping):
            raise InputError(f"{where} must be a table, written [{where}]")
        prefix, known = where and f"{where}.", {field.name: field for field in fields(kind)}
        for key in table:
            if key not in known:
                raise InputError(f"unknown key {prefix}{key}; {_suggestion(prefix + key, list(all_keys(self._root)))}")
        for name, field in known.items():
            if name not in table and field.default is MISSING and field.default_factory is MISSING:
                raise InputError(f"{prefix}{name} is missing")
        values = {
            key: self.value(known[key].type, value, prefix + key, known[key].metadata.get("info", _ANY_VALUE))
            for key, value in table.items()
        }
        try:
            return kind(**values)
        except InputError as error:
            raise InputError(f"[{where}] {error}" if where else str(error)) from error

    def value(self, kind: Any, value: Any, key: str, info: SettingInfo) -> Any:
        origin, arguments = get_origin(kind), get_args(kind)
        if origin in (Union, UnionType):
            return None if value is None else self.value(arguments[0], value, key, info)
        if is_dataclass(kind):
            return self.table(kind, value, key)
        if origin is tuple:
            items = value if isinstance(value, list | tuple) else [value]
            if arguments[-1] is not Ellipsis and len(items) != len(arguments):
                raise InputError(f"{key} must be a list of {len(arguments)} numbers, not {value!r}")
            return tuple(self.value(arguments[0], item, key, info) for item in items)
        if origin is Literal:
            for choice in arguments:
                if isinstance(value, str) and value.lower() == choice.lower():
                    return choice
            raise InputError(f"{key} must be one of {', '.join(map(repr, arguments))}, not {value!r}")
        if kind is Path:
            return value if isinstance(value, Path) else _path(self.value(str, value, key, info), key)
        return self._scalar(kind, value, key, info)

    @staticmethod
    def _scalar(kind: Any, value: Any, key: str, info: SettingInfo) -> Any:
        if not isinstance(value, int | float if kind is float else kind) or isinstance(value, bool) != (kind is bool):
            raise InputError(f"{key} must be {_KIND_NAMES[kind]}, not {value!r}")
        if kind in (int, float) and not (info.low <= value <= info.high and abs(value) < 1e300):
            raise InputError(f"{key} must lie between {info.low:g} and {info.high:g}, not {value}")
        return float(value) if kind is float else value


def build_settings(kind: type[T], table: Mapping[str, Any], file: Path | None = None) -> T:
    """`file` is named in any error."""
    try:
        return _Builder(kind).table(kind, table, "")
    except InputError as error:
        raise InputError(f"{file}: {error}" if file else str(error)) from error


def with_paths_from(folder: Path, kind: Any, value: Any) -> Any:
    """A valid table, with each of its paths counted from `folder`."""
    if isinstance(value, list):
        return [with_paths_from(folder, kind, item) for item in value]
    if isinstance(value, Mapping):
        kinds = {field.name: field.type for field in fields(table_kind(kind))}
        return {key: with_paths_from(folder, kinds[key], item) for key, item in value.items()}
    return folder / Path(value).expanduser() if Path in (kind, *get_args(kind)) else value


def toml_text(settings: Any, prefix: str = "") -> str:
    """The settings that differ from their defaults, with absolute paths."""
    keys = tables = ""
    for field in fields(settings):
        name, value = prefix + field.name, getattr(settings, field.name)
        if is_dataclass(value):
            inner = toml_text(value, f"{name}.")
            tables += inner and f"\n[{name}]\n{inner}"
        elif table_kind(field.type):
            tables += "".join(f"\n[[{name}]]\n{toml_text(item, f'{name}.')}" for item in value or ())
        elif value != field.default:
            keys += (
                f"{field.name} = {json.dumps(value, ensure_ascii=False, default=lambda path: str(path.absolute()))}\n"
            )
    return keys + tables

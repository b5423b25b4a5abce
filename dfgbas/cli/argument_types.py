"""Flags' values, with errors that say what was expected."""

import math
from argparse import ArgumentTypeError
from collections.abc import Callable


def numbers(least: int, most: int) -> Callable[[str], tuple[float, ...]]:
    def parse(text: str) -> tuple[float, ...]:
        try:
            values = tuple(map(float, text.replace(",", " ").split()))
        except ValueError:
            values = ()
        if not least <= len(values) <= most:
            count = "three" if least == most == 3 else f"{least} to {most}"
            raise ArgumentTypeError(f"{text!r} is not {count} numbers with commas between them")
        return values

    return parse


def whole(low: int, high: float = math.inf, what: str = "") -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit() and low <= int(text) <= high):
            raise ArgumentTypeError(f"{text!r} is not {what or f'a whole number from {low} up'}")
        return int(text)

    return parse


def between(low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if low <= float(text) <= high:
                return float(text)
        except ValueError:
            pass
        raise ArgumentTypeError(f"{text!r} is not a number from {low:g} to {high:g}")

    return parse

"""The error that every layer raises for bad input, and where it sends a warning."""

from collections.abc import Callable

Warn = Callable[[str], None]


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names the cause."""


class NoWeekError(InputError):
    """A log's epochs have only a time of week, and nothing in it gives the week."""

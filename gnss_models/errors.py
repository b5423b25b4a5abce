"""The error that every layer raises for bad input."""

from collections.abc import Callable

Warn = Callable[[str], None]


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names the cause."""

"""The errors that a user is shown, and where every layer sends a warning."""

from collections.abc import Callable, Sequence

Warn = Callable[[str], None]


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names the cause."""


class NoWeekError(InputError):
    """A log's epochs have only a time of week, and nothing in it gives the week."""


class NoSolutionError(RuntimeError):
    """No epoch of a run has a position. The message names the cause, and `warnings` are those of the run."""

    warnings: Sequence[str] = ()


class NotPassedError(Exception):
    """The run is done, but --require-pass asked for more."""

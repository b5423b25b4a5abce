"""The work that is alike for all airborne sides of one receiver and one link, such as those of compared modes."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from airborne.link.opened_blocks import OpenedBlocks
from gnss_models.orbits import OrbitTable
from receiver.observations import ObservationBlock
from receiver.tracking.smoothing import SmoothedBlock, Smoother

Result = TypeVar("Result")


def _is_same(one: object, other: object) -> bool:
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    return one == other if isinstance(one, list | int) else one is other


class _Once(Generic[Result]):
    """Calls a function. When the arguments are those of the last call, it returns that call's result instead."""

    def __init__(self, function: Callable[..., Result]) -> None:
        self._function = function
        self._arguments: tuple[Any, ...] = ()

    def __call__(self, *arguments: Any) -> Result:
        if not (self._arguments and all(map(_is_same, arguments, self._arguments))):
            self._result = self._function(*arguments)
            self._arguments = arguments
        return self._result


class SharedWork:
    """Every side that shares this must be given the same block of observations before any is given the next."""

    def __init__(self, smoother: Smoother, orbits: OrbitTable) -> None:
        self.smoother = smoother
        self.smooth = _Once(self._smooth)
        self.open_blocks = _Once(OpenedBlocks)
        self.at_transmission = _Once(orbits.at_transmission)

    def _smooth(self, observations: ObservationBlock) -> SmoothedBlock:
        return self.smoother.process(observations.select(slice(None)))

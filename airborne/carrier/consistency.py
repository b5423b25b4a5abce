"""The tests of carrier navigation: whether misses are too large, and whether a slip could pass unseen."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.statistics import chi_square_quantile
from gnss_models.troposphere.anomalies import DUCT, WALLS
from receiver.settings import MonitorSettings


def _unexplained(misses: FloatArray, anomalies: FloatArray, reach: float) -> FloatArray:
    """The size of each column, less the most that a duct and any one wall within `reach` times their bounds explain."""
    square = np.sum(misses**2, axis=-2)
    if not anomalies.size:
        return np.sqrt(square)
    sizes = np.einsum("...mc,...mc->...c", anomalies, anomalies)[..., None, :]
    along, wall_square = misses.swapaxes(-1, -2) @ anomalies[..., WALLS], sizes[..., WALLS]
    scale = np.clip(along / np.maximum(wall_square, 1e-30), -reach, reach)
    left = np.sqrt(np.maximum(square - np.max(scale * (2 * along - scale * wall_square), axis=-1), 0.0))
    return np.maximum(left - reach * np.sqrt(sizes[..., DUCT]), 0.0)


@cache
def _limit(false_alarm: float, freedom: int) -> float:
    return float(np.sqrt(chi_square_quantile(false_alarm, max(freedom, 1))))


def _limits(false_alarm: float, freedom: IntArray | int) -> FloatArray:
    freedom = np.maximum(freedom, 0)
    return np.array([_limit(false_alarm, each) for each in range(np.max(freedom) + 1)])[freedom]


@dataclass(frozen=True)
class Consistency:
    """Misses are whitened, as (..., measurement, column): the real ones, then those that each anomaly would cause."""

    monitors: MonitorSettings
    hidden_slip_m: float

    def excess(self, misses: FloatArray, freedom: IntArray) -> FloatArray:
        """One figure for each set of misses. Over 1 has failed."""
        if not self.monitors.enabled:
            return np.zeros(misses.shape[:-2])
        limits = _limits(self.monitors.residual_false_alarm, freedom)
        return _unexplained(misses[..., :1], misses[..., 1:], 1.0)[..., 0] * (freedom > 0) / limits

    def could_hide_a_slip(self, misses: FloatArray, freedom: IntArray | int, misses_per_m: FloatArray) -> BoolArray:
        """`misses_per_m` has a column for a step on each satellite's carriers.

        An anomaly counts twice: the test excuses it, and a real one may work against the slip.
        """
        shown = _unexplained(self.hidden_slip_m * misses_per_m, misses[..., 1:], 2.0)
        is_wanted = self.monitors.enabled and self.hidden_slip_m > 0
        limits = _limits(self.monitors.residual_false_alarm, freedom)[..., None]
        return (shown < limits + self.monitors.range_fault_k) & is_wanted

"""The protection level of mode `carrier` under any fault of one satellite, and how its risk is shared."""

from collections.abc import Sequence

import numpy as np

from airborne.carrier.kalman import Estimate
from airborne.carrier.settings import SUSPECTS_SHARE, CarrierSettings
from airborne.protection import major_sigma_m
from gnss_models.arrays import FloatArray
from gnss_models.solution_separation import chance_of_more_faults, measured_level_m
from gnss_models.troposphere.anomalies import worst_sizes

_EPOCHS_AT_ONCE = 256  # bounds the memory


def allowed_wrong_fix_risks(settings: CarrierSettings, filters: int) -> FloatArray:
    """A filter that lacks a satellite counts only if that one is faulty, so it may risk far more than the main one."""
    chance_of_a_fault = (filters - 1) * settings.satellite_fault_prior
    of_suspects = SUSPECTS_SHARE * settings.risk_without_wrong_fixes / max(chance_of_a_fault, 1e-5)
    return np.array([settings.wrong_fix_risk, *[of_suspects] * (filters - 1)])


def _padded(positions: Sequence[Estimate]) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Values and covariances with an axis of epochs in front, and 1 for each filter that is there."""
    filters = max(len(each.values) for each in positions)
    values = np.zeros((len(positions), filters, *positions[0].values.shape[1:]))
    covariance, is_there = np.zeros((len(positions), filters, 3, 3)), np.zeros((len(positions), filters))
    for epoch, each in enumerate(positions):
        count = len(each.values)
        values[epoch, :count], covariance[epoch, :count], is_there[epoch, :count] = each.values, each.covariance, 1
    return values, covariance, is_there


def _levels_m(axes: FloatArray, positions: Sequence[Estimate], settings: CarrierSettings) -> FloatArray:
    values, covariance, is_there = _padded(positions)
    axes = axes[:, None]
    sigma_m = major_sigma_m(axes @ covariance @ axes.swapaxes(-1, -2))
    values[..., 0] -= values[:, :1, :, 0].copy()
    sizes_m = np.linalg.norm(axes @ values, axis=-2)
    prior = is_there * settings.satellite_fault_prior
    prior[:, 0] = 1.0
    suspects = np.count_nonzero(is_there, axis=1) - 1
    unmonitored = np.array([chance_of_more_faults(n, settings.satellite_fault_prior, 1) for n in suspects.tolist()])
    risk = settings.fault_risk - unmonitored
    return measured_level_m(prior, sigma_m, np.add(*worst_sizes(sizes_m[..., 1:])), sizes_m[..., 0], risk)


def fault_levels_m(axes: FloatArray, positions: Sequence[Estimate | None], settings: CarrierSettings) -> FloatArray:
    """For each epoch, the level with the anomalies' biases in it. `axes` is (epoch, axis, 3).

    `positions` has every filter's solution. A filter that has none has a covariance of NaN.
    """
    levels_m = np.full(len(positions), np.nan)
    solved = {epoch: each for epoch, each in enumerate(positions) if each and settings.satellite_fault_prior}
    epochs = list(solved)
    for start in range(0, len(epochs), _EPOCHS_AT_ONCE):
        part = epochs[start : start + _EPOCHS_AT_ONCE]
        levels_m[part] = _levels_m(axes[part], [solved[epoch] for epoch in part], settings)
    return levels_m

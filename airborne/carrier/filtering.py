"""Takes one bank of Kalman filters through a run of epochs. This is the loop over time of mode `carrier`."""

from dataclasses import dataclass

import numpy as np

from airborne.carrier.kalman import Estimate, KalmanUpdate, MarkovStates, transposed
from gnss_models.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Filtered:
    """Arrays have the axes (epoch, filter) in front."""

    last: Estimate  # of all states after the last epoch, so with no axis of epochs
    chosen: Estimate  # of any unknowns with no prior, and then of the chosen states
    misses: FloatArray  # whitened
    freedom: IntArray
    solved: BoolArray
    main_whitening: FloatArray  # turns errors of the measurements into misses; of the first filter only


def run_filters(
    states: MarkovStates,
    intervals_s: FloatArray,
    design: FloatArray,
    measured: Estimate,
    chosen: IntArray,
    geometry: FloatArray | None = None,
) -> Filtered:
    """Update with each epoch in turn. `states` must have been carried to the first epoch, and is left as it is."""
    epochs, filters, rows, _ = design.shape
    unknowns = 0 if geometry is None else geometry.shape[-1]
    size, columns = unknowns + len(chosen), measured.values.shape[-1]
    values, covariance = np.empty((epochs, filters, size, columns)), np.empty((epochs, filters, size, size))
    misses, main_whitening = np.empty((epochs, filters, rows, columns)), np.empty((epochs, rows, rows))
    freedom, solved = np.empty((epochs, filters), dtype=np.int64), np.empty((epochs, filters), dtype=bool)

    estimate = states.estimate
    for epoch, interval_s in enumerate(intervals_s.tolist()):
        if epoch:
            states.carry(estimate, interval_s)
        now = Estimate(measured.values[epoch], measured.covariance[epoch])
        update = KalmanUpdate(estimate, design[epoch], now, None if geometry is None else geometry[epoch])
        estimate = update.posterior()
        values[epoch, :, unknowns:] = estimate.values.take(chosen, axis=1)
        covariance[epoch, :, unknowns:, unknowns:] = estimate.covariance.take(chosen, axis=1).take(chosen, axis=2)
        if unknowns:
            values[epoch, :, :unknowns] = update.unknowns.values
            covariance[epoch, :, :unknowns, :unknowns] = update.unknowns.covariance
            covariance[epoch, :, :unknowns, unknowns:] = update.unknowns_with_states.take(chosen, axis=2)
        misses[epoch], main_whitening[epoch] = update.misses, update.whitening[0]
        freedom[epoch], solved[epoch] = update.freedom, update.solved

    covariance[..., :unknowns, unknowns:] *= solved[..., None, None]
    covariance[..., unknowns:, :unknowns] = transposed(covariance[..., :unknowns, unknowns:])
    return Filtered(estimate, Estimate(values, covariance), misses, freedom, solved, main_whitening)

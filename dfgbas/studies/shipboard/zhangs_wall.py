"""Zhang's own rule for the side of the weather wall. It is no worst case, so only the study uses it."""

from collections.abc import Sequence

import numpy as np

from airborne.carrier.error_model import Differences
from gnss_models.arrays import FloatArray, IntArray
from gnss_models.troposphere.anomalies import WALLS, AnomalyBounds

GEOSTATIONARY = 5  # the first satellites of the study's BeiDou, from west to east


def _errors_m(epoch: Differences, bounds: AnomalyBounds) -> FloatArray:
    """(satellite, side)"""
    return bounds.biases_m(epoch.baseline_enu_m, epoch.elevation_rad, epoch.azimuth_rad)[:, WALLS]


def chosen_sides(sky: Sequence[Differences], bounds: AnomalyBounds) -> IntArray:
    """Each epoch's side with the largest sum of S_vert times the wall's error. S_vert is read as sin(elevation)."""
    return np.array([np.argmax(np.sin(epoch.elevation_rad) @ _errors_m(epoch, bounds)) for epoch in sky])


def epochs_behind_the_wall(sky: Sequence[Differences], sides: IntArray, bounds: AnomalyBounds) -> list[int]:
    """For each geostationary satellite of a BeiDou sky."""
    behind = [epoch.sats[_errors_m(epoch, bounds)[:, side] > 0] for epoch, side in zip(sky, sides, strict=True)]
    return np.bincount(np.concatenate(behind), minlength=GEOSTATIONARY)[:GEOSTATIONARY].tolist()

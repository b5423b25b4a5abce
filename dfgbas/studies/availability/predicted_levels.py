"""The levels that the airborne side would have at the decision point, from geometry alone."""

from dataclasses import dataclass

import numpy as np

from airborne.fix import LEAST_REDUNDANCY
from airborne.protection import (
    Misses,
    Multipliers,
    RangeErrors,
    protection_levels,
    undetected_satellites,
    vertical_projection,
)
from dfgbas.settings.trial import Trial
from dfgbas.studies.availability.outages import Subsets, subset_projections
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.categories import CATEGORIES
from gnss_models.constellations import CONSTELLATION_NUMBER, SignalPair, System
from gnss_models.error_models import (
    GAD_FLOOR_M,
    STANDARD_TIME_CONSTANT_S,
    airborne_sigma_m,
    ground_receiver_sigma_m,
    ifree_noise_factor,
    iono_sigma_m,
    sfcs_lag_distance_m,
)
from gnss_models.least_squares import geometry_matrix
from gnss_models.signals import GAMMA, PAIR_IONO_SCALE
from gnss_models.statistics import normal_quantile
from receiver.tracking.pairing import Pairing, allowed_pairs

SMOOTHINGS = ("sfcs", "dfree", "dfree_l5", "ifree")

DECISION_HEIGHT_M = 60.0  # the highest at which the limits are at their tightest


@dataclass(frozen=True)
class Assumptions:
    """`as_konno` leaves out what his study does: the a2 term, troposphere, LPL, and all levels but H0 and VPL_iono."""

    trial: Trial
    as_konno: bool
    receivers: int
    distance_m: float
    outages: tuple[float, ...]
    val_m: float
    lal_m: float
    axes: FloatArray | None = None  # the runway's, in east, north and up
    slope: float = 0.0


@dataclass(frozen=True)
class View:
    """Epochs with the same number of satellites in view. Arrays are (epoch, satellite)."""

    direction: FloatArray  # east, north and up on a last axis
    range_m: FloatArray
    system: IntArray


def assumed_pairing(trial: Trial) -> Pairing:
    """The pairs that the settings name, and otherwise L5, E5a and B3I."""
    allowed = (allowed_pairs(trial.receiver, system) for system in System)
    return tuple(SignalPair.L1_L5 if SignalPair.L1_L5 in pairs else pairs[0] for pairs in allowed)


def _variance_m2(view: View, smoothing: str, given: Assumptions) -> FloatArray:
    ground, air, receiver = given.trial.ground, given.trial.airborne, given.trial.receiver
    elevation_rad = np.arcsin(np.minimum(view.direction[..., 2], 1))
    pairs = np.array(assumed_pairing(given.trial))[view.system]
    noise = ifree_noise_factor(GAMMA[pairs], receiver.kappa) if smoothing == "ifree" else 1.0
    noise *= receiver.kappa if smoothing == "dfree_l5" else 1.0
    table = ground.sigma_table
    one_m = table.at(elevation_rad) if table else ground_receiver_sigma_m(elevation_rad, ground.gad)
    # As the filters' own variance does, a short time constant raises the models, and a long one does not lower them.
    memory_s = receiver.code_correlation_time_s
    shortness = max((STANDARD_TIME_CONSTANT_S + memory_s) / (receiver.time_constant_s + memory_s), 1)
    variance_m2 = shortness * noise**2 * (one_m**2 / given.receivers + airborne_sigma_m(elevation_rad, air.aad) ** 2)
    lag_m = (smoothing == "sfcs") * sfcs_lag_distance_m(receiver.time_constant_s, np.array(air.assumed_speed_m_s))
    variance_m2 += (
        _iono_scale(smoothing, pairs)
        * iono_sigma_m(elevation_rad, ground.sigma_vig_m_per_km / 1000, given.distance_m + lag_m)
    ) ** 2
    if given.as_konno:
        return variance_m2
    tropo_m = ground.refractivity_sigma * 1e-6 * DECISION_HEIGHT_M / np.sin(np.maximum(elevation_rad, 0.04))
    return variance_m2 + GAD_FLOOR_M[ground.gad] ** 2 + tropo_m**2


def _iono_scale(smoothing: str, pairs: IntArray) -> FloatArray:
    """The ionosphere's delay on the smoothed code, over that on L1."""
    return PAIR_IONO_SCALE[pairs, int(smoothing == "dfree_l5")] * (smoothing != "ifree")


def _kinds_kept(kind: IntArray, keep: BoolArray) -> BoolArray:
    """(epoch, subset, kind): whether the subset has a satellite of that kind."""
    return np.stack([(kind == each) @ keep.T for each in range(len(System))], axis=-1)


def predict(view: View, smoothing: str, subsets: Subsets, given: Assumptions) -> tuple[FloatArray, BoolArray]:
    """VPL, NaN with no solution, and whether guidance would be available. Both are (epoch, subset)."""
    trial, keep, variance_m2 = given.trial, subsets.keep, _variance_m2(view, smoothing, given)
    present = np.unique(view.system)
    geometry = geometry_matrix(
        view.direction if given.axes is None else view.direction @ given.axes.T,
        np.zeros(keep.shape[1], np.int64),
        len(present),
    )
    geometry[..., 3:] = view.system[..., None] == present
    s, redundancy = subset_projections(geometry, 1 / variance_m2, subsets)
    spare = np.count_nonzero(keep, axis=1) - 3 - np.count_nonzero(_kinds_kept(view.system, keep), axis=-1)
    constellations = _kinds_kept(CONSTELLATION_NUMBER[view.system], keep)

    iono_scale = _iono_scale(smoothing, np.array(assumed_pairing(trial))[view.system])
    front_m = trial.airborne.max_gradient_m_per_km / 1000 * iono_scale * given.distance_m
    is_monitored = trial.monitors.enabled and not given.as_konno
    miss_m2 = (
        keep * variance_m2[:, None] / np.where(spare[..., None] > 0, np.maximum(redundancy, LEAST_REDUNDANCY), np.nan)
        if is_monitored
        else None
    )
    errors = RangeErrors(
        variance_m2=variance_m2[:, None],
        ground_variance_m2=np.zeros(1),
        b_m=None,
        ephemeris_m=None
        if given.as_konno
        else trial.ground.ephemeris_error_m / view.range_m[:, None] * given.distance_m,
        front_m=front_m[:, None] if smoothing.startswith("dfree") else None,
        misses=None if miss_m2 is None else Misses(np.zeros(1), miss_m2),
    )
    undetected = trial.airborne.undetected_satellites
    multipliers = Multipliers(
        category=CATEGORIES[trial.category],
        k_md_e=trial.ground.k_md_e,
        k_iono=normal_quantile(trial.airborne.iono_risk),
        undetected_satellites=undetected_satellites(constellations) if undetected is None else undetected,
        range_fault_k=trial.monitors.range_fault_k,
    )
    shared = (errors, np.array(given.receivers), multipliers)
    vpl_m = protection_levels(vertical_projection(s, given.slope), *shared).largest_m
    available = (vpl_m <= given.val_m) & (spare >= trial.airborne.min_spare_satellites)
    if not given.as_konno:
        available &= (
            protection_levels(s[:, :, :2] if given.axes is None else s[:, :, 1:2], *shared).largest_m <= given.lal_m
        )
    return vpl_m, available

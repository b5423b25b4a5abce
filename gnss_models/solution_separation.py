"""Protection against faults by solution separation (Blanch et al. 2012).

Each hypothesis names some satellites as faulty, and has a solution of its own that leaves them out. If the hypothesis
is true, that solution is sound. The error is then at most the separation between the two, plus that solution's error.

Arrays have the hypotheses on their last axis. The first hypothesis is always that nothing is faulty.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, count

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.distributions import normal_quantiles, normal_tail

_HALVINGS = 14  # of the search for a level, which then lies within 0.01% of its first bracket
_MOST_HYPOTHESES = 2000


@dataclass(frozen=True)
class FaultPriors:
    satellite: float
    constellations: tuple[float, ...]  # by constellation number
    most_unmonitored: float = 4e-8  # for faults of satellites, and again for those that involve a constellation
    counts_mixed_faults: bool = True  # a constellation and another's satellite at once, which the paper leaves out


@dataclass(frozen=True)
class Hypotheses:
    left_out: BoolArray  # (hypothesis, satellite)
    prior: FloatArray
    unmonitored: float  # the chance of a fault that no hypothesis covers


def chance_of_more_faults(satellites: int, prior: float, faults: int) -> float:
    """A bound on the chance that more than so many of these satellites are faulty at once."""
    return math.comb(satellites, faults + 1) * prior ** (faults + 1)


def _satellite_faults(satellites: int, priors: FaultPriors) -> tuple[list[tuple[list[int], float]], float]:
    """Singles, then pairs and so on, until little enough is left. Also gives what is left."""
    faults: list[tuple[list[int], float]] = []
    for size in count(1):
        unmonitored = chance_of_more_faults(satellites, priors.satellite, size - 1)
        if unmonitored <= priors.most_unmonitored or math.comb(satellites, size) > _MOST_HYPOTHESES:
            break
        faults += [(list(each), priors.satellite**size) for each in combinations(range(satellites), size)]
    return faults, unmonitored


def _constellation_faults(system: IntArray, priors: FaultPriors) -> tuple[list[tuple[list[int], float]], float]:
    """The likeliest faults that involve a whole constellation, until little enough is left. Also gives what is left."""
    wholes = [(np.flatnonzero(system == n).tolist(), priors.constellations[n]) for n in np.unique(system).tolist()]
    faults = wholes + [(first + second, p * q) for (first, p), (second, q) in combinations(wholes, 2)]
    if priors.counts_mixed_faults:
        for members, prior in wholes:
            others = sorted(set(range(len(system))) - set(members))
            faults += [([*members, other], prior * priors.satellite) for other in others]
    faults.sort(key=lambda each: -each[1])
    unmonitored = 0.0
    while faults and unmonitored + faults[-1][1] <= priors.most_unmonitored:
        unmonitored += faults.pop()[1]
    return faults, unmonitored


@lru_cache(maxsize=256)
def fault_hypotheses(system: tuple[int, ...], priors: FaultPriors) -> Hypotheses:
    """The hypotheses to monitor, for satellites of these constellations."""
    of_satellites, first_rest = _satellite_faults(len(system), priors)
    of_constellations, second_rest = _constellation_faults(np.array(system), priors)
    faults = [([], 1.0), *of_satellites, *of_constellations]
    left_out = np.zeros((len(faults), len(system)), dtype=bool)
    for row, (members, _) in zip(left_out, faults, strict=True):
        row[members] = True
    return Hypotheses(left_out, np.array([prior for _, prior in faults]), first_rest + second_rest)


def threshold_multiple(false_alarm: float, hypotheses: int) -> float:
    """K_fa: the sigmas of its separation at which a hypothesis alarms. `hypotheses` counts the fault-free one too."""
    return float(normal_quantiles(np.array(false_alarm / (2 * max(hypotheses - 1, 1)))))


def suspect(left_out: BoolArray, explains: BoolArray, misfit: FloatArray) -> int:
    """The hypothesis whose satellites to exclude after an alarm.

    Of those that explain the alarm, it is the smallest that fits best. If none does, it is the best single satellite.
    """
    size = np.count_nonzero(left_out, axis=1)
    return int(np.lexsort((misfit, size, ~explains, size == 0))[0])


def _solve_level_m(weight: FloatArray, offset_m: FloatArray, sigma_m: FloatArray, risk: FloatArray) -> FloatArray:
    """The least L for which the sum of weight x Q((L - offset) / sigma) is within the risk. Infinite if none is."""
    # A hypothesis with no solution of its own is taken to be always beyond the level.
    is_solved = np.isfinite(sigma_m + offset_m)
    risk = (risk - np.sum(np.where(is_solved, 0.0, weight), axis=-1))[..., None]
    counts = is_solved & (weight > 0)
    weight, offset_m, sigma_m = (
        np.where(counts, weight, 0.0),
        np.where(counts, offset_m, 0.0),
        np.where(counts, sigma_m, 1.0),
    )

    def level_if_each_has_m(share: FloatArray) -> FloatArray:
        tail = np.clip(share / np.where(counts, weight, 1.0), 1e-300, 1.0)
        return np.max(np.where(counts, offset_m + sigma_m * normal_quantiles(tail), 0.0), axis=-1, keepdims=True)

    low_m = level_if_each_has_m(risk)
    high_m = level_if_each_has_m(risk / np.maximum(counts.sum(axis=-1, keepdims=True), 1))
    for _ in range(_HALVINGS):
        middle_m = (low_m + high_m) / 2
        is_enough = np.sum(weight * normal_tail((middle_m - offset_m) / sigma_m), axis=-1, keepdims=True) <= risk
        low_m, high_m = np.where(is_enough, low_m, middle_m), np.where(is_enough, middle_m, high_m)
    return np.where(risk > 0, high_m, np.inf)[..., 0]


def predicted_level_m(
    prior: FloatArray, sigma_m: FloatArray, bias_m: FloatArray, threshold_m: FloatArray, risk: float
) -> FloatArray:
    """The paper's level, which holds whenever no separation is beyond its threshold. It needs no measurement."""
    weight = prior + (np.arange(prior.shape[-1]) == 0)  # with no fault, both tails count
    return _solve_level_m(weight, threshold_m + bias_m, sigma_m, np.asarray(risk))


def measured_level_m(
    prior: FloatArray, sigma_m: FloatArray, bias_m: FloatArray, separation_m: FloatArray, risk: FloatArray | float
) -> FloatArray:
    """The level with the separations that were measured in place of their thresholds. It holds whatever they are.

    The risk is shared out with no regard to them, since a share that followed the errors would not bound them.
    """
    return _solve_level_m(2 * prior, bias_m, sigma_m, np.asarray(risk)) + np.max(
        np.where(np.isfinite(sigma_m) & (prior > 0), separation_m, 0.0), axis=-1
    )

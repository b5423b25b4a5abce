"""Distributions from scipy, for modes carrier and raim and for the studies. The code modes must not import this."""

from functools import cache

from scipy import special

from gnss_models.arrays import FloatArray


def normal_tail(multiple: FloatArray) -> FloatArray:
    """The chance that a normal variable exceeds this many sigmas."""
    return special.ndtr(-multiple)


def normal_quantiles(tail_probability: FloatArray) -> FloatArray:
    """The multiples of sigma that one tail exceeds with these probabilities."""
    return -special.ndtri(tail_probability)


def chance_beyond(limit: float, mean: FloatArray | float, sigma: FloatArray | float) -> FloatArray:
    """The chance that a normal variable lies beyond the limit, on either side of zero."""
    return special.ndtr((mean - limit) / sigma) + special.ndtr((-mean - limit) / sigma)


def noncentral_chi_square_below(value: float, freedom: int, root_noncentrality: FloatArray) -> FloatArray:
    """The chance that a non-central chi-square variable is below the value."""
    return special.chndtr(value, freedom, root_noncentrality**2)


@cache
def noncentral_chi_square_quantile(tail_probability: float, freedom: int, root_noncentrality: float) -> float:
    """The value that a non-central chi-square variable exceeds with this probability."""
    return float(special.chndtrix(1 - tail_probability, freedom, root_noncentrality**2))

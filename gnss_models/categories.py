"""What each landing category asks for (Konno 2007, table 2-1), and the multipliers of the protection levels."""

from dataclasses import dataclass
from typing import Literal

from gnss_models.statistics import normal_quantile

CategoryName = Literal["cat1", "cat3"]

CONTINUITY_PERIOD_S = 15.0
LEAST_AVAILABILITY = 0.99


@dataclass(frozen=True)
class Category:
    """The K tuples are indexed by the number of reference receivers less one. One receiver has no H1."""

    title: str
    vertical_95_m: float
    lateral_95_m: float
    integrity_risk: float
    integrity_period_s: float
    continuity_risk: float  # in any CONTINUITY_PERIOD_S
    val_m: float
    lal_m: float
    k_ffmd: tuple[float, ...]
    k_md: tuple[float, ...]


def _cat3_k_ffmd(receivers: int) -> float:
    """A quarter of 1e-9, halved for the vertical, shared by M + 1 hypotheses, on two tails (Konno 2007, 2.3.1)."""
    return normal_quantile(1e-9 / 4 / 2 / (receivers + 1) / 2)


CATEGORIES: dict[CategoryName, Category] = {
    "cat1": Category(
        "CAT I",
        4.0,
        16.0,
        2e-7,
        150.0,
        8e-6,
        10.0,
        40.0,
        (6.86, 5.762, 5.81, 5.847),
        (float("nan"), 2.935, 2.898, 2.878),
    ),
    "cat3": Category(
        "CAT III",
        2.9,
        5.0,
        1e-9,
        15.0,
        2e-6,
        10.0,
        17.0,
        tuple(_cat3_k_ffmd(m) for m in (1, 2, 3, 4)),
        (float("nan"), 3.746, 3.716, 3.7),
    ),
}

"""What each landing category asks for: alert limits and the multipliers of the protection levels."""

from dataclasses import dataclass
from typing import Literal

from gnss_models.statistics import normal_quantile

CategoryName = Literal["cat1", "cat3"]


@dataclass(frozen=True)
class Category:
    """The K tuples are indexed by the number of reference receivers less one. One receiver has no H1."""

    val_m: float
    lal_m: float
    k_ffmd: tuple[float, ...]
    k_md: tuple[float, ...]


def _cat3_k_ffmd(receivers: int) -> float:
    """A quarter of 1e-9, halved for the vertical, shared by M + 1 hypotheses, on two tails (Konno 2007, 2.3.1)."""
    return normal_quantile(1e-9 / 4 / 2 / (receivers + 1) / 2)


CATEGORIES: dict[CategoryName, Category] = {
    "cat1": Category(10.0, 40.0, (6.86, 5.762, 5.81, 5.847), (float("nan"), 2.935, 2.898, 2.878)),
    "cat3": Category(10.0, 17.0, tuple(_cat3_k_ffmd(m) for m in (1, 2, 3, 4)), (float("nan"), 3.746, 3.716, 3.7)),
}

"""Hybrid switching between DFree and IFree (Konno 2007, section 7.2). All satellites switch together."""

from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray

T = TypeVar("T")


def strategy_ii(
    dfree_vpl_m: FloatArray, ifree_vpl_m: FloatArray, dfree_ok: BoolArray, ifree_ok: BoolArray
) -> BoolArray:
    """Where to use IFree: by the lower VPL, unless only one of the two is free of alerts."""
    return np.where(dfree_ok == ifree_ok, ifree_vpl_m < dfree_vpl_m, ifree_ok) | _only_ifree(dfree_vpl_m, ifree_vpl_m)


def strategy_iii(dfree_vpl_m: FloatArray, ifree_vpl_m: FloatArray, any_flagged: BoolArray) -> BoolArray:
    """Where to use IFree: whenever a rate monitor flags a satellite."""
    return (any_flagged & ~np.isnan(ifree_vpl_m)) | _only_ifree(dfree_vpl_m, ifree_vpl_m)


def _only_ifree(dfree_vpl_m: FloatArray, ifree_vpl_m: FloatArray) -> BoolArray:
    return np.isnan(dfree_vpl_m) & ~np.isnan(ifree_vpl_m)


def by_epoch(take_second: BoolArray, first: T, second: T) -> T:
    """Merge two results, which are arrays with epochs first or dataclasses of them."""
    if take_second.all() or not take_second.any():
        return second if take_second[0] else first
    a: Any = first
    b: Any = second
    if is_dataclass(first):
        return type(a)(*(by_epoch(take_second, getattr(a, f.name), getattr(b, f.name)) for f in fields(a)))
    merged: Any = np.where(take_second.reshape(-1, *[1] * (a.ndim - 1)), b, a)
    return merged

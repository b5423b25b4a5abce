"""Adds what only the whole station knows to each receiver's channels: B-values, and the executive's verdicts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gnss_models.arrays import FloatArray, ordered_sum
from gnss_models.signals import System, system_of
from ground_station.alignment import Aligned
from ground_station.combining import Combined
from ground_station.reference import ReceiverCorrections
from ground_station.schedule import FRAME_NS
from receiver.exclusions import FIRST_FAULT, Exclusion, ExclusionArray
from receiver.monitors.channels import B_SMOOTHINGS, Channels


def _b_value_factors(combined: Combined, aligned: Aligned) -> FloatArray:
    """A B-value's sigma over one receiver's. Clock removal takes each satellite's own share of the clock away."""
    variance_m2 = combined.variance_m2[B_SMOOTHINGS]
    weight = np.divide(
        1, variance_m2, out=np.zeros_like(variance_m2), where=combined.common[B_SMOOTHINGS] & (variance_m2 > 0)
    )
    share = np.zeros_like(weight)
    for system in System:
        own = weight * (system_of(aligned.sats) == system)
        share += own / np.maximum(ordered_sum(own), 1e-300)[..., None]
    count = np.count_nonzero(combined.used[:, B_SMOOTHINGS], axis=0)
    return np.sqrt((1 - share) / np.where((count > 1) & (share < 1), count * (count - 1), np.nan))


def station_channels(
    parts: Sequence[ReceiverCorrections | None], aligned: Aligned, combined: Combined, verdicts: ExclusionArray
) -> list[Channels]:
    """For the frames that are broadcast. `verdicts` are (receiver, epoch, satellite)."""
    factors, frames, result = _b_value_factors(combined, aligned).transpose(1, 2, 0), aligned.time_ns // FRAME_NS, []
    for number, part in enumerate(parts):
        if part is not None:
            rows = np.minimum(np.searchsorted(frames, part.time_ns // FRAME_NS), len(frames) - 1)
            cells = np.ix_(rows, np.searchsorted(aligned.sats, part.sats))
            own, b_m = part.channels.exclusion, combined.b_m[number, B_SMOOTHINGS].transpose(1, 2, 0)[cells]
            is_judged = (own == Exclusion.NONE) | (own >= FIRST_FAULT)
            channels = replace(
                part.channels,
                exclusion=np.where(is_judged, np.maximum(own, verdicts[number][cells]), own),
                b_m=b_m,
                b_factor=part.channels.b_factor * factors[cells],
            )
            result.append(channels.at(frames[rows] == part.time_ns // FRAME_NS))
    return result

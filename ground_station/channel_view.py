"""Adds what only the whole station knows to each receiver's channels: B-values, and the executive's verdicts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gnss_models.arrays import FloatArray, ordered_sum
from gnss_models.constellations import system_of
from ground_station.alignment import Aligned
from ground_station.combining import Combined
from ground_station.monitors.site import SiteVerdicts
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
    for system in np.unique(system_of(aligned.sats)):
        own = weight * (system_of(aligned.sats) == system)
        share += own / np.maximum(ordered_sum(own), 1e-300)[..., None]
    count = np.count_nonzero(combined.used[:, B_SMOOTHINGS], axis=0)
    return np.sqrt((1 - share) / np.where((count > 1) & (share < 1), count * (count - 1), np.nan))


def station_channels(
    parts: Sequence[ReceiverCorrections | None],
    aligned: Aligned,
    combined: Combined,
    verdicts: ExclusionArray,
    site: SiteVerdicts,
) -> list[Channels]:
    """Each receiver's channels at the frames that are broadcast. `verdicts` are (receiver, epoch, satellite)."""
    factors = _b_value_factors(combined, aligned).transpose(1, 2, 0)
    frames = aligned.time_ns // FRAME_NS
    verdicts = np.maximum(verdicts, site.has_gradient * np.uint8(Exclusion.IONO_GRADIENT))
    result = []
    for number, part in enumerate(parts):
        if part is None:
            continue
        rows = np.minimum(np.searchsorted(frames, part.time_ns // FRAME_NS), len(frames) - 1)
        cells = np.ix_(rows, np.searchsorted(aligned.sats, part.sats))
        exclusion = part.channels.exclusion
        is_judged = (exclusion == Exclusion.NONE) | (exclusion >= FIRST_FAULT)
        exclusion = np.where(is_judged, np.maximum(exclusion, verdicts[number][cells]), exclusion)
        # What is wrong with the whole receiver may be the cause of every other reason, so it comes first.
        is_out = site.is_out[number, rows, None] & (exclusion != Exclusion.NOT_TRACKED)
        channels = replace(
            part.channels,
            exclusion=np.where(is_out, site.reason[number, rows, None], exclusion),
            b_m=combined.b_m[number, B_SMOOTHINGS].transpose(1, 2, 0)[cells],
            b_factor=part.channels.b_factor * factors[cells],
        )
        result.append(channels.at(frames[rows] == part.time_ns // FRAME_NS))
    return result

"""The sigma table that follows from a site's errors."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dfgbas.judging.run import Run
from dfgbas.report.site import AIRBORNE, BAND_EDGES_DEG, ElevationBand, Samples, Site, bands, model_sigma_m
from gnss_models.statistics import chi_square_quantile
from ground_station.settings import SIGMA_RANGE_M

LEAST_INDEPENDENT = 20  # with fewer, the margin for sampling would pass a third

_CONFIDENCE = 0.95
_MOST_EXCLUDED = 0.01  # of a receiver's channels


@dataclass(frozen=True)
class TableRow:
    independent: int  # B-values, of the receiver with the fewest
    overbound_m: float | None
    model_m: float
    sigma_m: float


def sampling_margin(independent: int) -> float:
    """What a sigma from so many samples is raised by, to stand with 95% confidence."""
    freedom = min(independent, 1000)
    return (freedom / chi_square_quantile(_CONFIDENCE, freedom)) ** 0.5


def _by_band(sets: list[Samples]) -> dict[tuple[str, int], ElevationBand]:
    return {(samples.receiver, band.number): band for samples in sets for band in bands(samples)}


def sigma_table(run: Run, site: Site) -> list[TableRow]:
    """Any estimate can raise the model. To lower it takes B-values, as only they see a bias that lasts."""
    b_values = [_by_band(site.ground_b), *[_by_band(site.ifree_b)] * bool(site.ifree_cmc or site.ifree_b)]
    found = [
        band for each in (*b_values, _by_band(site.ground_cmc), _by_band(site.ifree_cmc)) for band in each.values()
    ]
    receivers, rows = [name for name in run.summary["figures"]["receivers"] if name != AIRBORNE], []
    for number, (low_deg, high_deg) in enumerate(pairwise(BAND_EDGES_DEG)):
        within_deg = np.linspace(min(max(low_deg, run.trial.receiver.mask_deg), high_deg), high_deg - 1e-6, 20)
        model_m, here = float(model_sigma_m(run, "", within_deg).max()), [b for b in found if b.number == number]
        wanted = [each.get((name, number)) for each in b_values for name in receivers]
        independent = min((band.independent if band else 0 for band in wanted), default=0)
        raised_m = [band.overbound_m * sampling_margin(max(band.independent, LEAST_INDEPENDENT)) for band in here]
        sigma_m = max([*raised_m, SIGMA_RANGE_M[0] if independent >= LEAST_INDEPENDENT else model_m])
        overbound_m = max((band.overbound_m for band in here), default=None)
        rows.append(TableRow(independent, overbound_m, model_m, float(np.ceil(sigma_m * 100 - 1e-9)) / 100))
    return rows


def objections(site: Site, rows: list[TableRow]) -> list[str]:
    """Why no table can be offered."""
    found = [
        f"the monitors excluded {share:.0%} of the channels of {name}, which hides its worst errors"
        for name, share in site.excluded_share.items()
        if share > _MOST_EXCLUDED
    ]
    is_too_large = any(row.sigma_m > SIGMA_RANGE_M[1] for row in rows)
    return found + [f"a sigma is over the {SIGMA_RANGE_M[1]:g} m that the broadcast can carry"] * is_too_large


def sigma_table_toml(rows: list[TableRow]) -> str:
    sigmas_m = ", ".join(f"{row.sigma_m:.2f}" for row in rows)
    return f"[ground.sigma_table]\nelevation_deg = {list(BAND_EDGES_DEG[:-1])}\nsigma_m = [{sigmas_m}]\n"

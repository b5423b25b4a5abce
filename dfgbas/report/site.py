"""A site's code errors by elevation, their Gaussian overbound, and the sigma table that follows from them."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from dfgbas.report.run import Run
from dfgbas.report.tables import Table, label_text, read_table, times_ns
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.error_models import airborne_sigma_m, ground_receiver_sigma_m
from gnss_models.gps_time import SECOND_NS
from gnss_models.statistics import chi_square_quantile

AIRBORNE = "airborne"
BAND_EDGES_DEG = (0, 10, 15, 20, 30, 40, 50, 60, 75, 90)
LEAST_INDEPENDENT = 20  # with fewer, the margin for sampling would pass a third

_NUMBERS = ("elevation_deg", "cmc_m", "cmc_age_s", "cmc_factor", "b_m", "b_age_s", "b_factor")
_CORE_SHARE = 0.5  # of samples; no protection level rests on errors so small
_CONFIDENCE = 0.95
# In time constants: a filter has converged, two of its outputs are independent, an arc can be levelled.
_CONVERGED, _INDEPENDENT, _SHORTEST_ARC = 2, 2, 3
_WIND_UP_M_PER_TURN = 0.04  # a little over any divergence-free carrier's
_LEAST_SIGMA_M, _MOST_SIGMA_M = 0.02, 5.0


@dataclass(frozen=True)
class Samples:
    """Estimates of the error of one receiver's converged, smoothed L1 code."""

    receiver: str
    elevation_deg: FloatArray
    error_m: FloatArray
    stretch: IntArray  # samples with the same number are not independent


@dataclass(frozen=True)
class Band:
    number: int
    elevation_deg: float
    independent: int
    rms_m: float
    overbound_m: float


def overbound_sigma(errors: FloatArray) -> float:
    """The least sigma of a zero-mean Gaussian whose tails hold at least the samples' share, outside their core."""
    sizes = np.sort(np.abs(errors))[::-1][: max(int(len(errors) * _CORE_SHARE), 1)]
    tails = np.minimum(np.arange(1, len(sizes) + 1) / len(errors), _CORE_SHARE) / 2
    return float(np.max(sizes / -np.array([*map(NormalDist().inv_cdf, tails.tolist())])))


def sampling_margin(independent: int) -> float:
    """What a sigma from so many samples is raised by, to stand with 95% confidence."""
    freedom = min(independent, 1000)
    return (freedom / chi_square_quantile(_CONFIDENCE, freedom)) ** 0.5


def levelled_cmc_m(arc: IntArray, age_s: FloatArray, cmc_m: FloatArray, tau_s: float) -> FloatArray:
    """Less each arc's constant, and scaled up by what that takes from the error. NaN where it cannot be known.

    Samples are in order of arc and age. The constant is the raw code's mean over the arc, which a first-order filter
    gives as its mean output after one time constant, plus that constant's worth of its last output.
    """
    last = np.flatnonzero(np.diff(arc, append=-1))
    mature = age_s >= tau_s
    length_s = np.maximum(age_s[last], tau_s)
    mean_m = np.bincount(arc, mature * cmc_m) / np.maximum(np.bincount(arc, mature), 1)
    level_m = (mean_m * (length_s - tau_s) + cmc_m[last] * tau_s) / length_s
    kept_share = np.where(length_s >= _SHORTEST_ARC * tau_s, 1 - 2 * tau_s / length_s, np.nan)
    return np.where(age_s >= _CONVERGED * tau_s, (cmc_m - level_m[arc]) / np.sqrt(kept_share[arc]), np.nan)


def _samples(receiver: str, rows: Table, error_m: FloatArray, usable: BoolArray, tau_s: float) -> Samples:
    keep = usable & np.isfinite(error_m) & ~np.isnan(rows["elevation_deg"])
    satellite = np.unique(rows["satellite"][keep], return_inverse=True)[1]
    time_ns = times_ns(rows)[keep]
    slot = (time_ns - time_ns.min(initial=2**62)) // round(_INDEPENDENT * tau_s * SECOND_NS)
    return Samples(receiver, rows["elevation_deg"][keep], error_m[keep], slot * 1000 + satellite)


def _turns(run: Run, time_ns: IntArray) -> FloatArray:
    known = ~np.isnan(run.detail["track_deg"])
    turns = np.unwrap(run.detail["track_deg"][known] / 360, period=1)
    return np.interp(time_ns, run.time_ns[known], turns) if known.any() else np.zeros(len(time_ns))


def _wind_up_m(error_m: FloatArray, turns: FloatArray, system: Table) -> FloatArray:
    """Circuits wind the carrier up without end. One bounded factor is fitted for each constellation's bands."""
    fitted_m = np.zeros(len(error_m))
    for each in np.unique(system):
        own = (system == each) & ~np.isnan(error_m)
        m_per_turn = np.sum(error_m[own] * turns[own]) / max(np.sum(turns[own] ** 2), 1e-9)
        fitted_m[own] = np.clip(m_per_turn, -_WIND_UP_M_PER_TURN, _WIND_UP_M_PER_TURN) * turns[own]
    return fitted_m


def _code_minus_carrier(receiver: str, rows: Table, run: Run) -> Samples:
    tau_s = run.trial.receiver.time_constant_s
    rows = rows[~np.isnan(rows["cmc_m"] + rows["cmc_age_s"] + rows["cmc_factor"])]
    rows = rows[np.argsort(rows["satellite"], kind="stable")]
    start_s = times_ns(rows) / SECOND_NS - rows["cmc_age_s"]
    begins = (np.abs(np.diff(start_s, prepend=0)) > 0.2) | (rows["satellite"] != np.roll(rows["satellite"], 1))
    level = partial(levelled_cmc_m, np.cumsum(begins) - 1, rows["cmc_age_s"], tau_s=tau_s)
    error_m = level(rows["cmc_m"])
    if receiver == AIRBORNE:
        error_m -= _wind_up_m(error_m, level(_turns(run, times_ns(rows))), rows["satellite"].astype("S1"))
    error_m /= rows["cmc_factor"]
    # Channels that a monitor excluded stay in: to leave them out would hide a site that is worse than its model.
    return _samples(receiver, rows, error_m, rows["elevation_deg"] >= run.trial.receiver.mask_deg, tau_s)


def _b_values(receiver: str, rows: Table, run: Run) -> Samples:
    tau_s = run.trial.receiver.time_constant_s
    error_m = rows["b_m"] / np.where(rows["b_factor"] > 0, rows["b_factor"], np.nan)
    return _samples(receiver, rows, error_m, rows["b_age_s"] >= _CONVERGED * tau_s, tau_s)


@dataclass(frozen=True)
class Site:
    """A receiver with no usable sample is left out."""

    ground_cmc: list[Samples]
    ground_b: list[Samples]
    airborne_cmc: list[Samples]


def read_site(run: Run) -> Site:
    table, site = read_table(run.folder / "channels.csv", _NUMBERS, ("receiver", "satellite")), Site([], [], [])
    for label in np.unique(table["receiver"]).tolist():
        rows, name = table[table["receiver"] == label], label_text(label)
        cmc, b = _code_minus_carrier(name, rows, run), _b_values(name, rows, run)
        (site.airborne_cmc if name == AIRBORNE else site.ground_cmc).extend([cmc] * bool(len(cmc.error_m)))
        site.ground_b.extend([b] * bool(len(b.error_m)))
    return site


def bands(samples: Samples) -> list[Band]:
    place, result = np.searchsorted(BAND_EDGES_DEG[1:-1], samples.elevation_deg, side="right"), []
    for number in np.unique(place).tolist():
        inside = place == number
        error_m, independent = samples.error_m[inside], len(np.unique(samples.stretch[inside]))
        rms_m = float(np.sqrt(np.mean(error_m**2)))
        middle_deg = float(samples.elevation_deg[inside].mean())
        result.append(Band(number, middle_deg, independent, rms_m, max(overbound_sigma(error_m), rms_m)))
    return result


def model_sigma_m(run: Run, receiver: str, elevation_deg: FloatArray) -> FloatArray:
    """What the run assumed."""
    elevation_rad, ground = np.radians(elevation_deg), run.trial.ground
    if receiver == AIRBORNE:
        return airborne_sigma_m(elevation_rad, run.trial.airborne.aad)
    return (
        ground.sigma_table.at(elevation_rad)
        if ground.sigma_table
        else ground_receiver_sigma_m(elevation_rad, ground.gad)
    )


@dataclass(frozen=True)
class TableRow:
    independent: int  # of the receiver with the fewest, by its better method
    overbound_m: float | None
    model_m: float
    sigma_m: float

    @property
    def is_measured(self) -> bool:
        return self.independent >= LEAST_INDEPENDENT


def sigma_table(run: Run, site: Site) -> list[TableRow]:
    """For each band, the worst receiver by the worse method. Too few samples can raise the model, but not lower it."""
    found = [(samples.receiver, band) for samples in site.ground_cmc + site.ground_b for band in bands(samples)]
    receivers, rows = [name for name in run.summary["figures"]["receivers"] if name != AIRBORNE], []
    for number, (low_deg, high_deg) in enumerate(pairwise(BAND_EDGES_DEG)):
        here = [(name, band) for name, band in found if band.number == number]
        within_deg = np.linspace(min(max(low_deg, run.trial.receiver.mask_deg), high_deg), high_deg - 1e-6, 20)
        model_m = float(model_sigma_m(run, "", within_deg).max())
        counts = [max((band.independent for name, band in here if name == each), default=0) for each in receivers]
        independent = min(counts, default=0)
        raised_m = [b.overbound_m * sampling_margin(max(b.independent, LEAST_INDEPENDENT)) for _, b in here]
        sigma_m = max([*raised_m, _LEAST_SIGMA_M if independent >= LEAST_INDEPENDENT else model_m])
        overbound_m = max((band.overbound_m for _, band in here), default=None)
        rows.append(
            TableRow(independent, overbound_m, model_m, min(np.ceil(sigma_m * 100 - 1e-9) / 100, _MOST_SIGMA_M))
        )
    return rows


def sigma_table_toml(rows: list[TableRow]) -> str:
    sigmas_m = ", ".join(f"{row.sigma_m:.2f}" for row in rows)
    return f"[ground.sigma_table]\nelevation_deg = {list(BAND_EDGES_DEG[:-1])}\nsigma_m = [{sigmas_m}]\n"

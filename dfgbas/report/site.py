"""A site's code errors by elevation, and their Gaussian overbound."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.lib.recfunctions import repack_fields

from dfgbas.judging.run import Run
from dfgbas.judging.tables import Table, label_text, systems_of_names, table_chunks, times_ns
from dfgbas.run_folder.channel_table import PREFIXES
from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.error_models import airborne_sigma_m, ground_receiver_sigma_m
from gnss_models.gps_time import SECOND_NS
from gnss_models.statistics import overbound_sigma
from receiver.exclusions import FIRST_FAULT, Exclusion

AIRBORNE = "airborne"
BAND_EDGES_DEG = (0, 10, 15, 20, 30, 40, 50, 60, 75, 90)

_CMC, _B = ("cmc_m", "cmc_age_s", "cmc_factor"), ("b_m", "b_age_s", "b_factor")
_FAULTS = [reason.label.encode() for reason in Exclusion if reason >= FIRST_FAULT]
# In time constants: a filter has converged, two of its outputs are independent, an arc can be levelled.
_CONVERGED, _INDEPENDENT, _SHORTEST_ARC = 2, 2, 3
_WIND_UP_M_PER_TURN = 0.04  # a little over any divergence-free carrier's


@dataclass(frozen=True)
class Samples:
    """Estimates of the error of one receiver's converged, smoothed L1 code."""

    receiver: str
    elevation_deg: FloatArray
    error_m: FloatArray
    stretch: IntArray  # samples with the same number are not independent


@dataclass(frozen=True)
class ElevationBand:
    number: int
    elevation_deg: float
    independent: int
    rms_m: float
    overbound_m: float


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


def _wind_up_m(error_m: FloatArray, turns: FloatArray, system: IntArray) -> FloatArray:
    """Circuits wind the carrier up without end. One bounded factor is fitted for each constellation's bands."""
    fitted_m = np.zeros(len(error_m))
    for each in np.unique(system):
        own = (system == each) & ~np.isnan(error_m)
        m_per_turn = np.sum(error_m[own] * turns[own]) / max(np.sum(turns[own] ** 2), 1e-9)
        fitted_m[own] = np.clip(m_per_turn, -_WIND_UP_M_PER_TURN, _WIND_UP_M_PER_TURN) * turns[own]
    return fitted_m


def _code_minus_carrier(receiver: str, rows: Table, run: Run, prefix: str) -> Samples:
    tau_s, names = run.trial.receiver.time_constant_s, [prefix + name for name in _CMC]
    known = np.flatnonzero(~np.isnan(sum(rows[name] for name in names)))
    rows = repack_fields(rows[["gps_week", "tow_s", "satellite", "elevation_deg", *names]])
    rows = rows[known[np.argsort(rows["satellite"][known], kind="stable")]]
    cmc_m, age_s, factor = (rows[name] for name in names)
    start_s = times_ns(rows) / SECOND_NS - age_s
    begins = (np.abs(np.diff(start_s, prepend=0)) > 0.2) | (rows["satellite"] != np.roll(rows["satellite"], 1))
    level = partial(levelled_cmc_m, np.cumsum(begins) - 1, age_s, tau_s=tau_s)
    error_m = level(cmc_m)
    if receiver == AIRBORNE:
        error_m -= _wind_up_m(error_m, level(_turns(run, times_ns(rows))), systems_of_names(rows["satellite"]))
    # Channels that a monitor excluded stay in: to leave them out would hide a site that is worse than its model.
    return _samples(receiver, rows, error_m / factor, rows["elevation_deg"] >= run.trial.receiver.mask_deg, tau_s)


def _b_values(receiver: str, rows: Table, run: Run, prefix: str) -> Samples:
    tau_s, (b_m, age_s, factor) = run.trial.receiver.time_constant_s, (rows[prefix + name] for name in _B)
    return _samples(receiver, rows, b_m / np.where(factor > 0, factor, np.nan), age_s >= _CONVERGED * tau_s, tau_s)


@dataclass
class Site:
    """A receiver with no usable sample is left out of a list."""

    ground_cmc: list[Samples] = field(default_factory=list)
    ground_b: list[Samples] = field(default_factory=list)
    ifree_cmc: list[Samples] = field(default_factory=list)
    ifree_b: list[Samples] = field(default_factory=list)
    airborne_cmc: list[Samples] = field(default_factory=list)
    excluded_share: dict[str, float] = field(default_factory=dict)  # of each reference's channels, for faults

    @property
    def ground(self) -> list[Samples]:
        return self.ground_cmc + self.ground_b + self.ifree_cmc + self.ifree_b


def read_site(run: Run) -> Site:
    site, by_receiver = Site(), defaultdict[str, list[Table]](list)
    numbers = ["elevation_deg", *(prefix + name for prefix in PREFIXES for name in (*_CMC, *_B))]
    kept = [*((name, "f8") for name in ("gps_week", "tow_s", *numbers)), ("satellite", "S3"), ("is_faulty", "?")]
    for chunk in table_chunks(run.file("channels.csv"), numbers, ("receiver", "satellite", "exclusion")):
        rows = np.zeros(len(chunk), kept)
        for name, _ in kept:
            rows[name] = np.isin(chunk["exclusion"], _FAULTS) if name == "is_faulty" else chunk[name]
        for label in np.unique(chunk["receiver"]).tolist():
            by_receiver[label_text(label)].append(rows[chunk["receiver"] == label])
    for name in sorted(by_receiver):
        rows = np.concatenate(by_receiver.pop(name))
        wanted = [(site.airborne_cmc, _code_minus_carrier, PREFIXES[0])]
        if name != AIRBORNE:
            site.excluded_share[name] = float(rows["is_faulty"].mean())
            wanted = [
                (sets, _code_minus_carrier, p)
                for sets, p in zip((site.ground_cmc, site.ifree_cmc), PREFIXES, strict=True)
            ]
            wanted += [(sets, _b_values, p) for sets, p in zip((site.ground_b, site.ifree_b), PREFIXES, strict=True)]
        for sets, estimate, prefix in wanted:
            if len((samples := estimate(name, rows, run, prefix)).error_m):
                sets.append(samples)
    return site


def bands(samples: Samples) -> list[ElevationBand]:
    place, result = np.searchsorted(BAND_EDGES_DEG[1:-1], samples.elevation_deg, side="right"), []
    for number in np.unique(place).tolist():
        inside = place == number
        error_m, independent = samples.error_m[inside], len(np.unique(samples.stretch[inside]))
        rms_m = float(np.sqrt(np.mean(error_m**2)))
        middle_deg = float(samples.elevation_deg[inside].mean())
        result.append(ElevationBand(number, middle_deg, independent, rms_m, max(overbound_sigma(error_m), rms_m)))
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

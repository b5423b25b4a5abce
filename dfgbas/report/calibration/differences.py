"""The raw combinations of channels.csv, as single differences between the aircraft and one reference receiver."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dfgbas.judging.run import Run
from dfgbas.judging.tables import Table, has_column, label_text, systems_of_names, table_chunks, times_ns
from dfgbas.report.site import AIRBORNE
from gnss_models.arrays import FloatArray, IntArray
from gnss_models.constellations import System
from gnss_models.gps_time import SECOND_NS
from gnss_models.signals import SPEED_OF_LIGHT_M_S, wrapped_m

# Further out, the ionosphere would be taken for carrier noise.
FURTHEST_M = 6000.0

_VALUES = ("widelane_m", "geometry_free_m", "widelane_step_m", "geometry_free_step_m")
_NUMBERS = ("elevation_deg", "ifree_cmc_age_s", "second_mhz", "step_s", *_VALUES)
_TICK_NS = SECOND_NS // 10
_MOST_ROWS = 200_000  # of each receiver: over a day of its samples


@dataclass(frozen=True)
class Combination:
    """Arrays are (sample, satellite), and NaN where either end does not use the satellite."""

    value_m: FloatArray
    step_m: FloatArray  # from the epoch before
    factor: FloatArray  # its sigma, if each band of each receiver had a sigma of 1


@dataclass(frozen=True)
class SingleDifferences:
    reference: str
    distance_m: float  # of the rover from the station, as a median
    time_s: FloatArray  # (sample)
    system: IntArray  # (satellite)
    elevation_rad: FloatArray
    lock_s: FloatArray  # of the end that has held it for less time
    step_s: float  # NaN if the two ends differ in rate
    widelane_wavelength_m: FloatArray
    code: Combination
    carrier: Combination

    @property
    def spacing_s(self) -> float:
        """Between samples."""
        return float(np.median(np.diff(self.time_s)))


def _used_channels(run: Run) -> dict[str, Table]:
    """Each receiver's rows with both bands, of satellites that it uses."""
    parts: dict[str, list[Table]] = {}
    for chunk in table_chunks(run.file("channels.csv"), _NUMBERS, ("receiver", "satellite", "exclusion")):
        is_used = np.isin(chunk["exclusion"], (b"", b"nan")) & ~np.isnan(chunk["widelane_m"] + chunk["elevation_deg"])
        for label in np.unique(chunk["receiver"]).tolist():
            rows = chunk[is_used & (chunk["receiver"] == label)]
            kept = np.zeros(len(rows), [("tick", "i8"), ("satellite", "S3"), *((name, "f8") for name in _NUMBERS)])
            kept["tick"] = (times_ns(rows) + _TICK_NS // 2) // _TICK_NS
            for name in ("satellite", *_NUMBERS):
                kept[name] = rows[name]
            if sum(map(len, mine := parts.setdefault(label_text(label), []))) < _MOST_ROWS:
                mine.append(kept)
    return {name: np.concatenate(each) for name, each in parts.items()}


def _first_wavelength_m(system: System, pairs: Mapping[str, str]) -> float:
    """`pairs` has the label of each system's signals, as the summary gives it."""
    combinations = list(system.facts.pairs.values())
    in_use = next((each for each in combinations if each.label == pairs.get(system.facts.title)), combinations[0])
    return SPEED_OF_LIGHT_M_S / in_use.first.frequency_hz


def _differenced(
    reference: str, distance_m: float, air: Table, ground: Table, pairs: Mapping[str, str]
) -> SingleDifferences | None:
    names = np.unique(np.append(air["satellite"], ground["satellite"]))
    keys = [rows["tick"] * len(names) + np.searchsorted(names, rows["satellite"]) for rows in (air, ground)]
    _, in_air, in_ground = np.intersect1d(keys[0], keys[1], return_indices=True)
    is_same_band = air["second_mhz"][in_air] == ground["second_mhz"][in_ground]
    air, ground = air[in_air[is_same_band]], ground[in_ground[is_same_band]]
    if not len(air):
        return None
    ticks, sample = np.unique(air["tick"], return_inverse=True)
    sats, column = np.unique(air["satellite"], return_inverse=True)

    def grid(values: FloatArray) -> FloatArray:
        spread = np.full((len(ticks), len(sats)), np.nan)
        spread[sample, column] = values
        return spread

    wide_m, free_m, wide_step_m, free_step_m = (grid(wrapped_m(air[name] - ground[name])) for name in _VALUES)
    system = systems_of_names(sats)
    first_m = np.array([_first_wavelength_m(System(each), pairs) for each in system.tolist()])
    ratio = grid(air["second_mhz"] * 1e6 * first_m[column] / SPEED_OF_LIGHT_M_S)
    steps_s = [np.median(known_s) for each in (air, ground) if len(known_s := each["step_s"][each["step_s"] > 0])]
    has_one_rate = len(steps_s) == 2 and abs(steps_s[0] - steps_s[1]) < 0.01
    return SingleDifferences(
        reference=reference,
        distance_m=distance_m,
        time_s=(ticks - ticks[0]) * (_TICK_NS / SECOND_NS),
        system=system,
        elevation_rad=grid(np.radians(air["elevation_deg"])),
        lock_s=grid(np.minimum(air["ifree_cmc_age_s"], ground["ifree_cmc_age_s"])),
        step_s=round(float(steps_s[0]), 2) if has_one_rate else np.nan,
        widelane_wavelength_m=first_m / (1 - ratio),
        code=Combination(wide_m, wide_step_m, np.sqrt(2 * (1 + ratio**2)) / (1 + ratio)),
        carrier=Combination(free_m, free_step_m, np.full(ratio.shape, 2.0)),
    )


def single_differences(run: Run) -> list[SingleDifferences]:
    """One set for each reference, of the time in which the aircraft was near the station."""
    if not (len(run.time_ns) and has_column(run.file("channels.csv"), "widelane_m")):
        return []
    channels = _used_channels(run)
    if (air := channels.pop(AIRBORNE, None)) is None:
        return []
    distance_m = run.detail["station_distance_m"]
    epoch = np.minimum(np.searchsorted(run.time_ns, air["tick"] * _TICK_NS - _TICK_NS // 2), len(distance_m) - 1)
    if not (is_near := distance_m[epoch] <= FURTHEST_M).any():
        return []
    air, median_m = air[is_near], float(np.median(distance_m[epoch][is_near]))
    pairs = (run.summary.get("second_frequency") or {}).get("airborne", {})
    found = (_differenced(name, median_m, air, rows, pairs) for name, rows in sorted(channels.items()))
    return [each for each in found if each]

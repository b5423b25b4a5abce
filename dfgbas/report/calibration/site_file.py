"""The text of site.toml. It holds what the data supports, and says why it lacks the rest."""

import math
from dataclasses import dataclass

from airborne.carrier.settings import CarrierSettings
from dfgbas.judging.run import Run
from dfgbas.report.calibration.differences import FURTHEST_M, SingleDifferences, single_differences
from dfgbas.report.calibration.noise import Floor, Noise, measure_floor, measure_noise
from dfgbas.report.sigma_table import LEAST_INDEPENDENT, objections, sigma_table, sigma_table_toml
from dfgbas.report.site import Site
from dfgbas.run_folder.writer import SITE_HEADING
from dfgbas.settings.trial import TRIAL_FORMAT

_DEFAULTS = CarrierSettings()
_LEAST_CARRIER_M = 0.001  # noise that the two bands share does not show between them
_LEAST_CODE_M = 0.02
_ONE_ANTENNA_M = 0.5


@dataclass(frozen=True)
class CarrierNoise:
    differences: SingleDifferences
    code: Noise
    carrier: Noise


def _up(value: float) -> float:
    """Rounded up to two figures."""
    step = 10 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / step - 1e-9) * step:.2g}")


def _measured(run: Run) -> list[CarrierNoise]:
    """The noise against each reference that has enough data."""
    measured = []
    for each in single_differences(run):
        code = measure_noise(each, each.code, _DEFAULTS.code_growth)
        carrier = measure_noise(each, each.carrier, _DEFAULTS.carrier_growth)
        measured += [CarrierNoise(each, code, carrier)] if code and carrier else []
    return measured


def _size_m(noise: Noise) -> float:
    return math.hypot(noise.white_m, noise.multipath_m)


def _floor_m(floor: Floor | None) -> float:
    """Any estimate can raise the default. To lower it, even the most that the arcs allow must."""
    if floor is None:
        return _DEFAULTS.code_floor_m
    return max(floor.sigma_m, min(floor.most_m, _DEFAULTS.code_floor_m), _LEAST_CODE_M)


def _noise_keys(kind: str, noise: Noise, least_m: float) -> dict[str, float]:
    multipath_m = _up(max(noise.multipath_m, least_m))
    return {
        f"{kind}_multipath_m": multipath_m,
        f"{kind}_white_share": min(_up(max(noise.white_m, least_m) / multipath_m), 10.0),
        f"{kind}_growth": noise.growth,
    }


def _carrier_lines(run: Run) -> list[str]:
    if not (measured := _measured(run)):
        return [
            "# No noise for mode carrier. It takes a replay of a reference and a rover within "
            f"{FURTHEST_M / 1000:g} km of it,",
            "# both on the same two bands, with some five minutes of unbroken arcs.",
        ]
    # Any reference may come to be the one in use, so the noisiest code and the noisiest carrier count.
    code = max((each.code for each in measured), key=_size_m)
    carrier = max((each.carrier for each in measured), key=_size_m)
    if all(each.differences.distance_m < _ONE_ANTENNA_M for each in measured) or _size_m(code) < _LEAST_CODE_M:
        return ["# No noise for mode carrier: the rover shares the reference's antenna or data, so multipath cancels."]
    keys = _noise_keys("code", code, _LEAST_CODE_M) | _noise_keys("carrier", carrier, _LEAST_CARRIER_M)
    if max(keys["code_multipath_m"] / 10, keys["carrier_multipath_m"] / 0.1) > 1:
        return ["# No noise for mode carrier: it is more than that mode can work with."]
    keys["code_multipath_time_s"] = _up(code.time_s)
    keys |= dict.fromkeys(("ground_multipath_time_s", "air_multipath_time_s"), _up(carrier.time_s))
    keys["white_interval_s"] = round(max(code.shortest_span_s, carrier.shortest_span_s), 2)
    floors = [measure_floor(each.differences, each.code) for each in measured]
    floor = max(floors, key=_floor_m)
    of_floor = "# No code floor: the arcs of two minutes or more do not tell it from the default."
    if floor and _floor_m(floor) != _DEFAULTS.code_floor_m:
        keys["code_floor_m"] = _up(_floor_m(floor))
        of_floor = f"# The floor rests on {floor.arcs} arcs."
    minutes = min(each.differences.time_s[-1] for each in measured) / 60
    references = " and ".join(each.differences.reference for each in measured)
    return [
        f"# From {minutes:,.0f} minutes of the rover against {references},",
        f"# with {code.independent:,} independent samples of the code and {carrier.independent:,} of the carrier.",
        f"# Errors slower than {min(code.longest_span_s, carrier.longest_span_s):,.0f} s do not show in so much data."
        " The code floor and site_sigma_m stand for them.",
        of_floor,
        "[carrier]",
        *(f"{key} = {float(value)}" for key, value in keys.items()),
    ]


def _sigma_table_lines(run: Run, site: Site) -> list[str]:
    rows = sigma_table(run, site) if site.ground else []
    if rows and (causes := objections(site, rows)):
        return [f"# No sigma table: {cause}." for cause in causes]
    measured = [row for row in rows if row.independent >= LEAST_INDEPENDENT]
    raised = [row for row in rows if row not in measured and row.sigma_m > row.model_m + 0.01]
    if not (measured or raised):
        return [f"# No sigma table. It takes two references, and {LEAST_INDEPENDENT} independent B-values in a band."]
    return [
        f"# Independent B-values in each band of elevation: {', '.join(str(row.independent) for row in rows)}.",
        f"# A band with fewer than {LEAST_INDEPENDENT} is no lower than the sigma that the run assumed.",
        sigma_table_toml(rows).rstrip(),
    ]


def site_toml(run: Run, site: Site) -> str:
    heading = [
        f"{SITE_HEADING}, with these receivers and antennas, overbounded.",
        "# To use it, give --config site.toml after the trial file.",
        f"format = {TRIAL_FORMAT}",
    ]
    parts = (heading, _sigma_table_lines(run, site), _carrier_lines(run))
    return "\n\n".join("\n".join(lines) for lines in parts) + "\n"

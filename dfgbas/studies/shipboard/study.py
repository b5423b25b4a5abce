"""`dfgbas study shipboard`: Khanafseh's availability against duct size, and Zhang's tables 2 and 3."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, get_args

import numpy as np

from airborne.carrier.settings import CarrierSettings, DuctProtection
from airborne.protection import Levels
from dfgbas.settings.toml_tables import build_settings
from dfgbas.studies.common.campaign import Campaign
from dfgbas.studies.shipboard.approach import PAPER_ERRORS, ShipApproach, fly
from dfgbas.studies.shipboard.zhangs_wall import chosen_sides, epochs_behind_the_wall
from gnss_models.arrays import FloatArray
from gnss_models.troposphere.anomalies import WALLS, AnomalyBounds

DUCTS_MM = (0, 1, 2, 3, 4, 5, 6, 10, 20, 30)
METHODS = get_args(DuctProtection)
SKIES = {"GPS": ("GPS",), "BeiDou": ("BeiDou",), "GPS + BeiDou": ("GPS", "BeiDou")}
CASES = ("nominal", "duct", "wall", "both")
HIS_CASES = ("nominal", "duct", "zhangs_wall", "zhangs_both")  # with his own rule for the wall's side

# Khanafseh's prefilter starts with the approach, taken to be at 20 NM. Zhang's start is not given.
KHANAFSEH = ShipApproach(37.0, -74.0, mask_deg=7.0, filter_from_m=7000.0, prefilter_s=420.0)
ZHANG = ShipApproach(39.9, 120.3, mask_deg=7.5, filter_from_m=17_500.0, prefilter_s=1800.0)
_KHANAFSEH_RISK, _KHANAFSEH_HEIGHT_M = 6e-7, 200.0
_PAPER = PAPER_ERRORS | {"fixing": False, "val_distance_m": [0.0], "val_m": [1.8]}
_DAY_S = 86_400


@dataclass(frozen=True)
class _Task:
    touchdown_s: float
    ducts: tuple[ShipApproach, CarrierSettings]
    anomalies: tuple[ShipApproach, CarrierSettings, AnomalyBounds]


def _passes(vpl_m: FloatArray, approach: ShipApproach, settings: CarrierSettings) -> list[bool]:
    return (vpl_m <= settings.val_at_m(approach.to_go_m)).tolist()


def _against_ducts(touchdown_s: float, approach: ShipApproach, settings: CarrierSettings) -> dict[str, list[bool]]:
    sky = approach.sky(SKIES["GPS"], touchdown_s)

    def levels(method: DuctProtection, duct_mm: float) -> Levels:
        bounds = AnomalyBounds(duct_mm / 1000, _KHANAFSEH_HEIGHT_M, wall_amplitude_m=0.0, wall_floor_m=0.0)
        return fly(approach, sky, replace(settings, duct_protection=method), bounds).vertical

    vpls_m = {method: [levels(method, size).largest_m for size in DUCTS_MM] for method in METHODS}
    return {method: [all(_passes(each_m, approach, settings)) for each_m in vpls_m[method]] for method in METHODS}


def _with_anomalies(
    touchdown_s: float,
    approach: ShipApproach,
    settings: CarrierSettings,
    bounds: AnomalyBounds,
    systems: tuple[str, ...],
) -> dict[str, Any]:
    sky, no_wall = approach.sky(systems, touchdown_s), {"wall_amplitude_m": 0.0, "wall_floor_m": 0.0}
    if settings.fixing or settings.wall_share or settings.duct_protection != "bias":
        cases = (
            replace(bounds, duct_zenith_m=0.0, **no_wall),
            replace(bounds, **no_wall),
            replace(bounds, duct_zenith_m=0.0),
            bounds,
        )
        flights = [fly(approach, sky, settings, each) for each in cases]
        vpls_m, flown = [each.vertical.largest_m for each in flights], flights[-1]
    else:
        # The gains do not depend on the bounds, so one run gives all four.
        both = (flown := fly(approach, sky, settings, bounds)).vertical
        vpls_m = [both.h0_m, both.h0_m + both.duct_m, both.h0_m + both.wall_m, both.largest_m]
    filtered = sky[-len(approach.to_go_m) :]
    sides = chosen_sides(filtered, bounds)
    his_wall_m = np.abs(flown.vertical_biases_m[:, WALLS][np.arange(len(sides)), sides])
    vpls_m += [vpls_m[0] + his_wall_m, vpls_m[1] + his_wall_m]
    return {
        "behind_the_wall": epochs_behind_the_wall(filtered, sides, bounds),
        "solved": int(np.count_nonzero(~np.isnan(vpls_m[0]))),
        "vpl_sum_m": np.nansum(vpls_m, axis=1).round(6).tolist(),
        "available": [sum(_passes(each_m, approach, settings)) for each_m in vpls_m],
    }


def _fly(task: _Task) -> dict[str, Any]:
    tables = {name: _with_anomalies(task.touchdown_s, *task.anomalies, systems) for name, systems in SKIES.items()}
    return {"ducts": _against_ducts(task.touchdown_s, *task.ducts), "anomalies": tables}


def study_shipboard(
    step_s: int, prefilter_s: float | None, table: Mapping[str, Any], campaign: Campaign
) -> dict[str, Any]:
    """`table` is a trial's: its `carrier` and `anomalies` go over the papers' settings."""
    given, later = table.get("carrier", {}), {} if prefilter_s is None else {"prefilter_s": prefilter_s}
    ducts = (
        replace(KHANAFSEH, **later),
        build_settings(CarrierSettings, _PAPER | {"integrity_risk": _KHANAFSEH_RISK} | given),
    )
    bounds = build_settings(
        AnomalyBounds, {k: v for k, v in table.get("anomalies", {}).items() if k != "in_code_modes"}
    )
    anomalies = (replace(ZHANG, **later), build_settings(CarrierSettings, _PAPER | given), bounds)
    flown = campaign.run(_fly, [_Task(at_s, ducts, anomalies) for at_s in range(0, _DAY_S, step_s)])

    def by_case(sky: str) -> dict[str, Any]:
        total = {
            key: np.sum([each["anomalies"][sky][key] for each in flown], axis=0) for key in flown[0]["anomalies"][sky]
        }
        means_m, shares = (
            total["vpl_sum_m"] / max(total["solved"], 1),
            total["available"] / (len(flown) * len(ZHANG.to_go_m)),
        )
        return {
            case: {"mean_vpl_m": round(means_m[k], 4), "availability": round(shares[k], 6)}
            for k, case in enumerate((*CASES, *HIS_CASES[2:]))
        }

    behind = np.mean([each["anomalies"]["BeiDou"]["behind_the_wall"] for each in flown], axis=0)
    return {
        "approaches": len(flown),
        "ducts": {
            "assumed": asdict(ducts[0]) | asdict(ducts[1]),
            "zenith_mm": DUCTS_MM,
            "availability": {
                m: np.mean([each["ducts"][m] for each in flown], axis=0).round(6).tolist() for m in METHODS
            },
        },
        "anomalies": {
            "assumed": asdict(anomalies[0]) | asdict(anomalies[1]) | asdict(bounds),
            "constellations": {sky: by_case(sky) for sky in SKIES},
            "geostationary_behind_zhangs_wall": (behind / len(ZHANG.to_go_m)).round(4).tolist(),
        },
    }

"""`dfgbas study threat`: approaches through ionosphere fronts, on the real cores."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from dfgbas.studies.common.campaign import Campaign
from dfgbas.studies.common.flights import MODES, Flight, Flown, longest_run
from dfgbas.studies.common.tables import markdown_table
from dfgbas.studies.threat.cases import FINAL_S, PiercePoints, aimed_front, aimed_sky, sampled_front, sampled_sky
from gnss_models.arrays import FloatArray, zero_nan
from gnss_models.constellations import SAT_NAMES
from sim_hw.injector import add_iono_delay

UNPROTECTED = {
    "monitors": {"enabled": False},
    "iono_monitor": {"enabled": False},
    "airborne": {"max_gradient_m_per_km": 0},
}

_FRONTS_PER_SKY = 10
_OUTAGE_CHANCES = (0.6, 0.3, 0.1)  # of losing none, one or two satellites: far likelier than in life
_HARMFUL_M = 0.5  # of delay between the two ends
_CASES_LISTED = 20


@dataclass(frozen=True)
class _Task:
    seed: int
    number: int
    fronts: int
    settings: Mapping[str, Any]


def _judge(flown: Flown, delay_m: FloatArray) -> dict[str, Any]:
    """`delay_m` is the front's delay in the air less that on the ground."""
    final = slice(-FINAL_S, None)
    available, error_m = flown.available[final], flown.vertical_error_m[final]
    ratio = zero_nan(error_m / flown.vpl_m[final])
    # How long each satellite that the front had made harmful stayed in use.
    harmful = (np.abs(delay_m) > _HARMFUL_M) & flown.used
    worst = int(np.argmax(ratio)) - FINAL_S
    return {
        "available_epochs": int(available.sum()),
        "worst_error_m": float(error_m[available].max(initial=0)),
        "worst_ratio": float(ratio.max()),
        "beyond_vpl_epochs": int((ratio > 1).sum()),
        "hazardously_misleading_epochs": int(flown.hazardous[final].sum()),
        "time_to_alert_s": longest_run(flown.hazardous[final]),
        "satellites_hit_unseen": int(harmful[final].sum(axis=1).max()),
        "worst_epoch": {
            "to_threshold_s": -1 - worst,
            "available": bool(flown.available[worst]),
            "error_m": float(zero_nan(flown.vertical_error_m)[worst]),
            "vpl_m": float(zero_nan(flown.vpl_m)[worst]),
            "satellites_hit_unseen": int(harmful[worst].sum()),
        },
    }


def _fly_sky(task: _Task) -> list[dict[str, Any]]:
    rng, is_aimed = np.random.default_rng([task.seed, task.number]), task.number % 4 >= 2
    named = tuple(task.settings.get("receiver", {}).get("constellations", ()))
    constellations = named if "BeiDou" in named else ("GPS", "Galileo")[: 1 + task.number % 2]
    sky = (aimed_sky if is_aimed else sampled_sky)(rng, constellations)
    flight = Flight.simulate(sky.scenario)
    others = [sat for sat in flight.aircraft.sats.tolist() if sat != sky.target]
    lost = rng.choice(others, rng.choice(len(_OUTAGE_CHANCES), p=_OUTAGE_CHANCES), replace=False)
    flight = replace(flight, aircraft=flight.aircraft.of_satellites(~np.isin(flight.aircraft.sats, lost)))
    trial = flight.trial(task.settings)
    store, elapsed_s = flight.store(trial), np.arange(len(flight.aircraft), dtype=float)[:, None]
    points, cases = PiercePoints(flight, store), []
    for _ in range(task.fronts):
        front = aimed_front(rng, points, sky) if is_aimed else sampled_front(rng, points)
        blocks = [block.copy() for block in (*flight.references, flight.aircraft)]
        delays_m = [zero_nan(points.shell.front_delay_m(front, pierce_m, elapsed_s)) for pierce_m in points.of]
        for block, delay_m in zip(blocks, delays_m, strict=True):
            add_iono_delay(block, delay_m)
        flown = replace(flight, references=blocks[:-1], aircraft=blocks[-1]).fly(trial, store, MODES)
        on_ground = np.minimum(np.searchsorted(blocks[0].sats, blocks[-1].sats), len(blocks[0].sats) - 1)
        cases.append(
            {
                "sky": task.number,
                "aimed_at": None if sky.target is None else SAT_NAMES[sky.target],
                "constellations": sky.scenario.constellations,
                "front": asdict(front),
                **{mode: _judge(each, delays_m[-1] - delays_m[0][:, on_ground]) for mode, each in flown.items()},
            }
        )
    return cases


def _totals(cases: list[dict[str, Any]], mode: str) -> dict[str, Any]:
    results = [case[mode] for case in cases]
    beyond = sorted((case for case in cases if case[mode]["beyond_vpl_epochs"]), key=lambda c: -c[mode]["worst_ratio"])
    return {
        "availability": sum(each["available_epochs"] for each in results) / (FINAL_S * len(results)),
        "approaches_always_available": sum(each["available_epochs"] == FINAL_S for each in results),
        **{key: max(each[key] for each in results) for key in ("worst_error_m", "worst_ratio", "time_to_alert_s")},
        **{key: sum(each[key] for each in results) for key in ("beyond_vpl_epochs", "hazardously_misleading_epochs")},
        "beyond_vpl_approaches": len(beyond),
        "hazardously_misleading_approaches": sum(each["hazardously_misleading_epochs"] > 0 for each in results),
        "approaches_by_satellites_hit_unseen": np.bincount(
            [each["satellites_hit_unseen"] for each in results]
        ).tolist(),
        "worst_beyond_vpl": [
            {key: case[key] for key in case if key not in MODES} | case[mode]["worst_epoch"]
            for case in beyond[:_CASES_LISTED]
        ],
    }


def study_threat(approaches: int, seed: int, settings: Mapping[str, Any], campaign: Campaign) -> dict[str, Any]:
    starts = range(0, approaches, _FRONTS_PER_SKY)
    tasks = [_Task(seed, n, min(_FRONTS_PER_SKY, approaches - start), settings) for n, start in enumerate(starts)]
    cases = [case for sky in campaign.run(_fly_sky, tasks) for case in sky]
    aimed = sum(case["aimed_at"] is not None for case in cases)
    return {
        "approaches": len(cases),
        "aimed": aimed,
        "seed": seed,
        "modes": {mode: _totals(cases, mode) for mode in MODES},
    }


def threat_text(result: dict[str, Any]) -> str:
    titles = (
        "Mode",
        "Available",
        "Worst error",
        "Worst error / VPL",
        "Beyond VPL",
        "Hazardously misleading",
        "Time to alert",
    )
    rows = [
        (
            mode,
            f"{totals['availability']:.1%}",
            f"{totals['worst_error_m']:.1f} m",
            f"{totals['worst_ratio']:.2f}",
            "{beyond_vpl_approaches:,} ({beyond_vpl_epochs:,})".format(**totals),
            "{hazardously_misleading_approaches:,} ({hazardously_misleading_epochs:,})".format(**totals),
            f"{totals['time_to_alert_s']} s",
        )
        for mode, totals in result["modes"].items()
    ]
    title = "{approaches:,} approaches, {aimed:,} of them aimed, seed {seed}. Counts are approaches (epochs).".format(
        **result
    )
    return f"{title}\n\n{markdown_table(titles, rows)}"

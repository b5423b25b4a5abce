"""`dfgbas study tid`: how well the two ionosphere models fit a site's own data (Joerger et al., section IV)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dfgbas.studies.common.campaign import Campaign
from dfgbas.studies.tid.segments import SPANS, Arc, segments
from gnss_models.arrays import FloatArray
from gnss_models.constellations import SAT_NAMES
from gnss_models.errors import InputError
from gnss_models.gps_time import time_text
from gnss_models.iono_waves import SegmentFit
from gnss_models.statistics import overbound_sigma

MODELS = ("linear", "sinusoidal")
DISTURBED_M = 0.1

_CURVE_POINTS = 200


def _fit(arcs: Sequence[Arc]) -> list[dict[str, Any]]:
    fitted = []
    for arc, span in ((arc, span) for arc in arcs for span in SPANS):
        for start_ns, segment in segments(arc, span):
            fit = SegmentFit(segment)
            linear_m, wave = fit.linear_residual_m(), fit.wave()
            row = {
                "span": span,
                "satellite": SAT_NAMES[arc.sat],
                "start": time_text(start_ns),
                "duration_s": round(float(segment.time_s[-1])),
                "path_km": round(float(segment.path_km[-1])),
                "disturbed": int(np.abs(linear_m).max() > DISTURBED_M),
                "converged": int(wave.has_converged),
                "largest_linear_m": round(float(np.abs(linear_m).max()), 4),
                "largest_sinusoidal_m": round(float(np.abs(wave.residual_m).max()), 4),
                "amplitude_m": round(wave.amplitude_m, 4) if wave.has_converged else None,
                "wavelength_km": round(wave.wavelength_km, 1) if wave.has_converged else None,
            }
            # With no wave to take off, the linear model's residual stands.
            left_m = wave.residual_m if wave.has_converged else linear_m
            fitted.append({"row": row, "linear": linear_m.round(5).tolist(), "sinusoidal": left_m.round(5).tolist()})
    return fitted


def _distribution(residual_m: FloatArray) -> dict[str, Any]:
    """The folded distribution is the share below a negative value, or above a positive one."""
    ordered_m, count = np.sort(residual_m), len(residual_m)
    ranks = np.geomspace(1, count, _CURVE_POINTS).astype(np.int64) - 1
    ranks = np.union1d(ranks, count - 1 - ranks)
    return {
        "largest_m": float(np.abs(residual_m).max()),
        "sigma_m": round(float(np.sqrt(np.mean(residual_m**2))), 4),
        "overbound_m": round(overbound_sigma(residual_m), 4),
        "folded": {
            "residual_m": ordered_m[ranks].tolist(),
            "share": (np.where(ordered_m[ranks] < 0, ranks + 1, count - ranks) / count).round(8).tolist(),
        },
    }


def _summary(fitted: list[dict[str, Any]], samples: int) -> dict[str, Any]:
    rows = [each["row"] for each in fitted]
    waves = [row for row in rows if row["disturbed"] and row["converged"]]
    medians = {
        key: float(np.median([row[key] for row in waves])) if waves else None
        for key in ("amplitude_m", "wavelength_km")
    }
    return {
        "segments": len(rows),
        "share_of_samples": round(sum(len(each["linear"]) for each in fitted) / samples, 4),
        "disturbed": sum(row["disturbed"] for row in rows),
        "not_converged": sum(1 - row["converged"] for row in rows),
        "median_wave": medians,
        **{model: _distribution(np.concatenate([each[model] for each in fitted])) for model in MODELS},
    }


def study_tid(arcs: Sequence[Arc], name: str, campaign: Campaign) -> dict[str, Any]:
    tasks = [[arc for arc in arcs if arc.sat == sat] for sat in sorted({arc.sat for arc in arcs})]
    fitted = [each for part in campaign.run(_fit, tasks) for each in part]
    if not fitted:
        raise InputError(
            f"{name}: no satellite has 10 unbroken minutes on two frequencies, with an ephemeris and above the mask, "
            "at 60 s or faster"
        )
    by_span = {span: [each for each in fitted if each["row"]["span"] == span] for span in SPANS}
    samples = sum(len(arc.time_ns) for arc in arcs)
    return {
        "file": name,
        "spans": {span: _summary(each, samples) for span, each in by_span.items() if each},
        "segments": [each["row"] for each in fitted],
    }

"""Alert limits along the approach, and deviations from its path."""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.categories import Category
from gnss_models.frames import FOOT_M
from gnss_models.runway import ApproachPath
from messages.station import Approach

_GARP_BEYOND_FPAP_M = 305.0
_LATERAL_FULL_SCALE_DDM = 0.155
_VERTICAL_FULL_SCALE_DDM = 0.175
_VERTICAL_FULL_SCALE_SHARE = 0.25  # of the glide path angle


def vertical_alert_limit_m(fasval_m: float, height_on_path_m: FloatArray) -> FloatArray:
    """Annex 10: FASVAL up to 200 ft, widening until 1,340 ft."""
    return fasval_m + np.clip(0.02925 * height_on_path_m / FOOT_M - 5.85, 0.0, 33.35)


def lateral_alert_limit_m(faslal_m: float, to_threshold_m: FloatArray) -> FloatArray:
    """Annex 10: FASLAL up to 873 m from the threshold, widening until 7,500 m."""
    return faslal_m + np.clip(0.0044 * to_threshold_m - 3.85, 0.0, 29.15)


@dataclass(frozen=True)
class Guidance:
    """A deviation is positive left of or above the path, and NaN where it has no meaning."""

    val_m: FloatArray
    lal_m: FloatArray
    to_threshold_m: FloatArray
    above_threshold_m: FloatArray
    lateral_m: FloatArray
    vertical_m: FloatArray
    lateral_ddm: FloatArray
    vertical_ddm: FloatArray


def _ground_range_m(path: ApproachPath, to_threshold_m: FloatArray, left_m: FloatArray) -> FloatArray:
    """The glide path is a cone about the point where it meets the runway. NaN beyond that point."""
    to_intercept_m = path.tch_m / path.slope + to_threshold_m
    return np.where(to_intercept_m > 0, np.hypot(to_intercept_m, left_m), np.nan)


def deviations_m(path: ApproachPath, places_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Vertical and lateral, for rows of the distance to the threshold, the offset to the left and the height."""
    to_threshold_m, left_m, up_m = places_m.T
    return up_m - _ground_range_m(path, to_threshold_m, left_m) * path.slope, left_m


def guidance(position_m: FloatArray, approach: Approach | None, category: Category) -> Guidance:
    """The limits and deviations at each position. The station can tighten the category's limits, not loosen them."""
    if approach is None:
        unknown = np.full(len(position_m), np.nan)
        return Guidance(
            val_m=np.full(len(position_m), category.val_m),
            lal_m=np.full(len(position_m), category.lal_m),
            to_threshold_m=unknown,
            above_threshold_m=unknown,
            lateral_m=unknown,
            vertical_m=unknown,
            lateral_ddm=unknown,
            vertical_ddm=unknown,
        )

    path = approach.path
    along_m, left_m, up_m = path.in_runway_frame_m(position_m).T
    to_threshold_m = np.where(np.isnan(along_m), 0.0, -along_m)
    fasval_m = category.val_m if approach.fasval_m is None else min(approach.fasval_m, category.val_m)
    faslal_m = category.lal_m if approach.faslal_m is None else min(approach.faslal_m, category.lal_m)

    garp_m = path.length_m + _GARP_BEYOND_FPAP_M
    lateral_rad = np.where(along_m < garp_m, np.arctan2(left_m, garp_m - along_m), np.nan)
    ground_range_m = _ground_range_m(path, -along_m, left_m)
    glide_path_rad = np.radians(path.glide_path_deg)
    vertical_rad = np.arctan2(up_m, ground_range_m) - glide_path_rad
    return Guidance(
        val_m=vertical_alert_limit_m(fasval_m, path.height_on_path_m(to_threshold_m)),
        lal_m=lateral_alert_limit_m(faslal_m, to_threshold_m),
        to_threshold_m=-along_m,
        above_threshold_m=up_m,
        lateral_m=left_m,
        vertical_m=up_m - ground_range_m * path.slope,
        lateral_ddm=_LATERAL_FULL_SCALE_DDM * lateral_rad / np.arctan(path.course_width_m / garp_m),
        vertical_ddm=_VERTICAL_FULL_SCALE_DDM * vertical_rad / (_VERTICAL_FULL_SCALE_SHARE * glide_path_rad),
    )

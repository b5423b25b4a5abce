"""The runway frame and the final approach path in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.frames import ecef_from_degrees, enu_axes, in_axes


@dataclass(frozen=True)
class ApproachPath:
    """The LTP is the landing threshold point; the FPAP lies on the centre line at the far end."""

    ltp_lat_deg: float
    ltp_lon_deg: float
    ltp_height_m: float
    fpap_lat_deg: float
    fpap_lon_deg: float
    tch_m: float
    glide_path_deg: float
    course_width_m: float

    @cached_property
    def ltp_m(self) -> FloatArray:
        return ecef_from_degrees(self.ltp_lat_deg, self.ltp_lon_deg, self.ltp_height_m)

    @cached_property
    def _to_fpap_enu_m(self) -> FloatArray:
        fpap_m = ecef_from_degrees(self.fpap_lat_deg, self.fpap_lon_deg, self.ltp_height_m)
        return in_axes(fpap_m - self.ltp_m, enu_axes(self.ltp_m))

    @property
    def length_m(self) -> float:
        return float(np.hypot(*self._to_fpap_enu_m[:2]))

    @property
    def heading_deg(self) -> float:
        """True heading of the landing."""
        return float(np.degrees(np.arctan2(*self._to_fpap_enu_m[:2])) % 360)

    @property
    def slope(self) -> float:
        return float(np.tan(np.radians(self.glide_path_deg)))

    @property
    def is_flyable(self) -> bool:
        return self.length_m >= 1 and 0 < self.glide_path_deg < 45

    @cached_property
    def axes(self) -> FloatArray:
        """Rows: along the runway, to its left, and up at the LTP (Konno 2007, figure 2.6)."""
        east, north, up = enu_axes(self.ltp_m)
        along = (self._to_fpap_enu_m[0] * east + self._to_fpap_enu_m[1] * north) / self.length_m
        return np.stack([along, np.cross(up, along), up])

    def in_runway_frame_m(self, ecef_m: FloatArray) -> FloatArray:
        return in_axes(ecef_m - self.ltp_m, self.axes)

    def height_on_path_m(self, to_threshold_m: FloatArray) -> FloatArray:
        return self.tch_m + to_threshold_m * self.slope

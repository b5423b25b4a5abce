"""Settings of carrier-phase navigation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.errors import InputError
from gnss_models.setting import setting

DuctProtection = Literal["bias", "A", "B"]

SUSPECTS_SHARE = 0.1  # of the risk that the main fix leaves, for a wrong fix by the filter that lacks the faulty one
_GROWTH_DECAY_RAD = np.radians(15)


def noise_growth(elevation_rad: FloatArray, at_horizon: float) -> FloatArray:
    """What a sigma is multiplied by at these elevations."""
    return 1 + at_horizon * np.exp(-elevation_rad / _GROWTH_DECAY_RAD)


@dataclass(frozen=True)
class CarrierSettings:
    code_multipath_m: float = setting(
        0.35, "Multipath sigma of each receiver's raw code", "Khanafseh table 1", 0.01, 10
    )
    carrier_multipath_m: float = setting(
        0.007, "Multipath sigma of each receiver's carrier", "Khanafseh table 1", 0.0005, 0.1
    )
    ground_multipath_time_s: float = setting(
        60.0, "Correlation time of multipath at the station", "Zhang 5.1", 0.1, 10_000
    )
    air_multipath_time_s: float = setting(
        30.0, "Correlation time of multipath in the aircraft", "Zhang 5.1", 0.1, 10_000
    )
    code_multipath_time_s: float | None = setting(
        None, "Correlation time of code multipath at both ends, if it differs", "As measured", 0.1, 10_000
    )
    code_white_share: float = setting(1.0, "White noise of the code, as a share of its multipath", "Ours", 0.01, 10)
    carrier_white_share: float = setting(
        0.3, "White noise of the carrier, as a share of its multipath", "Ours", 0.01, 10
    )
    white_interval_s: float = setting(0.0, "Epochs closer than this share their white noise", "As measured", 0, 600)
    code_growth: float = setting(3.0, "Code sigmas grow by 1 + this x exp(-elevation / 15 deg)", "Near GAD-B", 0, 20)
    carrier_growth: float = setting(1.5, "Carrier sigmas grow by 1 + this x exp(-elevation / 15 deg)", "Ours", 0, 20)
    code_floor_m: float = setting(0.1, "Sigma of the code error that never averages out", "Ours", 0, 5)
    site_sigma_m: float = setting(0.003, "Sigma of the two antennas' slow carrier errors", "Ours", 0, 0.1)
    tropo_gradient_m_per_km: float = setting(
        0.0005, "Sigma of the normal zenith troposphere and orbit gradient", "Ours", 0, 0.1
    )
    gradient_time_s: float = setting(
        900.0, "Correlation time of the antenna, troposphere, orbit and ionosphere errors", "Ours", 1, 1e6
    )
    wall_share: float = setting(0.3, "Share of the weather wall's bound that the filter treats as noise", "Ours", 0, 5)
    fixing: bool = setting(True, "Fix the ambiguities. If false they stay float, as in Khanafseh.")
    integrity_risk: float = setting(1e-7, "Integrity risk of each protection level", "Zhang eq. 8", 1e-15, 0.1)
    wrong_fix_risk: float = setting(
        1e-8, "Part of `integrity_risk` that is given to a wrong fix", "Zhang 4.1", 1e-16, 0.1
    )
    satellite_fault_prior: float = setting(
        1e-5, "Probability that a satellite is faulty; 0 drops the level for that", "Blanch 2012", 0, 1e-3
    )
    fault_memory_s: float = setting(
        600.0, "How long after its last use a satellite's fault is still covered", "Ours", 0, 86_400
    )
    duct_protection: DuctProtection = setting(
        "bias", "How a duct is covered: as a bias, or by sigma inflation A or B", "Khanafseh"
    )
    hidden_slip_m: float = setting(
        0.73, "Smallest slip that is alike on both bands; 0 drops the check for it", "4 and 3 cycles", 0, 100
    )
    exclusion_s: float = setting(
        30.0, "How long a satellite that fails the filter's tests stays excluded", "Ours", 0, 3600
    )
    val_distance_m: tuple[float, ...] = setting(
        (0.0, 873.0, 7500.0), "Distances to the threshold for `val_m`, rising from 0", "As Annex 10 widens it", 0, 1e6
    )
    val_m: tuple[float, ...] = setting(
        (1.8, 1.8, 35.15),
        "Vertical alert limit at each distance; with no approach, the first applies",
        "Zhang 5.1",
        0.01,
        50,
    )

    def __post_init__(self) -> None:
        if self.wrong_fix_risk >= self.integrity_risk:
            raise InputError("wrong_fix_risk is a part of integrity_risk, so it must be smaller")
        if len(self.val_distance_m) != len(self.val_m):
            raise InputError(f"val_distance_m has {len(self.val_distance_m)} values, but val_m has {len(self.val_m)}")
        if self.val_distance_m[:1] != (0,) or (np.diff(self.val_distance_m) <= 0).any():
            raise InputError("val_distance_m must begin with 0 and rise")

    @property
    def most_satellites(self) -> float:
        """With more, the chance that two are faulty at once takes all the risk that wrong fixes leave."""
        if not self.satellite_fault_prior:
            return np.inf
        pairs = self.fault_risk / self.satellite_fault_prior**2
        return float(np.floor((1 + np.sqrt(1 + 8 * pairs)) / 2))

    @property
    def risk_without_wrong_fixes(self) -> float:
        return self.integrity_risk - self.wrong_fix_risk * self.fixing

    @property
    def fault_risk(self) -> float:
        """What is left for the fault level, after the wrong fixes of every filter."""
        return self.risk_without_wrong_fixes * (1 - SUSPECTS_SHARE * self.fixing)

    def val_at_m(self, to_threshold_m: FloatArray) -> FloatArray:
        return np.interp(np.nan_to_num(to_threshold_m), self.val_distance_m, self.val_m)

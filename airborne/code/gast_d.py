"""What GAST D adds: 30 s ranges checked against 100 s ones, and limits on the geometry."""

from dataclasses import replace

import numpy as np

from airborne.alerts import Alert, as_flags
from airborne.code.ranges import Ranges
from airborne.fix import Fix
from airborne.link.correction_stream import CurrentCorrections
from airborne.link.inbox import StationOffer
from airborne.settings import AirborneSettings
from gnss_models.arrays import BoolArray, FloatArray, IntArray, median_or_zero, norm, zero_nan
from messages.station import StationData
from receiver.settings import MonitorSettings


def pair_corrections(
    type11: CurrentCorrections, type1: CurrentCorrections
) -> tuple[CurrentCorrections, CurrentCorrections]:
    """The 30 s and the 100 s corrections. Only a Type 1 of the same Z-count has the 30 s ones' issue and B-values."""
    present = type11.present & type1.present & (type11.age_s == type1.age_s)
    short, long = type11.values, type1.values
    invalid = np.isnan(short.sigma_m + short.sigma_100_m + long.sigma_m)
    shared = replace(long, decorrelation=short.decorrelation)
    link_age_s = np.maximum(type11.link_age_s, type1.link_age_s)
    short_values = replace(
        shared, prc_m=short.prc_m, rrc_m_s=short.rrc_m_s, sigma_m=np.where(invalid, np.nan, short.sigma_m)
    )
    both = replace(type1, present=present, link_age_s=link_age_s)
    return replace(both, values=short_values), replace(both, values=replace(shared, sigma_m=short.sigma_100_m))


def as_station(station: StationData) -> StationData:
    """Block 3's values in place of block 1's."""
    if station.gast_d is None:
        return station
    return replace(station, sigma_gradient_m_per_m=station.gast_d.sigma_gradient_m_per_m, k_md_e=station.gast_d.k_md_e)


def range_differences_m(short: Ranges, long: Ranges, use: BoolArray) -> FloatArray:
    """DSIGMA's statistic. The ground removes a different clock from each smoothing, hence the median."""
    difference_m = np.where(use, short.corrected_m - long.corrected_m, np.nan)
    return difference_m - median_or_zero(difference_m)[:, None]


def position_difference_m(fix: Fix) -> FloatArray:
    return np.maximum(fix.vertical.difference_m, fix.lateral.difference_m)


def geometry_ratio(fix: Fix, monitors: MonitorSettings) -> FloatArray:
    """The largest vertical projection, or the two largest together, over its limit."""
    largest = -np.sort(-np.abs(zero_nan(fix.s_vertical)), axis=1)[:, :2]
    return np.maximum(largest[:, 0] / monitors.max_s_vertical, largest.sum(axis=1) / monitors.max_s_vertical_pair)


def _is_offered(service: StationOffer, settings: AirborneSettings) -> bool:
    station, path = service.station, service.path
    if station is None or station.gast_d is None:
        return False
    distance_m = 0.0 if path is None else float(norm(path.ltp_m - station.point_m))
    return station.gast_d.y_eig_m + station.gast_d.m_eig_m_per_m * distance_m <= settings.max_e_ig_m


def judge(fix: Fix, service: StationOffer, settings: AirborneSettings, monitors: MonitorSettings) -> IntArray:
    tests: dict[Alert, BoolArray | bool] = {
        Alert.GAST_D_UNAVAILABLE: not _is_offered(service, settings),
        Alert.DSIGMA: monitors.enabled & (position_difference_m(fix) > monitors.dsigma_position_m),
        Alert.WEAK_GEOMETRY: monitors.enabled & (geometry_ratio(fix, monitors) > 1),
    }
    return as_flags(tests, len(fix.satellites))

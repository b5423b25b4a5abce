"""The station's own Type 2, 4 and 202 blocks."""

import math
from collections.abc import Collection, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from gnss_models.arrays import FloatArray
from gnss_models.categories import CATEGORIES, CategoryName
from gnss_models.frames import geodetic_from_ecef
from gnss_models.troposphere.anomalies import AnomalyBounds
from ground_station.approach_settings import ApproachSettings
from ground_station.published_runway import fas_fields
from ground_station.settings import GroundSettings
from messages import tables
from messages.codec import encode_block

MAX_APPROACHES = 5  # what one Type 4 block holds

_RECEIVERS_CODE = {1: 3, 2: 0, 3: 1, 4: 2}
_NO_POSITIONING_SERVICE = 255
_GBAS_ONLY = 14


def station_block(settings: GroundSettings, point_m: FloatArray, receivers: int, healthy: bool) -> bytes:
    lat_rad, lon_rad, height_m = geodetic_from_ecef(point_m)
    gcid = tables.GAST_D_GCID if settings.gast_d else tables.GAST_C_GCID
    block3 = {"kmd_e_d_gps": settings.k_md_e, "kmd_e_d_glonass": 0, "sigma_vig_d": settings.sigma_vig_m_per_km / 1000}
    block3 |= {"y_eig_m": settings.y_eig_m, "m_eig_m_per_km": settings.m_eig_m_per_km}
    return encode_block(
        {
            "gbas_id": settings.station_id,
            "type": tables.TYPE_STATION,
            "ref_receivers_code": _RECEIVERS_CODE[receivers],
            "gad": settings.gad,
            "spare1": 0,
            "gcid": gcid if healthy else tables.UNHEALTHY_GCID,
            "mag_var_deg": None,
            "spare5": 0,
            "sigma_vig": settings.sigma_vig_m_per_km / 1000,
            "refractivity_index": settings.refractivity,
            "scale_height_m": settings.scale_height_m,
            "refractivity_uncertainty": settings.refractivity_sigma,
            "lat_deg": np.degrees(lat_rad),
            "lon_deg": np.degrees(lon_rad),
            "height_m": height_m,
            "adb1": {
                "rsds": _NO_POSITIONING_SERVICE,
                "dmax_km": _round_down(settings.max_distance_km, 2),
                "kmd_e_pos_gps": 0,
                "kmd_e_gps": settings.k_md_e,
                "kmd_e_pos_glonass": 0,
                "kmd_e_glonass": 0,
            },
            **({"adb3": block3} if settings.gast_d else {}),
        }
    )


def _round_down(limit: float, step: float) -> float:
    """Rounding must never loosen a limit."""
    return math.floor(limit / step + 1e-9) * step


def _fas_data(approach: ApproachSettings, selector: int, category: CategoryName) -> dict[str, Any]:
    """A published GBAS block goes out as it is. One of SBAS gets a GBAS designator, and so a new CRC."""
    designator = {"apd": 1 if category == "cat1" else 2}
    if approach.fas_hex:
        published = fas_fields(approach.fas_hex)
        return published | designator if "val_m" in published else published
    return designator | {
        "operation_type": 0,
        "sbas_provider": _GBAS_ONLY,
        "airport_id": approach.airport,
        "runway_number": approach.runway_number,
        "runway_letter": approach.runway_letter,
        "route_indicator_code": 0,
        "rpds": selector,
        "reference_path_id": approach.name,
        "ltp_lat_deg": approach.ltp_lat_deg,
        "ltp_lon_deg": approach.ltp_lon_deg,
        "ltp_height_m": approach.ltp_height_m,
        "dfpap_lat_deg": approach.fpap_lat_deg - approach.ltp_lat_deg,
        "dfpap_lon_deg": approach.fpap_east_deg,
        "tch": approach.tch_m,
        "tch_unit": "m",
        "gpa_deg": approach.glide_path_deg,
        "course_width_m": approach.course_width_m,
        "length_offset_m": None,
    }


def approach_block(
    station_id: str, approaches: Sequence[ApproachSettings], category: CategoryName, withheld: Collection[str] = ()
) -> bytes:
    """Type 4. The approaches named in `withheld` are marked as not to be used for vertical guidance."""
    limits, data_sets = CATEGORIES[category], []
    for selector, approach in enumerate(approaches):
        fas = _fas_data(approach, selector, category)
        vertical_step_m = tables.fas_limits(fas["apd"]).fields["fasval_m"].step or 0.1
        fas["fasval_m"] = _round_down(approach.fasval_m or limits.val_m, vertical_step_m)
        fas["faslal_m"] = _round_down(approach.faslal_m or limits.lal_m, 0.2)
        data_sets.append(fas | {"fasval_m": None} if approach.name in withheld else fas)
    return encode_block({"gbas_id": station_id, "type": tables.TYPE_APPROACH, "data_sets": data_sets})


def anomalies_block(station_id: str, bounds: AnomalyBounds) -> bytes:
    header = {"gbas_id": station_id, "type": tables.TYPE_ANOMALIES, "version": tables.VERSIONS[tables.TYPE_ANOMALIES]}
    reaches_m = {name: _round_down(getattr(bounds, name), 1) for name in ("duct_height_m", "wall_distance_m")}
    return encode_block(header | asdict(bounds) | reaches_m)

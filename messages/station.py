"""What the airborne side takes from Type 2 (station data), Type 4 (approach data) and Type 202 (anomaly bounds)."""

import math
from dataclasses import dataclass
from functools import cached_property

from gnss_models.arrays import FloatArray
from gnss_models.frames import FOOT_M, ecef_from_degrees, enu_axes
from gnss_models.runway import ApproachPath
from gnss_models.troposphere.anomalies import AnomalyBounds
from messages import tables
from messages.codec import decode_body
from messages.layout import MessageError


@dataclass(frozen=True)
class GastDData:
    """Block 3. A front that no monitor sees errs by at most `y_eig_m` + `m_eig_m_per_m` x the runway's distance."""

    sigma_gradient_m_per_m: float
    k_md_e: float
    y_eig_m: float
    m_eig_m_per_m: float


@dataclass(frozen=True)
class StationData:
    healthy: bool
    lat_deg: float
    lon_deg: float
    height_m: float
    sigma_gradient_m_per_m: float
    refractivity: float
    scale_height_m: float
    refractivity_sigma: float
    max_distance_m: float
    k_md_e: float
    gast_d: GastDData | None = None

    @staticmethod
    def placeholder() -> "StationData":
        """Stands in before the first Type 2. No satellite is used with it, so none of its numbers reaches a result."""
        return StationData(
            healthy=False,
            lat_deg=0.0,
            lon_deg=0.0,
            height_m=0.0,
            sigma_gradient_m_per_m=0.0,
            refractivity=0.0,
            scale_height_m=1e4,
            refractivity_sigma=0.0,
            max_distance_m=0.0,
            k_md_e=0.0,
        )

    @cached_property
    def point_m(self) -> FloatArray:
        return ecef_from_degrees(self.lat_deg, self.lon_deg, self.height_m)

    @cached_property
    def axes(self) -> FloatArray:
        return enu_axes(self.point_m)


@dataclass(frozen=True)
class Approach:
    """A limit is None where the station forbids that guidance."""

    name: str
    path: ApproachPath
    fasval_m: float | None
    faslal_m: float | None
    fas_crc: str | None = None  # in hex, in wire order; None if it was never coded


def decode_station(body: bytes) -> StationData:
    fields = decode_body(tables.TYPE_STATION, body)
    if fields["scale_height_m"] == 0 or abs(fields["lat_deg"]) > 90:
        raise MessageError("impossible station data")
    # Without block 1 the station sets no distance limit and asks for no ephemeris bound.
    block1 = fields.get("adb1", {"dmax_km": 0, "kmd_e_gps": 0.0})
    gast_d = None
    if (block3 := fields.get("adb3")) and fields["gcid"] == tables.GAST_D_GCID:
        gast_d = GastDData(
            block3["sigma_vig_d"], block3["kmd_e_d_gps"], block3["y_eig_m"], block3["m_eig_m_per_km"] / 1000
        )
    return StationData(
        healthy=1 <= fields["gcid"] <= 4,
        lat_deg=fields["lat_deg"],
        lon_deg=fields["lon_deg"],
        height_m=fields["height_m"],
        sigma_gradient_m_per_m=fields["sigma_vig"],
        refractivity=fields["refractivity_index"],
        scale_height_m=fields["scale_height_m"],
        refractivity_sigma=fields["refractivity_uncertainty"],
        max_distance_m=block1["dmax_km"] * 1000.0 or math.inf,
        k_md_e=block1["kmd_e_gps"],
        gast_d=gast_d,
    )


def decode_approaches(body: bytes) -> list[Approach]:
    approaches = []
    for fas in decode_body(tables.TYPE_APPROACH, body)["data_sets"]:
        path = ApproachPath(
            ltp_lat_deg=fas["ltp_lat_deg"],
            ltp_lon_deg=fas["ltp_lon_deg"],
            ltp_height_m=fas["ltp_height_m"],
            fpap_lat_deg=fas["ltp_lat_deg"] + fas["dfpap_lat_deg"],
            fpap_lon_deg=fas["ltp_lon_deg"] + fas["dfpap_lon_deg"],
            tch_m=fas["tch"] * (FOOT_M if fas["tch_unit"] == "ft" else 1.0),
            glide_path_deg=fas["gpa_deg"],
            course_width_m=fas["course_width_m"],
        )
        if not (fas["fas_crc_ok"] and path.is_flyable):
            raise MessageError("an approach fails its own CRC or describes no path")
        name = fas["reference_path_id"].strip()
        approaches.append(Approach(name, path, fas["fasval_m"], fas["faslal_m"], fas["fas_crc_wire_hex"]))
    return approaches


def decode_anomalies(body: bytes) -> AnomalyBounds:
    fields = decode_body(tables.TYPE_ANOMALIES, body)
    del fields["version"]
    if not (fields["duct_height_m"] and fields["wall_decay_deg"] and fields["wall_distance_m"]):
        raise MessageError("impossible anomaly bounds")
    return AnomalyBounds(**fields)

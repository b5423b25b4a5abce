"""The layout of every message. Types 1, 2, 4 and 11 are the standard's; Types 200 to 202 are our own."""

from dataclasses import replace

from messages.layout import Field, Layout

NORMAL_MBI = 0xAA
TEST_MBI = 0xFF
CRC_BYTES = 4
MAX_BLOCK_BYTES = 222
MAX_RECEIVERS = 4
GAST_C_GCID, GAST_D_GCID, UNHEALTHY_GCID = 1, 2, 7

TYPE_CORRECTIONS = 1
TYPE_STATION = 2
TYPE_NULL = 3
TYPE_APPROACH = 4
TYPE_GAST_D = 11
TYPE_EXTENDED = 200
TYPE_RAW = 201
TYPE_ANOMALIES = 202
VERSIONS = {TYPE_EXTENDED: 1, TYPE_RAW: 1, TYPE_ANOMALIES: 1}

HEADER = Layout(Field("mbi", 8), Field("gbas_id", 24), Field("type", 8), Field("length", 8))

_ANGLE_STEP_DEG = 0.0005 / 3600
DECORRELATION = Field("p", 8, 5e-6, round_up=True)
PRC = Field("prc_m", 16, 0.01, signed=True)
RRC = Field("rrc_mps", 16, 0.001, signed=True)
SIGMA = Field("sigma_pr_gnd_m", 8, 0.02, null=255, round_up=True)
B_VALUES = tuple(Field(f"b{j + 1}_m", 8, 0.05, signed=True, null=-128) for j in range(MAX_RECEIVERS))

TYPE1_HEAD = Layout(
    Field("z_count_s", 14, 0.1),
    Field("additional_message_flag", 2),
    Field("n", 5),
    Field("measurement_type", 3),
    DECORRELATION,
    Field("eph_crc", 16),
    Field("source_availability_s", 8, 10, null=255),
)
TYPE1_RECORD = Layout(Field("id", 8), Field("iod", 8), PRC, RRC, SIGMA, *B_VALUES)

TYPE11_HEAD = Layout(*list(TYPE1_HEAD.fields.values())[:5])
TYPE11_RECORD = Layout(
    Field("id", 8), PRC, RRC, replace(SIGMA, name="sigma_pr_gnd_d_m"), replace(SIGMA, name="sigma_pr_gnd_30_m")
)

DATED_HEAD = Layout(Field("version", 8), Field("gps_week", 16), Field("tow_ms", 32))
_SATELLITE = (Field("prn", 6), Field("system", 2), Field("iod", 11), Field("second_band", 2))

EXTENDED_HEAD = Layout(
    *DATED_HEAD.fields.values(),
    Field("measurement_type", 4),
    Field("part", 4),
    Field("n", 8),
)
EXTENDED_RECORD = Layout(
    *_SATELLITE,
    Field("first_code_is_p", 1),
    Field("second_code_is_p", 1),
    Field("iono_flag", 1),
    DECORRELATION,
    Field("eph_crc", 16),
    PRC,
    RRC,
    SIGMA,
    *B_VALUES,
)

RAW_HEAD = Layout(
    *DATED_HEAD.fields.values(),
    Field("tag_offset_ns", 27, signed=True),
    Field("moves", 1),
    Field("part", 4),
    Field("n", 8),
    *(Field(f"{axis}_m", 40, 1e-4, signed=True) for axis in "xyz"),
    *(Field(f"v{axis}_mps", 20, 1e-3, signed=True) for axis in "xyz"),
    Field("velocity_error_mps", 16, 1e-3, round_up=True),
    Field("acceleration_mps2", 12, 0.01, round_up=True),
)
RAW_RECORD = Layout(
    *_SATELLITE,
    *(Field(name, 1) for name in ("usable", "iono_flag", "faulty", "first_half_cycle", "second_half_cycle")),
    Field("first_tracking", 8),
    Field("second_tracking", 8),
    Field("lock_s", 14, 0.1),
    Field("eph_crc", 16),
    Field("code_m", 36, 1e-3),
    Field("second_code_less_first_m", 20, 1e-3, signed=True),
    Field("first_carrier_less_code_m", 32, 1e-4),
    Field("second_carrier_less_code_m", 32, 1e-4),
)

# A greater height or distance would shrink a bound, so the station rounds those two down.
ANOMALIES = Layout(
    Field("version", 8),
    Field("duct_zenith_m", 16, 1e-5, round_up=True),
    Field("duct_height_m", 16, 1.0),
    Field("wall_amplitude_m", 16, 1e-3, round_up=True),
    Field("wall_decay_deg", 16, 0.01, round_up=True),
    Field("wall_floor_m", 16, 1e-3, round_up=True),
    Field("wall_distance_m", 16, 1.0),
)

TYPE2 = Layout(
    Field("ref_receivers_code", 2),
    Field("gad", 2),
    Field("spare1", 1),
    Field("gcid", 3),
    Field("mag_var_deg", 11, 0.25, signed=True, null=-1024),
    Field("spare5", 5),
    Field("sigma_vig", 8, 1e-7, round_up=True),
    Field("refractivity_index", 8, 3, signed=True, offset=400),
    Field("scale_height_m", 8, 100),
    Field("refractivity_uncertainty", 8, 1, round_up=True),
    Field("lat_deg", 32, _ANGLE_STEP_DEG, signed=True),
    Field("lon_deg", 32, _ANGLE_STEP_DEG, signed=True),
    Field("height_m", 24, 0.01, signed=True),
)
TYPE2_BLOCK1 = Layout(
    Field("rsds", 8),
    Field("dmax_km", 8, 2),
    *(Field(f"kmd_e_{name}", 8, 0.05, round_up=True) for name in ("pos_gps", "gps", "pos_glonass", "glonass")),
)
TYPE2_BLOCK2_STATION = Layout(
    Field("channel", 16), Field("dlat_deg", 8, 0.2, signed=True), Field("dlon_deg", 8, 0.2, signed=True)
)
TYPE2_BLOCK3 = Layout(
    Field("kmd_e_d_gps", 8, 0.05, round_up=True),
    Field("kmd_e_d_glonass", 8, 0.05),
    Field("sigma_vig_d", 8, 1e-7, round_up=True),
    Field("y_eig_m", 5, 0.1, round_up=True),
    Field("m_eig_m_per_km", 3, 0.1, round_up=True),
)

FAS = Layout(
    Field("operation_type", 4),
    Field("sbas_provider", 4),
    Field("airport_id", 32),
    Field("runway_number", 6),
    Field("runway_letter", 2),
    Field("apd", 3),
    Field("route_indicator_code", 5),
    Field("rpds", 8),
    Field("reference_path_id", 32),
    Field("ltp_lat_deg", 32, _ANGLE_STEP_DEG, signed=True),
    Field("ltp_lon_deg", 32, _ANGLE_STEP_DEG, signed=True),
    Field("ltp_height_m", 16, 0.1, offset=-512),
    Field("dfpap_lat_deg", 24, _ANGLE_STEP_DEG, signed=True),
    Field("dfpap_lon_deg", 24, _ANGLE_STEP_DEG, signed=True),
    Field("tch", 15),
    Field("tch_unit", 1),
    Field("gpa_deg", 16, 0.01),
    Field("course_width_m", 8, 0.25, offset=80),
    Field("length_offset_m", 8, 8, null=255),
)
SBAS_LIMITS = Layout(Field("hal_m", 8, 0.2), Field("val_m", 8, 0.2))  # before the CRC of an SBAS block
TCH_STEP = {"ft": 0.1, "m": 0.05}


def fas_limits(approach_performance_designator: int) -> Layout:
    vertical_step_m = 0.2 if approach_performance_designator == 0 else 0.1
    return Layout(Field("fasval_m", 8, vertical_step_m, null=255), Field("faslal_m", 8, 0.2, null=255))

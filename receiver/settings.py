"""Settings of the processing that every receiver gets, on the ground and in the air."""

from dataclasses import dataclass
from typing import Literal

from gnss_models.constellations import ALL_LETTERS, BASE_SYSTEMS, ConstellationName, System, systems_named
from gnss_models.setting import setting

_UBLOX_CARRIER_NOISE = 11  # measured; see docs/receivers.md


@dataclass(frozen=True)
class LogOptions:
    """What a decoder of receiver logs needs to be told."""

    gps_week: int | None = None  # of the first epoch. Only RTCM needs it, and only with GPS alone.
    near_ns: int | None = None  # a time within three days, from other data, which serves if nothing else does
    ublox_carrier_noise: int = _UBLOX_CARRIER_NOISE
    letters: str = ALL_LETTERS  # of the constellations to read


NO_OPTIONS = LogOptions()


@dataclass(frozen=True)
class ReceiverSettings:
    gps_second: Literal["auto", "L2", "L5"] = setting(
        "auto", "Band paired with L1; `auto` chooses by how many satellites have it"
    )
    galileo_second: Literal["auto", "E5a", "E5b"] = setting(
        "auto", "Band paired with E1; `auto` chooses in the same way"
    )
    beidou_signals: Literal["auto", "B1I+B3I", "B1I+B2I", "B1I+B2a", "B1C+B2a"] = setting(
        "auto", "BeiDou's two signals; a generation that lacks the named pair uses `auto`"
    )
    dfree_code: Literal["L1", "L5"] = setting(
        "L1", "Code that DFree smooths; `L5` selects L5, E5a and BeiDou's second signal", "Konno 4.3.2"
    )
    constellations: tuple[ConstellationName, ...] = setting(("GPS", "Galileo"), "Constellations in use")
    use_geostationary: bool = setting(
        False, "Use BeiDou's geostationary satellites, whose multipath does not average out"
    )
    gps_week: int | None = setting(
        None, "GPS week of the first epoch, for RTCM data whose ephemerides do not give it", "", 0, 5119
    )
    ublox_carrier_noise: int = setting(
        _UBLOX_CARRIER_NOISE,
        "Largest u-blox carrier noise index that is accepted; a step is 0.004 cycle",
        "Ours, measured",
        0,
        15,
    )
    mask_deg: float = setting(5.0, "Lowest elevation in use", "Konno 5.2", 0, 60)
    use_unhealthy_l5: bool = setting(False, "Use GPS L5 that CNAV flags unhealthy while L1 is healthy")
    time_constant_s: float = setting(100.0, "Smoothing time constant", "Annex 10", 1, 3600)
    max_gap_s: float = setting(60.0, "A longer gap between epochs restarts every filter", "Ours", 0.01, 600)
    slip_threshold_m: float = setting(
        0.04, "A larger jump in the difference of the two carriers is a cycle slip", "Ours", 0.001, 1e9
    )
    slip_threshold_growth_m_s: float = setting(
        0.002, "Added to `slip_threshold_m` for each second between epochs", "Ours", 0, 10
    )
    max_iono_rate_m_s: float = setting(
        0.5, "A faster change of L1 ionosphere delay is taken as a cycle slip", "Konno table 3-2, padded", 0, 1e9
    )
    code_jump_m: float = setting(
        4.0, "A larger jump in code minus carrier restarts the smoothing filter", "Ours", 0.1, 1e5
    )
    code_jump_k: float = setting(
        6.5, "Raises `code_jump_m` to this many times the channel's recent jumps", "Ours", 0, 100
    )
    code_jump_hold_s: float = setting(10.0, "How long a channel stays excluded after a code jump", "Ours", 0, 3600)
    code_correlation_time_s: float = setting(
        10.0, "Correlation time of code errors; it sets the sigma of a filter that is settling", "Ours", 0.1, 1000
    )
    kappa: float = setting(
        1.0, "Sigma of the second code, divided by that of the L1 code", "Konno 5.3.1, worst case", 0.1, 10
    )
    code_bias_sigma_m: float = setting(
        0.4, "Sigma added where one end tracks P(Y) and the other a civil code", "Ours", 0, 5
    )

    @property
    def log_options(self) -> LogOptions:
        letters = "".join(dict.fromkeys(system.letter for system in self.systems_read))
        return LogOptions(self.gps_week, ublox_carrier_noise=self.ublox_carrier_noise, letters=letters)

    @property
    def systems_read(self) -> list[System]:
        """Those in use, and always GPS and Galileo, whose messages may tell the week."""
        return sorted({*BASE_SYSTEMS, *systems_named(self.constellations)})


@dataclass(frozen=True)
class IonoMonitorSettings:
    enabled: bool = setting(True, "Run the ionosphere rate monitor. Without it, DFree's levels do not hold in a storm.")
    time_constant_s: float = setting(
        10.0, "Time constant of the filter on the rate", "Konno eq. 6-8, at 2 Hz", 0.1, 1000
    )
    k_ffd: float = setting(6.0, "Threshold on the rate, in sigmas", "Konno eq. 6-12", 1, 100)
    sigma_inflation: float = setting(
        1.56, "Factor on the rate's sigma, so that it overbounds normal rates", "Konno eq. 6-11", 0.1, 100
    )
    settling_s: float = setting(10.0, "DFree waits until a satellite has been watched this long", "Ours", 0, 600)
    hold_s: float = setting(
        0.0, "How long a flag stays after the rate falls below the threshold", "Konno has none", 0, 3600
    )
    untested_hold_s: float = setting(60.0, "How long SFCS keeps a flag after the second band is lost", "Ours", 0, 3600)
    wind_up_margin: float = setting(
        1.5, "Largest rate removed as wind-up, as a multiple of what the turn explains", "Ours", 0, 5
    )
    max_turn_rate_deg_s: float = setting(45.0, "Fastest turn that the wind-up allowance follows", "Ours", 0, 360)
    min_turn_speed_m_s: float = setting(0.3, "Lowest speed at which a turn is measured", "Ours", 0.01, 100)


@dataclass(frozen=True)
class MonitorSettings:
    enabled: bool = setting(True, "Run the fault monitors of this table")
    readmission_s: float = setting(
        200.0, "How long a failed check must pass before readmission", "Two time constants", 0, 86_400
    )
    divergence_time_constant_s: float = setting(
        30.0, "Time constant of each of the divergence monitor's two filters", "Unchecked: 25 to 30", 1, 1000
    )
    divergence_k: float = setting(5.83, "Code-carrier divergence threshold, in sigmas", "Unchecked", 1, 1e6)
    innovation_k: float = setting(
        6.0, "Threshold on raw minus predicted code, in sigmas, for 2 of 3 epochs", "Unchecked", 1, 1e6
    )
    carrier_step_m: float = setting(
        0.08, "Ground: carrier step threshold at the zenith; larger at low elevation", "Ours", 0, 1e6
    )
    carrier_step_growth_m_s: float = setting(
        0.01, "Added to `carrier_step_m` for each second between epochs", "Ours", 0, 1e6
    )
    carrier_ramp_m_s: float = setting(
        0.08, "Ground: zenith threshold on a carrier's rate, with orbit and clock removed", "Ours", 0, 1e6
    )
    carrier_acceleration_m_s2: float = setting(
        0.02, "Ground: zenith threshold on a carrier's acceleration", "Ours", 0, 1e6
    )
    min_cn0_db_hz: float = setting(24.0, "Ground: lowest usable L1 C/N0 at the horizon", "Ours", 0, 60)
    airborne_min_cn0_db_hz: float = setting(25.0, "Airborne: lowest usable L1 C/N0 at the horizon", "Ours", 0, 60)
    airborne_nominal_cn0_db_hz: float = setting(
        32.0, "Airborne: C/N0 at the horizon below which a range's sigma grows", "Ours", 0, 60
    )
    airborne_doubling_db: float = setting(
        3.0, "Airborne: loss of C/N0 that doubles a weak signal's sigma", "Ours", 0.5, 100
    )
    min_cn0_rise_db: float = setting(
        10.0, "Added to the three C/N0 limits, times the sine of the elevation", "Ours", 0, 60
    )
    reacquisition_wait_s: float = setting(
        10.0, "Wait before a regained signal is used; at most twice its outage", "Ours", 0, 600
    )
    reacquisition_sigma_m: float = setting(
        3.0, "Extra code sigma of a regained signal, which fades in 5 s", "Ours", 0, 100
    )
    ephemeris_jump_m: float = setting(
        250.0, "Ground: largest gap between a new orbit and the last accepted one", "Unchecked", 1, 1e9
    )
    max_correction_m: float = setting(
        125.0, "Ground: largest gap between a correction and its constellation's median", "Ours", 1, 1e9
    )
    b_value_k: float = setting(5.6, "Ground: B-value threshold, in sigmas", "Unchecked", 1, 1e6)
    sigma_mean_interval_s: float = setting(
        200.0, "Ground: interval at which the sigma and mean tests sample B-values", "Unchecked", 1, 86_400
    )
    sigma_mean_false_alarm: float = setting(
        1e-7, "Ground: false-alarm probability of each sigma or mean test", "Ours", 1e-15, 0.1
    )
    receiver_fault_satellites: int = setting(
        3, "Ground: a receiver that alone flags this many satellites is excluded", "Ours", 1, 72
    )
    baseline_m: float = setting(
        0.1, "Ground: largest error of a surveyed baseline; a long one gets up to 0.1 m more", "Ours", 0.01, 1e6
    )
    gradient_m: float = setting(
        0.015, "Ground: gradient monitor's zenith threshold on the L1 double difference", "Ours", 0, 1e6
    )
    gradient_time_constant_s: float = setting(
        30.0, "Ground: time constant of the gradient monitor's filter", "Ours", 1, 1000
    )
    restart_step_k: float = setting(
        6.0, "Ground: largest apparent move of an antenna across a loss of lock, in sigmas", "Ours", 1, 1e6
    )
    residual_false_alarm: float = setting(
        1e-7, "Airborne: false-alarm probability of each epoch's residual test", "Ours", 1e-15, 0.1
    )
    max_residual_exclusions: int = setting(
        2, "Airborne: most satellites that the residual test excludes in one epoch", "Ours", 0, 10
    )
    range_fault_k: float = setting(
        3.7, "Airborne: K of the protection level for one bad range; 0 drops that level", "As K_md", 0, 10
    )
    distrust_s: float = setting(
        30.0, "Airborne: how long the level for bad ranges is widened after an exclusion", "Ours", 0, 3600
    )
    dsigma_range_m: float = setting(
        0.976, "GAST D: largest gap between the 30 s and 100 s smoothed ranges", "Unchecked", 0, 1e6
    )
    dsigma_position_m: float = setting(
        2.0, "GAST D: largest gap between the 30 s and 100 s positions (D_V, D_L)", "Unchecked", 0, 1e6
    )
    max_s_vertical: float = setting(4.0, "GAST D: largest vertical projection of one satellite", "Unchecked", 0.1, 1e6)
    max_s_vertical_pair: float = setting(
        6.0, "GAST D: largest sum of two satellites' vertical projections", "Unchecked", 0.1, 1e6
    )


@dataclass(frozen=True)
class ChannelSettings:
    """The three tables that both ends need."""

    receiver: ReceiverSettings
    iono_monitor: IonoMonitorSettings
    monitors: MonitorSettings

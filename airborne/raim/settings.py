"""Settings of batch RAIM."""

from dataclasses import dataclass

from gnss_models.errors import InputError
from gnss_models.setting import setting

_PAPER = "Joerger table III"


@dataclass(frozen=True)
class RaimSettings:
    frequencies: int = setting(2, "2 uses the ionosphere-free combination; 1 models the ionosphere on L1", "", 1, 2)
    window_s: float = setting(600.0, "Length of the batch of measurements", "Joerger VI.C", 0, 1200)
    sample_s: float = setting(
        120.0, "Interval between the batch's samples; the last is the present epoch", "Ours; 30 with Iridium", 10, 1200
    )
    code_noise_m: float = setting(0.3, "White noise of one code", _PAPER, 0.01, 10)
    code_multipath_m: float = setting(1.0, "Gauss-Markov multipath of one code", _PAPER, 0, 10)
    carrier_noise_m: float = setting(0.003, "White noise of one carrier", _PAPER, 0.001, 1)
    carrier_multipath_m: float = setting(0.01, "Gauss-Markov multipath of one carrier", _PAPER, 0, 1)
    multipath_time_s: float = setting(60.0, "Correlation time of multipath", _PAPER, 0.1, 10_000)
    orbit_m: float = setting(1.5, "Sigma of a broadcast orbit on each axis", "Ours; 1.1 with corrections", 0, 100)
    orbit_rate_m_s: float = setting(0.001, "Sigma of the orbit error's drift", "Ours; 4.73e-4 with corrections", 0, 1)
    clock_m: float = setting(
        2.0, "Sigma of a broadcast clock; a larger URA or SISA raises it", "Ours; 1.7 with corrections", 0, 100
    )
    clock_rate_m_s: float = setting(0.001, "Sigma of the clock error's drift", "Ours; 4.44e-4 with corrections", 0, 1)
    clock_walk_m: float = setting(
        0.008, "Random walk of a satellite's clock in one second; Joerger has none", "Ours", 0, 1
    )
    code_drift_m_s: float = setting(
        0.05, "Sigma of the receiver's drift of all codes against the carriers", "Ours", 0, 10
    )
    zenith_m: float = setting(0.12, "Sigma of UNB3's zenith delay", _PAPER, 0, 5)
    refractivity_sigma: float = setting(
        30.0, "Sigma of the refractivity, which sets the delay's change with height", _PAPER, 0, 255
    )
    iono_m: float = setting(
        3.0, "One frequency: sigma of each satellite's own vertical delay", "Joerger table II", 0, 100
    )
    iono_common_m: float = setting(
        10.0, "One frequency: sigma of the vertical delay that all satellites share", "Ours", 0, 100
    )
    iono_gradient_m_per_km: float = setting(
        0.005, "One frequency: sigma of the gradient along a pierce point's path", "Joerger table II", 0, 1
    )
    iono_segment_km: float = setting(
        750.0,
        "One frequency: length of path after which a new gradient begins",
        "Joerger III.B; his study has none",
        10,
        1e6,
    )
    tid_bound_m: float = setting(
        0.1, "One frequency: largest delay that an ionospheric wave adds to one satellite", "Joerger VII.B", 0, 1
    )
    integrity_risk: float = setting(2e-7, "Integrity risk of each protection level", "Joerger VI.C", 1e-12, 0.1)
    fault_free_share: float = setting(
        0.01, "In `study raim`: the fault-free share of the risk left after double faults", "Joerger VI.C", 1e-6, 0.99
    )
    faults_per_h: float = setting(
        1e-5, "Fault rate of each satellite", "Unchecked: GPS's commitment; Joerger has 1e-4", 1e-9, 1
    )
    fault_lasts_s: float = setting(
        3600.0, "How long a fault lasts until its operator warns; Joerger counts only the window", "Ours", 0, 1e6
    )
    gps_fault_prior: float = setting(1e-8, "Probability that all of GPS is faulty at once", "Blanch 2012", 0, 0.1)
    constellation_fault_prior: float = setting(
        1e-4, "Probability that all of another constellation is faulty at once", "Blanch 2012", 0, 0.1
    )
    residual_false_alarm: float = setting(
        8e-6, "False-alarm probability of each epoch's residual and separation tests", "Joerger VI.C", 1e-12, 0.5
    )
    val_m: float = setting(35.0, "Vertical alert limit; Joerger's is 10 m, with Iridium", "LPV-200", 0.1, 1e4)
    lal_m: float = setting(40.0, "Lateral alert limit", "LPV-200", 0.1, 1e4)

    def __post_init__(self) -> None:
        if self.window_s > 60 * self.sample_s:
            raise InputError("window_s may hold at most 60 samples; raise sample_s")

    @property
    def satellite_fault_prior(self) -> float:
        """The chance that one satellite is faulty at some time in the window."""
        return min(self.faults_per_h * max(self.window_s + self.fault_lasts_s, self.sample_s) / 3600, 1.0)

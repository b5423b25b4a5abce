import numpy as np
import pytest

from gnss_models.constellations import SAT_BY_NAME, System, system_of
from gnss_models.gps_time import from_calendar
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from receiver.ephemeris_store import EphemerisStore
from receiver.formats.sources import load_navigation


def _precise(path):
    """Time, satellite, position and clock of each SP3 row."""
    rows = []
    for line in path.read_text().splitlines():
        if line.startswith("* "):
            *parts, second = line[1:].split()
            time_ns = from_calendar(*map(int, parts), float(second))
        elif line.startswith("P") and line[1:4] in SAT_BY_NAME and float(line[46:60]) < 999_999:
            *position_km, clock_us = map(float, line[4:60].split())
            rows.append((time_ns, SAT_BY_NAME[line[1:4]], np.array(position_km) * 1000, clock_us * 1e-6))
    return [np.array(each) for each in zip(*rows, strict=True)]


@pytest.mark.parametrize(
    ("nav", "sp3", "system"),
    [
        ("orbits/brdc1820.10n", "orbits/igs15904.sp3", System.GPS),
        ("fujisawa/SEPT2650.21P", "fujisawa/COD0MGXFIN_20212650000_01D_05M_ORB.SP3", System.GPS),
        ("fujisawa/SEPT2650.21P", "fujisawa/COD0MGXFIN_20212650000_01D_05M_ORB.SP3", System.GALILEO),
    ],
)
def test_broadcast_orbits_and_clocks_agree_with_precise_ones(data, nav, sp3, system):
    store = EphemerisStore(load_navigation([data / nav], print), hold_s=120)
    time_ns, sat, precise_m, precise_clock_s = _precise(data / sp3)
    index = store.preferred(time_ns, sat[:, None])[:, 0]
    keep = (index >= 0) & (system_of(sat) == system)
    index, time_ns = index[keep], time_ns[keep]
    position_m, clock_m = store.orbits.at(index, time_ns, np.zeros(len(index)))
    error_m = np.linalg.norm(position_m - precise_m[keep], axis=-1)

    # Precise clocks leave out the relativistic term, -2 r.v / c, and the group delay.
    later_m, earlier_m = (store.orbits.at(index, time_ns, np.full(len(index), step_s))[0] for step_s in (0.5, -0.5))
    relativity_m = -2 * np.sum(position_m * (later_m - earlier_m), axis=-1) / SPEED_OF_LIGHT_M_S
    delay_s = np.array([store.records[each].group_delay_s for each in index])
    clock_error_m = clock_m - relativity_m + (delay_s - precise_clock_s[keep]) * SPEED_OF_LIGHT_M_S
    rms_m, clock_sigma_m = np.sqrt(np.mean(error_m**2)), np.std(clock_error_m)
    print(f"{len(index)} points: RMS {rms_m:.2f} m, largest {error_m.max():.2f} m, clock sigma {clock_sigma_m:.2f} m")
    assert len(index) > 500
    assert rms_m < 2.5  # the broadcast orbit is that of the antenna, 1 to 2 m from the centre of mass
    assert np.percentile(error_m, 99) < 6
    assert error_m.max() < 10  # a Galileo orbit in its fourth hour
    assert clock_sigma_m < 1.5

import re
import subprocess
from collections import defaultdict

import numpy as np
import pytest

from gnss_models.constellations import SAT_BY_NAME, Band, System, sat_named, system_of
from gnss_models.gps_time import from_calendar
from gnss_models.orbits import OrbitTable
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from receiver.ephemeris_store import EphemerisStore
from receiver.formats.compressed import read_pieces
from receiver.formats.rinex.writer import observation_header, observation_records
from receiver.formats.sources import load_navigation
from receiver.observations import ObservationBlock
from receiver.settings import LogOptions
from sim_hw.simulated_receiver import SIGNALS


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


_TRACED = re.compile(r"(\d+)/(\d+)/(\d+) (\d+):(\d+):([\d.]+) sat= *(\d+) rs=(.*) dts= *(\S+)")
_RTKLIB_BEFORE_C01 = 105


def _rtklib_states(records, nav, folder):
    """Time, satellite, position and clock from RTKLIB's trace, for every satellite at six times in the file's span."""
    sats, toes_ns = np.unique([each.sat for each in records]), [each.toe_ns for each in records]
    block = ObservationBlock.blank(np.linspace(min(toes_ns), max(toes_ns) + 1200e9, 6).astype(np.int64), sats)
    block.code_m[Band.L1] = 3e7
    header = observation_header("", np.zeros(3), int(block.time_ns[0]), list(System), SIGNALS)
    (folder / "in.obs").write_bytes(header + observation_records(block, SIGNALS))
    (folder / "in.nav").write_bytes(b"".join(read_pieces(nav, print)))
    (folder / "conf").write_text("pos1-navsys=32\n")
    command = ["rnx2rtkp", "-k", "conf", "-p", "0", "-x", "4", "-o", "out", "in.obs", "in.nav"]
    subprocess.run(command, check=True, capture_output=True, cwd=folder)
    for *date, second, number, position, clock_ns in _TRACED.findall((folder / "out.trace").read_text()):
        if date[0] != "1970":
            sat = sat_named("C", int(number) - _RTKLIB_BEFORE_C01)
            yield from_calendar(*map(int, date), float(second)), sat, np.array(position.split(), float), float(clock_ns)


@pytest.mark.parametrize("nav", ["nagoya/base.nav", "equatorial/BRDC00IGS_R_20240100000_01D_MN.rnx.gz"])
def test_beidou_orbits_and_clocks_of_each_kind_agree_with_rtklib(data, rtklib, tmp_path, nav):
    records = load_navigation([data / nav], print, LogOptions(letters="C")).ephemerides
    orbits, worst_m = OrbitTable(records), defaultdict(float)
    for time_ns, sat, their_m, their_clock_ns in _rtklib_states(records, data / nav, tmp_path):
        own = (place for place, each in enumerate(records) if each.sat == sat)
        index = min(own, key=lambda place: abs(records[place].toe_ns - time_ns))
        record = records[index]
        position_m, clock_m = orbits.at(np.array([index]), np.array([time_ns]), np.zeros(1))
        # RTKLIB's clock is that of B3I.
        clock_error_m = clock_m[0] + (record.group_delay_s - their_clock_ns * 1e-9) * SPEED_OF_LIGHT_M_S
        kind = "GEO" if record.is_geostationary else "IGSO" if record.is_geosynchronous else "MEO"
        if their_m.any():
            worst_m[kind] = max(worst_m[kind], np.linalg.norm(position_m[0] - their_m), abs(clock_error_m))
    print(dict(worst_m))
    assert worst_m.keys() == {"GEO", "IGSO", "MEO"}
    assert max(worst_m.values()) < 0.01


def test_beidous_key_tells_a_satellites_ephemerides_apart_where_its_age_of_data_does_not(data):
    nav = data / "equatorial/BRDC00IGS_R_20240100000_01D_MN.rnx.gz"
    records = load_navigation([nav], print, LogOptions(letters="C")).ephemerides
    morning = {(r.sat, r.toe_ns, r.af0): r for r in records if r.toe_ns < from_calendar(2024, 1, 10, 12)}.values()
    assert len({(each.sat, each.issue) for each in morning}) == len(morning) > 400
    assert len({(each.sat, each.aode) for each in morning}) < len(morning) / 2

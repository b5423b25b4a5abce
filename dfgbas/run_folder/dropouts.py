"""Warnings about satellites that a run tracked and could not use."""

import numpy as np

from airborne.alerts import Status
from dfgbas.run_folder.figures import Figures
from dfgbas.settings.trial import Trial
from gnss_models.constellations import SAT_COUNT, SAT_NAMES, System, system_of
from receiver.ephemeris_store import EphemerisStore
from receiver.exclusions import Exclusion

ADVICE = {
    Exclusion.NO_EPHEMERIS: "the navigation data has no valid ephemeris for them",
    Exclusion.NO_SECOND_FREQUENCY: "check receiver.gps_second, galileo_second and beidou_signals, or use --mode sfcs",
    Exclusion.L5_UNHEALTHY: "receiver.use_unhealthy_l5 allows them",
    Exclusion.IONO_RATE: "--mode hybrid or ifree can use them",
    Exclusion.NO_CORRECTION: "a standard station serves GPS alone; with ours, check its position and navigation data",
    Exclusion.INVALID_CORRECTION: "a wrong reference position, or a reference that lacks the signal, does that",
    Exclusion.EPHEMERIS_MISMATCH: "the navigation data lacks the station's issues, or see airborne.check_ephemeris_crc",
    Exclusion.SIGNAL_MISMATCH: "the two ends share no second frequency; --mode dfree needs none",
    Exclusion.NO_GROUP_DELAY: "mode raim needs B1I with B3I or B2I, as only their group delays are read",
    Exclusion.GEOSTATIONARY: "receiver.use_geostationary allows them",
}

_FULL_SKY = 24  # satellites
_LEAST_SHARE_USED = 0.1  # of what the best constellation gets
_ROUTINE = [Exclusion.NOT_TRACKED, Exclusion.BELOW_MASK, Exclusion.GEOSTATIONARY, Exclusion.SURPLUS]


def _lost_constellations(figures: Figures) -> list[str]:
    counts = (system_of(np.arange(SAT_COUNT)) == np.arange(len(System))[:, None]) @ figures.exclusions_by_satellite
    counts[:, _ROUTINE] = 0
    shares = counts[:, Exclusion.NONE] / np.maximum(counts.sum(axis=1), 1)
    found = []
    for system in System:
        if counts[system].any() and shares[system] < _LEAST_SHARE_USED * shares.max():
            reason = Exclusion(int(counts[system].argmax()))
            how = "hardly used" if shares[system] else "never used"
            advice = f": {ADVICE[reason]}" if reason in ADVICE else ""
            title = system.facts.title
            found.append(f"{title} is tracked but {how}. Its satellites are excluded as {reason.label}{advice}")
    return found


def _crowded_sky(trial: Trial) -> list[str]:
    if trial.mode != "carrier" or (most := trial.carrier.most_satellites) >= _FULL_SKY:
        return []
    return [
        f"mode carrier gives no guidance with more than {most:.0f} satellites. It does not cover two faults at once, "
        "and carrier.satellite_fault_prior makes them likelier than carrier.integrity_risk allows"
    ]


def _lone_constellation(figures: Figures, trial: Trial) -> list[str]:
    used = np.flatnonzero(figures.exclusions_by_satellite[:, Exclusion.NONE])
    names = {System(each).label for each in system_of(used).tolist()}
    if trial.mode != "raim" or len(names) != 1 or System.GPS.label in names or figures.status_counts[Status.AVAILABLE]:
        return []
    return [
        f"mode raim has only {names.pop()}, so it cannot see a fault of that whole constellation. "
        "Add another, or lower raim.constellation_fault_prior"
    ]


def dropout_warnings(figures: Figures, store: EphemerisStore, trial: Trial) -> list[str]:
    """Sentences on lost constellations, satellites that disown their own health, and a sky unfit for the mode."""
    unhealthy = np.flatnonzero(figures.exclusions_by_satellite[:, Exclusion.UNHEALTHY]).tolist()
    names_by_cause: dict[str, list[str]] = {}
    for sat, cause in store.disclaimers(unhealthy).items():
        names_by_cause.setdefault(cause, []).append(SAT_NAMES[sat])
    disowned = [f"{' '.join(names)}: excluded as unhealthy, because {cause}" for cause, names in names_by_cause.items()]
    # GAST D is a service for GPS alone.
    lost = _lost_constellations(figures) if trial.mode != "gast-d" else []
    return disowned + lost + _lone_constellation(figures, trial) + _crowded_sky(trial)

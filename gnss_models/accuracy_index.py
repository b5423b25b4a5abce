"""The accuracy that a satellite predicts: the URA index of GPS and BeiDou and the SISA index of Galileo, in metres."""

from bisect import bisect_left

from gnss_models.constellations import System
from gnss_models.ephemeris import NO_ACCURACY

# IS-GPS-200 20.3.3.3.1.3: each index's nominal value, and its upper bound.
_URA_M = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *(2.0**power for power in range(4, 13)))
_URA_BOUNDS_M = (2.4, 3.4, 4.85, 6.85, 9.65, 13.65, *(24.0 * 2**power for power in range(9)))
# Galileo OS SIS ICD 5.1.12. The indices above these are spare, but for 255.
_SISA_M = tuple(cm / 100 for cm in (*range(50), *range(50, 100, 2), *range(100, 200, 4), *range(200, 601, 16)))

LARGEST_SISA_M = _SISA_M[-1]


def accuracy_m(system: System, index: int) -> float:
    table = _URA_M if system.facts.accuracy_scale == "URA" else _SISA_M
    return table[index] if 0 <= index < len(table) else NO_ACCURACY


def accuracy_index(system: System, value_m: float | None) -> int:
    """The lowest index that covers this accuracy. An unknown one gets the usual index."""
    value_m = system.facts.usual_accuracy_m if value_m is None else value_m - 1e-6
    if system.facts.accuracy_scale == "URA":
        return bisect_left(_URA_BOUNDS_M, value_m)
    return bisect_left(_SISA_M, value_m) if value_m <= LARGEST_SISA_M else 255

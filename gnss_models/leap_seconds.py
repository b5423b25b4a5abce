"""GPS time against UTC. A new leap second needs a new line here."""

import numpy as np

from gnss_models.arrays import IntArray
from gnss_models.gps_time import SECOND_NS, from_calendar

# The year and month at whose start UTC fell one more second behind.
_LEAPS = (
    *((year, 7) for year in (1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)),
    *((year, 1) for year in (1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)),
)
_LEAPS_NS = np.array([from_calendar(*leap, 1) + count * SECOND_NS for count, leap in enumerate(sorted(_LEAPS), 1)])


def gps_less_utc_ns(time_ns: IntArray) -> IntArray:
    """How far GPS time is ahead of UTC, at these GPS times."""
    return np.searchsorted(_LEAPS_NS, time_ns, side="right") * SECOND_NS

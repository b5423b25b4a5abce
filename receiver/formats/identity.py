"""What a file says of the antenna that its data come from."""

import math
from dataclasses import dataclass

Triple = tuple[float, float, float]

_SAME_PLACE_M = 10.0  # a receiver may write its own rough position in each file's header


@dataclass(frozen=True)
class AntennaIdentity:
    """What the file does not say is empty or None."""

    marker: str = ""
    antenna: str = ""  # its serial number and type
    station_number: int | None = None  # of RTCM
    position_m: Triple | None = None
    offset_m: Triple | None = None  # of the antenna from the marker

    def differences(self, earlier: "AntennaIdentity") -> list[str]:
        """Each thing that both state, and that has changed."""
        pairs = {
            "marker": (earlier.marker or None, self.marker or None),
            "antenna": (earlier.antenna or None, self.antenna or None),
            "station number": (earlier.station_number, self.station_number),
            "antenna offset": (earlier.offset_m, self.offset_m),
        }
        changes = [
            f"the {name} is {now!r} and was {then!r}"
            for name, (then, now) in pairs.items()
            if None not in (then, now) and then != now
        ]
        if self.position_m and earlier.position_m and math.dist(self.position_m, earlier.position_m) > _SAME_PLACE_M:
            changes.append(f"the position is {math.dist(self.position_m, earlier.position_m):,.0f} m away")
        return changes

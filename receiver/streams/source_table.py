"""The mounts of a caster's source table that lie nearest to a place."""

import math
from dataclasses import dataclass

_SHOWN = 5
_LONGEST_LINE = 4096
_NAME, _FORMAT, _LATITUDE, _LONGITUDE = 1, 3, 9, 10  # the fields of a STR record
_EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True)
class Place:
    lat_deg: float
    lon_deg: float
    height_m: float

    def distance_km(self, lat_deg: float, lon_deg: float) -> float:
        """Along a great circle."""
        own, other, apart = map(math.radians, (self.lat_deg, lat_deg, lon_deg - self.lon_deg))
        cosine = math.sin(own) * math.sin(other) + math.cos(own) * math.cos(other) * math.cos(apart)
        return _EARTH_RADIUS_KM * math.acos(max(min(cosine, 1.0), -1.0))


class NearestMounts:
    """Takes a table piece by piece, and holds only the few mounts that it will name."""

    def __init__(self, wanted: str, place: Place | None) -> None:
        self._place = place
        self._partial = b""
        self._nearest: list[tuple[float, str]] = []  # distance and description
        self.lack = f"the caster has no mount {wanted!a} online" if wanted else "the port names no mount"

    def feed(self, data: bytes) -> bool:
        """Returns whether the table has ended."""
        *lines, self._partial = (self._partial + data).split(b"\n")
        self._partial = self._partial[:_LONGEST_LINE]
        for line in lines:
            if line.startswith(b"STR;"):
                self._add(line.decode("latin-1").strip().split(";"))
        return any(line.startswith(b"ENDSOURCETABLE") for line in (*lines[-3:], self._partial))

    def _add(self, fields: list[str]) -> None:
        distance_km = self._distance_km(fields)
        if len(self._nearest) == _SHOWN and distance_km >= self._nearest[-1][0]:
            return
        details = [*filter(None, fields[_FORMAT : _FORMAT + 1]), *[f"{distance_km:,.0f} km"] * (distance_km < math.inf)]
        described = fields[_NAME][:100] + (f" ({', '.join(details)[:60]})" if details else "")
        self._nearest = sorted([*self._nearest, (distance_km, ascii(described)[1:-1])], key=lambda each: each[0])[
            :_SHOWN
        ]

    def _distance_km(self, fields: list[str]) -> float:
        try:
            lat_deg, lon_deg = float(fields[_LATITUDE]), float(fields[_LONGITUDE])
        except (IndexError, ValueError):
            return math.inf
        is_known = abs(lat_deg) <= 90 and abs(lon_deg) <= 360
        return self._place.distance_km(lat_deg, lon_deg) if self._place and is_known else math.inf

    def sentence(self) -> str:
        if not self._nearest:
            return f"{self.lack}, and lists none"
        which = "The nearest are" if self._nearest[0][0] < math.inf else "It has"
        return f"{self.lack}. {which}: {', '.join(text for _, text in self._nearest)}"

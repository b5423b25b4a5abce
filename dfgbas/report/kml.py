"""The track as KML, for Google Earth and GIS programs."""

import numpy as np

from dfgbas.judging.run import Run
from dfgbas.judging.scores import missing_epochs
from dfgbas.pages.markup import Markup, tag
from dfgbas.text.wording import words
from gnss_models.arrays import IntArray
from gnss_models.geoid import geoid_heights_m
from gnss_models.gps_time import time_text
from receiver.formats.text_columns import join_rows, number_column

_COLOURS = {"available": "ffb27200", "alert": "ff005ed5"}  # alpha, blue, green, red
_MOST_POINTS = 30_000  # in one line; Google Earth stops at 65,536


def track_kml(run: Run, name: str, geoid_height_m: float | None) -> str:
    """KML heights are above sea level, which is `geoid_height_m` over the ellipsoid, or by default EGM96's."""
    detail, available = run.detail, run.track.available
    solved = np.flatnonzero(~np.isnan(detail["lat_deg"]))
    height_mode = tag("altitudeMode", "absolute")
    above_sea_m = detail["height_m"].copy()
    above_sea_m[solved] -= (
        geoid_heights_m(detail["lat_deg"][solved], detail["lon_deg"][solved])
        if geoid_height_m is None
        else geoid_height_m
    )

    def shape(epochs: IntArray) -> Markup:
        rows = detail[epochs]
        height = number_column(above_sea_m[epochs], 2)
        text = join_rows([number_column(rows["lon_deg"], 8), number_column(rows["lat_deg"], 8), height], ",").decode()
        return tag("LineString" if len(epochs) > 1 else "Point", height_mode, tag("coordinates", text))

    apart = (np.diff(solved) > 1) | (missing_epochs(run)[solved[:-1]] > 0)
    cuts = apart | np.diff(available[solved]) | (solved[1:] % _MOST_POINTS == 0)
    starts, lines = np.flatnonzero(np.r_[True, cuts]), []
    for start, end in zip(starts.tolist(), [*starts[1:].tolist(), len(solved)], strict=True):
        joins_next = end < len(solved) and not apart[end - 1]
        status = "available" if available[solved[start]] else "alert"
        label = tag("name", f"{status} from {time_text(run.time_ns[solved[start]])}")
        lines.append(tag("Placemark", label, tag("styleUrl", f"#{status}"), shape(solved[start : end + joins_next])))
    marks = []
    for each in run.episodes:
        last_known = np.searchsorted(run.time_ns[solved], each.start_ns, side="right") if each.kind == "alert" else 0
        if last_known:
            when = tag("description", f"Raised at {time_text(each.start_ns)} GPS time")
            marks.append(
                tag("Placemark", tag("name", words(each.reason)), when, shape(solved[last_known - 1 : last_known]))
            )
    styles = [tag("Style", tag("LineStyle", tag("color", c), tag("width", 4)), id=key) for key, c in _COLOURS.items()]
    heights = "sea level, by EGM96" if geoid_height_m is None else f"a geoid {geoid_height_m:g} m over the ellipsoid"
    document = tag(
        "Document",
        tag("name", name),
        tag("description", f"Not for navigation. Heights are above {heights}."),
        *styles,
        tag("Folder", tag("name", "Track"), *lines),
        tag("Folder", tag("name", "Alerts"), *marks),
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tag("kml", document, xmlns="http://www.opengis.net/kml/2.2")}\n'

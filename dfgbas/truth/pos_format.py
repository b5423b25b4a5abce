"""RTKLIB's .pos format, in ECEF and GPS time."""

import numpy as np

from gnss_models.arrays import FloatArray, IntArray
from gnss_models.gps_time import GPS_EPOCH
from receiver.formats.text_columns import join_rows, number_column

FIXED, DGPS, SINGLE = 1, 4, 5

_ROW = np.dtype([("stamp", "S23"), ("position", "S15", 3), ("quality", "S4"), ("rest", "S5")])
_ROW_BYTES = _ROW.itemsize


def pos_header(meaning: str) -> bytes:
    return (
        f"% program   : dfgbas\n% {meaning}\n"
        "% (x/y/z-ecef=WGS84,Q=1:fix,2:float,3:sbas,4:dgps,5:single,6:ppp,ns=# of satellites)\n"
        "%  GPST                      x-ecef(m)      y-ecef(m)      z-ecef(m)   Q  ns\n"
    ).encode()


TRUTH_HEADER = pos_header("true antenna positions")


def pos_rows(time_ns: IntArray, position_m: FloatArray, quality: IntArray | int, satellites: IntArray | int) -> bytes:
    """Epochs without a position are left out."""
    known = ~np.isnan(position_m[:, 0])
    stamps = (np.datetime64(GPS_EPOCH, "ms") + (time_ns[known] + 500_000) // 1_000_000).astype("S23")
    text = stamps.view(np.uint8).reshape(-1, 23).T.copy()
    text[[4, 7]], text[10] = ord("/"), ord(" ")
    coordinates = [number_column(axis_m, 4, 14) for axis_m in position_m[known].T]
    counts = [number_column(np.broadcast_to(count, known.shape)[known], 0, 3) for count in (quality, satellites)]
    return join_rows([text, *coordinates, *counts], " ")


def unpack_pos_rows(data: bytes) -> tuple[IntArray, FloatArray] | None:
    """The times and positions of a truth that `pos_rows` wrote, or None if the file is in any other form."""
    body = data.removeprefix(TRUTH_HEADER)
    width = body.find(b"\n") + 1
    if body is data or width != _ROW_BYTES or len(body) % width:
        return None
    rows = np.frombuffer(body.replace(b"/", b"-"), _ROW)
    try:
        time_ns = (rows["stamp"].astype("datetime64[ms]") - np.datetime64(GPS_EPOCH, "ms")).astype(np.int64) * 1_000_000
        position_m = rows["position"].astype(float)
    except ValueError:
        return None
    is_whole = (rows["quality"] == b"   1").all() and (np.diff(time_ns) > 0).all() and (np.abs(position_m) < 1e7).all()
    return (time_ns, position_m) if is_whole else None

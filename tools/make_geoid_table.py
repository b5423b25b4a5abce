"""Rewrites gnss_models/geoid_table.py from EGM96 on a 15 minute grid, which Debian's proj-data package holds.

usage: python tools/make_geoid_table.py [egm96_15.gtx]
"""

import struct
import sys
from pathlib import Path

import numpy as np

DEBIAN_GRID = Path("/usr/share/proj/egm96_15.gtx")
TABLE = Path(__file__).parents[1] / "gnss_models" / "geoid_table.py"
_HEADER = struct.Struct(">4d2i")
_PREAMBLE = '''"""EGM96 (NGA and NASA, public domain) at whole degrees. tools/make_geoid_table.py writes this file."""
# ruff: noqa: E501

# Decimetres above the WGS 84 ellipsoid. Rows run from latitude -90 to 90, and columns from longitude -180 to 179.
ROWS_DM = (
'''


def read_grid_m(grid: Path) -> np.ndarray:
    """Heights at every quarter of a degree, from the south pole and longitude -180."""
    content = grid.read_bytes()
    header = _HEADER.unpack_from(content)
    if header != (-90, -180, 0.25, 0.25, 721, 1440):
        raise SystemExit(f"{grid} is not a 15 minute grid of the whole Earth")
    return np.frombuffer(content, ">f4", offset=_HEADER.size).reshape(721, 1440)


def table_text(grid: Path) -> str:
    rows_dm = np.rint(10 * read_grid_m(grid)[::4, ::4]).astype(int).tolist()
    return _PREAMBLE + "".join(f'    "{" ".join(map(str, row))}",\n' for row in rows_dm) + ")\n"


if __name__ == "__main__":
    TABLE.write_text(table_text(Path(sys.argv[1]) if sys.argv[1:] else DEBIAN_GRID))

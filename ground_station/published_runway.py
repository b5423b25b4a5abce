"""An approach as it is published: a FAS data block, or degrees, minutes and seconds, and feet."""

import re
from typing import Any

from gnss_models.errors import InputError
from gnss_models.frames import FOOT_M
from messages.codec import decode_fas
from messages.layout import MessageError

_HEX_PUNCTUATION = re.compile(r"0[xX]|[\s:,_-]")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_SIDE = r"\s*([NSEW]?)\s*"
_SPACED = re.compile(rf"{_SIDE}(-?\d{{1,3}})[^\w.]+(\d\d?)[^\w.]+(\d\d?(?:\.\d+)?)[^\w.]*{_SIDE}")
_PACKED = re.compile(rf"{_SIDE}(\d{{2,3}})(\d\d)(\d\d(?:\.\d+)?){_SIDE}")
_LARGEST_FASVAL_M = 25.4


def degrees_from_dms(key: str, text: str, sides: str) -> float:
    """From text such as 43°38'38.81"N, N 43 38 38.81 or 433838.81N. `sides` is "NS" or "EW"."""
    plain = _DECIMAL_COMMA.sub(".", text.upper()).replace("\N{MASCULINE ORDINAL INDICATOR}", " ")
    found = _PACKED.fullmatch(plain) or _SPACED.fullmatch(plain)
    if found:
        side, (degrees, minutes, seconds) = found[1] + found[5], map(float, found.groups()[1:4])
        is_angle = found[2].isdigit() and max(minutes, seconds) < 60 and degrees < (90 if sides == "NS" else 180)
        if is_angle and len(side) == 1 and side in sides:
            return (degrees + minutes / 60 + seconds / 3600) * (1 if side == sides[0] else -1)
    example = f'with {" or ".join(sides)}, such as "43 38 38.81 {sides[0]}"'
    raise InputError(f"{key} must be degrees, minutes and seconds {example}, not {text!r}")


def fas_fields(fas_hex: str) -> dict[str, Any]:
    """The fields of a published block, as the codec names them."""
    try:
        return decode_fas(bytes.fromhex(_HEX_PUNCTUATION.sub("", fas_hex)))
    except MessageError as error:
        raise InputError(f"fas_hex: {error}") from error
    except ValueError as error:
        raise InputError("fas_hex must be an even number of hex digits") from error


def keys_from_fas(fas_hex: str) -> dict[str, Any]:
    """The keys of an [[approach]] that a published block stands for."""
    fas = fas_fields(fas_hex)
    keys = {
        "name": fas["reference_path_id"].strip(),
        "airport": fas["airport_id"].strip(),
        "fpap_lat_deg": fas["ltp_lat_deg"] + fas["dfpap_lat_deg"],
        "fpap_lon_deg": (fas["ltp_lon_deg"] + fas["dfpap_lon_deg"] + 180) % 360 - 180,
        "tch_m": fas["tch"] * (FOOT_M if fas["tch_unit"] == "ft" else 1.0),
        "glide_path_deg": fas["gpa_deg"],
    }
    same = ("runway_number", "runway_letter", "ltp_lat_deg", "ltp_lon_deg", "ltp_height_m", "course_width_m")
    keys |= {key: fas[key] for key in same}
    if "val_m" in fas:
        if not (fas["val_m"] and fas["hal_m"]):
            raise InputError("fas_hex: this SBAS block has an alert limit of 0, so it offers no vertical guidance")
        keys |= {"fasval_m": min(fas["val_m"], _LARGEST_FASVAL_M), "faslal_m": min(fas["hal_m"], 50.8)}
    return keys

"""Every limit on the size of input. docs/limits.md sets each beside what users bring."""

from gnss_models.errors import InputError

_KB, _MB, _GB = 10**3, 10**6, 10**9


def size_text(size_bytes: int) -> str:
    step, unit = next((each for each in ((_GB, "GB"), (_MB, "MB"), (_KB, "kB")) if size_bytes >= each[0]), (1, "bytes"))
    return f"{size_bytes / step:.4g} {unit}"


class Limit:
    def __init__(self, most: int, unit: str, subject: str) -> None:
        self.most, self.unit, self.subject = most, unit, subject

    @property
    def amount(self) -> str:
        return size_text(self.most) if self.unit == "bytes" else f"{self.most:,} {self.unit}"

    def __str__(self) -> str:
        return f"the limit is {self.amount} {self.subject}"

    def error(self, where: object, cause: str) -> InputError:
        return InputError(f"{where}: {cause}; {self}")


# Compressed files
EXPANSION = Limit(100, "times", "the packed size; if the file is sound, unpack it first")
FREE_EXPANSION_BYTES = 8 * _MB  # a small file, or a dull stretch of a large one, may pack better than that
PACKED_STRETCH = Limit(4 * _MB, "bytes", "of packed data for each megabyte of content")

# Text that is read line by line
LINE = Limit(65_536, "characters", "in a line")
FILLER = Limit(10_000, "lines", "of blanks or comments in a row")
HEADER = Limit(5_000, "lines", "in a RINEX header")
OBSERVATION_TYPES = Limit(200, "types", "for each system")

# Binary streams. The length fields of the other protocols reach no further than 66 kB.
UBX_PAYLOAD = Limit(8192, "bytes", "in a UBX frame")  # holds RXM-RAWX with all 255 measurements
FRAMELESS = Limit(16 * _MB, "bytes", "between frames")
FALSE_STARTS = Limit(2_000, "false starts", "between frames")
RECORD = Limit(1 << 20, "bytes", "in a record")
UNDECODABLE = Limit(1_000, "messages", "in a row that cannot be decoded")

# What a peer sends
CASTER_HEADER = Limit(16 * _KB, "bytes", "in the header of a caster's reply")
SOURCE_TABLE = Limit(8 * _MB, "bytes", "for a caster's source table")
MQTT_PACKET = Limit(65_536, "bytes", "in an MQTT packet")

# Whole files
SETTINGS_FILE = Limit(250 * _KB, "bytes", "for a TOML file")
NESTING = Limit(32, "levels", "of tables and lists")
PASSWORD_FILE = Limit(4 * _KB, "bytes", "for a password file")
ALMANAC_FILE = Limit(1 * _MB, "bytes", "for an almanac")
PROFILE_FILE = Limit(4 * _MB, "bytes", "for a profile")
SUMMARY_FILE = Limit(4 * _MB, "bytes", "for a run's summary")
ALERTS_FILE = Limit(250 * _MB, "bytes", "for a run's alerts")
NAVIGATION_FILE = Limit(250 * _MB, "bytes", "for a navigation file")
MESSAGE_FILE = Limit(4 * _GB, "bytes", "for a file of messages")
TRUTH_FILE = Limit(4 * _GB, "bytes", "for a truth file")
TRUTH_LINES = Limit(20_000_000, "lines", "for a truth file")

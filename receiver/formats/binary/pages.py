"""The pages that carry an ephemeris: GPS LNAV subframes, Galileo I/NAV words and F/NAV pages."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from gnss_models.gps_time import SECOND_NS, WEEK_S
from receiver.formats.binary.broadcast import OF_THE_SENDING, Broadcast, Message
from receiver.formats.binary.checksums import crc24q
from receiver.formats.binary.framing import DamagedFrame
from receiver.formats.binary.layouts import BitLayout, Counts

LNAV_PREAMBLE = 0x8B
INAV_BITS, INAV_EVEN_BITS, FNAV_BITS = 234, 114, 244  # I/NAV is an even half, less its tail, and an odd half

_HANDOVER = "preamble:8 _:16 z_count:17 alert:1 _:1 page:3 _:2"
# IS-GPS-200 figure 20-1 without the parity bits, and Galileo OS SIS ICD 4.2.4 and 4.3.5.
_TABLES = {
    Message.LNAV: (
        f"{_HANDOVER} week:10 _:2 accuracy:4 health:6 iodc:2 _:88 group_delay_s:s8 iodc:8 toc:16 "
        "af2:s8 af1:s16 af0:s22 _:2",
        f"{_HANDOVER} iod:8 crs:s16 delta_n:s16 m0:s32 cuc:s16 eccentricity:32 cus:s16 sqrt_a:32 toe:16 _:8",
        f"{_HANDOVER} cic:s16 omega0:s32 cis:s16 i0:s32 crc:s16 omega:s32 omega_dot:s24 iod:8 i_dot:s14 _:2",
    ),
    Message.INAV: (
        "page:6 iod:10 toe:14 m0:s32 eccentricity:32 sqrt_a:32 _:2",
        "page:6 iod:10 omega0:s32 i0:s32 omega:s32 i_dot:s14 _:2",
        "page:6 iod:10 omega_dot:s24 delta_n:s16 cuc:s16 cus:s16 crc:s16 crs:s16 accuracy:8",
        "page:6 iod:10 prn:6 cic:s16 cis:s16 toc:14 af0:s31 af1:s21 af2:s6 _:2",
        "page:6 _:41 second_delay_s:s10 group_delay_s:s10 e5b_health:2 e1_health:2 e5b_health:1 e1_health:1 week:12 "
        "sent_s:20 _:23",
    ),
    Message.FNAV: (
        "page:6 prn:6 iod:10 toc:14 af0:s31 af1:s21 af2:s6 accuracy:8 _:41 group_delay_s:s10 e5a_health:2 week:12 "
        "sent_s:20 e5a_health:1 _:26",
        "page:6 iod:10 m0:s32 omega_dot:s24 eccentricity:32 sqrt_a:32 omega0:s32 i_dot:s14 week:12 sent_s:20",
        "page:6 iod:10 i0:s32 omega:s32 delta_n:s16 cuc:s16 cus:s16 crc:s16 crs:s16 toe:14 week:12 sent_s:20 _:8",
        "page:6 iod:10 cic:s16 cis:s16 _:166",
    ),
}
_LAYOUTS = {message: [BitLayout(table) for table in tables] for message, tables in _TABLES.items()}
# The bits of each page that are the same whenever one ephemeris is sent.
_LASTING_BITS = {message: [each.mask(without=OF_THE_SENDING) for each in _LAYOUTS[message]] for message in _LAYOUTS}
_PAGE_NUMBER = {Message.LNAV: (194, 0b111), Message.INAV: (122, 0b111111), Message.FNAV: (208, 0b111111)}  # shift, mask

# IS-GPS-200 table 20-XIV, over the last two bits of the word before and the 24 data bits.
_PARITY_MASKS = (0x2EC7CD2, 0x1763E69, 0x2BB1F34, 0x15D8F9A, 0x1AEC7CD, 0x22DEA27)
_SUBFRAME_S = 6
_ALERT_SHIFT = 198
# An issue number comes round again, so pages from an earlier pass must not complete a new set.
_PAGE_LIFE_NS = 600 * SECOND_NS


def _parity_table(shift: int) -> list[int]:
    """The parity that each value of 13 covered bits adds, when they lie so far from the end."""
    table = [0]
    for bit in range(shift, shift + 13):
        of_this_bit = sum((mask >> bit & 1) << place for place, mask in enumerate(reversed(_PARITY_MASKS)))
        table += [parity ^ of_this_bit for parity in table]
    return table


_PARITY_OF_HIGH_BITS, _PARITY_OF_LOW_BITS = _parity_table(13), _parity_table(0)


def _parity(data: int, parity_before: int) -> int:
    return _PARITY_OF_HIGH_BITS[(parity_before & 0b11) << 11 | data >> 13] ^ _PARITY_OF_LOW_BITS[data & 0x1FFF]


def lnav_subframe(words: Sequence[int]) -> int:
    """The 240 data bits of ten words. Receivers undo the inversion of a word's data, and may invert its parity too."""
    subframe = parity = 0
    for word in words:
        data, inversion = word >> 6 & 0xFFFFFF, 0b111111 * (parity & 1)
        parity = _parity(data, parity)
        if word & 0b111111 not in (parity, parity ^ inversion):
            raise DamagedFrame("an LNAV word fails its parity")
        subframe = subframe << 24 | data
    return subframe


def lnav_words(subframe: int) -> list[int]:
    words, before = [], 0
    for number in range(1, 11):
        data = subframe >> 24 * (10 - number) & 0xFFFFFF
        if number in (2, 10):
            # Two spare bits are set so that the word ends in zeros.
            data = next(data | spare for spare in range(4) if _parity(data | spare, before) & 0b11 == 0)
        parity = _parity(data, before)
        words.append(data << 6 | parity ^ 0b111111 * (before & 1))
        before = parity
    return words


def joined_words(data: bytes, start: int) -> int:
    """The 256 bits of the eight little-endian words in which receivers send a Galileo page."""
    return int.from_bytes(struct.pack(">8I", *struct.unpack_from("<8I", data, start)))


def inav_word(page: int) -> int | None:
    """The 128 data bits of a page, or None for an alert page or halves out of order."""
    even, odd = divmod(page, 1 << INAV_BITS - INAV_EVEN_BITS)
    if even >> 112 != 0b00 or odd >> 118 != 0b10:
        return None
    if crc24q((page >> 14).to_bytes(28)):
        raise DamagedFrame("an I/NAV page fails its CRC")
    return even << 16 | odd >> 102 & 0xFFFF


def inav_page(word: int) -> int:
    covered = ((word >> 16 << 2 | 0b10) << 16 | word & 0xFFFF) << 64
    return (covered << 24 | crc24q(covered.to_bytes(25))) << 14


def fnav_data(page: int) -> int:
    if crc24q((page >> 6).to_bytes(30)):
        raise DamagedFrame("an F/NAV page fails its CRC")
    return page >> 30


def fnav_page(data: int) -> int:
    return (data << 24 | crc24q(data.to_bytes(27))) << 6


def page_data(broadcast: Broadcast) -> list[int]:
    """The data bits of each page of an ephemeris, without parity or CRC."""
    z_count = (broadcast.counts["sent_s"] // _SUBFRAME_S + 1) % (WEEK_S // _SUBFRAME_S)
    counts = broadcast.counts | {"preamble": LNAV_PREAMBLE, "prn": broadcast.prn, "z_count": z_count}
    return [layout.pack(counts | {"page": number}) for number, layout in enumerate(_LAYOUTS[broadcast.message], 1)]


@dataclass
class _Page:
    lasting_bits: int
    counts: Counts
    heard_ns: int | None = None


class PageAssembler:
    """One satellite's pages of one message, kept until those of one issue are all there."""

    def __init__(self, message: Message, prn: int) -> None:
        self._message, self._prn = message, prn
        self._layouts, self._lasting_bits = _LAYOUTS[message], _LASTING_BITS[message]
        self._number_shift, self._number_mask = _PAGE_NUMBER[message]
        self._issue: int | None = None
        self._pages: dict[int, _Page] = {}
        self._whole: Broadcast | None = None  # of these pages, while none has changed

    def add(self, data: int, time_ns: int | None) -> Broadcast | None:
        """Take a page. Return the ephemeris if all its pages are there, however often they were heard before."""
        number = data >> self._number_shift & self._number_mask
        if self._message is Message.LNAV and number > len(self._layouts) and data >> _ALERT_SHIFT & 1:
            # The almanac's subframes carry the alert flag too, and it must not wait for the next frame.
            return self._joined(alert=1)
        if not 1 <= number <= len(self._layouts):
            return None
        lasting_bits, known = data & self._lasting_bits[number - 1], self._pages.get(number)
        if known is None or known.lasting_bits != lasting_bits:
            self._store(number, _Page(lasting_bits, self._counts(number, data)))
        self._pages[number].heard_ns = time_ns
        if time_ns is not None:
            self._forget_old_pages(time_ns)
        if self._whole is None:
            self._whole = self._joined(alert=max(page.counts.get("alert", 0) for page in self._pages.values()))
        return self._whole

    def _counts(self, number: int, data: int) -> Counts:
        counts = self._layouts[number - 1].unpack(data)
        if counts.get("prn", self._prn) != self._prn or counts.get("preamble", LNAV_PREAMBLE) != LNAV_PREAMBLE:
            raise DamagedFrame("the page is not this satellite's")
        if "iodc" in counts:
            # The count is that of the next subframe.
            counts |= {"iod": counts["iodc"] & 0xFF, "sent_s": (counts["z_count"] - 1) * _SUBFRAME_S % WEEK_S}
        return counts

    def _store(self, number: int, page: _Page) -> None:
        # I/NAV's word 5 names no issue, so it too must be heard afresh when the issue changes.
        issue = page.counts.get("iod", self._issue)
        if self._issue not in (None, issue):
            self._pages.clear()
        self._issue, self._pages[number], self._whole = issue, page, None

    def _forget_old_pages(self, time_ns: int) -> None:
        for number, page in list(self._pages.items()):
            page.heard_ns = page.heard_ns or time_ns
            if abs(time_ns - page.heard_ns) > _PAGE_LIFE_NS:
                del self._pages[number]
                self._whole = None

    def _joined(self, alert: int) -> Broadcast | None:
        if len(self._pages) < len(self._layouts):
            return None
        joined = {name: count for page in self._pages.values() for name, count in page.counts.items()}
        return Broadcast(self._message, self._prn, joined | {"alert": alert})

"""The subframes of BeiDou's D1 message, and the pages of D2, which its geostationary satellites send.

The layouts are those of BDS ICD B1I 3.0, figures 5-8 to 5-10 and 5-14.
"""

from collections.abc import Sequence

from gnss_models.gps_time import WEEK_S
from receiver.formats.binary.broadcast import Broadcast, Message
from receiver.formats.binary.framing import DamagedFrame
from receiver.formats.binary.layouts import BitLayout

WORDS, WORD_BITS = 10, 30

_PREAMBLE = 0b11100010010
_DATA_BITS = 26 + 9 * 22
_BCH_POLYNOMIAL = 0b10011
_STATUS = "health:1 iodc:5 accuracy:4 week:13 toc:17 group_delay_s:s10 second_delay_s:s10"
_HEADS = {
    Message.D1: BitLayout("preamble:11 _:4 page:3 sent_s:20"),
    Message.D2: BitLayout("preamble:11 _:4 subframe:3 sent_s:20 page:4"),
}
# What follows the head of each page, with all the pages in a row.
_BODIES = {
    Message.D1: BitLayout(
        f"{_STATUS} _:64 af2:s11 af0:s24 af1:s22 iod:5 "
        "delta_n:s16 cuc:s18 m0:s32 eccentricity:32 cus:s18 crc:s18 crs:s18 sqrt_a:32 toe:17 "
        "i0:s32 cic:s18 omega_dot:s24 cis:s18 i_dot:s14 omega0:s32 omega:s32 _:1"
    ),
    Message.D2: BitLayout(
        f"{_STATUS} _:12 _:72 _:38 af0:s24 af1:s4 _:6 af1:18 af2:s11 iod:5 delta_n:s16 cuc:s14 _:8 "
        "cuc:4 m0:s32 cus:s18 eccentricity:10 _:8 eccentricity:22 sqrt_a:32 cic:s10 _:8 "
        "cic:8 cis:s18 toe:17 i0:s21 _:8 i0:11 crc:s18 crs:s18 omega_dot:s19 _:6 "
        "omega_dot:5 omega0:s32 omega:s27 _:8 omega:5 i_dot:s14 _:53"
    ),
}
_PAGES = {Message.D1: 3, Message.D2: 10}
_PAGE_INTERVAL_S = {Message.D1: 6, Message.D2: 3}
_D2_PRNS = (*range(1, 6), *range(59, 64))


def message_of(prn: int) -> Message:
    return Message.D2 if prn in _D2_PRNS else Message.D1


def _bch_parity(data: int) -> int:
    """The four check bits of eleven data bits."""
    remainder = data << 4
    for shift in range(10, -1, -1):
        if remainder >> shift + 4 & 1:
            remainder ^= _BCH_POLYNOMIAL << shift
    return remainder


_PARITY = tuple(map(_bch_parity, range(1 << 11)))


def _word(data: int, is_first: bool) -> int:
    """With its check bits at the end, as receivers give it. The first word has only one block that is coded."""
    if is_first:
        return data << 4 | _PARITY[data & 0x7FF]
    return data << 8 | _PARITY[data >> 11] << 4 | _PARITY[data & 0x7FF]


def subframe_data(words: Sequence[int]) -> int:
    """The 224 data bits of ten words."""
    subframe = 0
    for number, word in enumerate(words):
        word, check_bits = word & (1 << WORD_BITS) - 1, 8 if number else 4
        if _word(word >> check_bits, number == 0) != word:
            raise DamagedFrame("a BeiDou word fails its check")
        subframe = subframe << WORD_BITS - check_bits | word >> check_bits
    return subframe


def subframe_words(data: int) -> list[int]:
    later = [_word(data >> 22 * left & (1 << 22) - 1, False) for left in range(WORDS - 2, -1, -1)]
    return [_word(data >> 22 * (WORDS - 1), True), *later]


def _body_bits(message: Message) -> int:
    return _BODIES[message].bits // _PAGES[message]


def page_data(broadcast: Broadcast) -> list[int]:
    """The data bits of each subframe that carries an ephemeris."""
    message = message_of(broadcast.prn)
    head, bits, count = _HEADS[message], _body_bits(message), _PAGES[message]
    bodies, subframes = _BODIES[message].pack(broadcast.counts), []
    for page in range(count):
        sent_s = (broadcast.counts["sent_s"] + page * _PAGE_INTERVAL_S[message]) % WEEK_S
        packed = head.pack({"preamble": _PREAMBLE, "subframe": 1, "page": page + 1, "sent_s": sent_s})
        body = bodies >> bits * (count - 1 - page) & (1 << bits) - 1
        subframes.append((packed << bits | body) << _DATA_BITS - head.bits - bits)
    return subframes


class BeidouAssembler:
    """One satellite's pages. They name no issue, so only those sent one after another make an ephemeris."""

    def __init__(self, prn: int) -> None:
        self._prn, self._message = prn, message_of(prn)
        self._bodies = self._count = self._first_s = 0

    def add(self, data: int, time_ns: int | None) -> Broadcast | None:
        message = self._message
        rest_bits, bits = _DATA_BITS - _HEADS[message].bits, _body_bits(message)
        head = _HEADS[message].unpack(data >> rest_bits)
        if head["preamble"] != _PREAMBLE:
            raise DamagedFrame("the subframe has no preamble")
        if head.get("subframe", 1) != 1:
            return None
        if head["page"] == 1:
            self._bodies, self._count, self._first_s = 0, 0, head["sent_s"]
        due_s = (self._first_s + self._count * _PAGE_INTERVAL_S[message]) % WEEK_S
        # A second band brings each page again.
        if (head["page"], head["sent_s"]) != (self._count + 1, due_s) or self._count == _PAGES[message]:
            return None
        self._bodies = self._bodies << bits | data >> rest_bits - bits & (1 << bits) - 1
        self._count += 1
        if self._count < _PAGES[message]:
            return None
        counts = _BODIES[message].unpack(self._bodies) | {"sent_s": self._first_s}
        # An upload in the middle of a frame leaves the clock of one ephemeris with the orbit of the next.
        return Broadcast(Message.D1, self._prn, counts) if counts["toc"] == counts["toe"] else None

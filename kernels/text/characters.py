"""Decode bytes to characters, and say what part each plays in a word."""

import enum

import numpy as np

from indexcast.kernels.jit import Bytes, borrowing, helper
from indexcast.kernels.text.unicode_data import (
    ALETTER,
    EMOJI_MODIFIER,
    EXTEND,
    EXTENDED_PICTOGRAPHIC,
    EXTENDNUMLET,
    FORMAT,
    HAN,
    HEBREW_LETTER,
    HIRAGANA,
    KATAKANA,
    LOWER_CASE,
    MIDLETTER,
    MIDNUM,
    MIDNUMLET,
    NUMERIC,
    REGIONAL_INDICATOR,
    SA,
)

CODE_POINTS = 0x110000
REPLACEMENT = 0xFFFD


class Role(enum.IntEnum):
    """UAX #29's word-break classes, and those that Lucene adds to make tokens of other scripts and emoji."""

    SEPARATOR = 0
    LETTER = enum.auto()
    HEBREW = enum.auto()
    KATAKANA = enum.auto()
    DIGIT = enum.auto()
    CONNECTOR = enum.auto()
    MID_LETTER = enum.auto()
    MID_NUMBER = enum.auto()
    MID_EITHER = enum.auto()
    APOSTROPHE = enum.auto()
    QUOTE = enum.auto()
    MARK = enum.auto()
    JOINER = enum.auto()
    IDEOGRAPH = enum.auto()
    UNSPACED = enum.auto()  # Thai, Lao, Khmer and other scripts written without spaces
    UNSPACED_MARK = enum.auto()
    EMOJI = enum.auto()
    SKIN_TONE = enum.auto()
    FLAG_HALF = enum.auto()
    KEY = enum.auto()
    KEYCAP = enum.auto()
    TEXT_STYLE = enum.auto()
    EMOJI_STYLE = enum.auto()


def _spans(listing: str) -> list[slice]:
    ends = [item.split("-") for item in listing.split()]
    return [slice(int(pair[0], 16), int(pair[-1], 16) + 1) for pair in ends]


def _role_pages() -> tuple[Bytes, Bytes]:
    """Roles in pages of 256, each distinct page once: Numba caches only kernels with small constants."""
    roles = np.zeros(CODE_POINTS, np.uint8)
    for role, listing in (  # a later line wins
        (Role.IDEOGRAPH, HAN + HIRAGANA),
        (Role.EMOJI, EXTENDED_PICTOGRAPHIC),
        (Role.LETTER, ALETTER),
        (Role.HEBREW, HEBREW_LETTER),
        (Role.KATAKANA, KATAKANA),
        (Role.DIGIT, NUMERIC),
        (Role.CONNECTOR, EXTENDNUMLET),
        (Role.MID_LETTER, MIDLETTER),
        (Role.MID_NUMBER, MIDNUM),
        (Role.MID_EITHER, MIDNUMLET),
        (Role.MARK, EXTEND + FORMAT),
        (Role.SKIN_TONE, EMOJI_MODIFIER),
        (Role.FLAG_HALF, REGIONAL_INDICATOR),
        (Role.APOSTROPHE, "27"),
        (Role.QUOTE, "22"),
        (Role.JOINER, "200d"),
        (Role.KEY, "23 2a"),
        (Role.KEYCAP, "20e3"),
        (Role.TEXT_STYLE, "fe0e"),
        (Role.EMOJI_STYLE, "fe0f"),
    ):
        for span in _spans(listing):
            roles[span] = role
    for span in _spans(SA):
        roles[span] = np.where(roles[span] == Role.MARK, Role.UNSPACED_MARK, Role.UNSPACED)
    distinct: dict[bytes, int] = {}
    numbers = [distinct.setdefault(page.tobytes(), len(distinct)) for page in roles.reshape(-1, 256)]
    return np.array(numbers, np.uint8), np.frombuffer(b"".join(distinct), np.uint8).copy()


_PAGE_OF, _PAGES = _role_pages()
_CAPITALS = np.array([span.start for span in _spans(LOWER_CASE)], np.int32)
_SMALL_LETTERS = np.array([span.stop - 1 for span in _spans(LOWER_CASE)], np.int32)
WINDOWS_1252 = np.array([ord(c) for c in bytes(range(256)).decode("cp1252", "replace")], np.int32)


@borrowing
@helper
def role_of(point: int) -> int:
    return _PAGES[_PAGE_OF[point >> 8] * 256 + (point & 255)]


@borrowing
@helper
def lower_case(point: int) -> int:
    """One character for one, whatever stands beside it, as Java does it."""
    if point < 128:
        return point + 32 if 65 <= point <= 90 else point
    low, high = 0, _CAPITALS.size - 1
    while low < high:
        middle = (low + high) // 2
        if _CAPITALS[middle] < point:
            low = middle + 1
        else:
            high = middle
    return _SMALL_LETTERS[low] if _CAPITALS[low] == point else point


@borrowing
@helper
def decode(text: Bytes, at: int) -> tuple[int, int]:
    """The character at ``at`` and its size. A byte that is not valid UTF-8 is read as Windows-1252."""
    lead = int(text[at] & 255)
    if lead < 0x80:
        return lead, 1
    size = 2 if lead < 0xE0 else 3 if lead < 0xF0 else 4
    point = lead & (0xFF >> (size + 1))
    valid = 0xC2 <= lead <= 0xF4 and at + size <= text.size
    for i in range(1, size if valid else 0):
        valid &= text[at + i] & 0xC0 == 0x80
        point = point << 6 | text[at + i] & 0x3F
    if valid and size == _encoded_size(point) and is_character(point):
        return point, size
    return WINDOWS_1252[lead], 1


@borrowing
@helper
def is_character(point: int) -> bool:
    return point < CODE_POINTS and not 0xD800 <= point <= 0xDFFF


@borrowing
@helper
def _encoded_size(point: int) -> int:
    return 1 if point < 0x80 else 2 if point < 0x800 else 3 if point < 0x10000 else 4


@borrowing
@helper
def encode(point: int, out: Bytes, at: int) -> int:
    """Write ``point`` as UTF-8 and return the place after it."""
    size = _encoded_size(point)
    for i in range(size - 1, 0, -1):
        out[at + i] = 0x80 | point & 0x3F
        point >>= 6
    out[at] = point if size == 1 else (0xFF00 >> size | point) & 255
    return at + size

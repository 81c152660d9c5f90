"""HTML character references, such as ``&nbsp;`` and ``&#8217;``."""

from html.entities import html5

import numpy as np

from indexcast.kernels.jit import Bytes, borrowing, helper
from indexcast.kernels.text.characters import CODE_POINTS, REPLACEMENT, WINDOWS_1252, is_character

_LONGEST_NAME = max(map(len, html5))
_SLOTS = 8191
_MODULUS = 2**55 - 1


def _named_references() -> np.ndarray:
    """An open-addressed table of name hashes and characters. A few old names need no semicolon."""
    rows = [(0, 0)] * _SLOTS
    for name, characters in html5.items():
        code = 0
        for byte in name.encode():
            code = (code * 131 + byte) & _MODULUS
        slot = code % _SLOTS
        while rows[slot][0]:
            slot = (slot + 1) % _SLOTS
        rows[slot] = code, ord(characters[0])
    return np.array(rows, np.int64)


_NAMED = _named_references()


@borrowing
@helper
def read_reference(html: Bytes, start: int) -> tuple[int, int]:
    """The character that the ``&`` at ``start`` stands for, and the place after the reference."""
    point, end = ord("&"), start + 1
    if start + 2 < html.size and html[start + 1] == ord("#"):
        base = 16 if html[start + 2] | 32 == ord("x") else 10
        first = at = start + (3 if base == 16 else 2)
        value = 0
        while at < html.size:
            digit = html[at] - 48 if html[at] <= 57 else (html[at] | 32) - 87
            if not 0 <= digit < base or 57 < html[at] < 65:
                break
            value = min(value * base + digit, CODE_POINTS)
            at += 1
        if at > first:
            point = WINDOWS_1252[value] if value < 256 else value
            end = at + (at < html.size and html[at] == ord(";"))
        return point if point and is_character(point) else REPLACEMENT, end

    code = 0
    for at in range(start + 1, min(start + 1 + _LONGEST_NAME, html.size)):
        if html[at] < 48:
            break
        code = (code * 131 + html[at]) & _MODULUS
        slot = code % _SLOTS
        while _NAMED[slot, 0] and _NAMED[slot, 0] != code:
            slot = (slot + 1) % _SLOTS
        if _NAMED[slot, 0]:
            point, end = _NAMED[slot, 1], at + 1
        if html[at] == ord(";"):
            break
    return point, end

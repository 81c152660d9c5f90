"""HTML character references, such as ``&nbsp;`` and ``&#8217;``."""

from html.entities import html5

from indexcast.kernels.jit import Bytes, borrowing, helper
from indexcast.kernels.text.characters import CODE_POINTS, REPLACEMENT, WINDOWS_1252, is_character
from indexcast.kernels.text.names import CODE_BASE, CODE_MASK, name_table

_LONGEST_NAME = max(map(len, html5))
_SLOTS = 8191
# Of the few references that stand for two characters, only the first is kept.
_NAMED = name_table({name: ord(characters[0]) for name, characters in html5.items()}, _SLOTS)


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
            if not 0 <= digit < base or (html[at] > 57 and digit < 10):
                break
            value = min(value * base + digit, CODE_POINTS)
            at += 1
        if at > first:
            point = WINDOWS_1252[value] if value < 256 else value
            end = at + (at < html.size and html[at] == ord(";"))
        return point if point and is_character(point) else REPLACEMENT, end

    code = 0  # the longest name wins, as a few old ones need no semicolon
    for at in range(start + 1, min(start + 1 + _LONGEST_NAME, html.size)):
        if html[at] < 48:
            break
        code = (code * CODE_BASE + html[at]) & CODE_MASK
        slot = code % _SLOTS
        while _NAMED[slot, 0] and _NAMED[slot, 0] != code:
            slot = (slot + 1) % _SLOTS
        if _NAMED[slot, 0]:
            point, end = _NAMED[slot, 1], at + 1
        if html[at] == ord(";"):
            break
    return point, end

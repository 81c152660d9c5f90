"""The text that a reader of an HTML or inline XBRL document sees, in one pass and with no tree.

Block elements and table cells separate words. Other tags vanish, so a word split over them stays
whole. Titles, scripts, styles, hidden XBRL and ``display:none`` elements go with all they hold.
"""

import numpy as np

from indexcast.kernels.jit import Bytes, Longs, borrowing, helper, kernel
from indexcast.kernels.text.characters import encode
from indexcast.kernels.text.entities import read_reference
from indexcast.kernels.text.lanes import LANES, copy_block, eight_bytes, equal, first_bit
from indexcast.kernels.text.names import CODE_BASE, CODE_MASK, name_code, name_table

PADDING = 2 * LANES  # zero bytes that must follow a document, so that no load needs a bounds check

_BLOCK, _VOID, _RAW, _HIDDEN, _SELF_ENDING, _CONTAINER = 1, 2, 4, 8, 16, 32
_TRAITS = {
    _BLOCK: "address article aside blockquote body br caption center dd details dir div dl dt fieldset "
    "figcaption figure footer form h1 h2 h3 h4 h5 h6 header hr html legend li main menu nav ol option p page "
    "pre section summary table tbody td tfoot th thead tr ul",
    _VOID: "area base br col embed hr img input link meta page param source track wbr",
    _RAW: "script style title",
    _HIDDEN: "ix:header ix:hidden template",
    _SELF_ENDING: "dd dt li option p td th tr",  # the next of its kind ends it
    _CONTAINER: "dl ol table ul",
}
_SLOTS = 1021
_DEEPEST = 512
_LT, _GT, _AMPERSAND, _SLASH, _QUOTE, _APOSTROPHE, _EQUALS, _DASH, _SPACE = b"<>&/\"'=- "


def _element_table() -> Longs:
    traits: dict[str, int] = {}
    for trait, names in _TRAITS.items():
        for name in names.split():
            traits[name] = traits.get(name, 0) | trait
    return name_table(traits, _SLOTS)


_ELEMENTS = _element_table()
_P, _TD, _TH, _TR = map(name_code, ("p", "td", "th", "tr"))
_DISPLAY = int.from_bytes(b"display", "little")
_STYLE = int.from_bytes(b"style", "little")
_NONE = int.from_bytes(b"none", "little")
_ANY_CASE = 0x2020202020202020


@borrowing
@helper
def _find(html: Bytes, at: int, size: int, byte: int) -> int:
    while at < size:
        hits = equal(html, at, byte)
        if hits:
            return at + first_bit(hits)
        at += LANES
    return size


@borrowing
@helper
def _read_name(html: Bytes, at: int) -> tuple[int, int, int]:
    """The code and traits of the element named at ``at``, and the place after its name."""
    code = 0
    while html[at] > _SPACE and html[at] != _GT and html[at] != _SLASH:
        code = (code * CODE_BASE + (html[at] | 32)) & CODE_MASK
        at += 1
    slot = code % _SLOTS
    while _ELEMENTS[slot, 0] and _ELEMENTS[slot, 0] != code:
        slot = (slot + 1) % _SLOTS
    return code, _ELEMENTS[slot, 1], at


@borrowing
@helper
def _tag_end(html: Bytes, at: int, size: int) -> int:
    """The ``>`` that ends a tag. One inside a quoted value does not."""
    while at < size:
        hits = equal(html, at, _GT) | equal(html, at, _QUOTE) | equal(html, at, _APOSTROPHE)
        at += first_bit(hits)
        if not hits:
            continue
        if html[at] == _GT:
            return at
        before = at - 1
        while html[before] <= _SPACE:
            before -= 1
        if html[before] == _EQUALS:
            at = _find(html, at + 1, size, html[at])
        at += 1
    return size


@borrowing
@helper
def _next_display_none(html: Bytes, at: int, size: int) -> int:
    while at < size:
        hits = equal(html, at, ord("d")) | equal(html, at, ord("D"))
        hits &= equal(html, at + 6, ord("y")) | equal(html, at + 6, ord("Y"))
        while hits:
            start = at + first_bit(hits)
            hits &= hits - 1
            if (eight_bytes(html, start) | _ANY_CASE) & (2**56 - 1) != _DISPLAY or html[start - 1] == _DASH:
                continue
            value = start + 7
            while value < size and (html[value] <= _SPACE or html[value] == ord(":")):
                value += 1
            if (eight_bytes(html, value) | _ANY_CASE) & (2**32 - 1) == _NONE:
                return start
        at += LANES
    return size


@helper
def _style_hides(html: Bytes, at: int, end: int) -> bool:
    """Whether, of the attributes in ``html[at:end]``, it is ``style`` that says ``display:none``."""
    while True:
        name_end = _find(html, at, end, _EQUALS)
        if name_end >= end:
            return False
        value = name_end + 1
        while name_end > at and html[name_end - 1] <= _SPACE:
            name_end -= 1
        name = name_end - len("style")
        is_whole = name == at or (name > at and html[name - 1] <= _SPACE)
        while value < end and html[value] <= _SPACE:
            value += 1
        if html[value] == _QUOTE or html[value] == _APOSTROPHE:
            at = _find(html, value + 1, end, html[value]) + 1
        else:
            at = value
            while at < end and html[at] > _SPACE:
                at += 1
        if is_whole and (eight_bytes(html, name) | _ANY_CASE) & (2**40 - 1) == _STYLE:
            return _next_display_none(html, value, min(at, end)) < min(at, end)


@borrowing
@helper
def _skip_declaration(html: Bytes, start: int, size: int) -> int:
    """The place after a comment, a doctype or a processing instruction."""
    end = _find(html, start, size, _GT)
    if html[start + 2] == _DASH and html[start + 3] == _DASH:
        while end < size and not (html[end - 1] == _DASH and html[end - 2] == _DASH):
            end = _find(html, end + 1, size, _GT)
    return end + 1


@borrowing
@helper
def _skip_raw_text(html: Bytes, at: int, size: int, code: int) -> int:
    """The end tag of a script, style or title."""
    end = _find(html, at, size, _LT)
    while end < size and not (html[end + 1] == _SLASH and _read_name(html, end + 2)[0] == code):
        end = _find(html, end + 1, size, _LT)
    return end


@borrowing
@helper
def _close(hidden: Longs, depth: int, code: int, traits: int) -> int:
    """How many hidden elements stay open after an end tag."""
    for level in range(depth - 1, -1, -1):
        if hidden[level, 0] == code:
            return level
    # The end of a block around them ends them all, but a stray </p> or </br> is not that.
    return 0 if traits & _BLOCK and not traits & _VOID and code != _P else depth


@borrowing
@helper
def _close_implied(hidden: Longs, depth: int, code: int, traits: int) -> int:
    """How many hidden elements stay open before a start tag, as old HTML leaves out many end tags."""
    if hidden[0, 0] == _P and traits & _BLOCK and not traits & _VOID:
        return 0
    if traits & _SELF_ENDING:
        for level in range(depth - 1, -1, -1):
            other = hidden[level, 0]
            if hidden[level, 1] & _CONTAINER:
                break
            if other == code or (other in (_TD, _TH) and code in (_TD, _TH)):
                return level
            if level == 0 and other in (_TD, _TH) and code == _TR:
                return 0
    return depth


@kernel
def visible_text(html: Bytes, size: int, out: Bytes) -> int:
    """Write the text of ``html[:size]`` and return its size. Both arrays hold ``size + PADDING`` bytes."""
    hidden = np.empty((_DEEPEST, 2), np.int64)  # the open elements from the outermost hidden one in
    depth = at = written = 0
    display_none = -1
    while at < size:
        if html[at] != _LT and html[at] != _AMPERSAND:
            run = min(first_bit(equal(html, at, _LT) | equal(html, at, _AMPERSAND)), size - at)
            copy_block(html, at, out, written)
            written += 0 if depth else run
            at += run
            continue
        is_end_tag = html[at + 1] == _SLASH
        if html[at] == _AMPERSAND or not ord("a") <= html[at + 1 + is_end_tag] | 32 <= ord("z"):
            if html[at] == _AMPERSAND:
                point, at = read_reference(html, at)
            elif is_end_tag or html[at + 1] == ord("!") or html[at + 1] == ord("?"):
                at = _skip_declaration(html, at, size)
                continue
            else:
                point, at = _LT, at + 1
            if not depth:
                written = encode(point, out, written)
            continue

        code, traits, name_end = _read_name(html, at + 1 + is_end_tag)
        end = name_end if html[name_end] == _GT else _tag_end(html, name_end, size)
        at = end + 1
        if is_end_tag:
            if depth:
                own_end = hidden[0, 0] == code
                depth = _close(hidden, depth, code, traits)
                if own_end:
                    continue
        else:
            if depth:
                depth = _close_implied(hidden, depth, code, traits)
            if display_none < name_end:
                display_none = _next_display_none(html, name_end, size)
            is_empty = traits & _VOID or html[end - 1] == _SLASH
            if traits & _RAW and not is_empty:
                at = _skip_raw_text(html, at, size, code)
                continue
            if depth or traits & _HIDDEN or (display_none < end and _style_hides(html, name_end, end)):
                if not is_empty and depth < _DEEPEST:
                    hidden[depth, 0], hidden[depth, 1] = code, traits
                    depth += 1
                continue
        if traits & _BLOCK and not depth:
            out[written] = _SPACE
            written += 1
    return written

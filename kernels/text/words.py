"""Split UTF-8 into words as Lucene's standard tokenizer does (UAX #29).

A state machine holds the rules and takes the longest match. Nearly all of a filing is ASCII, where
the rules come down to a few operations on bit masks. Such stretches are split 64 bytes at a time,
and the machine sees only the rest.
"""

import numpy as np

from indexcast.kernels.jit import Bytes, Ints, borrowing, helper, kernel
from indexcast.kernels.text.characters import Role, decode, role_of
from indexcast.kernels.text.lanes import LANES, between, equal, first_bit

LONGEST_WORD = 255  # in UTF-16 units; Lucene cuts longer ones

_STYLES = (Role.TEXT_STYLE, Role.EMOJI_STYLE)
_MARKS = (Role.MARK, Role.JOINER, Role.UNSPACED_MARK, Role.SKIN_TONE, Role.KEYCAP)
_WORD_GOES_ON = {
    Role.LETTER: "letter",
    Role.HEBREW: "hebrew",
    Role.DIGIT: "digit",
    Role.CONNECTOR: "connected",
}
_UNSPACED = {Role.UNSPACED: "unspaced", Role.UNSPACED_MARK: "unspaced"}


def _on(state: str, *roles: Role) -> dict[Role, str]:
    return dict.fromkeys(roles, state)


# A word may end in any state whose name has no "?". Marks leave a state as it is (rule WB4).
_WORD_RULES = {
    "letter": _WORD_GOES_ON | _on("letter mid?", Role.MID_LETTER, Role.MID_EITHER, Role.APOSTROPHE),
    "letter mid?": _on("letter", Role.LETTER, Role.HEBREW),
    "hebrew": _WORD_GOES_ON
    | _on("letter mid?", Role.MID_LETTER, Role.MID_EITHER)
    | {Role.APOSTROPHE: "hebrew quoted", Role.QUOTE: "hebrew quote?"},
    "hebrew quote?": {Role.HEBREW: "hebrew quoted"},
    "hebrew quoted": _WORD_GOES_ON,
    "digit": _WORD_GOES_ON | _on("digit mid?", Role.MID_NUMBER, Role.MID_EITHER, Role.APOSTROPHE),
    "digit mid?": {Role.DIGIT: "digit"},
    "katakana": {Role.KATAKANA: "katakana", Role.CONNECTOR: "connected"},
    "connected": _WORD_GOES_ON | {Role.KATAKANA: "katakana"},
    "connector?": _WORD_GOES_ON | {Role.KATAKANA: "katakana", Role.CONNECTOR: "connector?"},
    "unspaced": _UNSPACED,
    "flag half?": {Role.FLAG_HALF: "complete"},
    "complete": {},
}
_EMOJI_RULES = {
    "emoji": _on("emoji", *_MARKS) | {Role.JOINER: "emoji joiner", Role.EMOJI_STYLE: "emoji styled"},
    "emoji joiner": _on("emoji", *_MARKS, Role.EMOJI)
    | {Role.JOINER: "emoji joiner", Role.EMOJI_STYLE: "emoji styled"},
    "emoji styled": {Role.JOINER: "joiner?"},
    "joiner?": {Role.JOINER: "joiner?", Role.EMOJI: "emoji"},
    "key?": _on("key?", *_MARKS) | {Role.KEYCAP: "keycap", Role.EMOJI_STYLE: "key styled?"},
    "key styled?": {Role.KEYCAP: "keycap"},
    "keycap": _on("keycap", *_MARKS),
}
_RULES = {
    "stuck?": {},
    "start?": _WORD_RULES["connector?"]
    | _UNSPACED
    | _on("emoji", Role.EMOJI, Role.SKIN_TONE)
    | {Role.IDEOGRAPH: "complete", Role.FLAG_HALF: "flag half?", Role.JOINER: "joiner?", Role.KEY: "key?"},
    **{state: _on(state, *_MARKS, *_STYLES) | moves for state, moves in _WORD_RULES.items()},
    **_EMOJI_RULES,
}
_STUCK, _START = 0, 1
_NEXT = np.array(
    [[list(_RULES).index(moves.get(role, "stuck?")) for role in Role] for moves in _RULES.values()], np.uint8
)
_MAY_END = np.array([not state.endswith("?") for state in _RULES])


@borrowing
@helper
def _longest_word(text: Bytes, start: int) -> tuple[bool, int]:
    """Whether a word starts here; and its end, or else the next place where one could start."""
    state, at, end, units = _START, start, start, 0
    while at < text.size:
        point, size = int(text[at] & 255), 1
        if point >= 0x80:
            point, size = decode(text, at)
        state = _NEXT[state, role_of(point)]
        units += 1 + (point > 0xFFFF)
        if state == _STUCK or units > LONGEST_WORD:
            if at == start:
                return False, at + size
            break
        at += size
        if _MAY_END[state]:
            end = at
    if end > start:
        return True, end
    # Rules of underscores are common, and trying again from each one would be quadratic.
    while end < text.size and text[end] == ord("_"):
        end += 1
    if end - start > LONGEST_WORD:
        return False, end - LONGEST_WORD
    if end > start and units <= LONGEST_WORD:
        return False, end
    return False, start + decode(text, start)[1]


@borrowing
@helper
def _classify(text: Bytes, at: int) -> tuple[int, int]:
    """Of 64 bytes, those in plain words (U.S, don't and 1,234.5 too), and those that need the machine."""
    letter = between(text, at, ord("a"), ord("z")) | between(text, at, ord("A"), ord("Z"))
    digit = between(text, at, ord("0"), ord("9"))
    either = equal(text, at, ord(".")) | equal(text, at, ord("'"))
    in_word = letter << 1 & (either | equal(text, at, ord(":"))) & letter >> 1
    in_number = digit << 1 & (either | equal(text, at, ord(",")) | equal(text, at, ord(";"))) & digit >> 1
    no_break_space = equal(text, at, 0xC2) & equal(text, at, 0xA0) >> 1
    beyond_ascii = between(text, at, 0x80, 0xFF) & ~(no_break_space | no_break_space << 1)
    return letter | digit | in_word | in_number, beyond_ascii | equal(text, at, ord("_"))


@borrowing
@kernel
def split_words(text: Bytes, out_starts: Ints, out_ends: Ints) -> int:
    """Write where each word starts and ends, and return how many there are: at most one a byte."""
    count, at = 0, 0
    while at < text.size:
        careful_until = text.size
        if at + LANES <= text.size:
            plain, unusual = _classify(text, at)
            # A word's end is certain once the two bytes after it are known to be usual.
            certain = max(first_bit(unusual) - 1, 0)
            starts, ends = plain & ~(plain << 1), ~plain & plain << 1 & ~(-1 << certain)
            while ends:
                out_starts[count] = at + first_bit(starts)
                out_ends[count] = at + first_bit(ends)
                count += 1
                starts &= starts - 1
                ends &= ends - 1
            step = min(first_bit(starts), certain)
            careful_until = at + first_bit(unusual) + 1 if unusual else at + 1
            at += step
        while at < careful_until:
            found, end = _longest_word(text, at)
            if found:
                out_starts[count], out_ends[count] = at, end
                count += 1
            at = end
    return count

"""Turn a word into a term, as Lucene's English analyser does after splitting (AI-9, AI-R5)."""

import numpy as np

from indexcast.kernels.jit import Bytes, Ints, borrowing, helper, kernel
from indexcast.kernels.text.characters import decode, lower_case
from indexcast.kernels.text.porter import stem

_STOP_WORDS = (
    "a an and are as at be but by for if in into is it no not of on or such that the their then there "
    "these they this to was will with"
)
_PACKED_STOP_WORDS = np.array([int.from_bytes(word.encode(), "big") for word in _STOP_WORDS.split()])
_LONGEST_STOP_WORD = max(map(len, _STOP_WORDS.split()))


@borrowing
@helper
def _is_stop_word(term: Ints, size: int) -> bool:
    if size > _LONGEST_STOP_WORD:
        return False
    packed = 0
    for i in range(size):
        packed = packed << 8 | min(term[i], 255)
    found = False
    for i in range(_PACKED_STOP_WORDS.size):
        found |= packed == _PACKED_STOP_WORDS[i]
    return found


@borrowing
@helper
def make_term(text: Bytes, start: int, end: int, stop_words: bool, stemming: bool, out_term: Ints) -> int:
    """Write the term for the word ``text[start:end]``, and return its size: 0 for a stop word."""
    size = 0
    while start < end:
        point, width = int(text[start] & 255), 1
        if point >= 0x80:
            point, width = decode(text, start)
        out_term[size] = lower_case(point)
        size += 1
        start += width
    if size > 2 and out_term[size - 1] == ord("s") and out_term[size - 2] in (0x27, 0x2019, 0xFF07):
        size -= 2
    if stop_words and _is_stop_word(out_term, size):
        return 0
    return stem(out_term, size) if stemming else size


@borrowing
@kernel
def spell_terms(
    text: Bytes, starts: Ints, ends: Ints, stop_words: bool, stemming: bool, out_characters: Ints
) -> None:
    """Write every word's term, each followed by a line feed, to an array of ``2 * text.size`` zeros."""
    at = 0
    for i in range(starts.size):
        at += make_term(text, starts[i], ends[i], stop_words, stemming, out_characters[at:])
        out_characters[at] = 10
        at += 1

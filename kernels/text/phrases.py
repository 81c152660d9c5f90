"""Count a known list of phrases in a text that has been split into words (AI-R6).

Stemming a word costs many times what finding it does. So most words are ruled out by their first
four letters, and a memo keeps, for the raw bytes of the others, which term each turned out to be.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from indexcast.kernels.jit import Bytes, Ints, Longs, borrowing, helper, kernel
from indexcast.kernels.text.lanes import eight_bytes
from indexcast.kernels.text.terms import make_term
from indexcast.kernels.text.words import LONGEST_WORD

NO_TERM = -1  # in a text, a word that no phrase holds; in a phrase, a gap that any word fills
_MEMO_BITS = 14
MEMO_SHAPE = (1 << _MEMO_BITS, 3)  # a word's first and second eight bytes, and its term
_MEMO_BYTES = 16
_SPREAD = 0x2545F4914F6CDD1D
_KEPT_BYTES = np.array(
    [np.frombuffer((b"\xff" * size).ljust(_MEMO_BYTES, b"\0"), np.int64) for size in range(_MEMO_BYTES + 1)]
)


class Search(NamedTuple):
    """Terms and phrases, each numbered in sorted order.

    Term ``t`` is ``characters[term_bounds[t]:term_bounds[t + 1]]``, and phrase ``p`` likewise a slice
    of ``terms``. The phrases that open with ``t`` are ``opened_by[t]`` up to ``opened_by[t + 1]``.
    """

    characters: Ints
    term_bounds: Ints
    terms: Ints
    phrase_bounds: Ints
    opened_by: Ints
    first_openings: Ints  # the ``opening_table`` of the terms that open a phrase
    all_openings: Ints
    stop_words: bool
    stemming: bool


def opening_table(prefixes: Iterable[str]) -> Ints:
    """Which four bytes a word with one of these prefixes can open with, by the low five bits of each.

    Those bits are the same in both cases of a letter. The first three index the table, and the
    fourth is a bit of the entry. One more bit of the first tells digits from letters.
    """
    table = np.zeros((2, 32, 32, 32), np.uint32)
    for prefix in prefixes:
        bits = [ord(character) & 31 for character in prefix[:4]]
        table[ord(prefix[0]) >> 6 & 1, *bits[:3]] |= 1 << bits[3] if len(bits) == 4 else 2**32 - 1
    return table.reshape(-1).view(np.int32)


@borrowing
@helper
def _may_fit(text: Bytes, start: int, openings: Ints) -> int:
    """1 if the table allows the word at ``start``, as it does any that opens beyond ASCII; else 0."""
    head = eight_bytes(text, start) if start + 8 <= text.size else -1
    entry = openings[(head & 64) << 9 | (head & 31) << 10 | (head >> 8 & 31) << 5 | head >> 16 & 31]
    return entry >> (head >> 24 & 31) & 1 | (head & 0x80808080 != 0)


@borrowing
@helper
def _list_openers(text: Bytes, starts: Ints, openings: Ints, out_places: Ints) -> int:
    count = 0
    for i in range(starts.size):
        # Writing always and counting sometimes spares a branch that the processor cannot predict.
        out_places[np.uint64(count)] = i
        count += _may_fit(text, starts[i], openings)
    return count


@borrowing
@helper
def _look_up(term: Ints, size: int, characters: Ints, bounds: Ints) -> int:
    low, high = 0, bounds.size - 1
    while low < high:
        middle = (low + high) // 2
        known, known_size = bounds[middle], bounds[middle + 1] - bounds[middle]
        order = size - known_size
        for i in range(min(size, known_size)):
            if term[i] != characters[known + i]:
                order = term[i] - characters[known + i]
                break
        if order == 0:
            return middle
        low, high = (low, middle) if order < 0 else (middle + 1, high)
    return NO_TERM


@borrowing
@helper
def _term_of(text: Bytes, start: int, end: int, search: Search, out_memo: Longs, out_term: Ints) -> int:
    fits = end - start <= _MEMO_BYTES and start + _MEMO_BYTES <= text.size
    head = tail = slot = 0
    if fits:
        head = eight_bytes(text, start) & _KEPT_BYTES[end - start, 0]
        tail = eight_bytes(text, start + 8) & _KEPT_BYTES[end - start, 1]
        slot = (head + tail * 31) * _SPREAD >> (64 - _MEMO_BITS) & ((1 << _MEMO_BITS) - 1)
        if (out_memo[slot, 0] == head) & (out_memo[slot, 1] == tail):
            return out_memo[slot, 2]
    size = make_term(text, start, end, search.stop_words, search.stemming, out_term)
    term = _look_up(out_term, size, search.characters, search.term_bounds)
    if fits:
        out_memo[slot, 0], out_memo[slot, 1], out_memo[slot, 2] = head, tail, term
    return term


@borrowing
@kernel
def count_phrases(
    text: Bytes,
    starts: Ints,
    ends: Ints,
    search: Search,
    out_memo: Longs,
    out_room: Ints,
    out_counts: Ints,
    out_firsts: Ints,
) -> None:
    """Add up each phrase's occurrences, overlapping ones too, and note the word where the first begins.

    The memo starts as zeros and serves one search, for any number of texts. ``out_room`` is working
    space, with a place for each character of the longest word and then one for each word.
    """
    spelling, places = out_room[:LONGEST_WORD], out_room[LONGEST_WORD:]
    for i in range(_list_openers(text, starts, search.first_openings, places)):
        opener = _term_of(text, starts[places[i]], ends[places[i]], search, out_memo, spelling)
        if opener == NO_TERM:
            continue
        for phrase in range(search.opened_by[opener], search.opened_by[opener + 1]):
            first = search.phrase_bounds[phrase]
            for offset in range(1, search.phrase_bounds[phrase + 1] - first):
                at, wanted = places[i] + offset, search.terms[first + offset]
                if wanted != NO_TERM and not (
                    at < starts.size
                    and _may_fit(text, starts[at], search.all_openings)
                    and _term_of(text, starts[at], ends[at], search, out_memo, spelling) == wanted
                ):
                    break
            else:
                if out_counts[phrase] == 0:
                    out_firsts[phrase] = places[i]
                out_counts[phrase] += 1

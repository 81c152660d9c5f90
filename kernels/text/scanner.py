"""The text kernels as Python sees them: analyse a string, or count phrases in many texts."""

import bisect
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from indexcast.kernels.jit import Bytes, Ints
from indexcast.kernels.text.phrases import MEMO_SHAPE, NO_TERM, Search, count_phrases, opening_table
from indexcast.kernels.text.porter import kept_prefix
from indexcast.kernels.text.terms import spell_terms
from indexcast.kernels.text.words import LONGEST_WORD, split_words

Phrase = tuple[str, ...]  # terms; "" is the gap that a stop word leaves


class Analysis(NamedTuple):
    """The two steps that the rulebook mentions but does not define (AI-R5)."""

    stop_words: bool = True
    stemming: bool = True


ENGLISH = Analysis()
LITERAL = Analysis(stop_words=False, stemming=False)


class Found(NamedTuple):
    """The length of a text in words, and the phrases in it: their places in the scanner's list, their
    counts, and the bytes that the first occurrence of each spans."""

    words: int
    phrases: Ints
    counts: Ints
    starts: Ints
    ends: Ints


def word_spans(text: Bytes) -> tuple[Ints, Ints]:
    starts, ends = np.empty(text.size, np.int32), np.empty(text.size, np.int32)
    count = split_words(text, starts, ends)
    return starts[:count], ends[:count]


def analyse(text: str, analysis: Analysis) -> list[str]:
    """A term for each word of ``text``, or "" for a stop word."""
    encoded = np.frombuffer(text.encode(errors="replace"), np.uint8)
    characters = np.zeros(2 * encoded.size, np.int32)
    spell_terms(encoded, *word_spans(encoded), *analysis, characters)
    return characters.tobytes().decode("utf-32-le").split("\n")[:-1]


def as_phrase(keyword: str, analysis: Analysis) -> Phrase:
    """A keyword's terms. Gaps at either end constrain nothing, so they go."""
    terms = analyse(keyword, analysis)
    kept = [place for place, term in enumerate(terms) if term]
    return tuple(terms[kept[0] : kept[-1] + 1]) if kept else ()


class Scanner:
    """Counts ``phrases``, which are sorted, distinct and not empty. One thread uses one scanner."""

    def __init__(self, phrases: Sequence[Phrase], analysis: Analysis) -> None:
        self._search = _search_for(tuple(phrases), analysis)
        self._sizes = np.diff(self._search.phrase_bounds)
        self._memo = np.zeros(MEMO_SHAPE, np.int64)
        # Kept between texts, as fresh pages cost more than the scan that fills them.
        self._room = np.empty((3, 0), np.int32)

    def scan(self, text: Bytes) -> Found:
        """Search a text of under 2 GiB."""
        if self._room.shape[1] < text.size + LONGEST_WORD:
            self._room = np.empty((3, text.size + min(text.size, 2**22) + LONGEST_WORD), np.int32)
        starts, ends, room = self._room
        words = split_words(text, starts, ends)
        counts, firsts = np.zeros((2, self._sizes.size), np.int32)
        count_phrases(text, starts[:words], ends[:words], self._search, self._memo, room, counts, firsts)
        hits = counts.nonzero()[0].astype(np.int32)
        lasts = firsts[hits] + self._sizes[hits] - 1
        return Found(words, hits, counts[hits], starts[firsts[hits]], ends[lasts])


@functools.lru_cache(maxsize=4)
def _search_for(phrases: tuple[Phrase, ...], analysis: Analysis) -> Search:
    """Kept, since a worker searches shard after shard for the same phrases."""
    terms = sorted({term for phrase in phrases for term in phrase if term})
    number = {"": NO_TERM} | {term: place for place, term in enumerate(terms)}
    openers = [number[phrase[0]] for phrase in phrases]
    opening = kept_prefix if analysis.stemming else str
    return Search(
        np.frombuffer("".join(terms).encode("utf-32-le"), np.int32),
        _bounds(terms),
        np.array([number[term] for phrase in phrases for term in phrase], np.int32),
        _bounds(phrases),
        np.array([bisect.bisect_left(openers, term) for term in range(len(terms) + 1)], np.int32),
        opening_table({opening(phrase[0]) for phrase in phrases}),
        opening_table(map(opening, terms)),
        *analysis,
    )


def _bounds(items: Sequence[Sequence[str]]) -> Ints:
    return np.array([0, *itertools.accumulate(map(len, items))], np.int32)

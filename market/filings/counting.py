"""Count keywords in a corpus. Counts belong to one filing alone, so they hold for any window."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import polars as pl

from indexcast.kernels.jit import Bytes
from indexcast.kernels.text.scanner import Analysis, Phrase, Scanner, as_phrase
from indexcast.market.filings.containers import unreadable
from indexcast.market.filings.documents import TextExtractor, UnreadableFilingError
from indexcast.market.filings.results import Results, Row, Visit
from indexcast.market.filings.visiting import visit_filings
from indexcast.market.problems import Findings, InputError, Problem
from indexcast.market.store import Store
from indexcast.market.tasks import Mapper

_MATCH = {"phrase": pl.Int64, "count": pl.Int64, "found_as": pl.String, "passage": pl.String}
_CONTEXT_WORDS = 12
_CONTEXT_BYTES = 300


@dataclass(frozen=True)
class Counts:
    """``filings`` has the readable rows of the corpus, with their length in ``words``. ``matches`` has
    file, keyword and count where that is not zero, and the first occurrence: found_as and passage.
    ``phrases`` has the terms that each keyword came to."""

    filings: pl.DataFrame
    matches: pl.DataFrame
    phrases: dict[str, Phrase]


class KeywordCounter:
    """With a ``store``, a filing that has been searched for the same keywords is not read again."""

    def __init__(self, keywords: Iterable[str], analysis: Analysis, store: Store | None) -> None:
        self._phrases = phrases = {keyword: as_phrase(keyword, analysis) for keyword in keywords}
        if empty := [keyword for keyword, phrase in phrases.items() if not phrase]:
            raise InputError(
                *(Problem(f"The keyword {keyword!r} can match nothing", "Remove it") for keyword in empty)
            )
        number = {phrase: place for place, phrase in enumerate(sorted(set(phrases.values())))}
        self._spellings = pl.DataFrame(
            {"keyword": list(phrases), "phrase": [number[phrase] for phrase in phrases.values()]},
            schema={"keyword": pl.String, "phrase": pl.Int64},
        )
        columns = {"words": pl.Int64, "matches": pl.List(pl.Struct(_MATCH))}
        self.results = Results(Visit("count keywords", _counter, (tuple(number), analysis), columns), store)

    def count(self, corpus: pl.DataFrame, mapper: Mapper, findings: Findings) -> Counts:
        visit_filings({self.results: corpus}, mapper)
        counted = corpus.join(self.results.table(), on="content", maintain_order="left")
        failed = counted.filter(pl.col("failure").is_not_null())
        findings.notices += [unreadable(*row) for row in failed.select("file", "failure").iter_rows()]
        counted = counted.filter(pl.col("failure").is_null())
        matches = counted.select("file", "matches").explode("matches").unnest("matches")
        matches = matches.join(self._spellings, on="phrase")
        return Counts(
            counted.drop("failure", "matches"),
            matches.select("file", "keyword", "count", "found_as", "passage").sort("file", "keyword"),
            self._phrases,
        )


def count_keywords(
    corpus: pl.DataFrame,
    keywords: Iterable[str],
    analysis: Analysis,
    store: Store | None,
    mapper: Mapper,
    findings: Findings,
) -> Counts:
    return KeywordCounter(keywords, analysis, store).count(corpus, mapper, findings)


def _counter(settings: tuple[tuple[Phrase, ...], Analysis]) -> Callable[[bytes], Row]:
    extractor, scanner = TextExtractor(), Scanner(*settings)

    def count(content: bytes) -> Row:
        text = extractor.text_of(content)
        words, *columns = scanner.scan(text)
        if not words:
            raise UnreadableFilingError("it holds no visible words")
        hits = zip(*(column.tolist() for column in columns), strict=True)
        matches = [{"phrase": phrase, "count": times, **_quote(text, *span)} for phrase, times, *span in hits]
        return {"words": words, "matches": matches}

    return count


def _quote(text: Bytes, start: int, end: int) -> Row:
    found = _decoded(text[start : min(end, start + _CONTEXT_BYTES)].tobytes())
    before, after = (
        text[max(start - _CONTEXT_BYTES, 0) : start].tobytes(),
        text[end:][:_CONTEXT_BYTES].tobytes(),
    )
    # Cut at spaces, so as not to show half a word or half a character.
    if start > _CONTEXT_BYTES:
        before = before.partition(b" ")[2]
    if end + _CONTEXT_BYTES < text.size:
        after = after.rpartition(b" ")[0]
    left = (_decoded(before) + "\0").split()[-_CONTEXT_WORDS - 1 :]
    right = ("\0" + _decoded(after)).split()[: _CONTEXT_WORDS + 1]
    found = " ".join(found.split())
    return {"found_as": found, "passage": " ".join(left)[:-1] + found + " ".join(right)[1:]}


def _decoded(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")

"""Rank companies by how much their filings have to do with a theme."""

import datetime as dt
import os
from typing import Any

import polars as pl

from indexcast.hpc.executor import Progress
from indexcast.hpc.locations import Location, fetched
from indexcast.indices.relevance import (
    ANNUAL_FORMS,
    WINDOW_MONTHS,
    Bm25,
    in_window,
    keyword_notices,
    note_window_gaps,
    score_filings,
)
from indexcast.jobs._runs import Run, as_date
from indexcast.jobs._workspace import workspace
from indexcast.kernels.text.scanner import ENGLISH, LITERAL
from indexcast.market.filings.corpus import list_filings, note_files, require_filings
from indexcast.market.filings.counting import KeywordCounter
from indexcast.market.filings.keywords import read_keywords
from indexcast.market.objects import as_arrow
from indexcast.market.problems import Findings, InputError, Problem, suggest

_ANALYSES = {"english": ENGLISH, "literal": LITERAL}


def score(
    filings: Any,
    out: Location | None = None,
    *,
    keywords: Any = None,
    as_of: dt.date | str | None = None,
    manifest: Any = None,
    analysis: str = "english",
    k: float = 1.2,
    b: float = 0.0,
    cache: bool = True,
    format: str = "parquet",
    executor: str = "auto",
    workers: int | None = None,
    address: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Score ``filings`` by BM25, and write the tables to the new folder ``out`` if one is given.

    ``filings`` is a folder, an archive, a file, or a table with a ``text`` column. ``keywords`` is a
    file, a list or a table, by default the AI index's. With ``as_of``, only the annual reports of the
    15 months before it count. The result has ``scores``, ``matches``, ``keywords`` and ``warnings``.

    A filing that cannot be read is named in ``warnings``. Raises ``InputError`` if none is left.
    """
    if analysis not in _ANALYSES:
        raise InputError(Problem(f"unknown analysis {analysis!r}", suggest(str(analysis), _ANALYSES)))
    formula, day, findings = Bm25(k, b), as_date(as_of), Findings()
    filings, keywords, manifest = (
        fetched(given) if isinstance(given, str | os.PathLike) else given
        for given in (filings, keywords, manifest)
    )
    listed = read_keywords(keywords, _ANALYSES[analysis], findings)

    with workspace(out, format, executor, workers, address, progress) as space:
        others = [path for path in (keywords, manifest) if isinstance(path, os.PathLike)]
        counter = KeywordCounter(listed, _ANALYSES[analysis], space.store if cache else None)
        with space.executor.stage("read filings"):
            corpus = list_filings(
                filings,
                space.store,
                space.executor,
                findings,
                manifest=manifest,
                cache=cache,
                excluding=others,
                meanwhile=counter.results,
                needed=lambda corpus: corpus if day is None else in_window(corpus, day),
            )
        require_filings(corpus, findings, "No filing could be read", "Give HTML or text files")
        corpus = corpus if day is None else _window(corpus, day, findings)
        counts = counter.count(corpus, space.executor, findings)
        require_filings(counts.filings, findings, "No filing could be read", "Give HTML or text files")
        relevance = score_filings(counts, formula=formula)

        notices = [(notice.kind, notice.message) for notice in findings.notices + keyword_notices(relevance)]
        frames = {
            "scores": relevance.scores.join(
                corpus.select("file", "content"), on="file", maintain_order="left"
            ),
            "matches": relevance.matches,
            "keywords": relevance.keywords,
            "warnings": pl.DataFrame(notices, {"kind": pl.String, "message": pl.String}, orient="row"),
        }
        tables = {name: as_arrow(frame) for name, frame in frames.items()}
        settings = {"as_of": day and str(day), "analysis": analysis, "k": float(k), "b": float(b)}
        return space.publish("score", tables, {"settings": settings})


def _window(corpus: pl.DataFrame, as_of: dt.date, findings: Findings) -> pl.DataFrame:
    note_window_gaps(corpus, findings)
    kept = in_window(corpus, as_of)
    any_form = in_window(corpus, as_of, forms=corpus["form"].drop_nulls().unique().to_list())
    others = any_form.join(kept, on="file", how="anti", maintain_order="left")["file"].to_list()
    forms = ", ".join(ANNUAL_FORMS)
    note_files(findings, "other_form", f"left out as on none of the forms {forms}", others)
    cause = f"No annual report ({forms}) was filed in the {WINDOW_MONTHS} months before {as_of}"
    require_filings(kept, findings, cause, "Give another date, or none to score every file")
    return kept

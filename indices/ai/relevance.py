"""The BM25 score of each listed company on a Selection Day (AI-7 to AI-11)."""

import datetime as dt
import functools
from typing import Any

import numpy as np
import polars as pl

from indexcast.indices.ai.definition import Scoring
from indexcast.indices.annals import Entry
from indexcast.indices.outcome import Archive, Period
from indexcast.indices.relevance import WINDOW_MONTHS, Bm25, in_window, note_window_gaps, score_filings
from indexcast.indices.screening.companies import Companies
from indexcast.kernels.jit import Floats
from indexcast.kernels.text.scanner import Analysis
from indexcast.market.filings.corpus import list_filings
from indexcast.market.filings.counting import count_keywords
from indexcast.market.filings.keywords import read_keywords
from indexcast.market.market import Market
from indexcast.market.notices import as_stored, from_stored
from indexcast.market.objects import digest_of
from indexcast.market.problems import Findings, InputError, Notice, Problem, some_of
from indexcast.market.store import Store
from indexcast.market.tasks import Mapper


class Scorer:
    def __init__(self, market: Market, rules: Scoring, mapper: Mapper, archive: Archive | None) -> None:
        assert isinstance(market.store, Store)
        self._market, self._store, self._mapper = market, market.store, mapper
        self._analysis = Analysis(stop_words=rules.stop_words, stemming=rules.stemming)
        self._formula = Bm25(rules.k, rules.b)
        self._entry = Entry(Period(key=digest_of("filings", market.manifest["folders"]["filings"])), archive)

    @functools.cached_property
    def _corpus(self) -> tuple[pl.DataFrame, list[Notice]]:
        findings = Findings()
        corpus = list_filings(self._market.folder("filings"), self._store, self._mapper, findings)
        note_window_gaps(corpus, findings)
        return corpus, findings.notices

    @functools.cached_property
    def _outline(self) -> tuple[pl.DataFrame, list[Notice]]:
        """Enough of the corpus to tell when a score must be worked out again, without reading any filing."""

        def outlined() -> list[Any]:
            corpus, notices = self._corpus
            hashes = corpus.drop("path").hash_rows().to_list()
            return [
                corpus["filed"].to_physical().to_list(),
                corpus["form"].to_list(),
                hashes,
                as_stored(notices),
            ]

        *columns, notices = self._entry.once(outlined)
        table = pl.DataFrame(columns, {"filed": pl.Int32, "form": pl.String, "hash": pl.UInt64}, orient="col")
        return table.cast({"filed": pl.Date}), from_stored(notices)

    @property
    def notices(self) -> list[Notice]:
        """About all the filings."""
        return self._outline[1]

    def has_filings(self, day: np.datetime64) -> bool:
        return not in_window(self._outline[0], day.astype(dt.date)).is_empty()

    def digest(self, day: np.datetime64) -> str:
        """A hash of the filings that count on this day."""
        return digest_of(in_window(self._outline[0], day.astype(dt.date))["hash"].to_numpy())

    def scores(self, lines: Companies) -> tuple[Floats, list[Notice]]:
        """For each listing, the score of its company's latest filing that has one, or else zero."""
        snapshot, findings = lines.snapshot, Findings()
        day = snapshot.day.astype(dt.date)
        keywords = read_keywords(self._keywords_on(day), self._analysis, findings)
        window = in_window(self._corpus[0], day)
        counts = count_keywords(window, keywords, self._analysis, self._store, self._mapper, findings)
        if counts.filings.is_empty():
            cause = (
                f"no readable annual filing is dated in the {WINDOW_MONTHS} months before this Selection Day"
            )
            raise InputError(Problem(cause, "Add that year's filings, or end earlier", "filings", date=day))
        ranked = score_filings(counts, formula=self._formula).scores.filter(pl.col("rank").is_not_null())

        cik = snapshot.frame("cik")["cik"].cast(pl.String).str.strip_chars().str.strip_chars_start("0")
        filers = pl.DataFrame({"company": lines.company, "cik": cik})
        latest = (
            filers.join(ranked.select("cik", "filed", "score"), on="cik")
            .sort("filed", "score")
            .unique("company", keep="last")
        )
        scores = filers.join(latest, on="company", how="left", maintain_order="left")["score"].fill_null(0.0)

        notices = findings.notices
        unlisted = ranked.join(filers, on="cik", how="anti", maintain_order="left")
        if unlisted.height:
            names = some_of(unlisted.select(pl.coalesce("company", "file")).to_series())
            message = (
                f"{unlisted.height:,} of {ranked.height:,} filers that score match the cik of no listed "
                f"security, and are dropped: {names}."
            )
            notices.append(Notice("unlisted_filers", message, date=day))
        return scores.to_numpy(), notices

    def _keywords_on(self, day: dt.date) -> list[str] | None:
        """The latest list in the data by then, or None for the rulebook's."""
        table = self._market.table("keywords")
        if table is None:
            return None
        since = pl.col("valid_from").fill_null(dt.date.min) if "valid_from" in table else pl.lit(dt.date.min)
        return table.filter(since <= day).filter(since == since.max())["keyword"].to_list() or None

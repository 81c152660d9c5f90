"""One Selection Day: from scored filings to target weights (AI-11 to AI-25, AI-45)."""

import datetime as dt
import functools
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from indexcast.indices.ai.dates import CALENDAR, session_after, session_by
from indexcast.indices.ai.definition import Ai
from indexcast.indices.ai.disruptions import Disruptions
from indexcast.indices.ai.relevance import Scorer
from indexcast.indices.ai.sentences import RULES
from indexcast.indices.ai.weights import Weights, target_weights, thematic_scores
from indexcast.indices.annals import Annals
from indexcast.indices.outcome import Archive, Outcome
from indexcast.indices.screening.assumptions import require_rates
from indexcast.indices.screening.cascade import Cascade, Judged, selections_table
from indexcast.indices.screening.companies import Companies
from indexcast.indices.screening.identifiers import find_security
from indexcast.indices.screening.liquidity import Liquidity, Request, measure_liquidity, session_flags
from indexcast.indices.screening.overrides import Overrides
from indexcast.indices.screening.ranking import leaders, order_by
from indexcast.indices.screening.universe import Snapshot, universe_of
from indexcast.indices.screening.vocabulary import exchange_code, security_type
from indexcast.kernels.jit import Flags, Floats
from indexcast.market import calendars
from indexcast.market.calendars import as_day
from indexcast.market.market import Market
from indexcast.market.notices import as_stored, from_stored
from indexcast.market.panel import AGE
from indexcast.market.problems import InputError, Notice, Problem, some_of
from indexcast.market.tasks import Mapper

SECTOR_COLUMNS = ("trbc_sector", "sector")
LIQUIDITY_MONTHS = (1, 3)

_COMMON_EQUITY = ("", "common", "reit", "adr")
_TABLES_READ = (
    "securities",
    "shares",
    "fx",
    "withholding",
    "overrides",
    "disruptions",
    "keywords",
    "ad_hoc_notices",
)
_PRICE_DAYS = 30
_STALE_WEEKDAYS = 10


@dataclass(frozen=True, eq=False)
class Targets:
    weights: Weights
    selections: Outcome
    notices: list[Notice]


@dataclass(frozen=True, eq=False)
class _Shortlist:
    """Those still standing are the final list. The arrays are by listing."""

    lines: Companies
    cascade: Cascade
    score: Floats
    market_cap: Floats
    traded: Floats
    notices: list[Notice]


class Selector:
    def __init__(
        self, definition: Ai, market: Market, mapper: Mapper, archive: Archive | None = None
    ) -> None:
        self.definition, self.market, self._mapper = definition, market, mapper
        self.archive = archive
        names = {definition.family, definition.id}
        self.overrides = Overrides.of(market, names)
        self.disruptions = Disruptions(market, names, definition.missing_close_disrupts)
        self.scorer = Scorer(market, definition.scoring, mapper, archive)
        self._rules, self._universe = definition.selection, universe_of(market)
        funds = self._funds() if archive else None
        self.annals = Annals.of_equities(market, archive, [definition], _TABLES_READ, funds)

    def targets(self, day: np.datetime64, members: Collection[str]) -> Targets:
        scored_on = max(day, as_day(self._rules.backcast_list))
        entry = self.annals.entry(scored_on, day, sorted(members), self.scorer.digest(scored_on))
        decided = functools.cache(lambda: self._decided(day, members))
        weights, notices = entry.once(lambda: [decided()[0], as_stored(decided()[2])])
        selections = entry.rows(lambda: {"selections": decided()[1]})
        return Targets(weights, selections, [*self.scorer.notices, *from_stored(notices)])

    def _decided(
        self, day: np.datetime64, members: Collection[str]
    ) -> tuple[Weights, pl.DataFrame, list[Notice]]:
        listed = self._backcast(day) if day < as_day(self._rules.backcast_list) else self._shortlist(day)
        cascade, snapshot, equities = listed.cascade, listed.lines.snapshot, self.market.equities
        disrupted = self.disruptions.on(session_by(day), self._names(snapshot, cascade.standing))
        cascade.require("AI-21", ~np.isin(snapshot.securities, equities.codes(disrupted.difference(members))))
        final = cascade.standing.copy()
        cascade.decide("AI-20", True, listed.score)
        weights, remainder = target_weights(
            listed.score[final],
            listed.market_cap[final],
            listed.traded[final],
            self.definition.weighting,
            day,
        )
        by_name = dict(zip(self._names(snapshot, final), weights.tolist(), strict=True))
        verdicts, notices = cascade.verdicts, list(listed.notices)
        if remainder > 0:
            etf = self._etf(day, remainder)
            by_name[equities.ids[etf]] = remainder
            takes_the_rest = Cascade(RULES, len(snapshot))
            takes_the_rest.decide("AI-25", True, remainder)
            verdicts = verdicts.unless(snapshot.securities == etf, takes_the_rest.verdicts)
            message = f"The caps of {final.sum()} stocks leave {remainder:.2%} for the Treasury ETF."
            notices.append(
                Notice("etf_remainder", message, security=equities.ids[etf], date=day.astype(dt.date))
            )
        table = selections_table(
            self.definition.id, [Judged(day, snapshot.securities, verdicts)], RULES, equities
        )
        return {name: weight for name, weight in by_name.items() if weight > 0}, table, notices

    def _shortlist(self, day: np.datetime64) -> _Shortlist:
        rules, lines = self._rules, Companies(self._universe.on(day), self.overrides)
        snapshot, cascade = lines.snapshot, Cascade(RULES, len(lines.snapshot))
        bm25, notices = self.scorer.scores(lines)
        month, quarter = self._liquidity(snapshot)
        traded = month.average_value
        cascade.require("AI-11", bm25 > 0)
        cascade.require("AI-11/listing", self._is_us_equity(lines))
        require_rates(snapshot, cascade.standing & np.isnan(traded + snapshot.close_in("USD")))
        marks = (~snapshot.mapped(column, bool) for column in ("primary_us_listing", "primary_listing"))
        cascade.require(
            "AI-11/line", leaders(lines.company, cascade.standing, *marks, -traded) == np.arange(bm25.size)
        )

        cap = self._market_caps(lines, cascade.standing)
        rows = np.flatnonzero(cascade.standing)
        rows = rows[order_by(-bm25[rows], -np.nan_to_num(cap[rows]))]
        rank = _spread(np.arange(1.0, rows.size + 1), rows, bm25.size)
        cascade.require("AI-17", rank <= rules.ranked, rank, rules.ranked)
        cascade.require("AI-12", traded >= rules.min_traded_value, traded, rules.min_traded_value)
        if unknown := self._names(snapshot, cascade.standing & np.isnan(cap)):
            message = (
                f"No share count is known for {some_of(pl.Series(unknown))}, so rule AI-13 keeps them out."
            )
            notices.append(Notice("no_market_cap", message, date=day.astype(dt.date)))
        cascade.require("AI-13/unknown", np.isfinite(cap))
        cascade.require("AI-13", cap >= rules.min_market_cap, cap, rules.min_market_cap)
        lowest = self._lowest_close(snapshot)
        cascade.require("AI-14", ~(lowest < rules.min_price), lowest, rules.min_price)
        days_traded = quarter.days_traded
        cascade.require("AI-15", days_traded >= rules.min_days_traded, days_traded, rules.min_days_traded)
        column, sector = next(filter(self._universe.reference.has, SECTOR_COLUMNS)), rules.sector.casefold()
        cascade.require("AI-16", lines.mapped(column, lambda name: str(name).strip().casefold() == sector))

        rows = rows[cascade.standing[rows]]
        score = _spread(thematic_scores(rows.size), rows, bm25.size)
        cascade.require("AI-19", lines.mapped("theme_relevant", lambda relevant: relevant is not False))
        cascade.require("AI-19/override", ~self.overrides.names("exclude", snapshot))
        rows = rows[cascade.standing[rows]]
        place = _spread(np.arange(1.0, rows.size + 1), rows, bm25.size)
        cascade.require("AI-20/out", place <= rules.top, place, rules.top)
        return _Shortlist(lines, cascade, score, cap, traded, notices)

    @functools.cached_property
    def _backcast_list(self) -> _Shortlist:
        """The one place that looks ahead, because the rulebook says so. It does so even past ``--to``."""
        whole, day = self.market.until(None), as_day(self._rules.backcast_list)
        if whole.prices.days[-1] < day:
            cause = f"selections before {day} use the list of that day (AI-45), and the prices end before it"
            raise InputError(
                Problem(cause, "Add later data, or set an earlier backcast_list under [selection]")
            )
        selector = (
            self if self.market.prices.days[-1] >= day else Selector(self.definition, whole, self._mapper)
        )
        return selector._shortlist(day)

    def _backcast(self, day: np.datetime64) -> _Shortlist:
        later = self._backcast_list
        chosen = later.lines.snapshot.securities[later.cascade.standing]
        listed = self._universe.on(day).securities
        securities = np.union1d(listed, chosen)
        lines = Companies(self._universe.on(day, securities), self.overrides)
        score = _spread(
            later.score[later.cascade.standing], np.searchsorted(securities, chosen), securities.size
        )
        cascade = Cascade(RULES, securities.size)
        cascade.require("AI-45/list", np.isfinite(score))
        cascade.require("AI-45", np.isin(securities, listed) & self._is_us_equity(lines))
        cap = self._market_caps(lines, cascade.standing)
        cascade.require("AI-13/unknown", np.isfinite(cap))
        message = f"This back-cast selection uses the list and scores of {self._rules.backcast_list}."
        notices = [Notice("backcast_list", message, date=day.astype(dt.date))]
        return _Shortlist(
            lines, cascade, score, cap, self._liquidity(lines.snapshot)[0].average_value, notices
        )

    def _is_us_equity(self, lines: Companies) -> Flags:
        on_us_exchange = np.isin(lines.exchange, [exchange_code(name) for name in self._rules.exchanges])
        return _is_common(lines) & (on_us_exchange | (not self._universe.reference.has("exchange")))

    def _liquidity(self, snapshot: Snapshot) -> list[Liquidity]:
        request = Request(snapshot, np.zeros(len(snapshot), np.int32), snapshot.first_quote)
        sessions = session_flags([CALENDAR], self.market.prices.days)
        (windows,) = measure_liquidity([request], LIQUIDITY_MONTHS, sessions, self._mapper)
        return windows

    def _market_caps(self, lines: Companies, among: Flags) -> Floats:
        """A disrupted stock has the figure of its last undisrupted day."""
        snapshot, caps = lines.snapshot, _market_cap(lines)
        day, rows = session_by(snapshot.day), np.flatnonzero(among)
        rows = rows[self.disruptions.over(np.array([day]), self._names(snapshot, among))[0]]
        if not rows.size:
            return caps
        earlier = calendars.sessions(CALENDAR, self.market.prices.days[0], session_after(day, -1))
        calm = ~self.disruptions.over(
            earlier, self.market.equities.ids.gather(snapshot.securities[rows]).to_list()
        )
        for row, days in zip(rows, calm.T, strict=True):
            if days.any():
                company = lines.company == lines.company[row]
                then = self._universe.on(earlier[days][-1], snapshot.securities[company])
                caps[row] = _market_cap(replace(lines, snapshot=then))[np.count_nonzero(company[:row])]
        return caps

    def _lowest_close(self, snapshot: Snapshot) -> Floats:
        """Of the real quotes in the window; infinite where there is none."""
        prices = self.market.prices
        window = np.arange(prices.positions(snapshot.day - _PRICE_DAYS) + 1, snapshot.position + 1)
        rates = self._universe.rates("USD")[:, window][self.market.currency_codes[snapshot.securities]].T
        closes = prices.on("close", window, snapshot.securities) * rates
        return closes.min(axis=0, initial=np.inf, where=prices.on(AGE, window, snapshot.securities) == 0)

    def _funds(self) -> list[str | None]:
        """The Treasury ETF and its successors, which are looked for among the securities of all years."""
        successors = ([row.text] for row in self.overrides.rows if row.kind == "successor")
        codes = (find_security(self.market, names) for names in (self.definition.weighting.etf, *successors))
        return [None if code is None else self.market.equities.ids[code] for code in codes]

    def _etf(self, day: np.datetime64, remainder: float) -> int:
        names = self.definition.weighting.etf
        etf = find_security(self.market, names)
        for decision in self.overrides.in_force(day, "successor"):
            if decision.security == etf:
                etf = find_security(self.market, [decision.text])
        listed = self._universe.on(day)
        if etf is None or etf not in listed.securities[listed.age < _STALE_WEEKDAYS]:
            cause = f"the caps leave {remainder:.2%} for the Treasury ETF, and {names[0]} has no recent price"
            remedy = (
                "Add its prices, name its id as etf under [weighting], or give it a successor in `overrides`"
            )
            raise InputError(Problem(cause, remedy, date=day.astype(dt.date)))
        return etf

    def _names(self, snapshot: Snapshot, among: Flags) -> list[str]:
        return self.market.equities.ids.gather(snapshot.securities[among]).to_list()


def _is_common(lines: Companies) -> Flags:
    return lines.snapshot.mapped("type", lambda name: security_type(name) in _COMMON_EQUITY)


def _market_cap(lines: Companies) -> Floats:
    return lines.market_cap(np.where(_is_common(lines), 1.0, np.nan))


def _spread(values: Floats, rows: np.ndarray, count: int) -> Floats:
    spread = np.full(count, np.nan)
    spread[rows] = values
    return spread

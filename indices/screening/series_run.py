"""Calculate the US Benchmark or the GBS indices of a run.

1. Baskets whose reviews follow the same rules share one pass over the reviews.
2. The engine calculates all baskets together; disrupted days are then withheld.
3. Tables are made year by year. Given a parent run, the years before its first change are kept,
   and in the last year so are the selections and holdings of the months before it.
"""

import datetime as dt
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from indexcast.indices.annals import Entry, rows_from
from indexcast.indices.engine.calculate import (
    Calculated,
    calculate_series,
    tabulate_days,
    tabulate_rebalances,
)
from indexcast.indices.engine.levels import Engine
from indexcast.indices.engine.plan import Basket, Plan
from indexcast.indices.kept_levels import Levels, extended
from indexcast.indices.outcome import ALL_TIME, Archive, Outcome, Period, Series
from indexcast.indices.overlays.settings import CurrencyHedgeSettings
from indexcast.indices.periods import Periods
from indexcast.indices.screening.assumptions import rebased
from indexcast.indices.screening.cascade import Judged, digest_of_selections, selections_of
from indexcast.indices.screening.definition import BenchmarkDefinition
from indexcast.indices.screening.disruptions import disruptions_of, withhold_levels
from indexcast.indices.screening.overrides import Overrides
from indexcast.indices.screening.planning import Planned, Progress, Reviews
from indexcast.indices.screening.resuming import TABLES_READ, Reviewed, Standing, Start, YearEnd
from indexcast.market.market import Market
from indexcast.market.objects import Arrays
from indexcast.market.problems import InputError, Notice, Problem
from indexcast.market.tasks import Mapper

_DAYS_IN_DECEMBER = 31


@dataclass(frozen=True)
class Rulebook:
    """``rules`` has a sentence for each rule id."""

    review: Callable[[Any, Market, Overrides, Mapper, Progress], Reviews]
    rules: Mapping[str, str]
    override_kinds: tuple[str, ...]


class Request(NamedTuple):
    """The definitions that share each basket, and the names by which a decision may address each of them."""

    baskets: Mapping[str, Sequence[BenchmarkDefinition]]
    names: Mapping[str, set[str]]


def calculate_baskets(
    rulebook: Rulebook, request: Request, market: Market, mapper: Mapper, archive: Archive | None
) -> Iterator[Outcome]:
    definitions = [definition for sharing in request.baskets.values() for definition in sharing]
    overlays = [overlay for definition in definitions for overlay in definition.overlays]
    # A hedge needs the holdings of every month.
    archive = None if any(isinstance(overlay, CurrencyHedgeSettings) for overlay in overlays) else archive
    periods = Periods.of_equities(market, archive.digest_of(definitions) if archive else None, TABLES_READ)
    start = Start.latest(periods, market, archive) if archive else Start()
    run = _Run(rulebook, request, market, mapper, start.first_unreviewed(periods), start.earlier)
    if run.failures:
        # A failed index has no rows in any year, so these years are neither the parent's nor fit to be kept.
        run = _Run(rulebook, request, market, mapper, ALL_TIME.first, None) if start.earlier else run
        periods, start = Periods.of(market.prices.days), Start()

    years, months = periods.years[start.years :], periods.months[start.months :]
    kept = (*periods.years[: start.years], *periods.months[: start.months])
    series, withheld = run.series()
    if start.earlier:
        series = [replace(one, kept_before=years[0].first) for one in series]
    # An overlay needs all its series' levels, so those are not filed by year.
    overlaid = {definition.id for definition in definitions if definition.overlays}
    whole = [one for one in series if one.index in overlaid]
    if start.earlier:
        whole = [extended(one, [own]) for one, own in zip(whole, start.earlier.levels, strict=True)]
    yield Outcome(list(whole), notices=run.notices, failures=run.failures)
    plain = [one for one in series if one.index not in overlaid]
    yield Outcome(plain, periods=years, kept=[period.key for period in kept if period.key])
    for year in years:
        for period in months if year is years[-1] else [year]:
            judged = {name: own for name, within in run.judged.items() if (own := within(period))}
            # Hashing is worth its while in the last year, where most changes fall.
            recent = archive if year is years[-1] else None
            yield from _selections(judged, rulebook, market, period, recent)
            yield from tabulate_rebalances(run.calculated, period, recent)
        notices = (one for one in withheld if year.first <= np.datetime64(one.date) < year.stop)
        yield from tabulate_days(run.calculated, year, archive, notices)
        if archive and year.key and (reached := run.year_end(year.stop, whole)):
            Entry(year, archive, market).remember(reached.as_arrays())
    for month in months:
        if archive and month.key and run.has_started(years[-1].first):
            Entry(month, archive, market).remember(run.reviewed(month).as_arrays())


def _selections(
    judged: Mapping[str, list[Judged]],
    rulebook: Rulebook,
    market: Market,
    period: Period,
    archive: Archive | None,
) -> Iterator[Outcome]:
    def tables() -> dict[str, pl.DataFrame]:
        return {
            "selections": selections_of(judged, rulebook.rules, market.equities) if judged else pl.DataFrame()
        }

    if judged and archive:
        inputs = digest_of_selections(judged, rulebook.rules, market.equities)
        yield rows_from(inputs, tables, period, archive)
    elif judged or period.key:  # even without rows, a period must leave its key among the run's tables
        yield Outcome(tables=tables(), periods=[period])


class _Run:
    """The reviews from ``since`` on, and the series from the year end ``earlier`` on, or else all."""

    def __init__(
        self,
        rulebook: Rulebook,
        request: Request,
        market: Market,
        mapper: Mapper,
        since: np.datetime64,
        earlier: YearEnd | None,
    ) -> None:
        self._rulebook, self._request, self._market, self._mapper = rulebook, request, market, mapper
        self._since, self._earlier = since, earlier
        self._passes: dict[tuple[str, Overrides], tuple[str, Reviews | InputError]] = {}
        self._actions = functools.cache(Overrides.actions)  # baskets with one table share its work
        self._started: dict[str, np.datetime64] = {}
        self.judged: dict[str, Callable[[Period], list[Judged]]] = {}
        self.notices: list[Notice] = []
        self.failures: dict[str, tuple[Problem, ...]] = {}

        baskets = []
        for name, sharing in request.baskets.items():
            try:
                baskets.append(self._basket(name, sharing))
            except InputError as error:
                self.failures |= dict.fromkeys((definition.id for definition in sharing), error.problems)
        self.calculated: list[Calculated] = list(calculate_series(Engine(market), baskets, mapper))
        for calculated in self.calculated:
            self.failures |= calculated.failures

    def series(self) -> tuple[list[Series], list[Notice]]:
        """Without their disrupted days, of which the notices tell."""
        every, notices = [series for one in self.calculated for series in one.series], []
        for position, series in enumerate(every if self._market.has("disruptions") else ()):
            disruptions = disruptions_of(self._market, self._request.names[series.index])
            every[position], withheld = withhold_levels(series, disruptions)
            notices += withheld
        return every, notices

    def has_started(self, day: np.datetime64) -> bool:
        """Whether every basket has, before that day."""
        return bool(max(self._started.values()) < day)

    def reviewed(self, period: Period) -> Reviewed:
        plans = {one.basket.id: one.basket.plan for one in self.calculated}
        numbers = {name: period.among(plan.effective) for name, plan in plans.items()}
        reviews = {
            name: [plan.review(number) for number in range(numbers[name].start, numbers[name].stop)]
            for name, plan in plans.items()
        }
        return Reviewed(reviews, self._states(period.stop))

    def year_end(self, stop: np.datetime64, whole: Sequence[Series]) -> YearEnd | None:
        """None if a basket has yet to start, or if disrupted days might be counted on into the next year."""
        disruptions = self._market.table("disruptions")
        days = np.empty(0, stop.dtype) if disruptions is None else disruptions["date"].to_numpy()
        if not self.has_started(stop) or ((stop - _DAYS_IN_DECEMBER <= days) & (days < stop)).any():
            return None
        in_force, standings = {}, {}
        for calculated in self.calculated:
            name, plan = calculated.basket.id, calculated.basket.plan
            number = int(plan.effective.searchsorted(stop)) - 1
            in_force[name] = [plan.review(number)]
            standings[name] = Standing(self._started[name], calculated.resumption(number))
        return YearEnd(
            Reviewed(in_force, self._states(stop)),
            standings,
            [Levels.of(one, Period(stop=stop)) for one in whole],
        )

    def _states(self, stop: np.datetime64) -> dict[str, Arrays]:
        passes = self._passes.values()
        return {name: one.progress.before(stop) for name, one in passes if not isinstance(one, InputError)}

    def _basket(self, name: str, sharing: Sequence[BenchmarkDefinition]) -> Basket:
        market, definition = self._market, sharing[0]
        overrides = Overrides.of(market, self._request.names[definition.id])
        reviews = self._reviews(name, definition, overrides)
        standing = self._earlier.baskets[name] if self._earlier else None
        made = self._earlier.reviewed.reviews[name] if self._earlier else []
        planned = reviews.plan(definition, made[-1] if made else None)
        planned.reviews[:0] = made
        planned = _from_first_member(planned, list(self._rulebook.rules))
        self.judged[name] = planned.judged
        self._started[name] = standing.started if standing else np.datetime64(planned.reviews[0].effective)

        self.notices += [
            notice for one in sharing for notice in rebased(one, self._started[name].astype(dt.date))
        ]
        self.notices += [replace(notice, index=name) for notice in (*reviews.notices, *planned.notices)]
        self.notices += overrides.notices(market, name, self._rulebook.override_kinds)
        return Basket(
            name,
            Plan.of(planned.reviews),
            definition.method(pending_follows_ratios_only=True),
            tuple(variant for one in sharing for variant in one.variants()),
            "USD",
            planned.notional,
            self._actions(overrides, market),
            standing.resumption if standing else None,
        )

    def _reviews(self, name: str, definition: BenchmarkDefinition, overrides: Overrides) -> Reviews:
        key = definition.review_rules(), overrides
        if key not in self._passes:
            progress = Progress(self._since, self._earlier.reviewed.passes[name] if self._earlier else None)
            try:
                reviews = self._rulebook.review(definition, self._market, overrides, self._mapper, progress)
                self._passes[key] = name, reviews
            except InputError as error:
                self._passes[key] = name, error
        if isinstance(found := self._passes[key][1], InputError):
            raise found
        return found


def _from_first_member(planned: Planned, rules: Sequence[str]) -> Planned:
    """An index starts once it has a member, and must never be empty after that."""
    filled = [bool((review.amounts > 0).any()) for review in planned.reviews]
    if not any(filled):
        deciding = np.bincount(np.concatenate([review.verdicts.rule for review in planned.judged(ALL_TIME)]))
        why = f", and most are out by rule {rules[int(deciding.argmax())]}" if deciding.size else ""
        raise InputError(
            Problem(f"no security qualifies at any review{why}", "Check the data, or widen the rules")
        )
    first = filled.index(True)
    if not all(filled[first:]):
        day = planned.reviews[filled.index(False, first)].effective
        raise InputError(
            Problem(f"no security qualifies for {day}", "Widen the data or the rules, or end earlier")
        )
    return planned._replace(reviews=planned.reviews[first:])

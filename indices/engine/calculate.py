"""Baskets to outcomes: their series, with the holdings, adjustments and warnings behind them."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import polars as pl

from indexcast.indices.annals import rows_from
from indexcast.indices.engine.account import EquityAccount
from indexcast.indices.engine.adjustments import adjustments_table
from indexcast.indices.engine.leg import itemise
from indexcast.indices.engine.levels import Engine
from indexcast.indices.engine.member_warnings import digest_of_inputs, member_warnings
from indexcast.indices.engine.plan import Basket, Resumption
from indexcast.indices.engine.rebalances import digest_of_rebalances, rebalance_tables
from indexcast.indices.engine.resuming import Past
from indexcast.indices.engine.series_warnings import series_notices
from indexcast.indices.outcome import ALL_TIME, VARIANT, Archive, Outcome, Period, Series, labels_of
from indexcast.kernels.divisors import Items
from indexcast.market.market import Market
from indexcast.market.problems import InputError, Notice, Problem
from indexcast.market.tasks import Mapper

# A basket that starts with more members stores each day's regular dividends as one adjustment.
MOST_ITEMISED_MEMBERS = 600


@dataclass(frozen=True, eq=False)
class Calculated:
    """A basket's series. An index fails as a whole if any of its variants does."""

    basket: Basket
    series: list[Series]
    failures: dict[str, tuple[Problem, ...]]

    @functools.cached_property
    def accounts(self) -> list[EquityAccount]:
        return [cast(EquityAccount, one.account) for one in self.series]

    @functools.cached_property
    def items(self) -> list[Items]:
        return [account.items(by_security=self.is_itemised) for account in self.accounts]

    @property
    def is_itemised(self) -> bool:
        return self._first_members <= MOST_ITEMISED_MEMBERS

    def resumption(self, review: int) -> Resumption:
        return Resumption({own.variant: own.position(review) for own in self.accounts}, self._first_members)

    @property
    def _first_members(self) -> int:
        return self.basket.resumed.first_members if self.basket.resumed else int(self.basket.plan.offsets[1])


def calculate(
    market: Market,
    baskets: Sequence[Basket],
    mapper: Mapper,
    archive: Archive | None = None,
    engine: Engine | None = None,
) -> Iterator[Outcome]:
    """First an outcome with every series and failure, then the tables, year by year.

    The years that are as in the ``archive``'s parent are taken from it.
    """
    if not baskets:
        return
    engine, past = engine or Engine(market), Past(market, baskets, archive)
    calculated = list(calculate_series(engine, past.resumed_baskets(), mapper))
    if any(one.failures for one in calculated):
        # A failed index has no rows in any year, so these years are neither the parent's nor fit to be kept.
        calculated = list(calculate_series(engine, baskets, mapper)) if past.kept else calculated
        past = Past(market, baskets, None)

    def anew(basket: Basket) -> list[Series]:
        return next(calculate_series(engine, [basket], mapper)).series

    failures = {index: problems for one in calculated for index, problems in one.failures.items()}
    yield Outcome(past.whole([one.series for one in calculated], anew), failures=failures)
    yield Outcome(kept=[year.key for year in past.kept if year.key])
    for year in past.left:
        yield from tabulate_rebalances(calculated, year)
        yield from tabulate_days(calculated, year, archive)
        past.remember(year, [series for one in calculated for series in one.series])


def calculate_series(engine: Engine, baskets: Sequence[Basket], mapper: Mapper) -> Iterator[Calculated]:
    for basket, found in zip(baskets, engine.outcomes(baskets, mapper), strict=True):
        failures: dict[str, tuple[Problem, ...]] = {}
        for variant, error in zip(basket.variants, found, strict=True):
            if isinstance(error, InputError):
                failures[variant.index] = tuple(
                    dict.fromkeys(failures.get(variant.index, ()) + error.problems)
                )
        series = [one for one in found if isinstance(one, Series) and one.index not in failures]
        yield Calculated(basket, series, failures)


def tabulate_rebalances(
    baskets: Sequence[Calculated], period: Period, archive: Archive | None = None
) -> Iterator[Outcome]:
    """The last period has these tables even if they are empty."""
    # Only under the standard formula do a basket's variants differ in their shares.
    holding = [own for one in baskets for own in one.accounts if own.is_standard or own is one.accounts[0]]
    due = [own for own in holding if own.rebalances[period.among(own.rebalances)].size]
    if due and archive:
        inputs = digest_of_rebalances(due, period)
        yield rows_from(inputs, lambda: rebalance_tables(due, period), period, archive)
    elif due or (holding and period.stop == ALL_TIME.stop):
        yield Outcome(tables=rebalance_tables(due or holding[:1], period), periods=[period])


def tabulate_days(
    baskets: Sequence[Calculated], period: Period, archive: Archive | None, notices: Iterable[Notice] = ()
) -> Iterator[Outcome]:
    """Adjustments, then warnings, so that the first can be written while the second is made.

    They depend on nothing before the review in force at the period's start. ``notices`` join its warnings.
    """
    baskets = [one for one in baskets if one.series and one.series[0].dates[0] < period.stop]
    if not baskets:
        return
    yield Outcome(tables={"adjustments": _adjustments(baskets, period)}, periods=[period])
    legs = [one.accounts[0].leg for one in baskets]
    notices = [*(notice for one in baskets for notice in series_notices(one.accounts, period)), *notices]
    if period.key or not archive:
        yield Outcome(tables={"warnings": member_warnings(legs, period)}, notices=notices, periods=[period])
    else:
        inputs = digest_of_inputs(legs, period)
        yield rows_from(inputs, lambda: {"warnings": member_warnings(legs, period)}, period, archive)
        yield Outcome(notices=notices, periods=[period])


def _adjustments(baskets: Sequence[Calculated], period: Period) -> pl.DataFrame:
    tables = []
    itemise([one.accounts[0].leg for one in baskets if one.is_itemised])
    for events, neighbours in itertools.groupby(baskets, lambda one: one.accounts[0].events):
        sharing = list(neighbours)
        items = [own for one in sharing for own in one.items]
        table, sizes = adjustments_table(events, events.view.formula == "standard", items, period)
        labels = {name: [getattr(own, name) for one in sharing for own in one.series] for name in VARIANT}
        tables.append(pl.DataFrame([*labels_of(sizes, **labels), *table]))
    return pl.concat(tables)

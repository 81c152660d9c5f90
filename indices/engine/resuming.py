"""Go on with baskets from the end of the last year that a parent run has in common with them.

A year's key covers the plans themselves, so it does not matter how a family came by them.
"""

import datetime as dt
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import polars as pl

from indexcast.indices.annals import Entry, kept_states
from indexcast.indices.engine.account import EquityAccount, Intraday
from indexcast.indices.engine.digests import Digests
from indexcast.indices.engine.plan import Basket, Position, Resumption
from indexcast.indices.kept_levels import Levels, extended, packed, unpacked
from indexcast.indices.outcome import Archive, Moment, Period, Series
from indexcast.indices.periods import Periods
from indexcast.market.calendars import Dates, as_day
from indexcast.market.market import Market
from indexcast.market.objects import digest_of

_TABLES_READ = ("fx", "withholding")


class Past:
    """The years that need no work. Series are numbered through the variants of one basket after another."""

    def __init__(self, market: Market, baskets: Sequence[Basket], archive: Archive | None) -> None:
        self._baskets, self._archive = baskets, archive
        self._first_series = np.cumsum([0, *(len(one.variants) for one in baskets)]).tolist()
        start = min(one.plan.effective[0] for one in baskets)
        years = [year for year in _keyed_years(market, baskets, archive) if start < year.stop]
        self._years = kept_states(Entry(year, archive) for year in years)
        self.kept, self.left = years[: len(self._years)], years[len(self._years) :]

    def resumed_baskets(self) -> list[Basket]:
        """Each from the review that is in force when the kept years end."""
        baskets = []
        for basket, first in zip(self._baskets, self._first_series, strict=False):
            if self.kept and (review := _in_force(basket, self.kept[-1])) >= 0:
                positions = map(Position._make, self._years[-1]["positions"][first:].tolist())
                resumed = Resumption(
                    dict(zip(basket.variants, positions, strict=False)), int(basket.plan.offsets[1])
                )
                baskets.append(replace(basket, plan=basket.plan.part(slice(review, None)), resumed=resumed))
            else:
                baskets.append(basket)
        return baskets

    def whole(
        self, series: Sequence[Sequence[Series]], anew: Callable[[Basket], Sequence[Series]]
    ) -> list[Series]:
        """The resumed baskets' ``series`` with their kept days before them.

        A basket is calculated ``anew`` only if its account is asked about those days.
        """
        found, anew, levels = list[Series](), functools.cache(anew), list(map(unpacked, self._years))
        for basket, own in zip(self._baskets, series, strict=True):
            for number, one in enumerate(own):
                if cast(EquityAccount, one.account).leg.basket.resumed:
                    earlier = functools.partial(anew, basket)
                    account = _ResumedAccount(cast(EquityAccount, one.account), basket, earlier, number)
                    later = replace(one, account=account, kept_before=self.kept[-1].stop)
                    found.append(extended(later, [year[len(found)] for year in levels]))
                else:
                    found.append(one)
        return found

    def remember(self, year: Period, series: Sequence[Series]) -> None:
        """``series`` are those of the resumed baskets, one after another."""
        if not year.key:
            return
        accounts = [cast(EquityAccount, one.account) for one in series]
        reviews = [_in_force(account.leg.basket, year) for account in accounts]
        positions = [
            account.position(review) if review >= 0 else Position(np.nan, np.nan, np.nan)
            for account, review in zip(accounts, reviews, strict=True)
        ]
        levels = packed([Levels.of(one, year) for one in series])
        Entry(year, self._archive).remember(levels | {"positions": np.array(positions)})


def _keyed_years(market: Market, baskets: Sequence[Basket], archive: Archive | None) -> list[Period]:
    *ended, last = Periods.of_equities(market, "levels" if archive else None, _TABLES_READ).years
    if archive:
        digests = Digests(market).of_baskets(baskets, [year.stop for year in ended])
        ended = [
            year._replace(key=digest_of(year.key, own)) for year, own in zip(ended, digests, strict=True)
        ]
    return [*ended, last]


def _in_force(basket: Basket, year: Period) -> int:
    """The number of its last review by the year's end, or -1."""
    return int(basket.plan.effective.searchsorted(year.stop)) - 1


@dataclass(frozen=True, eq=False)
class _ResumedAccount:
    later: EquityAccount
    basket: Basket
    anew: Callable[[], Sequence[Series]]
    variant: int

    @property
    def rebalances(self) -> Dates:
        days = self.basket.plan.effective
        return days[days <= self.later.rebalances[-1]]

    def composition(self, date: dt.date, moment: Moment) -> pl.DataFrame:
        return self._on(date).composition(date, moment)

    def adjustments(self, date: dt.date) -> pl.DataFrame:
        return self._on(date).adjustments(date)

    def remarks(self, date: dt.date) -> list[str]:
        return self._on(date).remarks(date)

    def intraday(self, eve: dt.date) -> Intraday:
        return self._on(eve).intraday(eve)

    def _on(self, date: dt.date) -> EquityAccount:
        is_later = as_day(date) > self.later.rebalances[0]
        return self.later if is_later else cast(EquityAccount, self.anew()[self.variant].account)

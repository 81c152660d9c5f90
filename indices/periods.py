"""The years and months by which work is filed, each under a hash of all that is known by its end."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from indexcast.indices.outcome import ALL_TIME, Period
from indexcast.market.calendars import Dates
from indexcast.market.market import Market
from indexcast.market.objects import digest_of
from indexcast.market.period_ends import month_digests, month_starts, year_end_digests


class Periods(NamedTuple):
    """The years of the prices, and the months of the last. The very first and last are open-ended."""

    years: list[Period]
    months: list[Period]

    @classmethod
    def of(cls, days: Dates) -> "Periods":
        first, last = days[[0, -1]].astype("datetime64[Y]")
        years = _between(ALL_TIME.first, list(np.arange(first + 1, last + 1).astype(days.dtype)))
        return cls(years, _between(years[-1].first, list(month_starts(days)[1:])))

    @classmethod
    def of_equities(cls, market: Market, rules: str | None, tables: tuple[str, ...]) -> "Periods":
        """Keyed by ``rules``, if given, and by the prices, the actions and ``tables``."""
        periods = cls.of(market.prices.days)
        if rules is None or len(periods.years) == 1:
            return periods
        return periods.keyed(rules, year_end_digests(market, tables).values(), month_digests(market, tables))

    def keyed(self, rules: str, years: Iterable[str], months: Iterable[str]) -> "Periods":
        """Given hashes of the data up to the end of each year before the last, and from then on up to the
        end of each month before the last. A period gets a key once it and a whole year have ended."""
        year_keys = [digest_of(rules, data) for data in years]
        month_keys = [digest_of(year_keys[-1], data) for data in months] if year_keys else []
        return Periods(_with_keys(self.years, year_keys), _with_keys(self.months, month_keys))


def _between(first: np.datetime64, cuts: list[np.datetime64]) -> list[Period]:
    return list(map(Period, [first, *cuts], [*cuts, ALL_TIME.stop]))


def _with_keys(periods: list[Period], keys: list[str]) -> list[Period]:
    return [period._replace(key=key) for period, key in itertools.zip_longest(periods, keys)]

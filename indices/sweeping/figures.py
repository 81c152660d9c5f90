"""One series in a few numbers: its return, its risk and its trading."""

import math
from collections.abc import Mapping

import numpy as np
import polars as pl

from indexcast.indices.engine.account import EquityAccount
from indexcast.indices.outcome import Account, Series
from indexcast.indices.performance import performance, years_of
from indexcast.kernels.jit import Floats
from indexcast.kernels.performance import trading_figures
from indexcast.market.calendars import Dates

FIGURES = (
    "total_return",
    "annual_return",
    "volatility",
    "max_drawdown",
    "turnover",
    "largest_weight",
    "tracking_error",
)

Levels = tuple[Dates, Floats]


class Appraiser:
    """Keeps what neighbouring variants share: the base's levels on their days, and their reviews' closes.

    ``base`` holds the base index's levels by return type and currency.
    """

    def __init__(self, base: Mapping[tuple[str, str], Levels]) -> None:
        self._base = base
        self._aligned: dict[tuple[str, str], Levels] = {}
        self._closes: dict[str, tuple[object, Floats]] = {}

    def figures(self, series: Series, trading: tuple[float, float]) -> tuple[float, ...]:
        """In the order of ``FIGURES``. ``trading`` is that of the series before any overlay."""
        *figures, tracking_error = performance(series.dates, series.level, self._base_of(series))
        return *figures, *trading, tracking_error

    def trading(self, series: Series) -> tuple[float, float]:
        """The one-way turnover a year, and the largest weight at any rebalance."""
        account = series.account
        if isinstance(account, EquityAccount):
            holdings = account.holdings
            turnover, largest = trading_figures(holdings.spans, holdings.starts, self._review_closes(account))
        else:
            turnover, largest = _trading_from_compositions(account)
        return turnover / years_of(series.dates), largest

    def _base_of(self, series: Series) -> Floats:
        """The base's series of the same return type and currency, or else its first."""
        key = series.return_type, series.currency
        if key not in self._aligned or not np.array_equal(self._aligned[key][0], series.dates):
            aligned = np.full(series.dates.size, np.nan)
            if self._base:
                dates, levels = self._base.get(key) or next(iter(self._base.values()))
                _, ours, theirs = np.intersect1d(series.dates, dates, assume_unique=True, return_indices=True)
                aligned[ours] = levels[theirs]
            self._aligned[key] = series.dates, aligned
        return self._aligned[key][1]

    def _review_closes(self, account: EquityAccount) -> Floats:
        """Reviews x all securities, in the series' currency."""
        events, sessions, currency = account.events, account.holdings.sessions, account.variant.currency
        days = events.days[sessions]  # not the sessions, which are renumbered when a variant starts earlier
        key = events.view, days.tobytes()
        if currency not in self._closes or self._closes[currency][0] != key:
            market = events.market
            everyone = np.arange(market.currency_codes.size, dtype=np.int32)
            rates = events.fx(currency, np.arange(len(market.currencies), dtype=np.int32))[:, sessions]
            closes = events.rounded(market.prices.on("close", days, everyone))
            self._closes[currency] = key, np.ascontiguousarray(closes * rates.T[:, market.currency_codes])
        return self._closes[currency][1]


def _trading_from_compositions(account: Account) -> tuple[float, float]:
    """For families with an engine of their own: compare each rebalance's close with the next open."""
    turnover, largest = 0.0, 0.0
    for review, date in enumerate(account.rebalances.tolist()):
        after = _weights(account.composition(date, "open"))
        largest = max([largest, *after.values()])
        if review:
            before = _weights(account.composition(date, "close"))
            turnover += math.fsum(max(weight - before.get(name, 0.0), 0.0) for name, weight in after.items())
    return turnover, largest


def _weights(composition: pl.DataFrame) -> dict[str, float]:
    return dict(composition.select("security", "weight").rows())

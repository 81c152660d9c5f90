"""Levels during a session: its opening shares and divisor, at the latest prices and rates.

Steps take the place of days, so the kernel that values a close values these too, in the same order.
"""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import polars as pl

from indexcast.indices.engine.account import EquityAccount
from indexcast.indices.engine.leg import Leg
from indexcast.kernels.jit import Floats, Ints
from indexcast.kernels.market_values import Closes, Portfolios, market_values
from indexcast.kernels.positions import Spans
from indexcast.kernels.rounding import UNROUNDED
from indexcast.kernels.ticks import lay_ticks
from indexcast.market.calendars import Dates
from indexcast.market.fx import DEFAULT_BASE, FRESH_DAYS, Rates, major_currency, units_per_major
from indexcast.market.listings import value_on
from indexcast.market.market import Market


class LiveRates:
    """The latest tick of each currency pair, starting from the last closing rates."""

    def __init__(self, market: Market, date: dt.date) -> None:
        self._market, self._eve = market, np.array([np.datetime64(date) - 1])
        schema = {"date": pl.Date, "currency": pl.String, "base": pl.String, "rate": pl.Float64}
        table = market.table("fx")
        closes = pl.concat([pl.DataFrame(schema=schema), *([] if table is None else [table])], how="diagonal")
        recent = pl.col("date").is_between(date - dt.timedelta(FRESH_DAYS), date, closed="left")
        self._quotes = (
            closes.filter(recent)
            .select(*schema)
            .with_columns(pl.col("base").fill_null(DEFAULT_BASE))
            .sort("date")
        )
        self._rates = Rates(None)
        self._steps: Dates = self._eve

    def advance(self, ticks: pl.DataFrame, step_count: int) -> None:
        """Take in the ticks of the next steps, which stand in for the dates of an ``fx`` table."""
        pair = ["currency", "base"]
        latest = self._quotes.unique(pair, keep="last", maintain_order=True).with_columns(
            date=pl.lit(0).cast(pl.Date)
        )
        ticked = ticks.drop_nulls("rate").select(pl.col("step").cast(pl.Date).alias("date"), *pair, "rate")
        self._quotes = pl.concat([latest, ticked]).unique(["date", *pair], keep="last", maintain_order=True)
        self._rates = Rates(self._quotes, fresh_days=step_count)
        self._steps = np.arange(step_count).astype("datetime64[D]")

    def between(self, source: str, target: str, decimals: int) -> Floats:
        live = self._rates.between(source, target, self._steps, decimals)
        if np.isnan(live).any():
            return np.where(
                np.isnan(live), self._market.fx.between(source, target, self._eve, decimals), live
            )
        return live


class LiveBaskets:
    """Series that share a calendar and their actions, from the close of ``eve`` into the next session."""

    def __init__(self, accounts: Sequence[EquityAccount], eve: dt.date) -> None:
        self._accounts, self._events = accounts, accounts[0].events
        self._divisors = [account.divisor(eve, "open") for account in accounts]
        self._held = {account.leg: account.opening_shares(eve) for account in accounts}
        securities = np.unique(np.concatenate([held for held, _ in self._held.values()]))
        market = self._events.market
        self._rows = np.full(market.currency_codes.size, -1, np.int32)
        self._rows[securities] = np.arange(securities.size)
        self._latest = accounts[0].prices_before_first_tick(eve, securities)
        listed = market.listings[securities].select(
            "security", "currency", date=pl.lit(eve + dt.timedelta(1))
        )
        units = value_on(listed, "date", market.units)
        self._foreign = units.filter(pl.col("unit") != pl.col("currency")).select(
            "security", "unit", home="currency"
        )

    def levels(self, ticks: pl.DataFrame, step_count: int, rates: LiveRates) -> list[Floats]:
        """Each series' unrounded levels at the next steps."""
        events, market = self._events, self._events.market
        ticks = self._in_own_currency(ticks.drop_nulls("price"), rates)
        codes = market.equities.codes(ticks["security"])
        rows = np.where(codes >= 0, self._rows[codes], -1).astype(np.int32)
        block = lay_ticks(ticks["step"].to_numpy(), rows, ticks["price"].to_numpy(), step_count, self._latest)
        values = {leg: self._values(block, *held, leg) for leg, held in self._held.items()}
        fx: dict[tuple[int, str], Floats] = {}
        levels = []
        for account, divisor in zip(self._accounts, self._divisors, strict=True):
            total, target = np.zeros(step_count), account.variant.currency
            for source, local in zip(account.holdings.currencies, values[account.leg], strict=True):
                if (source, target) not in fx:
                    fx[source, target] = rates.between(
                        events.currencies[source], target, events.view.fx_decimals
                    )
                total += np.where(local != 0, local * fx[source, target], 0.0)
            levels.append(total / divisor)
        return levels

    def _in_own_currency(self, ticks: pl.DataFrame, rates: LiveRates) -> pl.DataFrame:
        ticks = ticks.select("step", "security", "price").join(
            self._foreign, on="security", how="left", maintain_order="left"
        )
        ticks = ticks.with_columns(
            pl.col("price") / units_per_major(pl.col("unit")), major=major_currency(pl.col("unit"))
        )
        for source, home in (
            ticks.filter(pl.col("major") != pl.col("home")).select("major", "home").unique().rows()
        ):
            rate = pl.Series(rates.between(source, home, UNROUNDED)).gather(ticks["step"])
            is_pair = (pl.col("major") == source) & (pl.col("home") == home)
            ticks = ticks.with_columns(pl.col("price") * pl.when(is_pair).then(rate).otherwise(1.0))
        return ticks

    def _values(self, block: Floats, securities: Ints, shares: Floats, leg: Leg) -> Floats:
        count, steps = securities.size, block.shape[1]
        spans = Spans(
            np.array([0, count]),
            securities,
            np.zeros(count, np.int32),
            np.full(count, steps, np.int32),
            shares,
        )
        portfolio = Portfolios(
            spans,
            reviews=np.array([0, 1]),
            first_days=np.array([0], np.int32),
            last_days=np.array([steps], np.int32),
            groups=leg.groups[None],
            price_decimals=np.array([leg.basket.method.price_decimals], np.int32),
            currency_codes=self._events.market.currency_codes,
        )
        values, _ = market_values(Closes(block, self._rows, np.empty(0), 0, steps), portfolio)
        return values.reshape(leg.holdings.currencies.size, steps)

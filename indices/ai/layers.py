"""From the Base Index to the published level (AI-30 to AI-35), and the four series that show the way."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from indexcast.indices.ai import dates
from indexcast.indices.ai.accounts import intraday_of
from indexcast.indices.ai.base_index import BaseIndex
from indexcast.indices.ai.definition import Ai, Rate
from indexcast.indices.engine.account import Intraday
from indexcast.indices.outcome import Moment, Series
from indexcast.indices.overlays.decrement import Decrement
from indexcast.indices.overlays.excess_return import ExcessReturn
from indexcast.indices.overlays.money_market import MoneyMarket
from indexcast.indices.overlays.rates import rates_of
from indexcast.indices.overlays.track import Track, compose
from indexcast.indices.overlays.volatility_target import VolatilityTarget
from indexcast.kernels.jit import Floats
from indexcast.market.calendars import Dates, as_day
from indexcast.market.market import Market
from indexcast.market.problems import InputError, Notice, Problem

MONEY_MARKET_LEVEL = 100.0
DAY_BASIS = 360


@dataclass(frozen=True, eq=False)
class Layers:
    definition: Ai
    start: np.datetime64
    cash: MoneyMarket

    def over(self, days: Dates, base: Floats, observed: Floats) -> Track:
        """The published index, with the layers below it among its workings."""
        rules, level = self.definition.volatility, self.definition.start_level
        cash_days = days >= self.cash.resets[0]
        cash = np.r_[
            np.full((~cash_days).sum(), np.nan), self.cash.levels(days[cash_days], MONEY_MARKET_LEVEL)
        ]
        control = VolatilityTarget(
            rules.target, rules.window, rules.lag, cash=self.cash, start=self.start, observed=observed
        )
        total = control.apply(Track(days, base, {"base_index": base, "money_market": cash}), level)
        deduction = Decrement(self.definition.deduction, continuous=True, day_basis=DAY_BASIS)
        total = total.overlaid(total.levels, total_return_index=total.levels)
        return compose(total, [ExcessReturn(self.cash), deduction], level)


@dataclass(frozen=True, eq=False)
class LayerAccount:
    """A layer above the Base Index. ``figure`` names its working, or is None for the published level."""

    base: Series
    observed: Floats
    layers: Layers
    track: Track
    figure: str | None

    @property
    def rebalances(self) -> Dates:
        days = self.base.account.rebalances
        return days[:0] if self.figure == "money_market" else days

    def composition(self, date: dt.date, moment: Moment) -> pl.DataFrame:
        held = self.base.account.composition(date, moment)
        return held.clear() if self.figure == "money_market" else held

    def adjustments(self, date: dt.date) -> pl.DataFrame:
        made = self.base.account.adjustments(date)
        return made.clear() if self.figure == "money_market" else made

    def remarks(self, date: dt.date) -> list[str]:
        cash, day = self.layers.cash, int(np.searchsorted(self.track.days, as_day(date)))
        reset = max(int(np.searchsorted(cash.resets, as_day(date))) - 1, 0)
        remarks = [f"Interest runs at {cash.rates[reset]:.5%} a year from the reset of {cash.resets[reset]}."]
        if self.figure == "money_market":
            return remarks
        remarks = ["The holdings are those of the Base Index.", *self.base.account.remarks(date), *remarks]
        if day:
            before, now = (
                {name: values[row] for name, values in self.track.workings.items()} for row in (day - 1, day)
            )
            moves = {name: f"from {before[name]:.6f} to {now[name]:.6f}" for name in now}
            remarks += [
                f"The Base Index went {moves['base_index']}, and the money market {moves['money_market']}.",
                f"A realised volatility of {before['volatility']:.4%} had set the exposure to "
                f"{before['exposure']:.4%}, so the Total Return Index went {moves['total_return_index']}.",
            ]
        if self.figure is None:
            remarks.append(
                f"The index deducts that interest, and {self.layers.definition.deduction:g}% a year."
            )
        return remarks

    def intraday(self, eve: dt.date) -> Intraday:
        """Current prices pass through the layers with the session's full accruals (AI-R19)."""
        known = self.base.dates <= as_day(eve)
        days = np.append(self.base.dates[known], dates.session_after(eve, 1))
        closes, observed, cash = self.base.level[known], self.observed[known], self.layers.cash

        def level_at(value: float) -> float:
            if self.figure == "money_market":
                return cash.levels(days[days >= cash.resets[0]], MONEY_MARKET_LEVEL)[-1]
            track = self.layers.over(days, np.append(closes, value), np.append(observed, value))
            return (track.levels if self.figure is None else track.workings[self.figure])[-1]

        # Within a day every layer is a straight line in the Base Index, so two points give all the others.
        unchanged, doubled = level_at(closes[-1]), level_at(2 * closes[-1])
        basket = intraday_of(self.base.account, eve).basket
        return Intraday(basket, lambda base: unchanged + (doubled - unchanged) * (base / closes[-1] - 1.0))


def four_series(definition: Ai, base: BaseIndex, market: Market) -> tuple[list[Series], list[Notice]]:
    """The published index, the Base Index, the money market position and the Total Return Index."""
    days, (observed, indicative, halted) = base.series.dates, base.disturbance
    start, notices = _start(definition, days)
    resets = np.union1d(dates.rate_resets(days[0], days[-1]), [start])
    percents, about_rates = _fixings(definition.rate, dates.rate_fixings(resets), market)
    layers = Layers(definition, start, MoneyMarket(resets, percents / 100, DAY_BASIS))
    track = layers.over(days, base.series.level, observed)

    def published(series: Series, **workings: Floats) -> Series:
        rows = np.searchsorted(days, series.dates)
        kept = ~halted[rows]
        columns = {
            name: pl.Series(name, values[kept])
            for name, values in {**workings, "indicative": indicative[rows]}.items()
        }
        return replace(series, dates=series.dates[kept], level=series.level[kept], columns=columns)

    def layer(suffix: str, return_type: str, figure: str | None, since: Dates, level: Floats) -> Series:
        account = LayerAccount(base.series, observed, layers, track, figure)
        index = definition.id + suffix
        return replace(
            base.series, index=index, return_type=return_type, dates=since, level=level, account=account
        )

    cash_days = days[days >= resets[0]]
    cash, total = layers.cash.levels(cash_days, MONEY_MARKET_LEVEL), track.workings["total_return_index"]
    series = [
        published(layer("", "ER", None, track.days, track.levels), **track.workings),
        published(base.series),
        published(layer("-money-market", "GTR", "money_market", cash_days, cash)),
        published(layer("-total-return", "GTR", "total_return_index", track.days, total)),
    ]
    return series, [*notices, *about_rates, *track.notices]


def _start(definition: Ai, days: Dates) -> tuple[np.datetime64, list[Notice]]:
    """As defined, or else the first rate reset for which the Base Index gives a volatility."""
    start, needed = as_day(definition.start), definition.volatility.window + definition.volatility.lag
    if days.size > needed and start >= days[needed]:
        if start not in days:
            cause = f"the start {start} is not an Index Business Day within the data"
            raise InputError(Problem(cause, "Choose one that is"))
        return start, []
    resets = dates.rate_resets(days[needed], days[-1]) if days.size > needed else days[:0]
    if not resets.size:
        cause = f"the Base Index runs from {days[0]} to {days[-1]}, with no rate reset after {needed} days"
        raise InputError(Problem(cause, "Add later prices, or set a start that far into it"))
    message = (
        f"The Base Index begins on {days[0]}, so the index cannot start on {start}. It is rebased to "
        f"{definition.start_level:g} on {resets[0]}."
    )
    return resets[0], [Notice("rebased", message, date=resets[0].astype(dt.date))]


def _fixings(rate: Rate, days: Dates, market: Market) -> tuple[Floats, list[Notice]]:
    table = market.table("rates")
    assert table is not None, "the family's `lacks` has seen to it"
    succeeded = days >= as_day(rate.successor_from or dt.date.max)
    percents, notices = np.empty(days.size), list[Notice]()
    for name, rows, spread in ((rate.name, ~succeeded, 0.0), (rate.successor, succeeded, rate.spread)):
        if name and rows.any():
            found, stale = rates_of(market).fixings(name, days[rows])
            percents[rows] = found + spread
            missing = np.setdiff1d(days[rows], table.filter(name=name)["date"].to_numpy())
            message = f"The rate {name!r} has no fixing on this day, so the latest before it is used."
            notices += [*stale, *(Notice("carried_rate", message, date=day) for day in missing.tolist())]
    return percents, notices

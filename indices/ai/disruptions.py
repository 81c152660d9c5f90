"""Who is disrupted when (AI-39), and what that does to the volatility and to publication (AI-42, AI-43)."""

import datetime as dt
import functools
import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from indexcast.indices.annals import Entry
from indexcast.indices.outcome import Series
from indexcast.indices.screening.disruptions import disruptions_of
from indexcast.kernels.jit import Flags, Floats
from indexcast.market.calendars import Dates
from indexcast.market.market import Market
from indexcast.market.panel import AGE, NEVER_QUOTED
from indexcast.market.problems import Notice

COMMITTEE_DECIDES_AFTER = 6


class Spell(NamedTuple):
    """The assets that are held from the open of ``first`` until the next spell."""

    first: np.datetime64
    assets: list[str]


class Disturbance(NamedTuple):
    """By day of the Base Index. ``observed`` is the level that the volatility is measured on."""

    observed: Floats
    indicative: Flags
    halted: Flags


def ad_hoc_notices(market: Market) -> dict[str, np.datetime64]:
    table = market.table("ad_hoc_notices")
    return {} if table is None else dict(zip(table["security"], table["date"].to_numpy(), strict=True))


class Disruptions:
    def __init__(self, market: Market, names: Collection[str], missing_close_disrupts: bool) -> None:
        self._market, self._missing_close_disrupts = market, missing_close_disrupts
        self._declared = disruptions_of(market, names)
        self._announced = ad_hoc_notices(market)

    def over(self, days: Dates, assets: Sequence[str]) -> Flags:
        """A matrix of ascending Index Business Days x assets."""
        prices, found = self._market.prices, np.zeros((days.size, len(assets)), np.bool_)
        column_of = {name: column for column, name in enumerate(assets)}
        if self._missing_close_disrupts and found.size:
            ages = prices.on(AGE, prices.positions(days), self._market.equities.codes(assets))
            # No close is due before the first, after the data, or once a removal is announced.
            found = (ages > 0) & (ages != NEVER_QUOTED) & (days <= prices.days[-1])[:, np.newaxis]
            for name in self._announced.keys() & column_of.keys():
                found[days >= self._announced[name], column_of[name]] = False
        if self._declared.is_empty():
            return found
        declared = self._declared.filter(np.isin(self._declared["date"].to_numpy(), days))
        for date, name in declared.select("date", "security").rows():
            if name is None or name in column_of:
                found[np.searchsorted(days, np.datetime64(date)), column_of.get(name, slice(None))] = True
        return found

    def on(self, day: np.datetime64, assets: Sequence[str]) -> set[str]:
        return set(itertools.compress(assets, self.over(np.array([day]), assets)[0]))

    def disturbance(
        self, base: Series, spells: Sequence[Spell], entry_on: Callable[[np.datetime64, str], Entry]
    ) -> tuple[Disturbance, list[Notice]]:
        days = base.dates
        result = Disturbance(base.level.copy(), np.zeros(days.size, np.bool_), np.zeros(days.size, np.bool_))
        notices: list[Notice] = []
        premiums: dict[str, float] = {}  # each proxy over the price at which the index carries the asset
        lasted: dict[str, int] = {}
        for position, disrupted, everything in self._disrupted_days(days, spells):
            date = days[position].astype(dt.date)
            if position and not result.indicative[position - 1]:
                premiums, lasted = {}, {}
            result.indicative[position] = True
            lasted = {name: lasted.get(name, -1) + 1 for name in disrupted}
            notices += _notices(lasted, date, everything)
            if everything:
                premiums, result.halted[position] = (
                    {},
                    position > 0 and self._is_force_majeure(date, disrupted),
                )
            elif position:
                work = functools.partial(self._proxies, base, position, disrupted, premiums)
                premiums, shift = entry_on(days[position], "proxies").once(work)
                result.observed[position] *= 1.0 + shift
        halt = "Force majeure affects every asset, so the day has no level."
        return result, notices + [
            Notice("level_withheld", halt, date=day) for day in days[result.halted].tolist()
        ]

    def _disrupted_days(self, days: Dates, spells: Sequence[Spell]) -> Iterator[tuple[int, list[str], bool]]:
        edges = [*np.searchsorted(days, [spell.first for spell in spells]), days.size]
        for (_, assets), first, stop in zip(spells, edges, edges[1:], strict=False):
            found = self.over(days[first:stop], assets)
            for row in np.flatnonzero(found.any(axis=1)):
                yield int(first + row), list(itertools.compress(assets, found[row])), bool(found[row].all())

    def _is_force_majeure(self, date: dt.date, assets: list[str]) -> bool:
        struck = self._declared.filter(date=date, kind="force_majeure")["security"]
        return struck.has_nulls() or set(assets) <= set(struck)

    def _proxies(
        self, base: Series, position: int, disrupted: list[str], premiums: dict[str, float]
    ) -> tuple[dict[str, float], float]:
        """The day's premiums, and the fraction by which they move the level."""
        eve, date = base.dates[position - 1 : position + 1].tolist()
        opening = base.account.composition(eve, "open").select("security", opening="price")
        held = base.account.composition(date, "close").join(opening, on="security", maintain_order="left")
        is_disrupted = pl.col("security").is_in(disrupted)
        # The opening prices are theoretical ex-prices, which makes these total returns.
        returns = held.filter(~is_disrupted).select(pl.col("price") / pl.col("opening") - 1).to_series()
        largest = returns[returns.abs().arg_max() or 0]
        given = dict(self._declared.filter(date=date).select("security", "price").drop_nulls().rows())
        today, shift = {}, 0.0
        for row in held.filter(is_disrupted).iter_rows(named=True):
            name = row["security"]
            proxy = given.get(name, row["opening"] * premiums.get(name, 1.0) * (1.0 + largest))
            today[name] = proxy / row["price"]
            shift += row["weight"] * (today[name] - 1.0)
        return today, shift


def _notices(lasted: dict[str, int], date: dt.date, everything: bool) -> Iterator[Notice]:
    begins = "is disrupted from this day. Levels are indicative until that ends."
    if everything and 0 in lasted.values():
        yield Notice("disrupted", f"Every asset {begins}", date=date)
    for name, days in lasted.items():
        if days == 0 and not everything:
            yield Notice("disrupted", f"It {begins}", security=name, date=date)
        elif days == COMMITTEE_DECIDES_AFTER:
            message = (
                "It is still disrupted on the sixth day after, so the committee may set its price. "
                "If it was delisted, add the action: a disrupted asset is frozen, and never sold."
            )
            yield Notice("long_disruption", message, security=name, date=date)

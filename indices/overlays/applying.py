"""Lay a definition's ``[[overlays]]`` over the series of any family."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from indexcast.indices.definition import Definition
from indexcast.indices.derived import DerivedAccount
from indexcast.indices.outcome import Series
from indexcast.indices.overlays.decrement import Decrement
from indexcast.indices.overlays.excess_return import ExcessReturn
from indexcast.indices.overlays.hedge import monthly_hedge
from indexcast.indices.overlays.rates import rates_of
from indexcast.indices.overlays.settings import (
    CurrencyHedgeSettings,
    DecrementSettings,
    ExcessReturnSettings,
    OverlaySettings,
)
from indexcast.indices.overlays.track import Track, compose
from indexcast.indices.overlays.volatility_target import VolatilityTarget
from indexcast.market.market import Market
from indexcast.market.problems import Notice


def apply_overlays(definition: Definition, series: Series, market: Market) -> tuple[Series, list[Notice]]:
    """The series under its overlays, from the same start level. Raises ``InputError`` if data is lacking.

    Holdings and adjustments stay those of the base, whose level becomes the column ``base_level``.
    """
    if not definition.overlays:
        return series, []
    base = Track(series.dates, series.level, {"base_level": series.level})
    overlays = [_Declared(keys, series, definition.calendar, market) for keys in definition.overlays]
    track = compose(base, overlays, series.level[0])
    first = int(np.searchsorted(series.dates, track.days[0]))
    columns = {name: column.slice(first, track.days.size) for name, column in series.columns.items()}
    columns |= {name: pl.Series(name, values) for name, values in track.workings.items()}
    account = _OverlaidAccount(series.account, track, definition.overlays)
    overlaid = replace(
        series, dates=track.days, level=track.levels, divisor=None, columns=columns, account=account
    )
    return overlaid, [replace(notice, index=series.index) for notice in track.notices]


@dataclass(frozen=True)
class _Declared:
    """An overlay that fetches its market data once the days of its base are known."""

    settings: OverlaySettings
    series: Series
    calendar: str
    market: Market

    def apply(self, base: Track, start_level: float) -> Track:
        keys, currency = self.settings, self.series.currency
        if isinstance(keys, CurrencyHedgeSettings):
            hedge = monthly_hedge(self.series, self.calendar, self.market, keys, base.days)
            return hedge.apply(base, start_level)
        if isinstance(keys, DecrementSettings):
            decrement = Decrement(keys.percent or 0.0, keys.points or 0.0, keys.continuous, keys.day_basis)
            return decrement.apply(base, start_level)
        if isinstance(keys, ExcessReturnSettings):
            funding, notices = rates_of(self.market).money_market(keys, currency, base.days)
            track = ExcessReturn(funding).apply(base, start_level)
            return track.overlaid(track.levels, *notices)
        target = VolatilityTarget(
            keys.target,
            keys.window,
            keys.lag,
            keys.max_exposure,
            keys.band,
            keys.days_per_year,
            start=keys.start,
        )
        days = base.days[target.first_day(base) :]
        cash, notices = rates_of(self.market).money_market(keys, currency, days)
        if days[0].item() != keys.start:
            message = (
                "The index starts here, on the first day for which its volatility target has an exposure."
            )
            notices.append(Notice("later_start", message, date=days[0].item()))
        track = replace(target, cash=cash).apply(base, start_level)
        return track.overlaid(track.levels, *notices)


@dataclass(frozen=True, eq=False)
class _OverlaidAccount(DerivedAccount):
    track: Track
    overlays: tuple[OverlaySettings, ...]

    def remarks(self, date: dt.date) -> list[str]:
        day = int(np.searchsorted(self.track.days, np.datetime64(date), side="right")) - 1
        remarks = [*self.base.remarks(date), "The holdings are those of the base index."]
        remarks += [
            f"Overlay: {_listed(overlay.model_dump(exclude_none=True))}." for overlay in self.overlays
        ]
        for row in range(max(day - 1, 0), day + 1):
            figures = {"level": self.track.levels} | dict(self.track.workings)
            remarks.append(f"On {self.track.days[row]}: {_listed({n: v[row] for n, v in figures.items()})}.")
        return remarks


def _listed(figures: dict[str, Any]) -> str:
    return ", ".join(f"{name} {value}" for name, value in figures.items())

"""Turn pence into pounds, and quotes after a change of currency into the security's first one."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from indexcast.kernels.jit import Floats, Ints, Longs
from indexcast.market.calendars import Dates
from indexcast.market.fx import MINOR_PER_MAJOR, MINOR_UNITS, major_currency
from indexcast.market.history import days_of, securities_of
from indexcast.market.problems import Findings, Problem


class _Change(NamedTuple):
    spell: dict[str, Any]
    within: slice
    rates: Floats


@dataclass(frozen=True)
class Conversion:
    """What is to be done to one block. False if that is nothing."""

    days: Dates
    in_minor_units: Longs  # rows of security, first day and stop
    changes: list[_Change]

    def __bool__(self) -> bool:
        return bool(self.in_minor_units.size or self.changes)

    def apply(self, values: Floats, rows: Ints, findings: Findings) -> None:
        spells = self.in_minor_units[rows[self.in_minor_units[:, 0]] >= 0]
        is_throughout = spells[:, 2] - spells[:, 1] == self.days.size
        values[rows[spells[is_throughout, 0]]] /= MINOR_PER_MAJOR
        for code, first, stop in spells[~is_throughout].tolist():
            values[rows[code], first:stop] /= MINOR_PER_MAJOR
        for spell, within, rates in self.changes:
            if rows[spell["code"]] < 0:
                continue
            quotes = values[rows[spell["code"]], within]
            for missing in np.flatnonzero(np.isnan(rates) & ~np.isnan(quotes))[:1]:
                cause = (
                    f"quotes change from {spell['currency']} to {spell['major']}, and no FX rate links them"
                )
                day = self.days[within][missing].item()
                findings.reject([Problem(cause, "Add one to `fx`", security=spell["security"], date=day)])
            quotes *= rates


def spells_of(units: pl.DataFrame, listings: pl.DataFrame) -> pl.DataFrame:
    """The times in which a security is quoted in anything but its own currency."""
    codes, dates = securities_of(units["stamp"].to_numpy()), days_of(units["stamp"].to_numpy())
    unit, goes_on = pl.col("unit").cast(pl.String), pl.col("code") == pl.col("code").shift(-1)
    return (
        listings.select("security", "currency")[codes]
        .with_columns(units["unit"], code=codes, date=dates)
        .with_columns(unit, until=pl.when(goes_on).then(pl.col("date").shift(-1)).otherwise(dt.date.max))
        .filter(unit != pl.col("currency"))
        .with_columns(major=major_currency(unit))
    )


class Spells:
    def __init__(self, spells: pl.DataFrame) -> None:
        minor = spells.filter(pl.col("unit").is_in(list(MINOR_UNITS)))
        self._minor = minor.select(pl.col("code", "date", "until").cast(pl.Int64)).to_numpy()
        self._changes = spells.filter(pl.col("major") != pl.col("currency")).to_dicts()

    def within(self, days: Dates, rate: Callable[[str, str, Dates], Floats]) -> Conversion:
        edges = np.searchsorted(days.astype(np.int64), self._minor[:, 1:])
        minor = np.column_stack([self._minor[:, 0], edges])[edges[:, 0] < edges[:, 1]]
        changes = []
        for spell in self._changes:
            first, stop = np.searchsorted(days, np.array([spell["date"], spell["until"]], days.dtype))
            if first < stop:
                rates = rate(spell["major"], spell["currency"], days[first:stop])
                changes.append(_Change(spell, slice(first, stop), rates))
        return Conversion(days, minor, changes)

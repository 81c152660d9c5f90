"""The account of a series that is made from another."""

import datetime as dt
from dataclasses import dataclass

import polars as pl

from indexcast.indices.outcome import Account, Moment
from indexcast.market.calendars import Dates


@dataclass(frozen=True, eq=False)
class DerivedAccount:
    """Answers as ``base`` does. A subclass overrides what differs."""

    base: Account

    @property
    def rebalances(self) -> Dates:
        return self.base.rebalances

    def composition(self, date: dt.date, moment: Moment) -> pl.DataFrame:
        return self.base.composition(date, moment)

    def adjustments(self, date: dt.date) -> pl.DataFrame:
        return self.base.adjustments(date)

    def remarks(self, date: dt.date) -> list[str]:
        return self.base.remarks(date)

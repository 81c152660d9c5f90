"""What lies behind the levels of the Base Index."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from indexcast.indices.ai.weights import Weights, rescaled
from indexcast.indices.derived import DerivedAccount
from indexcast.indices.engine.account import Intraday, LiveAccount
from indexcast.indices.outcome import Account, Moment
from indexcast.indices.screening.universe import universe_of
from indexcast.kernels.jit import Floats
from indexcast.market.calendars import Dates, as_day
from indexcast.market.market import Market


def usd_closes(market: Market, days: Dates, assets: Sequence[str]) -> Floats:
    """A matrix of ascending days x assets: NaN for one that has no price."""
    codes, positions = market.equities.codes(assets), market.prices.positions(days)
    known = np.maximum(codes, 0)
    rates = universe_of(market).rates("USD")[:, positions][market.currency_codes[known]].T
    return np.where(codes < 0, np.nan, market.prices.on("close", positions, known) * rates)


def intraday_of(account: Account, eve: dt.date) -> Intraday:
    assert isinstance(account, LiveAccount), "every account of the Base Index rests on the engine's"
    return account.intraday(eve)


@dataclass(frozen=True, eq=False)
class BaseAccount(DerivedAccount):
    """The engine's account, but what is pro forma is the final targets rather than the next day's step."""

    market: Market
    periods: Mapping[dt.date, Dates]  # by Selection Day, as are the targets
    targets: Mapping[dt.date, Weights]

    def composition(self, date: dt.date, moment: Moment) -> pl.DataFrame:
        if moment != "pro_forma":
            return self.base.composition(date, moment)
        held = self.base.composition(date, "close")
        coming = [day for day, period in self.periods.items() if day <= date < period[-1].astype(dt.date)]
        if not coming:
            return held.clear()
        universe, equities = universe_of(self.market), self.market.equities
        listed = equities.ids.gather(universe.on(date).securities)
        weights = dict(sorted(rescaled(self.targets[coming[0]], set(listed)).items()))
        lines, level = (
            universe.on(date, equities.codes(weights)),
            (held["shares"] * held["price"] * held["fx"]).sum(),
        )
        weight = np.array(list(weights.values()))
        return pl.DataFrame(
            {
                "security": list(weights),
                "shares": weight * level / lines.close_in("USD"),
                "price": lines.close,
                "currency": self.market.listings["currency"].gather(lines.securities).replace("", "USD"),
                "fx": lines.close_in("USD") / lines.close,
                "weight": weight,
            }
        )

    def intraday(self, eve: dt.date) -> Intraday:
        return intraday_of(self.base, eve)

    def remarks(self, date: dt.date) -> list[str]:
        steps = [
            f"This is day {step} of the five that move the Base Index to the targets of {selection}."
            for selection, period in self.periods.items()
            for step in np.flatnonzero(period == as_day(date)) + 1
        ]
        return [*self.base.remarks(date), *steps]

"""What all parts of the synthetic market share: its days, its economy and its source of chance."""

import datetime as dt
import functools
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexcast.kernels.jit import Floats
from indexcast.market import calendars
from indexcast.market.calendars import Dates


@dataclass(frozen=True)
class Size:
    """How many companies are listed at a time. Those abroad have prices from ``abroad_from``."""

    name: str
    first: dt.date
    abroad_from: dt.date
    last: dt.date
    us_companies: int
    companies_abroad: int


SIZES = {
    size.name: size
    for size in (
        Size("small", dt.date(2020, 10, 1), dt.date(2020, 10, 1), dt.date(2025, 12, 31), 1_400, 600),
        Size("full", dt.date(1998, 1, 2), dt.date(2016, 1, 4), dt.date(2026, 6, 30), 4_000, 6_000),
        Size("10x", dt.date(1998, 1, 2), dt.date(2016, 1, 4), dt.date(2026, 6, 30), 40_000, 60_000),
    )
}


class Country(NamedTuple):
    """``share`` is its part of the companies abroad, in percent. ``tax`` is withheld on dividends."""

    exchanges: tuple[str, ...]
    currency: str
    share: float
    tax: float


# The first exchange gives the holidays.
COUNTRIES = {
    "US": Country(("XNYS", "XNAS", "XNAS", "XNYS", "XNGS", "XASE"), "USD", 0, 0.30),
    "AT": Country(("XWBO",), "EUR", 1, 0.275),
    "AU": Country(("XASX",), "AUD", 7, 0.30),
    "BE": Country(("XBRU",), "EUR", 1.5, 0.30),
    "CA": Country(("XTSE",), "CAD", 8, 0.25),
    "CH": Country(("XSWX",), "CHF", 3, 0.35),
    "DE": Country(("XETR",), "EUR", 5, 0.26375),
    "DK": Country(("XCSE",), "DKK", 1.5, 0.27),
    "ES": Country(("XMAD",), "EUR", 2, 0.19),
    "FI": Country(("XHEL",), "EUR", 1.5, 0.35),
    "FR": Country(("XPAR",), "EUR", 5, 0.25),
    "GB": Country(("XLON",), "GBp", 9, 0.0),
    "HK": Country(("XHKG",), "HKD", 6, 0.0),
    "IE": Country(("XDUB",), "EUR", 1, 0.25),
    "IL": Country(("XTAE",), "ILA", 2.5, 0.25),
    "IT": Country(("XMIL",), "EUR", 3, 0.26),
    "JP": Country(("XTKS",), "JPY", 30, 0.15315),
    "NL": Country(("XAMS",), "EUR", 2, 0.15),
    "NO": Country(("XOSL",), "NOK", 2, 0.25),
    "NZ": Country(("XNZE",), "NZD", 1, 0.30),
    "PT": Country(("XLIS",), "EUR", 1, 0.25),
    "SE": Country(("XSTO",), "SEK", 4.5, 0.30),
    "SG": Country(("XSES",), "SGD", 2.5, 0.0),
    "KR": Country(("XKRX",), "KRW", 0, 0.22),
}

# Units for one US dollar, around which each rate wanders.
TYPICAL_RATES = {
    "AUD": 1.40, "CAD": 1.30, "CHF": 0.95, "DKK": 6.60, "EUR": 0.89, "GBP": 0.77, "HKD": 7.80, "ILS": 3.50,
    "JPY": 120.0, "KRW": 1200.0, "NOK": 9.20, "NZD": 1.52, "SEK": 9.50, "SGD": 1.35,
}  # fmt: skip
_HUNDREDTHS = {"GBp": "GBP", "ILA": "ILS"}

SECTORS = (
    "Communication", "Consumer Discretionary", "Consumer Staples", "Energy", "Financials", "Healthcare",
    "Industrials", "Materials", "Real Estate", "Technology", "Utilities",
)  # fmt: skip


class World:
    """Every path has a value for each calendar day in ``days``, and moves on weekdays only."""

    def __init__(self, size: Size, seed: int) -> None:
        self.size, self.seed = size, seed
        self.first, self.last = size.first, size.last
        self.days: Dates = np.arange(np.datetime64(size.first), np.datetime64(size.last) + 1)
        self.weekdays: Dates = self.days[np.is_busday(self.days)]
        self._per_usd = {
            currency: np.round(rate * np.exp(self.wander(currency, 0.005, 0.999)), 6)
            for currency, rate in TYPICAL_RATES.items()
        }

    def rng(self, *labels: object) -> np.random.Generator:
        """A stream of its own for each label, so that adding a part changes no other."""
        return np.random.default_rng([self.seed, *(zlib.crc32(str(label).encode()) for label in labels)])

    def sessions(self, exchange: str) -> Dates:
        return calendars.sessions(exchange, self.first, self.last)

    def positions(self, days: Dates) -> NDArray[np.int64]:
        """Where ``days`` stand in ``self.days``."""
        return (days - self.days[0]).astype(np.int64)

    def per_usd(self, currency: str) -> Floats:
        """Units of ``currency``, which may be a minor unit, that buy one US dollar."""
        if currency in _HUNDREDTHS:
            return 100 * self._per_usd[_HUNDREDTHS[currency]]
        return np.ones(self.days.size) if currency == "USD" else self._per_usd[currency]

    def wander(self, label: str, daily_move: float, persistence: float) -> Floats:
        """A path that starts near zero and is drawn back to it."""
        shocks = self.rng("wander", label).normal(0, daily_move, self.weekdays.size)
        memory = persistence ** np.arange(shocks.size)
        return self._on_every_day(np.cumsum(shocks / memory) * memory)

    @functools.cached_property
    def market(self) -> Floats:
        """The cumulative log return of all shares, with calm and stormy spells."""
        storminess = np.exp(self.wander("volatility", 0.06, 0.985))[self.positions(self.weekdays)]
        moves = 0.008 * storminess * self.rng("market").standard_normal(self.weekdays.size)
        return self._on_every_day(np.cumsum(0.0003 + moves - moves.mean()))

    @functools.cached_property
    def sectors(self) -> Floats:
        """What each of ``SECTORS`` adds to ``market``."""
        return np.stack([self.wander(sector, 0.005, 0.999) for sector in SECTORS])

    def _on_every_day(self, on_weekdays: Floats) -> Floats:
        return on_weekdays[np.maximum(np.searchsorted(self.weekdays, self.days, side="right") - 1, 0)]

"""Every listing as it was known on a day: its reference data, its shares and its price."""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from indexcast.kernels.jit import Flags, Floats, Ints, Longs
from indexcast.market.actions import KIND, WRITE_OFF
from indexcast.market.calendars import Dates, Day, as_day
from indexcast.market.history import NEVER, has_come
from indexcast.market.market import Market, for_latest_market
from indexcast.market.panel import AGE, OLDEST, Block, Field
from indexcast.market.reference import Reference
from indexcast.market.share_counts import ShareCounts

_KINDS = KIND.categories.to_list()


class Universe:
    """Arrays are by security code, or by row of ``reference``. Get one with ``universe_of``."""

    def __init__(self, market: Market) -> None:
        self.equities, self.prices = market.equities, market.prices
        self.count = self.equities.ids.len()
        self.first_quote: Dates = market.listings["first_quote"].fill_null(NEVER.item()).to_numpy()
        self.share_counts = ShareCounts.of(market)
        self.market = market
        self._worked_out: dict[tuple[str, ...], Any] = {}
        self.reference = Reference(market)

        actions = market.rare_actions
        ex_date, security, other, ratio = (
            actions[name].to_numpy() for name in ("ex_date", "security", "other", "ratio")
        )
        kinds = actions["kind"].to_physical().to_numpy()

        def are(*names: str) -> Flags:
            return np.array([kind in names for kind in _KINDS]).take(kinds)

        def first_ex_date(which: Flags) -> Dates:
            days = np.full(self.count, NEVER)
            np.minimum.at(days.view(np.int64), security[which], ex_date[which].view(np.int64))
            return days

        is_insolvency, has_price = are("insolvency"), actions["price"].is_not_null().to_numpy()
        self.removed_on = first_ex_date(are("merger", "delisting", "nationalisation"))
        self.insolvent_on = first_ex_date(is_insolvency)
        self.written_off_on = first_ex_date(are(WRITE_OFF) | (is_insolvency & has_price))
        spun, split = (
            np.flatnonzero(are("spin_off") & (other >= 0)),
            np.flatnonzero(are("split", "stock_dividend")),
        )
        self.spin_offs = ex_date[spun], security[spun], other[spun], ratio[spun]
        self.splits = ex_date[split], security[split], ratio[split] + are("stock_dividend")[split]

    def on(self, day: Day, securities: Ints | None = None, *, with_insolvent: bool = False) -> "Snapshot":
        """The given securities, or else all that are listed at the day's close.

        A listing counts from its first quote until its removal or insolvency, or a year without a quote.
        """
        day = as_day(day)
        position = int(self.prices.positions(day))
        if securities is None:
            listed = has_come(self.first_quote, day) & ~has_come(self.removed_on, day)
            if not with_insolvent:
                listed &= ~has_come(self.insolvent_on, day)
            securities = np.flatnonzero(listed).astype(np.int32)
            securities = securities[self.quoted(AGE, position, securities) < OLDEST]
        return Snapshot(self, day, position, securities, self.reference.history.rows(day, securities))

    def quoted(self, field: str, position: int, securities: Ints) -> Floats:
        return self.prices.on(field, np.array([position]), securities)[0]

    def field(self, block: Block, name: str) -> Field:
        """``Block.field``, with the same arrays each time, so that an executor sends them once."""
        return self._once(lambda: block.field(name), "field", name, str(block.start))

    def rates(self, currency: str, unstated: str | None = None) -> Floats:
        """``Market.fx_into`` on all days. Prices that name no currency are in ``currency`` by default."""
        days, unstated = self.prices.days, unstated or currency
        return self._once(lambda: self.market.fx_into(currency, days, unstated), "rates", currency, unstated)

    def _once(self, work_out: Callable[[], Any], *key: str) -> Any:
        if key not in self._worked_out:
            self._worked_out[key] = work_out()
        return self._worked_out[key]


@for_latest_market
def universe_of(market: Market) -> Universe:
    """The market's one ``Universe``, which all families of a run share."""
    return Universe(market)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Some securities on one day. Every array has an entry for each of ``securities``."""

    universe: Universe
    day: np.datetime64
    position: int  # among the days of the prices
    securities: Ints
    rows: Longs  # of Universe.reference

    def __len__(self) -> int:
        return self.securities.size

    def only(self, kept: Flags | Longs | slice) -> "Snapshot":
        return Snapshot(self.universe, self.day, self.position, self.securities[kept], self.rows[kept])

    def anew(self) -> "Snapshot":
        """Without what has been looked up, which would stay in memory as long as this does."""
        return self.only(slice(None))

    @functools.cached_property
    def close(self) -> Floats:
        """In the security's own major currency, carried forward."""
        return self.universe.quoted("close", self.position, self.securities)

    @functools.cached_property
    def age(self) -> Floats:
        """Weekdays since the last real quote."""
        return self.universe.quoted(AGE, self.position, self.securities)

    @functools.cached_property
    def _share_counts(self) -> tuple[Floats, Floats]:
        return self.universe.share_counts.on(self.day, self.securities)

    @property
    def shares(self) -> Floats:
        return self._share_counts[0]

    @property
    def free_float(self) -> Floats:
        return self._share_counts[1]

    @property
    def first_quote(self) -> Dates:
        return self.universe.first_quote[self.securities]

    def close_in(self, currency: str = "USD", unstated: str | None = None) -> Floats:
        """NaN where no rate is known. A cap is this times ``shares``, and times ``free_float``."""
        rates = self.universe.rates(currency, unstated)[:, self.position]
        return self.close * rates[self.universe.market.currency_codes[self.securities]]

    def mapped(
        self, column: str, function: Callable[[Any], Any], replaced: Mapping[int, Any] | None = None
    ) -> NDArray[Any]:
        """``function`` of a column's value (None if blank), called once for each distinct value.

        ``replaced`` gives other values for some security codes.
        """
        values, codes = self.universe.reference.coded(column)
        results = np.array([function(value) for value in values])[codes[self.rows]]
        for security, value in (replaced or {}).items():
            results[self.securities == security] = function(value)
        return results

    def is_in(self, column: str, allowed: Collection[Any]) -> Flags:
        return self.mapped(column, allowed.__contains__)

    def groups(self, *columns: str) -> Longs:
        return self.universe.reference.groups(*columns)[self.rows]

    def dates(self, column: str) -> Dates:
        return self.universe.reference.dates(column)[self.rows]

    def frame(self, *columns: str) -> pl.DataFrame:
        """Columns of ``securities``, by default all, for rules that are written as expressions."""
        reference = self.universe.reference.table
        return (reference.select(columns) if columns else reference)[self.rows]

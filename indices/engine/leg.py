"""What the variants of a basket share: one set of shares, its values and its dividends."""

import functools
from collections.abc import Sequence

import numpy as np

from indexcast.indices.engine.events import Events
from indexcast.indices.engine.holdings import hold
from indexcast.indices.engine.plan import Basket, Variant
from indexcast.indices.engine.pool import SpanPool
from indexcast.kernels import arena
from indexcast.kernels.dividends import Receipts, collect_dividends
from indexcast.kernels.divisors import Income
from indexcast.kernels.jit import Floats
from indexcast.market.calendars import Dates

_NO_RECEIPTS = Receipts(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0))
_NO_INCOME = Income(np.empty((0, 0)), _NO_RECEIPTS, np.empty(0, np.int32), np.empty(0))


class Leg:
    """``values`` are filled in by the engine, a group for each currency held."""

    values: Floats

    def __init__(self, basket: Basket, events: Events, variants: Sequence[Variant], pool: SpanPool) -> None:
        self.basket, self.events = basket, events
        notional = basket.resumed.positions[variants[0]].notional if basket.resumed else basket.notional
        self.holdings = holdings = hold(basket, events, events.effects(basket, variants[0]), notional, pool)
        self.dates: Dates = events.sessions[holdings.sessions[0] : -1]
        self.session_columns = events.days[:-1] - holdings.starts[0]
        self.groups = np.zeros(len(events.currencies), np.int32)  # by currency
        self.groups[holdings.currencies] = np.arange(holdings.currencies.size)
        reinvesting = [
            one for one in variants if one.return_type != "PR" and basket.method.formula == "divisor"
        ]
        self._kinds = sorted({events.payouts.kind_for(variant) for variant in reinvesting})
        paid = arena.empty((len(self._kinds), holdings.currencies.size, self.dates.size + 1))
        self._receipt_count = self._collect(self._kinds, paid, _NO_RECEIPTS) if self._kinds else 0
        self._paid = paid

    def income(self, variant: Variant, *, by_security: bool = False) -> Income:
        if variant.return_type == "PR" or not self._kinds:
            return _NO_INCOME
        payouts = self.events.payouts
        kind = payouts.kind_for(variant)
        receipts = self.receipts if by_security else _NO_RECEIPTS
        return Income(self._paid[self._kinds.index(kind)], receipts, payouts.security, payouts.cash[kind])

    @functools.cached_property
    def receipts(self) -> Receipts:
        """None unless a variant reinvests them."""
        met = _NO_RECEIPTS._replace(
            row=np.empty(self._receipt_count, np.int32), shares=np.empty(self._receipt_count)
        )
        self._collect([], np.empty((0, 0, 0)), met)
        return met._replace(first=np.searchsorted(met.row, self.events.dividends.first.astype(np.int32)))

    def _collect(self, kinds: list[int], paid: Floats, receipts: Receipts) -> int:
        holdings, events = self.holdings, self.events
        held = holdings.spans, holdings.sessions, events.days, events.market.currency_codes, self.groups
        return collect_dividends(
            events.dividends, events.payouts.cash, np.array(kinds, np.int32), *held, paid, receipts
        )

"""What the variants of a basket share: one set of shares, its values and its dividends."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from indexcast.indices.engine.events import Events
from indexcast.indices.engine.holdings import hold
from indexcast.indices.engine.income import NO_RECEIPTS, Claim, Paid, collect, receipts_of
from indexcast.indices.engine.plan import Basket, Variant
from indexcast.indices.engine.pool import SpanPool
from indexcast.kernels.dividends import Receipts
from indexcast.kernels.divisors import Income
from indexcast.kernels.jit import Floats
from indexcast.market.calendars import Dates

_NO_INCOME = Income(np.empty((0, 0)), NO_RECEIPTS, np.empty(0, np.int32), np.empty(0))


class Leg:
    """The engine fills in ``values``, a group for each currency held, and what it was ``paid``."""

    values: Floats
    paid: Paid
    itemised: Receipts | None = None

    def __init__(self, basket: Basket, events: Events, variants: Sequence[Variant], pool: SpanPool) -> None:
        self.basket, self.events, self.pool = basket, events, pool
        notional = basket.resumed.positions[variants[0]].notional if basket.resumed else basket.notional
        self.holdings = holdings = hold(basket, events, events.effects(basket, variants[0]), notional, pool)
        self.dates: Dates = events.sessions[holdings.sessions[0] : -1]
        self.session_columns = events.days[:-1] - holdings.starts[0]
        self.groups = np.zeros(len(events.currencies), np.int32)  # by currency
        self.groups[holdings.currencies] = np.arange(holdings.currencies.size)
        reinvesting = [
            one for one in variants if one.return_type != "PR" and basket.method.formula == "divisor"
        ]
        kinds = sorted({events.payouts.kind_for(variant) for variant in reinvesting})
        self.claim = Claim(holdings, self.groups, kinds)

    def income(self, variant: Variant, *, by_security: bool = False) -> Income:
        if variant.return_type == "PR" or not self.claim.kinds:
            return _NO_INCOME
        payouts = self.events.payouts
        kind = payouts.kind_for(variant)
        sums = self.paid.sums[self.claim.kinds.index(kind)]
        return Income(
            sums, self.receipts if by_security else NO_RECEIPTS, payouts.security, payouts.cash[kind]
        )

    @property
    def receipts(self) -> Receipts:
        """None unless a variant reinvests them."""
        itemise([self])
        return self.itemised or NO_RECEIPTS._replace(first=np.zeros_like(self.events.dividends.first))


def pay_legs(legs: Sequence[Leg]) -> None:
    """Fill in what they were ``paid``, if they reinvest it."""
    for (events, pool), own in _reinvesting(legs).items():
        claims = [leg.claim for leg in own]
        for leg, paid in zip(own, collect(events, claims, pool.every_span()), strict=True):
            leg.paid = paid


def itemise(legs: Iterable[Leg]) -> None:
    """Find their ``receipts``, which for many legs of one pool costs little more than for one."""
    for (events, pool), own in _reinvesting(leg for leg in legs if leg.itemised is None).items():
        claims, counts = [leg.claim for leg in own], [leg.paid.receipt_count for leg in own]
        for leg, receipts in zip(own, receipts_of(events, claims, pool.every_span(), counts), strict=True):
            leg.itemised = receipts


def _reinvesting(legs: Iterable[Leg]) -> dict[tuple[Events, SpanPool], list[Leg]]:
    sharing = defaultdict(list)
    for leg in legs:
        if leg.claim.kinds:
            sharing[leg.events, leg.pool].append(leg)
    return sharing

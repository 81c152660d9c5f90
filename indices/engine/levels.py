"""The engine: from plans to levels.

1. Corporate actions are resolved once for each calendar and treatment of dividends (``events``).
2. Each plan is walked through them, giving spans of constant shares and a ledger (``holdings``).
   Under the divisor formula all of a basket's variants share that walk and its dividends (``leg``).
3. Spans are valued, in their own currencies, a block of days to a task (``valuation``).
4. Each variant chains its divisor through the ledger, which costs little.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from indexcast.indices.engine.account import EquityAccount
from indexcast.indices.engine.events import LONGEST_CLOSURE, Events, View
from indexcast.indices.engine.leg import Leg, pay_legs
from indexcast.indices.engine.payouts import Payouts
from indexcast.indices.engine.plan import Basket, Variant
from indexcast.indices.engine.pool import SpanPool
from indexcast.indices.engine.valuation import value_legs
from indexcast.indices.outcome import Series
from indexcast.kernels.jit import Flags
from indexcast.kernels.positions import mark
from indexcast.market import actions as action_rows
from indexcast.market.market import Market
from indexcast.market.problems import InputError
from indexcast.market.tasks import Mapper

_LONG_WEEKEND = 3  # days


class _Actions(NamedTuple):
    """The market's actions from ``since`` on, or else a family's ``own``."""

    own: pl.DataFrame | None
    since: np.datetime64
    payouts: Payouts
    events: dict[View, Events]


class Engine:
    """Keeps what baskets can share, so use one for all the baskets of a market."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self._actions: dict[bool, _Actions] = {}  # by whether they are the market's

    def series(self, baskets: Sequence[Basket], mapper: Mapper) -> list[list[Series] | InputError]:
        """For each basket, a series for each variant, or why there are none."""
        results = self.outcomes(baskets, mapper)
        return [
            next((one for one in found if isinstance(one, InputError)), None)
            or [one for one in found if isinstance(one, Series)]
            for found in results
        ]

    def outcomes(self, baskets: Sequence[Basket], mapper: Mapper) -> list[list[Series | InputError]]:
        """For each variant of each basket, its series or why it has none."""
        pool = SpanPool(sum(basket.plan.securities.size for basket in baskets))
        legs: dict[Basket, dict[Variant, Leg] | InputError] = {}
        made: list[Leg] = []
        members = self._members(baskets)
        # The earliest first, since its events also serve the later ones.
        for basket in sorted(baskets, key=lambda basket: basket.plan.fixed.min()):
            try:
                legs[basket] = self._legs(basket, self._events(basket, members), pool, made)
            except InputError as error:
                legs[basket] = error
        if made:
            pay_legs(made)
            value_legs(made, pool.every_span(), mapper)
        in_order = [legs[basket] for basket in baskets]
        return [
            [found if isinstance(found, InputError) else _series(found[v], v) for v in basket.variants]
            for basket, found in zip(baskets, in_order, strict=True)
        ]

    def _members(self, baskets: Sequence[Basket]) -> dict[View, Flags]:
        members: dict[View, Flags] = defaultdict(lambda: np.zeros(self.market.currency_codes.size, np.bool_))
        for basket in baskets:
            mark(basket.plan.securities, members[View.of(basket, self.market)])
        return members

    def _events(self, basket: Basket, members: dict[View, Flags]) -> Events:
        # Weights are fixed at the last close on or before their day.
        view, since = View.of(basket, self.market), basket.plan.fixed.min() - _LONG_WEEKEND
        _, _, payouts, by_view = self._actions_of(basket, since - LONGEST_CLOSURE)
        if (known := by_view.get(view)) is None:
            by_view[view] = Events(self.market, view, payouts, since, members[view])
        elif known.since > since or (members[view] > known.members).any():
            # For every security this time, or a plan that keeps growing would need new events each time.
            everyone = np.ones_like(known.members)
            by_view[view] = Events(self.market, view, payouts, min(since, known.since), everyone)
        return by_view[view]

    def _actions_of(self, basket: Basket, since: np.datetime64) -> _Actions:
        """A family's own actions are kept only while it goes on passing the same table."""
        own, known = basket.actions, self._actions.get(basket.actions is None)
        if not known or known.own is not own or known.since > since:
            table = self.market.actions_from(since) if own is None else action_rows.since(own, since)
            known = _Actions(own, since, Payouts(table, self.market.table("withholding")), {})
            self._actions[own is None] = known
        return known

    def _legs(self, basket: Basket, events: Events, pool: SpanPool, made: list[Leg]) -> dict[Variant, Leg]:
        """Each joins ``made`` at once, as it is in the pool even if the next one fails."""
        sharing: dict[int, list[Variant]] = defaultdict(list)
        for variant in basket.variants:
            # Under the standard formula a variant's dividends change its shares.
            own_shares = id(events.effects(basket, variant)) if basket.method.formula == "standard" else 0
            sharing[own_shares].append(variant)
        legs: dict[Variant, Leg] = {}
        for variants in sharing.values():
            made.append(Leg(basket, events, variants, pool))
            legs |= dict.fromkeys(variants, made[-1])
        return legs


def _series(leg: Leg, variant: Variant) -> Series | InputError:
    account, method = EquityAccount(leg, variant), leg.basket.method
    if fault := account.fault():
        return fault
    return Series(
        index=variant.index,
        basket=leg.basket.id,
        return_type=variant.return_type,
        currency=variant.currency,
        dates=leg.dates,
        level=account.chain.level,
        decimals=method.level_decimals,
        account=account,
        divisor=account.chain.divisor[:-1] if method.formula == "divisor" else None,
    )

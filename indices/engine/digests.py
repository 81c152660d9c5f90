"""Hashes of what baskets hold up to a day. They go by ids, so that a new security leaves them alone."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from indexcast.indices.engine.plan import Basket, Plan
from indexcast.market.market import Market
from indexcast.market.objects import digest_of
from indexcast.market.schema import FILE, ROW


class Digests:
    def __init__(self, market: Market) -> None:
        self._market = market

    def of_baskets(self, baskets: Sequence[Basket], stops: Sequence[np.datetime64]) -> list[str]:
        """For each of the ascending ``stops``: their terms, and their reviews and own actions before it."""
        terms = [(one.id, one.method, one.variants, one.currency, one.notional) for one in baskets]
        tables = {id(one.actions): one.actions for one in baskets if one.actions is not None}
        actions = {key: self._of_actions(table, stops) for key, table in tables.items()}
        parts = [
            *(self.of_plan(one.plan, stops) for one in baskets),
            *(actions.get(id(one.actions), [None] * len(stops)) for one in baskets),
        ]
        return list(itertools.accumulate(zip(*parts, strict=True), digest_of, initial=digest_of(terms)))[1:]

    def of_plan(self, plan: Plan, stops: Sequence[np.datetime64]) -> list[str]:
        """Of the reviews that take effect before each stop, and not before the one before."""
        edges = [0, *plan.effective.searchsorted(np.array(stops, plan.effective.dtype))]
        by_review = plan.fixed, plan.effective, plan.by_weight, np.diff(plan.offsets)
        by_member = self._ids[plan.securities], plan.amounts
        return [
            digest_of(
                *(column[first:stop] for column in by_review),
                *(column[plan.offsets[first] : plan.offsets[stop]] for column in by_member),
            )
            for first, stop in itertools.pairwise(edges)
        ]

    def _of_actions(self, actions: pl.DataFrame, stops: Sequence[np.datetime64]) -> list[str]:
        ex_dates = actions["ex_date"].to_numpy()
        named = actions.drop(FILE, ROW).with_columns(
            pl.selectors.by_dtype(pl.Categorical).cast(pl.String),
            **{name: self._ids[actions[name].to_numpy()] for name in ("security", "other")},
        )
        rows, edges = named.hash_rows().to_numpy(), ex_dates.searchsorted(np.array(stops, ex_dates.dtype))
        return [digest_of(own) for own in np.split(rows, edges)[:-1]]

    @functools.cached_property
    def _ids(self) -> NDArray[np.uint64]:
        """By code, with a last one for -1."""
        return np.append(self._market.equities.ids.hash().to_numpy(), np.uint64(0))

"""For rules that depend on the index's own weights: what a plan that is still growing has held so far."""

import datetime as dt
from dataclasses import replace

import numpy as np
import polars as pl

from indexcast.indices.engine.levels import Engine
from indexcast.indices.engine.plan import Basket
from indexcast.indices.in_place import InPlace
from indexcast.indices.outcome import Account
from indexcast.kernels.rounding import UNROUNDED
from indexcast.market.problems import InputError


class Trial:
    """The basket's first variant, calculated from the earliest review that it is asked about."""

    def __init__(self, engine: Engine, basket: Basket) -> None:
        self._engine, self._basket = engine, replace(basket, variants=basket.variants[:1])
        self._calculated: tuple[int, Account] | None = None

    def closing(self, day: np.datetime64) -> pl.DataFrame:
        """Security and weight."""
        plan = self._basket.plan
        # Only rounded shares depend on the reviews before their own.
        stands_alone = self._basket.method.share_decimals == UNROUNDED
        review = max(int(plan.effective.searchsorted(day)) - 1, 0) if stands_alone else 0
        if not self._calculated or self._calculated[0] > review:
            later = replace(self._basket, plan=plan.part(slice(review, None)))
            (series,) = self._engine.series([later], InPlace())
            if isinstance(series, InputError):
                raise series
            self._calculated = review, series[0].account
        return weights_on(self._calculated[1], day)


def weights_on(account: Account, day: np.datetime64) -> pl.DataFrame:
    return account.composition(day.astype(dt.date), "close").select(
        pl.col("security").cast(pl.String), "weight"
    )

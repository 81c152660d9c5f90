"""For rules that depend on the index's own weights: what a plan that is still growing has held so far."""

from collections.abc import Sequence
from dataclasses import replace

from indexcast.indices.engine.levels import Engine
from indexcast.indices.engine.plan import Basket, Plan, Review
from indexcast.indices.in_place import InPlace
from indexcast.indices.outcome import Account
from indexcast.market.problems import InputError


def trial_account(engine: Engine, basket: Basket, reviews: Sequence[Review]) -> Account:
    """The account of the basket's first variant under ``reviews``."""
    trial = replace(basket, plan=Plan.of(reviews), variants=basket.variants[:1])
    (series,) = engine.series([trial], InPlace())
    if isinstance(series, InputError):
        raise series
    return series[0].account

"""A basket's holdings and selections, which are the same in every currency."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from indexcast.indices.bonds.basket import Basket
from indexcast.indices.bonds.selection import Review
from indexcast.indices.bonds.valuation import Valuation
from indexcast.indices.outcome import Outcome, labelled


def basket_rows(basket: Basket) -> Iterator[Outcome]:
    ids = basket.universe.terms.ids.cast(pl.Categorical)

    def named(table: pl.DataFrame) -> pl.DataFrame:
        columns = table.select("date", ids.gather(table["bond"]), pl.exclude("date", "bond"))
        return labelled(columns, index=basket.name)

    if basket.kept:
        yield Outcome(kept=[period.key for period in basket.kept if period.key])
    for chapter, reviewed in basket.made:
        months = zip(reviewed.reviews, basket.months[chapter.reviews], strict=False)
        holdings = pl.concat(_holdings(basket, review, month) for review, month in months)
        tables = {"holdings": named(holdings), "selections": named(reviewed.decisions)}
        yield Outcome(tables=tables, periods=[chapter.entry.period])


def _holdings(basket: Basket, review: Review, month: Valuation) -> pl.DataFrame:
    terms = basket.universe.terms
    # Weights go through a currency of the members' own, so that they do not depend on who asks.
    home, day = terms.currencies[np.flatnonzero(month["base"])[0]], np.array([review.rebalance])
    rates = np.array([basket.market.fx.between(currency, home, day)[0] for currency in terms.currencies])
    values = month["opening"] * rates[terms.coupons.bonds["currency"][review.bonds]]
    columns = {"bond": review.bonds, "shares": review.amounts, "weight": values / values.cumsum()[-1]}
    return pl.DataFrame(columns).with_columns(date=review.rebalance.item())

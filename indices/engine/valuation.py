"""Value the holdings of many legs together, a block of days to a task."""

from collections.abc import Sequence

import numpy as np

from indexcast.indices.engine.leg import Leg
from indexcast.kernels import arena
from indexcast.kernels.jit import Floats, Longs
from indexcast.kernels.market_values import Closes, Portfolios, append_values, market_values
from indexcast.kernels.positions import Spans
from indexcast.market.pages import shed_pages
from indexcast.market.tasks import Mapper


def value_legs(legs: Sequence[Leg], pooled: Spans, mapper: Mapper) -> None:
    """Fill in their ``values``. They must be all those of the ``pooled`` spans, in that order."""
    market, starts = legs[0].events.market, [leg.holdings.starts for leg in legs]
    portfolios = Portfolios(
        spans=pooled,
        reviews=np.cumsum([0, *(days.size - 1 for days in starts)]),
        first_days=np.concatenate([days[:-1] for days in starts]),
        last_days=np.concatenate([days[1:] for days in starts]),
        groups=np.array([leg.groups for leg in legs]),
        price_decimals=np.array([leg.basket.method.price_decimals for leg in legs], np.int32),
        currency_codes=market.currency_codes,
    )
    blocks = market.prices.blocks_over(portfolios.first_days.min(), market.prices.days.size)
    fields = [(block.field("close"), block.stop) for block in blocks]
    shards = [Closes(field.values, field.rows, field.resting, field.start, stop) for field, stop in fields]
    memory = max(closes.values.nbytes for closes in shards)
    valued = mapper.map(value_block, shards, shared=portfolios, label="market values", memory=memory)

    columns = [days[-1] - days[0] + days.size - 2 for days in starts]
    shapes = np.column_stack([[leg.holdings.currencies.size for leg in legs], columns])
    values, edges, by_leg = arena.end_to_end(shapes)
    next_columns = edges[:-1].copy()
    for block, offsets in valued:
        append_values(block, offsets, shapes, next_columns, values)
    for leg, own in zip(legs, by_leg, strict=True):
        leg.values = own


def value_block(portfolios: Portfolios, closes: Closes) -> tuple[Floats, Longs]:
    shed_pages()
    return market_values(closes, portfolios)

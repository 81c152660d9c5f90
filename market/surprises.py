"""Words for quotes that are far from where the day before and the listed actions put them."""

import numpy as np
import polars as pl

from indexcast.kernels.jit import Floats
from indexcast.market.calendars import Dates
from indexcast.market.serials import Serials


def describe_surprises(surprises: Floats, days: Dates, serials: Serials) -> pl.DataFrame:
    """Stored rows of ``Market.suspicions`` for what ``carry_prices`` found."""
    security, day, quote, expected, ratio, ignores_ratio = surprises.T
    found = pl.DataFrame(
        {"quote": quote, "expected": expected, "ratio": ratio, "adjusted": ignores_ratio > 0}
    )
    close, before, times = (pl.col(name).round_sig_figs(6) for name in ("quote", "expected", "ratio"))
    move = ((pl.col("quote") / pl.col("expected") - 1) * 100).round(1)
    adjusted = pl.format(
        "The close is {}, but the listed share ratio of {} implies about {}. "
        "The prices may already be adjusted, or the split may be listed twice.",
        close,
        times,
        before,
    )
    jump = pl.format(
        "The close moves by {}% from {} to {}, and no listed action explains it.", move, before, close
    )
    return found.select(
        kind=pl.when("adjusted").then(pl.lit("already_adjusted")).otherwise(pl.lit("unexplained_jump")),
        security=pl.Series(serials.of(security.astype(np.int32))),
        date=pl.Series(days[day.astype(np.int64)]),
        message=pl.when("adjusted").then(adjusted).otherwise(jump),
    )

"""What a basket is worth each day, in each of its price currencies."""

import numpy as np

from indexcast.kernels.jit import Floats, Ints, helper, kernel
from indexcast.kernels.positions import Spans
from indexcast.kernels.rounding import round_half_away
from indexcast.kernels.simd import AHEAD, MOST_DAYS, add_rows

_RESTING = -1


@kernel
def market_values(
    closes: Floats,
    rows: Ints,
    resting: Floats,
    first_day: int,
    stop_day: int,
    price_decimals: int,
    spans: Spans,
    review_starts: Ints,
    groups: Ints,
    group_count: int,
) -> Floats:
    """Shares x close for the days of one block of securities x days, added up by the securities' ``groups``.

    The result has a column for each day held, and two for a rebalance day: the old shares', then
    the new ones'. The vectors run along the days, so each day's sum is made security by security,
    in the same order on any processor.
    """
    first_review, stop_review = reviews_over(review_starts, first_day, stop_day)
    first_held, (width, held) = max(first_day, review_starts[0]), (closes.shape[1], spans.offsets)
    out = np.zeros((group_count, stop_day - first_held + stop_review - first_review - 1))
    most = np.diff(held[first_review : stop_review + 1]).max()
    starts, runs = np.zeros(most + AHEAD, np.int64), np.empty(most + 1, np.uint32)

    for review in range(first_review, stop_review):
        own = slice(held[review], held[review + 1])
        securities, firsts, stops = spans.security[own], spans.first[own], spans.stop[own]
        shares = spans.shares[own]
        # Neighbours with the same days and group make a run, which is added up in one go.
        run_count, before = np.uint32(0), (np.int64(-1), np.int64(-1), np.int64(-1))
        for span in range(securities.size):
            row = rows[np.uint32(securities[span])]
            starts[span], runs[run_count] = row * width, span
            kind = groups[np.uint32(securities[span])] if row >= 0 else _RESTING
            differs = (firsts[span] != before[0]) | (stops[span] != before[1]) | (kind != before[2])
            run_count = np.uint32(run_count + differs)
            before = np.int64(firsts[span]), np.int64(stops[span]), np.int64(kind)
        runs[run_count] = securities.size

        for run in range(run_count):
            lead, end = runs[run], runs[run + 1]
            first, stop = max(firsts[lead], first_day), min(stops[lead], stop_day)
            shift = review - first_review - first_held
            if starts[lead] >= 0 and price_decimals < 0:
                for day in range(first, stop, MOST_DAYS):
                    at, count = (
                        groups[securities[lead]] * out.shape[1] + day + shift,
                        min(stop - day, MOST_DAYS),
                    )
                    add_rows(out, at, count, closes, day - first_day, starts[lead:], shares[lead:end])
                continue
            for span in range(lead, end):
                security = securities[span]
                for day in range(first, stop):
                    close = (
                        closes[rows[security], day - first_day] if starts[span] >= 0 else resting[security]
                    )
                    out[groups[security], day + shift] += shares[span] * round_half_away(
                        close, price_decimals
                    )
    return out


@helper
def reviews_over(starts: Ints, first_day: int, stop_day: int) -> tuple[int, int]:
    return int(np.searchsorted(starts[1:], first_day)), int(np.searchsorted(starts[:-1], stop_day))

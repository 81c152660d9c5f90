"""What baskets are worth each day, in each of their price currencies."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexcast.kernels.jit import Floats, Ints, Longs, borrowing, helper, kernel
from indexcast.kernels.positions import Spans
from indexcast.kernels.rounding import round_half_away
from indexcast.kernels.simd import AHEAD, MOST_DAYS, add_rows

# So many rows of a block stay in the cache while every portfolio goes through them.
_ROWS_AT_ONCE = 192
_SPANS_AT_ONCE = 256


class Portfolios(NamedTuple):
    """Portfolio ``p`` has the reviews ``reviews[p]:reviews[p + 1]``, which count on through ``spans``."""

    spans: Spans
    reviews: Longs
    first_days: Ints  # by review, as is the next; a rebalance day belongs to two
    last_days: Ints
    groups: Ints  # portfolios x currencies: the row of the result in which a currency is added up
    price_decimals: Ints
    currency_codes: Ints  # by security


class Closes(NamedTuple):
    """Some days of a block. Security ``s`` has ``values[rows[s]]``, or if that is -1, ``resting[s]``."""

    values: Floats
    rows: Ints
    resting: Floats
    first_day: int
    stop_day: int


@kernel
def market_values(closes: Closes, portfolios: Portfolios) -> tuple[Floats, Longs]:
    """Shares x close for one block of securities x days: all the results end to end, and where each begins.

    A result has a row for each group, and a column for each day held. A rebalance day has two: the old
    shares', then the new ones'. The vectors run along the days, so each day's sum is made security by
    security, in the same order on any processor.
    """
    offsets, periods = _lay_out(closes, portfolios)
    out, securities = np.zeros(offsets[-1]), portfolios.spans.security
    starts, runs = np.zeros(_SPANS_AT_ONCE + AHEAD, np.int64), np.empty(_SPANS_AT_ONCE + 1, np.uint64)
    bound = 0
    while bound < closes.rows.size:
        quoted = 0
        while bound < closes.rows.size and quoted < _ROWS_AT_ONCE:
            bound, quoted = bound + 1, quoted + (closes.rows[bound] >= 0)
        for i in range(periods.shape[0]):
            while periods[i, _NEXT] < periods[i, _END] and securities[periods[i, _NEXT]] < bound:
                _add_spans(closes, portfolios, periods, i, bound, starts, runs, out)
    return out, offsets


# A review within a block: its next span, the end of its spans, and where day 0 of group 0 would go.
_NEXT, _END, _ORIGIN, _WIDTH, _PORTFOLIO = range(5)


@helper
def _lay_out(closes: Closes, portfolios: Portfolios) -> tuple[Longs, Longs]:
    count, spans = portfolios.price_decimals.size, portfolios.spans.offsets
    offsets, periods = np.zeros(count + 1, np.int64), np.empty((portfolios.first_days.size, 5), np.int64)
    found = 0
    for p in range(count):
        lead, width = found, 0
        for review in range(portfolios.reviews[p], portfolios.reviews[p + 1]):
            first = max(portfolios.first_days[review], closes.first_day)
            stop = min(portfolios.last_days[review] + 1, closes.stop_day)
            if first < stop:
                periods[found, _NEXT], periods[found, _END] = spans[review], spans[review + 1]
                periods[found, _ORIGIN], periods[found, _PORTFOLIO] = offsets[p] + width - first, p
                found, width = found + 1, width + stop - first
        for period in range(lead, found):
            periods[period, _WIDTH] = width
        offsets[p + 1] = offsets[p] + width * (portfolios.groups[p].max() + 1)
    return offsets, periods[:found]


@borrowing
@helper
def _add_spans(
    closes: Closes,
    portfolios: Portfolios,
    periods: Longs,
    i: int,
    bound: int,
    starts: Longs,
    runs: NDArray[np.uint64],
    out: Floats,
) -> None:
    """Add some of a period's next spans, up to the security ``bound``, and move on past them."""
    own, p = slice(periods[i, _NEXT], periods[i, _END]), periods[i, _PORTFOLIO]
    spans, codes, rows, width = (
        portfolios.spans,
        portfolios.currency_codes,
        closes.rows,
        closes.values.shape[1],
    )
    securities, firsts, stops, shares = (
        spans.security[own],
        spans.first[own],
        spans.stop[own],
        spans.shares[own],
    )

    # Neighbours with the same days and currency make a run, which is added up in one go.
    count, run_count, first, stop, kind = np.uint64(0), np.uint64(0), np.int32(-1), np.int32(-1), np.int32(-1)
    while count < np.uint64(min(securities.size, _SPANS_AT_ONCE)) and securities[count] < bound:
        security = np.uint32(securities[count])
        starts[count], runs[run_count] = rows[security] * width, count
        its_kind = np.int32(codes[security] | rows[security] >> 31)  # -1 where it has no row
        run_count += np.uint64((firsts[count] != first) | (stops[count] != stop) | (its_kind != kind))
        first, stop, kind, count = firsts[count], stops[count], its_kind, count + np.uint64(1)
    runs[run_count] = count
    for span in range(count, min(np.uint64(securities.size), count + np.uint64(AHEAD))):
        starts[span] = rows[np.uint32(securities[span])] * width

    decimals = portfolios.price_decimals[p]
    for run in range(run_count):
        lead, end = runs[run], runs[run + np.uint64(1)]
        first_day, stop_day = max(firsts[lead], closes.first_day), min(stops[lead], closes.stop_day)
        if starts[lead] >= 0 and decimals < 0:
            at = periods[i, _ORIGIN] + portfolios.groups[p, codes[securities[lead]]] * periods[i, _WIDTH]
            for day in range(first_day, stop_day, MOST_DAYS):
                days, column = min(stop_day - day, MOST_DAYS), day - closes.first_day
                add_rows(out, at + day, days, closes.values, column, starts[lead:], shares[lead:end])
            continue
        for span in range(lead, end):
            code, row = securities[span], rows[securities[span]]
            at = periods[i, _ORIGIN] + portfolios.groups[p, codes[code]] * periods[i, _WIDTH]
            for day in range(first_day, stop_day):
                close = closes.values[row, day - closes.first_day] if row >= 0 else closes.resting[code]
                out[at + day] += shares[span] * round_half_away(close, decimals)
    periods[i, _NEXT] += np.int64(count)

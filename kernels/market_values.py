"""What baskets are worth each day, in each of their price currencies."""

from typing import NamedTuple

import numpy as np

from indexcast.kernels.jit import Floats, Ints, Longs, borrowing, helper, kernel
from indexcast.kernels.positions import Spans
from indexcast.kernels.rounding import round_half_away
from indexcast.kernels.simd import LANES, MOST_DAYS, Run, add_whole_spans

# So many rows of a block stay in the cache while every portfolio goes through them.
_FEWEST_ROWS, _MOST_ROWS, _ROWS_FOR_A_PERIOD = 32, 128, 4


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
    out = np.zeros(offsets[-1])
    _add_periods(closes, portfolios, periods, out)
    return out, offsets


@borrowing
@kernel
def append_values(block: Floats, offsets: Longs, shapes: Longs, out_next: Longs, out: Floats) -> None:
    """Add a block's results to whole ones of these ``shapes``. ``out_next`` is each one's next column."""
    for p in range(out_next.size):
        groups, stride = shapes[p, 0], shapes[p, 1]
        width = (offsets[p + 1] - offsets[p]) // groups
        for group in range(groups):
            part, whole = block[offsets[p] + group * width :], out[out_next[p] + group * stride :]
            for column in range(width):
                whole[column] = part[column]
        out_next[p] += width


# Some days of a review: its next span, the end of its spans, and where day 0 of group 0 would go.
_NEXT, _END, _FIRST_DAY, _STOP_DAY, _ORIGIN, _WIDTH, _PORTFOLIO = range(7)


@helper
def _lay_out(closes: Closes, portfolios: Portfolios) -> tuple[Longs, Longs]:
    count, spans = portfolios.price_decimals.size, portfolios.spans.offsets
    room = portfolios.first_days.size + count * ((closes.stop_day - closes.first_day) // MOST_DAYS)
    offsets, periods, found = np.zeros(count + 1, np.int64), np.empty((room, 7), np.int64), 0
    for p in range(count):
        lead, width = found, 0
        for review in range(portfolios.reviews[p], portfolios.reviews[p + 1]):
            first = max(portfolios.first_days[review], closes.first_day)
            stop = min(portfolios.last_days[review] + 1, closes.stop_day)
            for day in range(first, stop, MOST_DAYS):
                periods[found, _NEXT], periods[found, _END] = spans[review], spans[review + 1]
                periods[found, _FIRST_DAY], periods[found, _STOP_DAY] = day, min(day + MOST_DAYS, stop)
                periods[found, _ORIGIN], periods[found, _PORTFOLIO] = offsets[p] + width - first, p
                found += 1
            width += max(stop - first, 0)
        for period in range(lead, found):
            periods[period, _WIDTH] = width
        offsets[p + 1] = offsets[p] + width * (portfolios.groups[p].max() + 1)
    return offsets, periods[:found]


@borrowing
@helper
def _add_periods(closes: Closes, portfolios: Portfolios, periods: Longs, out: Floats) -> None:
    """Some rows at a time. If many of the last were held, the next are fetched while these are added up."""
    at_once = min(max(_ROWS_FOR_A_PERIOD * periods.shape[0], _FEWEST_ROWS), _MOST_ROWS)
    days = closes.values.shape[1]
    bound = rows = added = most = 0
    while bound < closes.rows.size:
        enough = rows + at_once
        while bound < closes.rows.size and rows < enough:
            bound, rows = bound + 1, rows + (closes.rows[bound] >= 0)
        pace = at_once * days // added + 1 if 3 * most > at_once else 0
        added = most = 0
        for period in periods:
            lead, fetched = period[_NEXT], rows * days + added * pace
            period[_NEXT] = _add_spans(closes, portfolios, period, bound, fetched, pace, out)
            added, most = added + period[_NEXT] - lead, max(most, period[_NEXT] - lead)


@borrowing
@helper
def _add_spans(
    closes: Closes, portfolios: Portfolios, period: Longs, bound: int, fetch_from: int, pace: int, out: Floats
) -> int:
    """Add a period's next spans, up to the security ``bound``, and return the first that is left."""
    spans, codes, p = portfolios.spans, portfolios.currency_codes, period[_PORTFOLIO]
    span, end, first, stop = period[_NEXT], period[_END], period[_FIRST_DAY], period[_STOP_DAY]
    decimals = portfolios.price_decimals[p]
    suits_vectors = decimals < 0 and stop - first >= LANES
    while span < end and spans.security[span] < bound:
        security = spans.security[span]
        origin = period[_ORIGIN] + portfolios.groups[p, codes[security]] * period[_WIDTH]
        own_first, own_stop = max(first, spans.first[span]), min(stop, spans.stop[span])
        if suits_vectors and own_stop - own_first == stop - first and closes.rows[security] >= 0:
            fetched = fetch_from + (span - period[_NEXT]) * pace
            run = Run(span, end, bound, first, stop, origin + first, fetched, pace)
            span = add_whole_spans(out, closes, spans, codes, run)
            continue
        if own_first < own_stop:
            sums = out[origin + own_first : origin + own_stop]
            _add_span(closes, security, spans.shares[span], own_first, decimals, sums)
        span += 1
    return span


@borrowing
@helper
def _add_span(closes: Closes, security: int, shares: float, first: int, decimals: int, sums: Floats) -> None:
    if closes.rows[security] < 0:
        value = shares * round_half_away(closes.resting[security], decimals)
        for day in range(sums.size):
            sums[day] += value
        return
    prices = closes.values[closes.rows[security], first - closes.first_day :]
    if decimals < 0:  # apart, so that it vectorises
        for day in range(sums.size):
            sums[day] += shares * prices[day]
    else:
        for day in range(sums.size):
            sums[day] += shares * round_half_away(prices[day], decimals)

"""The figures by which variants of an index are compared."""

import math

import numpy as np

from indexcast.kernels.jit import Floats, Ints, helper, kernel
from indexcast.kernels.positions import Spans


@kernel
def risk_figures(levels: Floats, base: Floats) -> tuple[float, float, float]:
    """The daily volatility, the deepest drawdown, and the daily tracking error to ``base``.

    ``base`` is NaN on days when it has no level. A figure is NaN with fewer than two returns.
    """
    returns, differences = np.empty(levels.size - 1), np.empty(levels.size - 1)
    peak, lowest = levels[0], 1.0
    for day in range(returns.size):
        returns[day] = levels[day + 1] / levels[day] - 1.0
        differences[day] = returns[day] - (base[day + 1] / base[day] - 1.0)
        peak = max(peak, levels[day + 1])
        lowest = min(lowest, levels[day + 1] / peak)
    return _deviation(returns), 1.0 - lowest, _deviation(differences)


@helper
def _deviation(values: Floats) -> float:
    total, count = 0.0, 0
    for value in values:
        if not math.isnan(value):
            total += value
            count += 1
    if count < 2:
        return np.nan
    mean, squares = total / count, 0.0
    for value in values:
        if not math.isnan(value):
            squares += (value - mean) * (value - mean)
    return math.sqrt(squares / (count - 1))


@kernel
def trading_figures(spans: Spans, starts: Ints, closes: Floats) -> tuple[float, float]:
    """The one-way turnover of all rebalances together, and the largest weight that any of them sets.

    Review ``r`` takes effect on day ``starts[r]``, when the securities are worth ``closes[r]``.
    ``weights.weigh`` gives the same figures, but lists every holding, which a sweep has no use for.
    """
    outgoing = np.zeros(closes.shape[1])
    turnover, largest = 0.0, 0.0
    for review in range(spans.offsets.size - 1):
        day, prices = starts[review], closes[review]
        earlier, first, stop = (
            spans.offsets[max(review - 1, 0)],
            spans.offsets[review],
            spans.offsets[review + 1],
        )
        old_total, new_total, heaviest = 0.0, 0.0, 0.0
        for span in range(earlier, first):
            if spans.stop[span] > day:
                security = np.uint32(spans.security[span])
                outgoing[security] = spans.shares[span] * prices[security]
                old_total += spans.shares[span] * prices[security]
        for span in range(first, stop):
            if spans.first[span] == day:
                value = spans.shares[span] * prices[np.uint32(spans.security[span])]
                new_total += value
                heaviest = max(heaviest, value)
        largest = max(largest, heaviest / new_total)
        if review == 0:
            continue
        # What is bought equals what is sold, so the purchases alone are the one-way turnover.
        bought, growth = 0.0, new_total / old_total
        for span in range(first, stop):
            if spans.first[span] == day:
                security = np.uint32(spans.security[span])
                bought += max(spans.shares[span] * prices[security] - growth * outgoing[security], 0.0)
        turnover += bought / new_total
        for span in range(earlier, first):
            outgoing[np.uint32(spans.security[span])] = 0.0
    return turnover, largest

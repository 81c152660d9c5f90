"""What each rebalance leaves in the basket, and how much it trades."""

import numpy as np

from indexcast.kernels.jit import Floats, Ints, kernel
from indexcast.kernels.positions import Spans


@kernel
def opening_holdings(spans: Spans, starts: Ints, first: int, stop: int) -> tuple[Ints, Ints, Floats, Floats]:
    """For each member of the reviews ``first:stop``: which review, the security, its new and old shares."""
    room, count = spans.offsets[stop] - spans.offsets[first], 0
    reviews, securities = np.empty(room, np.int32), np.empty(room, np.int32)
    shares, old_shares = np.empty(room), np.zeros(room)
    for review in range(first, stop):
        old, day = spans.offsets[max(review - 1, 0)], starts[review]
        for span in range(spans.offsets[review], spans.offsets[review + 1]):
            if spans.first[span] != day:
                continue
            security = spans.security[span]
            while old < spans.offsets[review] and spans.security[old] <= security:
                if spans.security[old] == security and spans.stop[old] > day:
                    old_shares[count] = spans.shares[old]
                old += 1
            reviews[count], securities[count], shares[count] = review - first, security, spans.shares[span]
            count += 1
    return reviews[:count], securities[:count], shares[:count], old_shares[:count]


@kernel
def weigh(
    reviews: Ints,
    securities: Ints,
    shares: Floats,
    old_shares: Floats,
    prices: Floats,
    currency_codes: Ints,
    rates: Floats,
    old_values: Floats,
) -> tuple[Floats, Floats]:
    """The weights, and each review's one-way turnover. ``rates`` is currencies x reviews."""
    weights, totals, turnover = np.empty(shares.size), np.zeros(old_values.size), np.zeros(old_values.size)
    for i in range(shares.size):
        weights[i] = shares[i] * prices[i] * rates[currency_codes[securities[i]], reviews[i]]
        totals[reviews[i]] += weights[i]
    for i in range(shares.size):
        old_weight = weights[i] * (old_shares[i] / shares[i]) / old_values[reviews[i]]
        weights[i] /= totals[reviews[i]]
        turnover[reviews[i]] += np.maximum(weights[i] - old_weight, 0.0)
    return weights, turnover

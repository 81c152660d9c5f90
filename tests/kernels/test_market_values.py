from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pytest

from indexcast.kernels.market_values import Closes, Portfolios, market_values
from indexcast.kernels.positions import Spans

SECURITIES, FIRST_DAY, DAYS = 150, 5, 210


def random_review(rng, first, last):
    """Rows of security, first, stop and shares. One member in five changes its shares or leaves."""
    for security in np.flatnonzero(rng.random(SECURITIES) < rng.choice([0.05, 0.9])):
        cut = rng.integers(first + 1, last + 1) if rng.random() < 0.2 else last + 1
        yield security, first, cut, rng.uniform(1, 1e6)
        if cut <= last and rng.random() < 0.7:
            yield security, cut, last + 1, rng.uniform(1, 1e6)


def added_one_by_one(closes, codes, decimals, reviews):
    columns = []
    for first, last, spans in reviews:
        for day in range(max(first, FIRST_DAY), min(last + 1, FIRST_DAY + DAYS)):
            sums = [0.0, 0.0]
            for security, start, stop, shares in spans:
                if start <= day < stop:
                    row = closes.rows[security]
                    close = closes.values[row, day - FIRST_DAY] if row >= 0 else closes.resting[security]
                    if decimals >= 0:
                        close = float(Decimal(str(close)).quantize(Decimal(10) ** -decimals, ROUND_HALF_UP))
                    sums[codes[security]] += shares * close
            columns.append(sums)
    return np.array(columns).T.ravel().tolist()


@pytest.mark.parametrize("seed", range(13))
def test_reviews_of_any_length_give_the_bits_of_a_plain_sum(seed):
    """The seeds go through every number of vectors, as each has a loop of its own."""
    rng = np.random.default_rng(seed)
    is_quoted = rng.random(SECURITIES) < 0.95
    rows = np.where(is_quoted, is_quoted.cumsum() - 1, -1).astype(np.int32)
    values, resting = rng.uniform(1, 99, (is_quoted.sum(), DAYS)), rng.uniform(1, 99, SECURITIES)
    closes = Closes(values, rows, resting, FIRST_DAY, FIRST_DAY + DAYS)
    codes = (rng.random(SECURITIES) < 0.1).astype(np.int32)

    held, decimals = [], [-1, -1, 2]
    for length in (8 * seed + 7, 8 * seed + rng.integers(1, 7), 40):
        firsts = range(rng.integers(12), FIRST_DAY + DAYS, length)
        held.append([(day, day + length, list(random_review(rng, day, day + length))) for day in firsts])
    first_days, last_days, spans = zip(*(review for reviews in held for review in reviews), strict=True)
    *days, shares = zip(*(span for own in spans for span in own), strict=True)
    portfolios = Portfolios(
        Spans(np.cumsum([0, *map(len, spans)]), *np.array(days, np.int32), np.array(shares)),
        np.cumsum([0, *map(len, held)]),
        *np.array([first_days, last_days], np.int32),
        np.array([[0, 1]] * len(held), np.int32),
        np.array(decimals, np.int32),
        codes,
    )

    found, offsets = market_values(closes, portfolios)
    for ours, reviews, rounding in zip(np.split(found, offsets[1:-1]), held, decimals, strict=True):
        assert ours.tolist() == added_one_by_one(closes, codes, rounding, reviews)

import itertools

import numpy as np
import pytest

from indexcast.kernels.gaps import Gaps, find_gaps
from indexcast.kernels.positions import Spans

SECURITIES, DAYS = 12, 150


def random_spans(rng, starts):
    """A rebalance day is in two reviews, and an action may cut a holding in two."""
    reviews = []
    for first, last in itertools.pairwise(starts):
        reviews.append([])
        for security in np.flatnonzero(rng.random(SECURITIES) < 0.7):
            edges = sorted({first, *rng.integers(first, last + 2, 2), last + 1})
            reviews[-1] += [(security, *days) for days in itertools.pairwise(edges) if rng.random() < 0.8]
    columns = np.array([span for review in reviews for span in review], np.int32).T.copy()
    return Spans(np.cumsum([0, *map(len, reviews)]), *columns, np.ones(columns.shape[1]))


@pytest.mark.parametrize("seed", range(20))
def test_gaps_are_those_that_a_day_by_day_count_finds(seed):
    rng = np.random.default_rng(seed)
    ages = rng.integers(1, 256, (SECURITIES, DAYS)) * (rng.random((SECURITIES, DAYS)) < rng.random() ** 2)
    ages, is_session = ages.astype(np.uint8), rng.random(DAYS) < 0.8
    starts = np.array([0, *sorted(rng.choice(np.arange(1, DAYS - 1), 3, replace=False)), DAYS - 1], np.int32)
    spans, since = random_spans(rng, starts), int(rng.integers(0, 40))
    gaps, quoted = Gaps(*np.zeros((4, SECURITIES), np.int32)), np.zeros(DAYS, np.bool_)
    for first, stop in ((0, 70), (70, DAYS)):
        resting = rng.integers(254, 256, SECURITIES).astype(np.uint8)
        rows = np.where(rng.random(SECURITIES) < 0.2, -1, np.arange(SECURITIES)).astype(np.int32)
        ages[rows < 0, first:stop] = resting[rows < 0, None]
        days = first, max(first, since), stop
        find_gaps(ages[:, first:stop].copy(), rows, resting, *days, is_session, spans, starts, gaps, quoted)

    held = {
        (security, day)
        for security, first, stop in zip(spans.security, spans.first, spans.stop, strict=True)
        for day in range(max(first, since), stop)
    }
    assert set(np.flatnonzero(quoted)) == {day for security, day in held if not ages[security, day]}
    for security, found in enumerate(zip(*gaps, strict=True)):
        days = [day for own, day in sorted(held) if own == security and ages[own, day] and is_session[day]]
        assert found == ((len(days), days[0], days[-1] + 1, ages[security, days].max()) if days else (0,) * 4)

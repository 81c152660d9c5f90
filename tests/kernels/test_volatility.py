import itertools
import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexcast.kernels.volatility import realised_volatility


def exact_volatility(levels, window):
    squares = [(Decimal(b) / Decimal(a)).ln() ** 2 for a, b in itertools.pairwise(levels)]
    return [
        float((252 * sum(squares[day - window : day]) / window).sqrt()) if day >= window else math.nan
        for day in range(len(levels))
    ]


def test_twenty_returns_of_one_percent():
    levels = 1000 * np.exp(np.cumsum([0, *[0.01, -0.01] * 10]))
    assert round(realised_volatility(levels[np.newaxis], 20, 252.0)[0, -1], 6) == 0.158745


def test_an_outlier_is_forgotten():
    levels = np.exp([[-600, 0, 0.01, 0, 0.01, 0.01, 0.01, 0.01]])

    (volatility,) = realised_volatility(levels, 3, 252.0)

    assert volatility[4:].tobytes() == realised_volatility(levels[:, 1:], 3, 252.0)[0, 3:].tobytes()
    assert volatility[4] == pytest.approx(0.01 * math.sqrt(252), rel=1e-13)
    assert volatility[-1] == 0.0


@given(st.lists(st.floats(0.75, 1.3) | st.floats(0.01, 50), max_size=90), st.integers(1, 70))
def test_volatility_matches_decimal_arithmetic(growth, window):
    levels = np.cumprod([100.0, *growth])
    found = realised_volatility(levels[np.newaxis], window, 252.0)[0]
    np.testing.assert_allclose(found, exact_volatility(levels.tolist(), window), rtol=2e-15, atol=1e-25)


def test_a_value_depends_on_its_own_window_alone():
    levels = np.exp(np.random.default_rng(0).normal(0, 0.08, (3, 300)).cumsum(axis=1))
    whole = realised_volatility(levels, 21, 252.0)
    for first in range(0, 279, 7):
        alone = realised_volatility(levels[1:2, first : first + 22], 21, 252.0)
        assert alone[0, -1] == whole[1, first + 21]


def test_a_gap_spoils_only_the_windows_that_hold_it():
    levels = np.linspace(100, 120, 12)[np.newaxis]
    levels[0, 5] = np.nan
    assert np.flatnonzero(~np.isnan(realised_volatility(levels, 3, 252.0))).tolist() == [3, 4, 9, 10, 11]

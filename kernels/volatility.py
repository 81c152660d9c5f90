"""Realised volatility: the root mean square of the last log returns, with no mean taken out.

A running sum that adds the newest square and subtracts the oldest would remember an outlier long
after it has left the window (``test_an_outlier_is_forgotten``). Here sums of 2, 4, 8, ... neighbours
are built from each other, and a window is the few that its binary digits name. So a value depends
on its own window alone, the cost grows with the logarithm of the window, and every loop vectorises.
"""

import math

import numpy as np

from indexcast.kernels.jit import Floats, helper, kernel

_SERIES_LIMIT = 0.1


def realised_volatility(levels: Floats, window: int, periods_per_year: float) -> Floats:
    """For ``levels[series, day]``, the yearly volatility of the ``window`` returns up to each day.

    The first ``window`` days are NaN, as is every day whose window touches a NaN.
    """
    # Made here, as NumPy asks for huge pages; Numba's page faults would double the time.
    volatility = np.empty(levels.shape)
    _of_each_series(levels, window, periods_per_year, volatility)
    return volatility


@kernel
def _of_each_series(levels: Floats, window: int, periods_per_year: float, out: Floats) -> None:
    returns, spare = np.empty(levels.shape[1]), np.empty(levels.shape[1])
    for series in range(levels.shape[0]):
        _log_returns(levels[series], returns)
        _root_mean_square(returns, window, periods_per_year, spare, out[series])


@helper
def _log_returns(levels: Floats, out: Floats) -> None:
    """``ln(b / a)`` as ``2 atanh((b - a) / (b + a))``, whose series vectorises where ``log`` does not.

    It is also the more exact, since ``b - a`` loses nothing while ``b / a`` rounds near one.
    """
    out[:1] = np.nan
    before, after, returns = levels[:-1], levels[1:], out[1:]
    beyond_series = 0
    for day in range(returns.size):
        x = (after[day] - before[day]) / (after[day] + before[day])
        y = x * x
        tail = 1 / 3 + y * (1 / 5 + y * (1 / 7 + y * (1 / 9 + y * (1 / 11 + y * (1 / 13 + y * (1 / 15))))))
        returns[day] = 2.0 * (x + x * y * tail)
        beyond_series += abs(x) > _SERIES_LIMIT
    if beyond_series:
        for day in range(returns.size):
            if abs(returns[day]) > 2 * _SERIES_LIMIT:
                returns[day] = math.log(after[day] / before[day])


@helper
def _root_mean_square(sums: Floats, window: int, periods_per_year: float, spare: Floats, out: Floats) -> None:
    """``sums`` holds the returns on entry, and is overwritten."""
    for day in range(sums.size):
        sums[day] *= sums[day]
        out[day] = 0.0
    out[: window - 1] = np.nan
    totals = out[window - 1 :]
    width, covered = 1, 0  # sums[day] is the sum of `width` squares from `day` on
    while True:
        if window & width:
            part = sums[covered:]
            for day in range(totals.size):
                totals[day] += part[day]
            covered += width
        if covered == window:
            break
        later = sums[width:]
        for day in range(sums.size - 2 * width + 1):
            spare[day] = sums[day] + later[day]
        sums, spare, width = spare, sums, 2 * width
    scale = periods_per_year / window
    for day in range(totals.size):
        totals[day] = math.sqrt(scale * totals[day])

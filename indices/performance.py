"""Return and risk, as both sweeps and reports state them."""

import math
from typing import NamedTuple

import numpy as np

from indexcast.kernels.jit import Floats
from indexcast.kernels.performance import risk_figures
from indexcast.market.calendars import Dates

_SESSIONS_A_YEAR = 252
_DAYS_A_YEAR = 365.25


class Performance(NamedTuple):
    """Fractions, all but the first and the drawdown for a year. NaN where there are too few days."""

    total_return: float
    annual_return: float
    volatility: float
    max_drawdown: float
    tracking_error: float


def performance(dates: Dates, levels: Floats, base: Floats) -> Performance:
    """``base`` holds the levels to track, and NaN on days without one."""
    volatility, drawdown, tracking_error = risk_figures(levels, base)
    years, yearly = years_of(dates), math.sqrt(_SESSIONS_A_YEAR)
    with np.errstate(all="ignore"):
        growth = levels[-1] / levels[0]
        annual = math.nan if math.isnan(years) else float(growth ** (1 / years)) - 1
    return Performance(float(growth) - 1, annual, volatility * yearly, drawdown, tracking_error * yearly)


def years_of(dates: Dates) -> float:
    """From the first date to the last; NaN for a single day."""
    return (dates[-1].item() - dates[0].item()).days / _DAYS_A_YEAR or math.nan

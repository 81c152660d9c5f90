"""The rulebooks' rounding: half away from zero, on the decimal value."""

import math

import numpy as np

from indexcast.kernels.jit import Floats, borrowing, helper, kernel

UNROUNDED = -1
MAX_DECIMALS = 15

_POWERS_OF_TEN = np.array([float(10**exponent) for exponent in range(MAX_DECIMALS + 1)])
_SLACK = 2.0**-50
_MOST_UNITS_WITH_SLACK = 1e12  # beyond this, the slack would be a real part of a unit


@helper
def round_half_away(value: float, decimals: int) -> float:
    """Round as if ``value`` were the decimal that it prints as, so 1000.005 gives 1000.01.

    Scaling and adding a half would misjudge ties, since 1000.005 is stored just below itself, and
    a calculated tie can fall a few bits lower still. So compare with the float nearest to the tie,
    which one exact division yields, and let the sixteenth digit go.
    """
    if decimals < 0 or value == np.floor(value) or abs(value) * _POWERS_OF_TEN[decimals] >= 2.0**52:
        return value
    return _rounded(value, 1.0) if decimals == 0 else _rounded(value, _POWERS_OF_TEN[decimals])


@borrowing
@helper
def round_into(values: Floats, decimals: int, out: Floats) -> None:
    """``round_half_away`` in loops that vectorise."""
    if decimals < 0:
        for i in range(values.size):
            out[i] = values[i]
    elif decimals == 0:  # needs no division
        for i in range(values.size):
            out[i] = _rounded(values[i], 1.0)
    else:
        scale = _POWERS_OF_TEN[decimals]
        for i in range(values.size):
            out[i] = _rounded(values[i], scale)


@helper
def _rounded(value: float, scale: float) -> float:
    size = abs(value)
    units = np.floor(size * scale)
    tie = (units + 0.5) / scale * (1.0 - _SLACK if units < _MOST_UNITS_WITH_SLACK else 1.0)
    below, above = units / scale, (units + 1.0) / scale  # both, so that no division waits for another
    rounded = above if (size >= tie) & (size != below) else below
    has_digits_to_drop = (size * scale < 2.0**52) & (value != np.floor(value))  # NaN has none
    return math.copysign(rounded, value) if has_digits_to_drop else value


@kernel
def round_values(values: Floats, decimals: int) -> Floats:
    """Round each of a one-dimensional array."""
    rounded = np.empty(values.size)
    round_into(values, decimals, rounded)
    return rounded

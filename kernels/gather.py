"""Look up scattered values in a block of securities x days. A negative security code is left as it is."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from indexcast.kernels.jit import Floats, Ints, kernel


@kernel
def gather_pairs(
    values: NDArray[Any], rows: Ints, resting: NDArray[Any], days: Ints, securities: Ints, out: Floats
) -> None:
    for i in range(days.size):
        if securities[i] >= 0:
            row = rows[np.uint32(securities[i])]
            out[i] = values[np.uint32(row), np.uint32(days[i])] if row >= 0 else resting[securities[i]]


@kernel
def gather_columns(
    values: NDArray[Any], rows: Ints, resting: NDArray[Any], days: Ints, securities: Ints, out: Floats
) -> None:
    for column in range(securities.size):
        if securities[column] >= 0:
            row = rows[securities[column]]
            for i in range(days.size):
                out[i, column] = values[row, days[i]] if row >= 0 else resting[securities[column]]

"""Look up dated rows as of a day."""

import numpy as np

from indexcast.kernels.jit import Floats, Ints, Longs, kernel


@kernel
def rows_as_of(offsets: Longs, stamps: Longs, securities: Ints, wanted: Longs) -> Longs:
    """Each security's last row whose stamp is at most the one ``wanted``, or -1.

    Security ``s`` has the rows ``offsets[s]:offsets[s + 1]``, in order. A search among those few
    stays in the cache, as one over the whole table does not.
    """
    rows = np.full(securities.size, -1, np.int64)
    for i in range(securities.size):
        if securities[i] < 0:
            continue
        low, high = offsets[securities[i]], offsets[securities[i] + 1]
        while low < high:
            middle = (low + high) >> 1
            if stamps[middle] <= wanted[i]:
                rows[i], low = middle, middle + 1
            else:
                high = middle
    return rows


@kernel
def carried_to(days: Longs, dates: Longs, values: Floats, never: int) -> tuple[Floats, Longs]:
    """The latest value on or before each day, and its age: NaN and ``never`` before the first.

    Days mostly follow the ascending ``dates`` one by one, so the next date is tried before any search.
    """
    found, ages, row = np.empty(days.size), np.empty(days.size, np.int64), 0
    for i, day in enumerate(days):
        if not (row + 1 < dates.size and dates[row] <= day < dates[row + 1]):
            row = int(np.searchsorted(dates, day, "right")) - 1
        found[i], ages[i] = (values[row], day - dates[row]) if row >= 0 else (np.nan, never)
        row += 1
    return found, ages


@kernel
def first_rows_of(stamps: Longs, day_bits: int, securities: int) -> Longs:
    """The ``offsets`` of sorted stamps, whose bits above ``day_bits`` are the security."""
    offsets, row = np.empty(securities + 1, np.int64), 0
    for security in range(securities + 1):
        while row < stamps.size and stamps[row] >> day_bits < security:
            row += 1
        offsets[security] = row
    return offsets

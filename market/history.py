"""Dated rows about securities, looked up as of a day."""

import numpy as np

from indexcast.kernels.history import first_rows_of, rows_as_of
from indexcast.kernels.jit import Flags, Ints, Longs
from indexcast.market.calendars import Dates

ALWAYS = np.datetime64("0001-01-01")
NEVER = np.datetime64("9999-12-31")

_DAY_BITS = 22  # enough for every day from ALWAYS to NEVER


def stamps(securities: Ints, days: Dates | np.datetime64) -> Longs:
    """Numbers that sort by security, then by day."""
    return (securities.astype(np.int64) << _DAY_BITS) | (days - ALWAYS).astype(np.int64)


def securities_of(stamped: Longs) -> Ints:
    return (stamped >> _DAY_BITS).astype(np.int32)


def days_of(stamped: Longs) -> Dates:
    return ALWAYS + (stamped & ((1 << _DAY_BITS) - 1))


def has_come(dates: Dates, day: np.datetime64) -> Flags:
    """``dates <= day`` for dates without NaT, as a comparison of integers, which is several times as fast."""
    return dates.view(np.int64) <= day.astype(dates.dtype).astype(np.int64)


class History:
    """Rows that each hold from their day until the security's next, given by their sorted ``stamps``."""

    def __init__(self, sorted_stamps: Longs, securities: int) -> None:
        self.stamps = sorted_stamps
        self._offsets = first_rows_of(sorted_stamps, _DAY_BITS, securities)

    def securities(self) -> Ints:
        return securities_of(self.stamps)

    def rows(self, days: Dates | np.datetime64, securities: Ints) -> Longs:
        """The row in force for each security, or -1 before its first."""
        securities = np.asarray(securities, np.int32)
        return rows_as_of(self._offsets, self.stamps, securities, stamps(securities, days))


def in_stamp_order(securities: Ints, days: Dates, count: int) -> tuple[Longs, History]:
    """How to sort a table's rows, leaving out those of securities without prices, and the result."""
    unsorted = stamps(securities, days)
    order = np.argsort(unsorted)[np.count_nonzero(securities < 0) :]
    return order, History(unsorted[order], count)

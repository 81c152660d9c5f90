"""Trading in a window of days.

Each security's days are added one by one in date order, onto the totals of earlier blocks. A total
therefore has the same bits wherever the blocks are cut, and whatever comes after the window.
"""

from typing import NamedTuple

from indexcast.kernels.jit import Flags, Floats, Ints, borrowing, kernel


class Trades(NamedTuple):
    """One block's fields, as securities x days, each with its own row for a security: -1 for none."""

    close_rows: Ints
    close: Floats
    volume_rows: Ints
    volume: Floats
    value_rows: Ints
    value_traded: Floats


class Terms(NamedTuple):
    """``rates`` (currencies x days) and ``sessions`` (calendars x days) cover the window's days."""

    securities: Ints
    currency: Ints
    calendar: Ints
    since: Ints  # each security's first day that counts
    rates: Floats
    sessions: Flags


@borrowing
@kernel
def add_trading(trades: Trades, terms: Terms, offset: int, first: int, stop: int, out: Floats) -> None:
    """Add the window's days ``first:stop``, which are the block's days from ``offset + first`` on.

    ``out`` is securities x (value traded, shares traded, days with trading). A reported value traded
    comes before close x volume. Days that are not sessions of the security's calendar do not count.
    """
    for i in range(terms.securities.size):
        security, start = terms.securities[i], max(first, terms.since[i])
        volume_row, value_row = trades.volume_rows[security], trades.value_rows[security]
        has_volume, has_value = volume_row >= 0, value_row >= 0
        if start >= stop or not (has_volume or has_value):
            continue
        # Slices that start at zero spare the loop all index arithmetic.
        rates = terms.rates[terms.currency[i], start:stop]
        is_session = terms.sessions[terms.calendar[i], start:stop]
        closes = trades.close[trades.close_rows[security], offset + start : offset + stop]
        volumes = trades.volume[volume_row, offset + start : offset + stop] if has_volume else closes
        values = trades.value_traded[value_row, offset + start : offset + stop] if has_value else closes
        total_value, total_volume, days = out[i, 0], out[i, 1], 0
        for day in range(closes.size):
            volume = volumes[day] if has_volume & (volumes[day] > 0) else 0.0
            value = values[day] if has_value & (values[day] >= 0) else closes[day] * volume
            # Without a branch: adding zero changes no bit.
            trades_today = is_session[day] & ((volume > 0) | (value > 0))
            total_value += value * rates[day] if trades_today else 0.0
            total_volume += volume if trades_today else 0.0
            days += trades_today
        out[i, 0], out[i, 1] = total_value, total_volume
        out[i, 2] += days

"""Plain dividends: regular ones with no other action on the stock that day.

They are nineteen actions in twenty. Under the divisor formula they need no price and change no
shares, so they skip the general treatment and are simply added up, once for all variants.
"""

from typing import NamedTuple

import numpy as np

from indexcast.kernels.jit import Flags, Floats, Ints, Longs, kernel
from indexcast.kernels.positions import Spans

_SIFTED_AT_ONCE = 1024


class Dividends(NamedTuple):
    """The actions of session ``s`` are rows ``first[s]:first[s + 1]``. The rest is by row."""

    first: Longs
    session: Ints
    payer: Ints  # the security plus one, or zero if it is no plain dividend


class Receipts(NamedTuple):
    """The dividends that met a holding: those of session ``s`` are ``first[s]:first[s + 1]``."""

    first: Longs
    row: Ints
    shares: Floats


@kernel
def find_plain(security: Ints, other: Ints, is_regular: Flags, security_count: int, out: Dividends) -> Ints:
    """Fill in ``out`` from its ``first``, and return the rows of the other actions."""
    first, sessions, payers = out
    busy_on, others = np.full(security_count, -1, np.int32), np.empty(first[-1] - first[0] + 1, np.int32)
    count = np.uint32(0)
    for session in range(first.size - 1):
        rows = range(np.uint32(first[session]), np.uint32(first[session + 1]))
        for row in rows:
            if not is_regular[row]:
                busy_on[security[row]] = session
                if other[row] >= 0:
                    busy_on[other[row]] = session
        for row in rows:
            is_busy = busy_on[np.uint32(security[row])] == session
            sessions[row], payers[row] = session, (security[row] + 1) * (not is_busy)
            others[count], count = row, np.uint32(count + is_busy)
    return others[:count].copy()


@kernel
def withhold(rates: Floats, eras: Longs, country: Ints, own: Floats, out: Floats) -> None:
    """Each action's ``own`` rate, or else its country's in its era. Era ``e`` begins at row ``eras[e]``."""
    for era in range(rates.shape[0]):
        listed, rows = rates[era], slice(eras[era], eras[era + 1])
        countries, given, found = country[rows], own[rows], out[rows]
        for row in range(found.size):
            found[row] = listed[np.uint32(countries[row])]
        for row in range(given.size):
            found[row] = found[row] if np.isnan(given[row]) else given[row]


@kernel
def after_tax(amounts: Floats, taxes: Floats, out: Floats) -> None:
    for row in range(amounts.size):
        out[row] = amounts[row] * (1.0 - taxes[row]) if taxes[row] > 0 else amounts[row]


@kernel
def collect_dividends(
    dividends: Dividends,
    cash: Floats,
    kinds: Ints,
    spans: Spans,
    review_sessions: Ints,
    session_days: Ints,
    currency_codes: Ints,
    groups: Ints,
    out_paid: Floats,
    out_receipts: Receipts,
) -> int:
    """Set ``out_paid[i, group, session - start]`` to the sum of shares x ``cash[kinds[i]]``.

    ``groups`` is by currency. Returns the number of receipts, whose rows and shares are written only if
    there is room for them.
    """
    firsts, sessions, payers = dividends
    # By payer: whether it is a member, and its shares, or minus its first span if they change.
    is_member, shares_of = np.empty(currency_codes.size + 1, np.uint8), np.empty(currency_codes.size + 1)
    met = np.empty(_SIFTED_AT_ONCE, np.uint32)
    start, keeps_receipts, count = review_sessions[0], out_receipts.row.size > 0, 0
    out_paid[:] = 0.0
    for review in range(review_sessions.size):
        last = review_sessions[review + 1] if review + 1 < review_sessions.size else session_days.size - 1
        own = slice(spans.offsets[review], spans.offsets[review + 1])
        held, held_from, held_until = spans.security[own], spans.first[own], spans.stop[own]
        shares, days = spans.shares[own], session_days[last] + 1 - session_days[review_sessions[review]]
        is_member[:] = 0
        for later in range(held.size, 0, -1):
            span = np.uint32(later - 1)
            payer, is_constant = np.uint32(held[span] + 1), held_until[span] - held_from[span] == days
            is_member[payer], shares_of[payer] = 1, shares[span] if is_constant else -np.float64(span)

        stop_row = firsts[last + 1]
        for first_row in range(firsts[review_sessions[review] + 1], stop_row, met.size):
            # Without a branch, since whether a payer is a member is a toss-up.
            found = np.uint64(0)
            for row in range(np.uint64(first_row), np.uint64(min(first_row + met.size, stop_row))):
                met[found] = row
                found += is_member[np.uint32(payers[row])]

            for row in met[:found]:
                security, holding = np.uint32(payers[row] - 1), shares_of[np.uint32(payers[row])]
                if holding <= 0:
                    at, day, holding = int(-holding), session_days[sessions[row]], 0.0
                    while at < held.size and held[at] == security:
                        holding = shares[at] if held_from[at] <= day < held_until[at] else holding
                        at += 1
                    if holding == 0:
                        continue
                group, column = (
                    np.uint32(groups[np.uint32(currency_codes[security])]),
                    np.uint32(sessions[row] - start),
                )
                for kind in range(kinds.size):
                    out_paid[kind, group, column] += holding * cash[np.uint32(kinds[kind]), row]
                if keeps_receipts:
                    out_receipts.row[count], out_receipts.shares[count] = row, holding
                count += 1
    return count

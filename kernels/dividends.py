"""Plain dividends: regular ones with no other action on the stock that day.

They are nineteen actions in twenty. Under the divisor formula they need no price and change no
shares, so they skip the general treatment and are simply added up, once for all variants.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexcast.kernels.jit import Flags, Floats, Ints, Longs, borrowing, helper, kernel
from indexcast.kernels.positions import Spans
from indexcast.kernels.simd import fetch

_NONE = np.iinfo(np.int32).max


class Dividends(NamedTuple):
    """The actions of session ``s`` are rows ``first[s]:first[s + 1]``."""

    first: Longs
    day_rows: Ints  # by day of the prices: the first row that takes effect on it or later
    session: Ints  # by row, as is the next
    payer: Ints  # the security plus one, or zero if it is no plain dividend


class Periods(NamedTuple):
    """Reviews, and the rows of the actions within them, by descending ``first_row``."""

    first_row: Ints
    stop_row: Ints
    review: Longs  # among the spans
    till: Longs


class Tills(NamedTuple):
    """Where each basket's dividends are added up: arrays of kinds x groups x sessions, end to end."""

    shapes: Longs
    ends: Longs
    kinds: Ints  # tills x kinds: rows of `cash`
    groups: Ints  # tills x currencies


class Receipts(NamedTuple):
    """The dividends that met a holding: those of session ``s`` are ``first[s]:first[s + 1]``."""

    first: Longs
    row: Ints
    shares: Floats


class _Lists(NamedTuple):
    """The rows of each payer's dividends, from the period at hand on."""

    earliest: Ints
    following: Ints


class _Met(NamedTuple):
    row: NDArray[np.uint32]
    shares: Floats
    place: NDArray[np.uint64]  # among the sums of one kind


@kernel
def find_plain(security: Ints, other: Ints, is_regular: Flags, members: Flags, out: Dividends) -> Ints:
    """Fill in the rows of ``out``, and return those of the other actions that may matter to the ``members``.

    Those are theirs, their spin-offs', and all of any security on a day when it has to do with another.
    """
    first, _, sessions, payers = out
    busy_on, paired_on = np.full(members.size, -1, np.int32), np.full(members.size, -1, np.int32)
    matters, others, count = members.copy(), np.empty(first[-1] - first[0] + 1, np.int32), np.uint32(0)
    for session in range(first.size - 1):
        rows, earlier = range(np.uint32(first[session]), np.uint32(first[session + 1])), count
        for row in rows:
            if not is_regular[row]:
                busy_on[security[row]] = session
                if other[row] >= 0:
                    busy_on[other[row]] = paired_on[other[row]] = paired_on[security[row]] = session
                    matters[other[row]] |= matters[security[row]]
        for row in rows:
            is_busy = busy_on[np.uint32(security[row])] == session
            sessions[row], payers[row] = session, (security[row] + 1) * (not is_busy)
            others[count], count = row, np.uint32(count + is_busy)
        busy, count = others[earlier:count], earlier
        for row in busy:
            own = np.uint32(security[np.uint32(row)])
            others[count], count = row, np.uint32(count + (matters[own] | (paired_on[own] == session)))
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
    spans: Spans,
    currency_codes: Ints,
    periods: Periods,
    tills: Tills,
    out_sums: Floats,
    out_receipts: Receipts,
) -> Longs:
    """Add up shares x cash, security by security, and return each till's number of receipts.

    If there is room, the receipts' rows and shares are written too, unordered, from each till's `first`.
    """
    most = max((periods.stop_row - periods.first_row).max(), 1)
    lists = _Lists(np.full(currency_codes.size + 1, _NONE, np.int32), np.empty_like(dividends.payer))
    met = _Met(np.empty(most, np.uint32), np.empty(most), np.empty(most, np.uint64))
    paying = np.empty(np.diff(spans.offsets).max() + 1, np.uint64)
    counts = np.zeros(tills.ends.size, np.int64)
    origins = np.empty(tills.groups.shape[1], np.int64)  # by currency: where session 0 would be
    out_sums[:], linked = 0.0, periods.stop_row.max()
    for period, till in enumerate(periods.till):
        _link(dividends, cash, periods.first_row[period], linked, lists)
        linked = periods.first_row[period]
        found = _sift(spans, periods.review[period], lists, periods.stop_row[period], paying)
        kinds, groups, sessions = tills.shapes[till]
        start = dividends.first.size - 1 - sessions
        for currency, group in enumerate(tills.groups[till]):
            origins[currency] = group * sessions - start
        count = _meet(dividends, lists, spans, paying[:found], currency_codes, origins, met)
        for kind in range(kinds):
            sums = out_sums[tills.ends[till] - (kinds - kind) * groups * sessions :]
            amounts = cash[tills.kinds[till, kind]]
            for i in range(count):
                sums[met.place[i]] += met.shares[i] * amounts[met.row[i]]
        if out_receipts.row.size:
            at = out_receipts.first[till] + counts[till]
            for i in range(count):
                out_receipts.row[at + i], out_receipts.shares[at + i] = met.row[i], met.shares[i]
        counts[till] += count
    return counts


@borrowing
@helper
def _link(dividends: Dividends, cash: Floats, first_row: int, stop_row: int, lists: _Lists) -> None:
    """The rows are about to be read in no order, so their sessions and commonest cash are fetched now."""
    for later in range(stop_row, first_row, -1):
        row = np.uint32(later - 1)
        fetch(dividends.session, row)
        fetch(cash[0], row)
        fetch(cash[1], row)
        payer = np.uint32(dividends.payer[row])
        lists.following[row], lists.earliest[payer] = lists.earliest[payer], row


@borrowing
@helper
def _sift(spans: Spans, review: int, lists: _Lists, stop_row: int, paying: NDArray[np.uint64]) -> np.uint64:
    """Without a branch, since whether a member pays is a toss-up."""
    found = np.uint64(0)
    for span in range(np.uint64(spans.offsets[review]), np.uint64(spans.offsets[review + 1])):
        paying[found] = span
        found += np.uint64(lists.earliest[np.uint32(spans.security[span] + 1)] < stop_row)
    return found


@borrowing
@helper
def _meet(
    dividends: Dividends,
    lists: _Lists,
    spans: Spans,
    paying: NDArray[np.uint64],
    currency_codes: Ints,
    origins: Longs,
    met: _Met,
) -> np.int64:
    """The dividends that fall within the ``paying`` spans. Returns how many."""
    count = np.uint32(0)
    for span in paying:
        security = np.uint32(spans.security[span])
        held_from = dividends.day_rows[np.uint32(spans.first[span])]
        held_until = dividends.day_rows[np.uint32(spans.stop[span])]
        link = lists.earliest[np.uint32(security + 1)]
        while link < held_until:
            row = np.uint32(link)
            if row >= held_from:
                met.row[count], met.shares[count] = row, spans.shares[span]
                met.place[count] = origins[np.uint32(currency_codes[security])] + dividends.session[row]
                count = np.uint32(count + 1)
            link = lists.following[row]
    return np.int64(count)

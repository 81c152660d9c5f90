"""From reviews and corporate actions to who is held, in how many shares, on which days."""

from typing import NamedTuple

import numpy as np

from indexcast.kernels.actions import BUYBACK, IGNORED, MERGER, SPIN_OFF, Actions, Effects
from indexcast.kernels.jit import Flags, Floats, Ints, Longs, borrowing, helper, kernel
from indexcast.kernels.positions import Ledger, Spans
from indexcast.kernels.rounding import round_half_away, round_into

_ONE = np.uint64(1)


class Reviews(NamedTuple):
    """Review ``r`` holds from day ``starts[r]`` through day ``starts[r + 1]``, which both value."""

    starts: Ints
    offsets: Longs
    securities: Ints
    amounts: Floats  # shares, or where `scaled`, shares for each unit of the basket's value
    scaled: Flags
    actions: Ints  # those that may concern a member
    first_pending: Longs  # among these: from here on they come after its shares were fixed...
    first_live: Longs  # ...and these after it took effect; one more entry ends the last review


class Sizing(NamedTuple):
    """How scaled reviews are sized: by ``notional``, or if there are ``closes``, by the outgoing basket.

    Closes are those of the next review's day, in the notional's currency.
    """

    notional: float
    closes: Floats  # by row of the reviews
    spun_offsets: Longs  # by review: the companies that may be spun off while it holds
    spun: Ints
    spun_closes: Floats
    share_decimals: int
    pending_follows_ratios_only: bool


class Tally(NamedTuple):
    notionals: Floats  # by review
    vanished: Ints  # by day: holdings that were rounded to no shares


class _Book(NamedTuple):
    """One review's members have slots: the planned ones in order, then any that are spun off."""

    slot_of: Ints  # by security, or -1
    member: Ints
    held: Floats
    opening: Floats
    order: Ints  # of the slots, by security
    # Each slot's changes form a linked list.
    first_change: Ints
    last_change: Ints
    next_change: Ints
    change_day: Ints
    change_shares: Floats


@kernel
def whom_it_concerns(securities: Ints, actions: Actions, currency_codes: Ints, out_currencies: Flags) -> Ints:
    """The rows of the actions of these securities and their spin-offs, whose currencies it marks."""
    concerned = np.zeros(currency_codes.size, np.bool_)
    for i in range(securities.size):
        concerned[np.uint32(securities[i])] = True
    rows, count = np.empty(actions.step.size + 1, np.int32), np.uint64(0)
    for row in range(actions.step.size):
        is_concerned = concerned[np.uint32(actions.security[row])]
        rows[count], count = row, count + np.uint64(is_concerned)
        if is_concerned & (actions.step[row] == SPIN_OFF):
            concerned[actions.other[row]] = True
    for security in range(concerned.size):
        if concerned[security]:
            out_currencies[currency_codes[security]] = True
    return rows[:count].copy()


@kernel
def closes_of_stayers(reviews: Reviews, is_usable: Flags, closes: Floats) -> Floats:
    """For the members of all reviews but the last: their ``closes`` in the next, if usable, or else NaN."""
    offsets, securities = reviews.offsets, reviews.securities
    found = np.full(offsets[-2], np.nan)
    for review in np.flatnonzero(is_usable):
        later, end = np.uint64(offsets[review + 1]), np.uint64(offsets[review + 2])
        for row in range(np.uint64(offsets[review]), np.uint64(offsets[review + 1])):
            while later < end and securities[later] < securities[row]:
                later += _ONE
            if later < end and securities[later] == securities[row]:
                found[row], later = closes[later], later + _ONE
    return found


@kernel
def walk(
    reviews: Reviews,
    sizing: Sizing,
    actions: Actions,
    effects: Effects,
    action_days: Ints,
    security_count: int,
    out_spans: Spans,
    out_ledger: Ledger,
    out_tally: Tally,
) -> tuple[int, int]:
    """Follow each review's shares from their fixing to the next review.

    ``action_days`` turns an action's session into a day. Returns the ledger's length, and the first
    day on which nothing is held or else -1.
    """
    book = _empty_book(security_count, out_ledger.action.size)
    entries, notional, out_spans.offsets[0] = 0, sizing.notional, 0
    for review in range(reviews.scaled.size):
        start, out_tally.notionals[review] = reviews.starts[review], notional
        planned = _open(book, reviews, review, notional if reviews.scaled[review] else 1.0)
        slots = _follow_pending(book, planned, reviews, review, actions, effects, sizing)
        members, vanished = _round(book, slots, sizing.share_decimals)
        out_tally.vanished[start] += vanished
        if members == 0:
            return entries, start

        changes = 0
        for row in range(reviews.first_live[review], reviews.first_live[review + 1]):
            i = np.uint32(reviews.actions[row])
            step, other, shares = actions.step[i], actions.other[i], _shares_of(book, actions.security[i])
            if shares == 0 or step == IGNORED:
                continue
            entries, day = _enter(out_ledger, entries, i, shares, False), action_days[actions.day[i]]
            if effects.given[i] > 0 and (step == SPIN_OFF or _shares_of(book, other) != 0):
                given = round_half_away(shares * effects.given[i], sizing.share_decimals)
                if given > 0:
                    entries = _enter(out_ledger, entries, i, given, True)
                    members += _shares_of(book, other) == 0
                    slots = _admit(book, other, slots)
                    changes = _change(book, changes, other, day, _shares_of(book, other) + given)
            if effects.multiplier[i] != 1.0:
                after = round_half_away(shares * effects.multiplier[i], sizing.share_decimals)
                changes = _change(book, changes, actions.security[i], day, after)
                members -= after == 0
                out_tally.vanished[day] += (after == 0) & (step < MERGER)
                if members == 0 and day < reviews.starts[-1]:
                    return entries, day

        _put_in_order(book, planned, slots)
        if review + 1 < sizing.spun_offsets.size:
            notional = _closing_value(book, planned, slots, sizing, reviews.offsets[review], review)
        _close(book, slots, changes, start, reviews.starts[review + 1] + 1, out_spans, review)
    return entries, -1


@helper
def _empty_book(count: int, changes: int) -> _Book:
    return _Book(
        np.full(count, -1, np.int32),
        np.empty(count, np.int32),
        np.empty(count),
        np.empty(count),
        np.empty(count, np.int32),
        np.full(count, -1, np.int32),
        np.empty(count, np.int32),
        np.empty(changes, np.int32),
        np.empty(changes, np.int32),
        np.empty(changes),
    )


@borrowing
@helper
def _open(book: _Book, reviews: Reviews, review: int, scale: float) -> int:
    rows = slice(reviews.offsets[review], reviews.offsets[review + 1])
    securities, amounts = reviews.securities[rows], reviews.amounts[rows]
    for slot in range(securities.size):
        book.member[slot], book.held[slot] = securities[slot], amounts[slot] * scale
    for slot in range(securities.size):
        book.slot_of[np.uint32(securities[slot])] = slot
    return securities.size


@borrowing
@helper
def _follow_pending(
    book: _Book, slots: int, reviews: Reviews, review: int, actions: Actions, effects: Effects, sizing: Sizing
) -> int:
    """The actions between the fixing of the shares and their taking effect. Returns the number of slots."""
    ratios_only = sizing.pending_follows_ratios_only
    for row in range(reviews.first_pending[review], reviews.first_live[review]):
        i = np.uint32(reviews.actions[row])
        step, other, shares = actions.step[i], actions.other[i], _shares_of(book, actions.security[i])
        if shares == 0 or step == IGNORED or (ratios_only and step == BUYBACK):
            continue
        if not ratios_only and effects.given[i] > 0 and (step == SPIN_OFF or _shares_of(book, other) != 0):
            slots = _admit(book, other, slots)
            book.held[book.slot_of[other]] += shares * effects.given[i]
        book.held[book.slot_of[actions.security[i]]] = (
            0.0 if step >= MERGER else shares * effects.multiplier[i]
        )
    return slots


@borrowing
@helper
def _round(book: _Book, slots: int, decimals: int) -> tuple[int, int]:
    """Returns how many members there are, and how many were rounded to nothing."""
    round_into(book.held[:slots], decimals, book.opening)
    before = after = 0
    for slot in range(slots):
        before, after = before + (book.held[slot] != 0), after + (book.opening[slot] != 0)
        book.held[slot] = book.opening[slot]
    return after, before - after


@borrowing
@helper
def _shares_of(book: _Book, security: int) -> float:
    slot = book.slot_of[np.uint32(security)]
    return book.held[np.uint32(slot)] if slot >= 0 else 0.0


@borrowing
@helper
def _admit(book: _Book, security: int, slots: int) -> int:
    if book.slot_of[security] >= 0:
        return slots
    book.slot_of[security], book.member[slots], book.held[slots], book.opening[slots] = (
        slots,
        security,
        0.0,
        0.0,
    )
    return slots + 1


@borrowing
@helper
def _change(book: _Book, change: int, security: int, day: int, shares: float) -> int:
    slot = book.slot_of[security]
    book.held[slot] = book.change_shares[change] = shares
    book.change_day[change], book.next_change[change] = day, -1
    if book.first_change[slot] < 0:
        book.first_change[slot] = change
    else:
        book.next_change[book.last_change[slot]] = change
    book.last_change[slot] = change
    return change + 1


@borrowing
@helper
def _enter(ledger: Ledger, entry: int, action: np.uint32, shares: float, receives: bool) -> int:
    ledger.action[entry], ledger.shares[entry], ledger.receives[entry] = action, shares, receives
    return entry + 1


@borrowing
@helper
def _put_in_order(book: _Book, planned: int, slots: int) -> None:
    """Sort the few spun-off companies, at the far end of the order, and merge them in."""
    order, member = book.order, book.member
    for slot in range(planned, slots):
        place = slot
        while place > planned and member[order[place - 1]] > member[slot]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = slot
    merged = 0
    for late in range(slots - planned + 1):
        spun = order[planned + late] if planned + late < slots else -1
        stop = planned if spun < 0 else np.searchsorted(member[:planned], member[spun])
        for slot in range(np.uint64(merged), np.uint64(stop)):
            order[slot + np.uint64(late)] = slot
        if spun >= 0:
            order[stop + late], merged = spun, stop


@borrowing
@helper
def _closing_value(
    book: _Book, planned: int, slots: int, sizing: Sizing, first_row: int, review: int
) -> float:
    value = 0.0
    for position in range(slots):
        slot = np.uint32(book.order[position])
        if book.held[slot] == 0:
            continue
        if slot < planned:
            value += book.held[slot] * sizing.closes[np.uint64(first_row + slot)]
            continue
        row = sizing.spun_offsets[review]
        while sizing.spun[row] != book.member[slot]:
            row += 1
        value += book.held[slot] * sizing.spun_closes[row]
    return value


@borrowing
@helper
def _close(book: _Book, slots: int, changes: int, start: int, end: int, out: Spans, review: int) -> None:
    """Write the review's spans, and leave the book empty."""
    span = np.uint64(out.offsets[review])
    # Few holdings change, so most keep these days.
    firsts, stops = out.first[span:], out.stop[span:]
    for place in range(slots + changes):
        firsts[place], stops[place] = start, end
    for position in range(slots):
        slot = np.uint32(book.order[position])
        if book.first_change[slot] < 0 and book.opening[slot] != 0:
            out.security[span], out.shares[span] = book.member[slot], book.opening[slot]
            span += _ONE
        else:
            span = _write_changing(book, slot, start, end, out, span)
    for security in book.member[:slots]:  # apart, since scattered stores hold up the loop above
        book.slot_of[np.uint32(security)] = -1
    out.offsets[review + 1] = span


@borrowing
@helper
def _write_changing(
    book: _Book, slot: np.uint32, start: int, end: int, out: Spans, span: np.uint64
) -> np.uint64:
    first, shares, link = start, book.opening[slot], book.first_change[slot]
    book.first_change[slot] = -1
    while True:
        stop = book.change_day[link] if link >= 0 else end
        if shares != 0 and stop > first:
            out.security[span], out.shares[span] = book.member[slot], shares
            out.first[span], out.stop[span] = first, stop
            span += _ONE
        if link < 0:
            return span
        first, shares, link = stop, book.change_shares[link], book.next_change[link]

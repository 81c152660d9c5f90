"""From reviews and corporate actions to who is held, in how many shares, on which days."""

from typing import NamedTuple

import numpy as np

from indexcast.kernels.actions import BUYBACK, IGNORED, MERGER, SPIN_OFF, Actions, Effects
from indexcast.kernels.jit import Flags, Floats, Ints, Longs, borrowing, helper, kernel
from indexcast.kernels.rounding import round_half_away, round_into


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


class Spans(NamedTuple):
    """Runs of days with a constant holding: those of each review together, in order of security."""

    offsets: Longs
    security: Ints
    first: Ints
    stop: Ints
    shares: Floats


class Ledger(NamedTuple):
    """The actions that met a holding. Where ``receives``, these are new shares of the other security."""

    action: Ints
    shares: Floats
    receives: Flags


class Tally(NamedTuple):
    currencies: Flags  # that are ever held
    notionals: Floats  # by review
    vanished: Ints  # by day: holdings that were rounded to no shares


@kernel
def actions_concerning(securities: Ints, actions: Actions, security_count: int) -> Ints:
    """The rows of the actions of these securities, and of what is spun off from them."""
    concerned = np.zeros(security_count, np.bool_)
    for security in securities:
        concerned[np.uint32(security)] = True
    rows, count = np.empty(actions.step.size + 1, np.int32), np.uint32(0)
    for row in range(actions.step.size):
        is_concerned = concerned[np.uint32(actions.security[row])]
        rows[count], count = row, np.uint32(count + is_concerned)
        if is_concerned & (actions.step[row] == SPIN_OFF):
            concerned[actions.other[row]] = True
    return rows[:count].copy()


@kernel
def walk(
    reviews: Reviews,
    sizing: Sizing,
    actions: Actions,
    effects: Effects,
    action_days: Ints,
    currency_codes: Ints,
    out_spans: Spans,
    out_ledger: Ledger,
    out_tally: Tally,
) -> tuple[int, int]:
    """Follow each review's shares from their fixing to the next review.

    1. They follow the actions until they take effect, and are rounded.
    2. Each later action that meets a holding goes into the ledger, and may change it.
    3. The holdings and their changes are written as spans.

    ``action_days`` turns an action's session into a day. Returns the ledger's length, and the first
    day on which nothing is held or else -1.
    """
    count, most_changes = currency_codes.size, out_ledger.action.size
    # A review's members have slots: the planned ones in order, then any that are spun off.
    slot_of, member = np.full(count, -1, np.int32), np.empty(count, np.int32)
    held, opening, order = np.empty(count), np.empty(count), np.empty(count, np.int32)
    # Each slot's changes form a linked list.
    first_change, last_change = np.full(count, -1, np.int32), np.empty(count, np.int32)
    change_day, next_change = np.empty(most_changes, np.int32), np.empty(most_changes, np.int32)
    change_shares = np.empty(most_changes)
    decimals, notional, ratios_only = (
        sizing.share_decimals,
        sizing.notional,
        sizing.pending_follows_ratios_only,
    )

    def shares_of(security: int) -> float:
        return held[slot_of[security]] if security >= 0 and slot_of[security] >= 0 else 0.0

    def admit(security: int, slots: int) -> int:
        if slot_of[security] >= 0:
            return slots
        slot_of[security], member[slots], held[slots], opening[slots] = slots, security, 0.0, 0.0
        return slots + 1

    def change(slot: int, day: int, shares: float, changes: int) -> int:
        held[slot], change_day[changes], change_shares[changes], next_change[changes] = (
            shares,
            day,
            shares,
            -1,
        )
        if first_change[slot] < 0:
            first_change[slot] = changes
        else:
            next_change[last_change[slot]] = changes
        last_change[slot] = changes
        return changes + 1

    def enter(action: int, shares: float, receives: bool, entry: int) -> int:
        out_ledger.action[entry], out_ledger.shares[entry], out_ledger.receives[entry] = (
            action,
            shares,
            receives,
        )
        return entry + 1

    entries, spans = 0, 0
    out_spans.offsets[0] = 0
    for review in range(reviews.scaled.size):
        start, end = reviews.starts[review], reviews.starts[review + 1] + 1
        rows = slice(reviews.offsets[review], reviews.offsets[review + 1])
        securities, amounts = reviews.securities[rows], reviews.amounts[rows]
        slots, scale = securities.size, notional if reviews.scaled[review] else 1.0
        for slot in range(slots):
            member[slot], held[slot] = securities[slot], amounts[slot] * scale
        for slot in range(slots):
            slot_of[np.uint32(securities[slot])] = slot

        for i in reviews.actions[reviews.first_pending[review] : reviews.first_live[review]]:
            step, other, shares = actions.step[i], actions.other[i], shares_of(actions.security[i])
            if shares == 0 or step == IGNORED or (ratios_only and step == BUYBACK):
                continue
            if not ratios_only and effects.given[i] > 0 and (step == SPIN_OFF or shares_of(other) != 0):
                slots = admit(other, slots)
                held[slot_of[other]] += shares * effects.given[i]
            held[slot_of[actions.security[i]]] = 0.0 if step >= MERGER else shares * effects.multiplier[i]

        members, vanished, changes = 0, 0, 0
        round_into(held[:slots], decimals, opening)
        for slot in range(slots):
            vanished += (opening[slot] == 0) & (held[slot] != 0)
            held[slot] = opening[slot]
            members += opening[slot] != 0
        out_tally.notionals[review] = notional
        out_tally.vanished[start] += vanished
        if members == 0:
            return entries, start

        for i in reviews.actions[reviews.first_live[review] : reviews.first_live[review + 1]]:
            step, other, shares = actions.step[i], actions.other[i], shares_of(actions.security[i])
            if shares == 0 or step == IGNORED:
                continue
            entries = enter(i, shares, False, entries)
            day, given = action_days[actions.day[i]], round_half_away(shares * effects.given[i], decimals)
            if given > 0 and (step == SPIN_OFF or shares_of(other) != 0):
                entries = enter(i, given, True, entries)
                members += shares_of(other) == 0
                slots = admit(other, slots)
                changes = change(slot_of[other], day, shares_of(other) + given, changes)
            if effects.multiplier[i] != 1.0:
                after = round_half_away(shares * effects.multiplier[i], decimals)
                changes = change(slot_of[actions.security[i]], day, after, changes)
                members -= after == 0
                out_tally.vanished[day] += after == 0 and step < MERGER
                if members == 0 and day < reviews.starts[-1]:
                    return entries, day

        _put_in_order(member, securities.size, slots, order)
        if review + 1 < sizing.spun_offsets.size:
            notional, spun = 0.0, slice(sizing.spun_offsets[review], sizing.spun_offsets[review + 1])
            for slot in order[:slots]:
                if held[slot] != 0 and slot < securities.size:
                    notional += held[slot] * sizing.closes[reviews.offsets[review] + slot]
                elif held[slot] != 0:
                    notional += (
                        held[slot] * sizing.spun_closes[spun][(sizing.spun[spun] == member[slot]).argmax()]
                    )
        # Most members never change, and are written in runs.
        position = 0
        while position < slots:
            slot, run = order[position], 0
            while position + run < slots and _is_plain(
                order, opening, first_change, position + run, slot + run
            ):
                run += 1
            if run:
                _write_run(
                    out_spans, spans, member[slot : slot + run], opening[slot : slot + run], start, end
                )
                spans, position = spans + run, position + run
                continue
            first, shares, link = start, opening[slot], first_change[slot]
            while True:
                stop = change_day[link] if link >= 0 else end
                if shares != 0 and stop > first:
                    out_spans.security[spans], out_spans.shares[spans] = member[slot], shares
                    out_spans.first[spans], out_spans.stop[spans] = first, stop
                    spans += 1
                if link < 0:
                    break
                first, shares, link = stop, change_shares[link], next_change[link]
            first_change[slot] = -1
            position += 1
        for security in member[:slots]:
            slot_of[np.uint32(security)] = -1
        for security in out_spans.security[out_spans.offsets[review] : spans]:
            out_tally.currencies[np.uint32(currency_codes[np.uint32(security)])] = True
        out_spans.offsets[review + 1] = spans
    return entries, -1


@borrowing
@helper
def _is_plain(order: Ints, opening: Floats, first_change: Ints, position: int, slot: int) -> bool:
    at = np.uint32(slot)
    return order[np.uint32(position)] == slot and (first_change[at] < 0) & (opening[at] != 0)


@borrowing
@helper
def _write_run(out: Spans, at: int, securities: Ints, shares: Floats, first: int, stop: int) -> None:
    for i in range(securities.size):
        out.security[np.uint64(at + i)] = securities[i]
    for i in range(securities.size):
        out.shares[np.uint64(at + i)] = shares[i]
    out.first[at : at + securities.size] = first
    out.stop[at : at + securities.size] = stop


@helper
def _put_in_order(members: Ints, in_order: int, count: int, order: Ints) -> None:
    """An insertion sort of slots by security, as only a few spun-off companies are out of place."""
    for slot in range(in_order):
        order[slot] = slot
    for slot in range(in_order, count):
        place = slot
        while place > 0 and members[order[place - 1]] > members[slot]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = slot


@kernel
def currencies_of(securities: Ints, currency_codes: Ints, currency_count: int) -> Ints:
    seen = np.zeros(currency_count, np.bool_)
    for security in securities:
        seen[currency_codes[security]] = True
    return np.flatnonzero(seen).astype(np.int32)


@kernel
def are_held(spans: Spans, reviews: Longs, days: Longs, securities: Ints) -> Flags:
    held = np.zeros(days.size, np.bool_)
    for i in range(days.size):
        span, stop = spans.offsets[reviews[i]], spans.offsets[reviews[i] + 1]
        span += np.searchsorted(spans.security[span:stop], securities[i])
        while span < stop and spans.security[span] == securities[i]:
            held[i] |= spans.first[span] <= days[i] < spans.stop[span]
            span += 1
    return held

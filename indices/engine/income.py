"""The plain dividends that holdings receive. Those of one calendar are collected together."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from indexcast.indices.engine.events import Events
from indexcast.indices.engine.holdings import Holdings
from indexcast.kernels import arena
from indexcast.kernels.dividends import Periods, Receipts, Tills, collect_dividends
from indexcast.kernels.jit import Floats, Ints, sliced
from indexcast.kernels.positions import Spans

NO_RECEIPTS = Receipts(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0))


class Claim(NamedTuple):
    holdings: Holdings
    groups: Ints  # by currency
    kinds: list[int]  # the rows of ``Payouts.cash`` that it reinvests


class Paid(NamedTuple):
    sums: Floats  # kinds x groups x sessions from the start
    receipt_count: int


def receipts_of(events: Events, claims: Sequence[Claim], pooled: Spans, counts: list[int]) -> list[Receipts]:
    """Given how many ``collect`` found for each."""
    edges = np.cumsum([0, *counts])
    met = Receipts(edges, np.empty(edges[-1], np.int32), np.empty(edges[-1]))
    collect(events, [claim._replace(kinds=[]) for claim in claims], pooled, met)
    found, firsts = [], events.dividends.first.astype(np.int32)
    for first, stop in itertools.pairwise(edges.tolist()):
        order = met.row[first:stop].argsort() + first
        rows = met.row[order]
        found.append(Receipts(rows.searchsorted(firsts), rows, met.shares[order]))
    return found


def collect(
    events: Events, claims: Sequence[Claim], pooled: Spans, receipts: Receipts = NO_RECEIPTS
) -> list[Paid]:
    """``pooled`` are the spans of the pool that the holdings were cut from."""
    shapes = np.array(
        [
            (len(kinds), holdings.currencies.size, events.sessions.size - holdings.sessions[0])
            for holdings, _, kinds in claims
        ]
    )
    sums, edges, by_claim = arena.end_to_end(shapes)
    kinds = np.zeros((len(claims), shapes[:, 0].max()), np.int32)
    for row, claim in zip(kinds, claims, strict=True):
        row[: len(claim.kinds)] = claim.kinds
    tills = Tills(shapes, edges[1:], kinds, np.array([claim.groups for claim in claims]))

    starts = [claim.holdings.starts for claim in claims]
    counts = np.array([days.size - 1 for days in starts])
    till = np.repeat(np.arange(len(claims)), counts)
    rows = events.dividends.day_rows[1:]  # the actions of a rebalance day meet the old shares
    first_row = rows[np.concatenate([days[:-1] for days in starts])]
    stop_row = rows[np.concatenate([days[1:] for days in starts])]
    first_reviews = [claim.holdings.first_pooled for claim in claims]
    review = np.arange(till.size) + (first_reviews - counts.cumsum() + counts)[till]
    periods = sliced(Periods(first_row, stop_row, review, till), np.argsort(-first_row))

    codes = events.market.currency_codes
    found = collect_dividends(
        events.dividends, events.payouts.cash, pooled, codes, periods, tills, sums, receipts
    )
    return [Paid(*paid) for paid in zip(by_claim, found.tolist(), strict=True)]

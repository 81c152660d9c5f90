"""The plain dividends that holdings receive. Those of one calendar are collected together."""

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


def collect(events: Events, claims: Sequence[Claim], pooled: Spans) -> list[Paid]:
    """``pooled`` are the spans of the pool that the holdings were cut from."""
    return _collect(events, claims, pooled, [claim.holdings.first_pooled for claim in claims], NO_RECEIPTS)


def receipts_of(events: Events, claim: Claim, count: int) -> Receipts:
    met = NO_RECEIPTS._replace(row=np.empty(count, np.int32), shares=np.empty(count))
    _collect(events, [claim._replace(kinds=[])], claim.holdings.spans, [0], met)
    order = np.argsort(met.row)
    rows = met.row[order]
    return Receipts(rows.searchsorted(events.dividends.first.astype(np.int32)), rows, met.shares[order])


def _collect(
    events: Events, claims: Sequence[Claim], spans: Spans, first_reviews: list[int], receipts: Receipts
) -> list[Paid]:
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
    review = np.arange(till.size) + (first_reviews - counts.cumsum() + counts)[till]
    periods = sliced(Periods(first_row, stop_row, review, till), np.argsort(-first_row))

    codes = events.market.currency_codes
    found = collect_dividends(
        events.dividends, events.payouts.cash, spans, codes, periods, tills, sums, receipts
    )
    return [Paid(*paid) for paid in zip(by_claim, found.tolist(), strict=True)]

"""A row for each rebalance, and for each action that changed a divisor or a holding."""

import itertools
from collections.abc import Sequence

import numpy as np
import polars as pl

from indexcast.indices.engine.events import Events
from indexcast.indices.outcome import Period, table_of
from indexcast.kernels import arena
from indexcast.kernels.divisors import Items
from indexcast.kernels.jit import sliced
from indexcast.market.actions import CASH_DIVIDEND, KIND

_CAUSES = pl.Series([*KIND.categories, "start", "rebalance"]).cast(pl.Categorical)
_START, _REBALANCE = _CAUSES.len() - 2, _CAUSES.len() - 1


def empty_items(room: int) -> Items:
    session, action, security = arena.empty((3, room), np.int32)
    return Items(session, action, security, *arena.empty((3, room)))


def adjustments_table(
    events: Events, is_standard: bool, accounts: Sequence[Items], period: Period
) -> tuple[pl.DataFrame, list[int]]:
    """The rows of each account in turn, and how many each has.

    The standard formula has no divisor to show, and its values are in index points.
    """
    sessions = period.among(events.sessions[:-1])
    edges = np.array([sessions.start, sessions.stop], np.int32)
    rows = [slice(*own.session.searchsorted(edges).tolist()) for own in accounts]
    items = Items._make(map(np.concatenate, zip(*map(sliced, accounts, rows), strict=True)))
    sizes = [chosen.stop - chosen.start for chosen in rows]

    # PLAIN_DIVIDEND and REBALANCE are -2 and -1, and so pick the last two.
    causes = np.append(events.kinds, np.array([CASH_DIVIDEND, _REBALANCE], np.uint8))[items.action]
    before = np.roll(items.divisor, 1)
    for own, chosen, top in zip(accounts, rows, itertools.accumulate(sizes, initial=0), strict=False):
        if chosen.stop > chosen.start > 0:
            before[top] = own.divisor[chosen.start - 1]
        elif chosen.stop > chosen.start:
            before[top], causes[top] = np.nan, _START
    blank = np.full(causes.size, np.nan)
    columns = {
        "date": events.dates[items.session],
        "security": events.market.equities.names(items.security),
        "cause": _CAUSES[causes],
        "divisor_before": blank if is_standard else before,
        "divisor_after": blank if is_standard else items.divisor,
        "share_factor": items.share_factor,
        "value": items.value / items.divisor if is_standard else items.value,
    }
    return table_of(columns), sizes

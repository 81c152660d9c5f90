"""The tables ``holdings`` and ``rebalances``: each rebalance's members, and its turnover."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from indexcast.indices.engine.account import EquityAccount
from indexcast.indices.outcome import Period, labels_of, table_of
from indexcast.kernels.jit import Floats, Ints, Longs, sliced
from indexcast.kernels.weights import opening_holdings, weigh
from indexcast.market.calendars import Dates
from indexcast.market.objects import digest_of


class _Rebalances(NamedTuple):
    dates: Dates
    members: Longs
    turnover: Floats
    securities: Ints  # of one rebalance after another, as are the next two
    shares: Floats
    weights: Floats


def rebalance_tables(accounts: Sequence[EquityAccount], period: Period) -> dict[str, pl.DataFrame]:
    found = [_rebalances(account, period) for account in accounts]
    every = _Rebalances._make(map(np.concatenate, zip(*found, strict=True)))
    labels: dict[str, list[str | None]] = {
        "index": [account.leg.basket.id for account in accounts],
        **{
            name: [getattr(account.variant, name) if account.is_standard else None for account in accounts]
            for name in ("return_type", "currency")
        },
    }
    members = {
        "date": np.repeat(every.dates, every.members),
        "security": accounts[0].events.market.equities.names(every.securities),
        "shares": every.shares,
        "weight": every.weights,
    }
    summary = {"date": every.dates, "members": every.members, "turnover": every.turnover}
    return {
        "holdings": pl.DataFrame(
            [*labels_of([one.securities.size for one in found], **labels), *pl.DataFrame(members)]
        ),
        "rebalances": pl.DataFrame(
            [*labels_of([one.dates.size for one in found], **labels), *table_of(summary)]
        ),
    }


def digest_of_rebalances(accounts: Sequence[EquityAccount], period: Period) -> str:
    """Of all that ``rebalance_tables`` rests on, in which a price counts only on a rebalance day."""
    market, parts, days = accounts[0].events.market, list[object](), set[int]()
    for account in accounts:
        holdings, basket, chosen = account.holdings, account.leg.basket, period.among(account.rebalances)
        offsets = holdings.spans.offsets[max(chosen.start - 1, 0) : chosen.stop + 1].tolist()
        days.update(starts := holdings.starts[chosen].tolist())
        parts += [
            (basket.id, basket.currency, account.variant, account.events.view),
            (chosen.start == 0, starts, [offset - offsets[0] for offset in offsets]),
            *sliced(holdings.spans, slice(offsets[0], offsets[-1]))[1:],
            account.is_standard and account.chain.rebalanced[chosen],
        ]
    positions, everyone = np.array(sorted(days)), np.arange(market.currency_codes.size)
    prices = market.prices.days[positions], market.prices.on("close", positions, everyone)
    return digest_of("rebalances", market.equities.digest, market.digest("fx"), *prices, *parts)


def _rebalances(account: EquityAccount, period: Period) -> _Rebalances:
    events, holdings, dates = account.events, account.holdings, account.rebalances
    chosen = period.among(dates)
    numbers, days = np.arange(chosen.start, chosen.stop), holdings.starts[chosen]
    reviews, securities, shares, old_shares = opening_holdings(
        holdings.spans, holdings.starts, chosen.start, chosen.stop
    )
    prices, codes = events.prices(days[reviews], securities), events.market.currency_codes
    outgoing = account.leg.values[:, days - holdings.starts[0] + numbers - 1]
    # Weights are the same in any currency, but only to the last bit in one and the same.
    for currency in (account.leg.basket.currency, account.variant.currency):
        rates = events.fx(currency, holdings.currencies)[:, holdings.sessions[chosen]]
        old_values = np.where(outgoing != 0, outgoing * rates[holdings.currencies], 0.0).cumsum(axis=0)[-1]
        weights, turnover = weigh(reviews, securities, shares, old_shares, prices, codes, rates, old_values)
        if not np.isnan(turnover[numbers > 0]).any() and not np.isnan(weights[:1]).any():
            break
    turnover[numbers == 0] = np.nan
    if account.is_standard:
        shares = shares / account.chain.rebalanced[chosen][reviews]
    return _Rebalances(dates[chosen], np.bincount(reviews), turnover, securities, shares, weights)

"""Corporate actions of synthetic companies.

An event is first drawn in relative terms: by how much it moves the price and the share count. Once
the prices stand, its terms are worked out from the last cum-day close, so the two always agree.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from indexcast.kernels.jit import Floats, Longs
from indexcast.market.synthetic.lives import FATES, NOBODY, SESSIONS_A_YEAR, Lives

_QUARTER = SESSIONS_A_YEAR // 4


class Events(NamedTuple):
    """Events of one kind. ``cash`` and ``price`` are fractions of the cum-day close."""

    kind: str
    company: Longs
    day: Longs
    price_factor: ArrayLike = 1.0
    share_factor: ArrayLike = 1.0
    cash: ArrayLike = np.nan
    ratio: ArrayLike = np.nan
    price: ArrayLike = np.nan
    other: ArrayLike = NOBODY
    paid_in_other: ArrayLike = np.nan  # the fraction of the close that is paid in shares of `other`


def draw_events(rng: np.random.Generator, lives: Lives, dividends_a_year: int) -> list[Events]:
    """Every kind but splits, which depend on where the price goes."""
    return [
        _dividends(rng, lives, dividends_a_year),
        *_distributions(rng, lives),
        *_capital_changes(rng, lives),
        *_removals(rng, lives),
    ]


def draw_splits(rng: np.random.Generator, lives: Lives, log_prices: Floats) -> Events:
    """Split a share that has grown dear and merge one that has grown cheap, going by US dollars."""
    slots, days = log_prices.shape
    offsets = rng.integers(1, _QUARTER, slots)
    split_so_far = np.zeros(len(lives))
    found = []
    for start in range(0, max(1, days - _QUARTER), _QUARTER):
        day = np.minimum(start + offsets, days - 1)
        company = lives.holder[np.arange(slots), day]
        price = np.exp(log_prices[np.arange(slots), day - 1] - split_so_far[company])
        ratio = np.select([price > 600, price > 300, price > 180, price < 1.5], [5, 3, 2, 0.1], 1.0)
        acts = (ratio != 1) & (rng.random(slots) < np.where(price < 1.5, 0.9, 0.3))
        acts &= (lives.first[company] < day) & (day < lives.last[company] - _QUARTER)
        split_so_far[company[acts]] += np.log(ratio[acts])
        found.append((company[acts], day[acts], ratio[acts]))
    company, day, ratio = map(np.concatenate, zip(*found, strict=True))
    return Events("split", company, day, 1 / ratio, ratio, ratio=ratio)


def as_frame(events: list[Events]) -> pl.DataFrame:
    """A row for each event, with the fields of ``Events``."""
    frames = [
        pl.DataFrame(
            {
                name: np.broadcast_to(values, group.company.shape)
                for name, values in list(group._asdict().items())[1:]
            }
        ).with_columns(kind=pl.lit(group.kind))
        for group in events
    ]
    return pl.concat(frames, how="vertical_relaxed")


def with_terms(events: pl.DataFrame, lives: Lives, closes: Floats) -> pl.DataFrame:
    """Turn relative terms into the amounts, ratios and prices that a vendor would report."""
    company, day, other = (events[name].to_numpy() for name in ("company", "day", "other"))
    cum_close = pl.Series(closes[lives.slot[company], day - 1])
    # A spun-off company has no cum-day close of its own.
    other_close = pl.Series(closes[lives.slot[other], np.maximum(day - 1, lives.first[other])])
    in_other = (pl.col("paid_in_other") * cum_close / other_close).round_sig_figs(6)
    return events.with_columns(
        amount=(pl.col("cash") * cum_close).round_sig_figs(4).fill_nan(None),
        ratio=pl.col("ratio").fill_nan(in_other).fill_nan(None),
        price=(pl.col("price") * cum_close).round_sig_figs(4).fill_nan(None),
    )


def _now_and_then(rng: np.random.Generator, lives: Lives, yearly_odds: float) -> tuple[Longs, Longs]:
    """Companies and ex-days, at most one for each company."""
    span = lives.last - lives.first
    company = np.flatnonzero((rng.random(len(lives)) < yearly_odds * span / SESSIONS_A_YEAR) & (span > 80))
    return company, rng.integers(lives.first[company] + 5, lives.last[company] - 60)


def _dividends(rng: np.random.Generator, lives: Lives, a_year: int) -> Events:
    interval = SESSIONS_A_YEAR // a_year
    first = lives.first + rng.integers(5, interval, len(lives))
    pays = rng.random(len(lives)) < 0.6
    counts = np.where(pays, np.maximum(0, (lives.last - first) // interval + 1), 0)
    company = np.repeat(np.arange(len(lives)), counts)
    number = np.arange(company.size) - np.repeat(np.cumsum(counts) - counts, counts)
    cash = (rng.uniform(0.005, 0.05, len(lives)) / a_year)[company]
    return Events("cash_dividend", company, first[company] + number * interval, 1 - cash, cash=cash)


def _distributions(rng: np.random.Generator, lives: Lives) -> list[Events]:
    company, day = _now_and_then(rng, lives, 0.02)
    cash = rng.uniform(0.02, 0.12, company.size)
    special = Events("special_dividend", company, day, 1 - cash, cash=cash)

    company, day = _now_and_then(rng, lives, 0.01)
    ratio = rng.choice([0.02, 0.05, 0.1, 0.25], company.size)
    bonus = Events("stock_dividend", company, day, 1 / (1 + ratio), 1 + ratio, ratio=ratio)

    company, day = _now_and_then(rng, lives, 0.003)
    other = lives.listed_around(rng, day)
    found = (other != NOBODY) & (other != company)
    in_kind = Events(
        "other_stock_dividend", company[found], day[found], 0.96, other=other[found], paid_in_other=0.04
    )

    child = np.flatnonzero(lives.parent != NOBODY)
    part = rng.uniform(0.08, 0.3, child.size)
    spun = Events(
        "spin_off", lives.parent[child], lives.first[child], 1 - part, other=child, paid_in_other=part
    )
    return [special, bonus, in_kind, spun]


def _capital_changes(rng: np.random.Generator, lives: Lives) -> list[Events]:
    company, day = _now_and_then(rng, lives, 0.012)
    ratio, price = rng.choice([0.1, 0.25, 0.5], company.size), rng.uniform(0.6, 0.85, company.size)
    changes = [
        Events("rights", company, day, (1 + ratio * price) / (1 + ratio), 1 + ratio, ratio=ratio, price=price)
    ]
    for kind in ("capital_decrease", "repurchase"):
        company, day = _now_and_then(rng, lives, 0.003)
        ratio, price = rng.choice([0.05, 0.1], company.size), rng.uniform(1.15, 1.3, company.size)
        changes.append(
            Events(kind, company, day, (1 - ratio * price) / (1 - ratio), 1 - ratio, ratio=ratio, price=price)
        )
    return changes


def _removals(rng: np.random.Generator, lives: Lives) -> list[Events]:
    leaving = {fate: np.flatnonzero(lives.fate == code) for code, fate in enumerate(FATES)}
    target = leaving.pop("merger")
    day = lives.last[target] + 1
    buyer = lives.listed_around(rng, day)
    in_stock = np.where(buyer == NOBODY, 0, rng.choice([0, 0.6, 1], target.size))
    mergers = Events(
        "merger",
        target,
        day,
        cash=np.where(in_stock < 1, 1 - in_stock, np.nan),
        other=buyer,
        paid_in_other=np.where(in_stock > 0, in_stock, np.nan),
    )
    # Some insolvent companies trade on for a few days.
    trades_on = {"insolvency": rng.choice([0, 8], leaving["insolvency"].size)}
    return [
        mergers,
        *(
            Events(fate, company, lives.last[company] + 1 - trades_on.get(fate, 0))
            for fate, company in leaving.items()
        ),
    ]

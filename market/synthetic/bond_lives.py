"""The terms and fates of synthetic bonds. When one ends its issuer sells another, so their number holds."""

import numpy as np
import polars as pl

from indexcast.market.calendars import Dates
from indexcast.market.synthetic.world import World

CURRENCIES = ("EUR", "GBP", "USD")

_CURRENCY_SHARES = (0.28, 0.08, 0.64)
_TYPICAL_YIELDS = (0.02, 0.03, 0.033)
_TENORS, _TENOR_SHARES = (3, 5, 7, 10, 20, 30), (0.1, 0.25, 0.2, 0.3, 0.05, 0.1)
_COUPON_TYPES = {"fixed": 0.91, "stepped": 0.02, "zero": 0.01, "floating": 0.03, "fixed_to_floating": 0.03}
_FATES = {
    "maturity": 0.79,
    "call": 0.12,
    "tender": 0.03,
    "sinking_fund": 0.02,
    "exchange": 0.015,
    "funge": 0.005,
    "default": 0.01,
    "distressed_exchange": 0.01,
}
_DAYS_PRICED_IN_DEFAULT = 90


def government_yields(world: World) -> np.ndarray:
    """Currencies x ``world.days``."""
    moves = [world.wander(f"{currency} bonds", 0.0004, 0.999) for currency in CURRENCIES]
    return np.array(_TYPICAL_YIELDS)[:, None] + moves


def credit_spread(notch: np.ndarray) -> np.ndarray:
    return 0.003 * 1.19**notch


def draw_bonds(world: World, issuers: int, first: np.datetime64) -> pl.DataFrame:
    """Every bond that is alive at some time from ``first`` on. ``end`` is the day after its last price."""
    rng, curves = world.rng("bonds"), government_yields(world)
    issuer, issued = np.arange(issuers), None
    currency = rng.choice(len(CURRENCIES), issuers, p=_CURRENCY_SHARES)
    grade = rng.normal(7.5, 2.0, issuers)
    generations: list[pl.DataFrame] = []
    while issuer.size:
        count = issuer.size
        tenor = rng.choice(_TENORS, count, p=_TENOR_SHARES)
        if issued is None:
            issued = _weekday(first - (rng.uniform(0.02, 0.95, count) * tenor * 365).astype(int))
        anniversary = pl.Series(issued).dt.offset_by(pl.Series(tenor).cast(pl.String) + "y")
        # Rounding up to the 15th or the month end gives some bonds a short first coupon.
        shape = rng.choice(3, count, p=(0.6, 0.3, 0.1))
        month_end = anniversary.dt.month_end().to_numpy()
        maturity = np.choose(shape, [anniversary.to_numpy(), month_end + 15, month_end])

        fate = rng.choice(list(_FATES), count, p=list(_FATES.values()))
        earliest = np.maximum(issued, first) + 10
        when = _weekday(
            earliest + (rng.uniform(0.1, 0.8, count) * (maturity - earliest).astype(int)).astype(int)
        )
        fate[maturity < earliest + 2 * 365] = "maturity"
        end = np.where(np.isin(fate, ["maturity", "sinking_fund"]), maturity, when + 1)
        end = np.where(fate == "default", when + _DAYS_PRICED_IN_DEFAULT, end)

        notch = np.clip(np.rint(grade[issuer] + rng.normal(0, 0.5, count)), 1, 14).astype(np.int64)
        kind = rng.choice(list(_COUPON_TYPES), count, p=list(_COUPON_TYPES.values()))
        par_yield = curves[currency[issuer], np.maximum(world.positions(issued), 0)] + credit_spread(notch)
        columns = {
            "issuer": issuer,
            "generation": len(generations),
            "currency_code": currency[issuer],
            "coupon": np.where(kind == "zero", 0, np.maximum(np.rint(800 * par_yield), 1) / 8),
            "coupon_type": kind,
            "issue_date": issued,
            "maturity": maturity,
            "notch": notch,
            "amount": 50e6 * np.rint(rng.lognormal(2.75, 0.4, count)),
            "fate": fate,
            "when": when,
            "end": end,
            "phase": rng.uniform(0, 2 * np.pi, count),
        }
        generations.append(pl.DataFrame(columns))
        issued = np.where(np.isin(fate, ["exchange", "funge"]), when, _weekday(end))
        issuer, issued = issuer[issued <= world.days[-1]], issued[issued <= world.days[-1]]

    def name(generation: pl.Expr) -> pl.Expr:
        return pl.format("SYN-B{}-{}", pl.col("issuer").cast(pl.String).str.zfill(5), generation)

    bonds = pl.concat(generations).sort("issuer", "generation")
    return bonds.with_columns(security=name(pl.col("generation")), successor=name(pl.col("generation") + 1))


def _weekday(days: Dates) -> Dates:
    return np.busday_offset(days, 0, roll="forward")

"""A synthetic corporate bond market: terms, amounts, ratings, events, prices and FX forwards."""

import numpy as np
import polars as pl

from indexcast.market.synthetic.bond_lives import CURRENCIES, credit_spread, draw_bonds, government_yields
from indexcast.market.synthetic.output import Output
from indexcast.market.synthetic.world import World

_LIVE_BONDS = {"full": 15_000, "10x": 15_000}
_FEW_BONDS = 300
_YEARS = 15

_SCALES = {
    "S&P": "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+",
    "Moody's": "Aaa Aa1 Aa2 Aa3 A1 A2 A3 Baa1 Baa2 Baa3 Ba1 Ba2 Ba3 B1 B2 B3 Caa1",
}
_DISTRESSED_FATES = ["default", "distressed_exchange"]
_DISTRESSED_PRICE, _DAYS_OF_DECLINE = 40.0, 30
_SUNK = 0.2


def contribute(world: World, output: Output) -> None:
    # One month more than the years, so that there is a selection to start from.
    first = max(world.days[0], (world.days[-1].astype("datetime64[M]") - 12 * _YEARS).astype("datetime64[D]"))
    add_bonds(world, output, _LIVE_BONDS.get(world.size.name, _FEW_BONDS), first)


def add_bonds(world: World, output: Output, live: int, first: np.datetime64) -> None:
    bonds = draw_bonds(world, live, first)
    _add_terms(bonds, output)
    _add_reference_data(world, bonds, output, first)
    _add_events(world, bonds, output)
    _add_forwards(world, output, first)
    _stream_prices(world, bonds, output, first)


def _add_terms(bonds: pl.DataFrame, output: Output) -> None:
    currency, kind = pl.col("currency"), pl.col("coupon_type")
    usual_day_count = pl.when(currency == "USD").then(pl.lit("30/360")).otherwise(pl.lit("ACT/ACT ICMA"))
    terms = bonds.with_columns(currency=pl.Series(CURRENCIES).gather(bonds["currency_code"])).select(
        "security",
        "currency",
        "coupon",
        "coupon_type",
        "issue_date",
        "maturity",
        name=pl.format("Synthetic Issuer {} {}% {}", "issuer", "coupon", pl.col("maturity").dt.year()),
        frequency=pl.when(kind == "zero")
        .then(0)
        .when(kind == "floating")
        .then(4)
        .when(currency == "EUR")
        .then(1)
        .otherwise(2),
        day_count=pl.when(kind == "floating").then(pl.lit("ACT/360")).otherwise(usual_day_count),
        ex_dividend_days=pl.when(currency == "GBP").then(7),
        reset_date=pl.when(kind == "fixed_to_floating").then(pl.col("maturity").dt.offset_by("-1y")),
    )
    output.add("bonds", terms)
    steps = terms.filter(kind == "stepped")
    output.add(
        "bond_coupons",
        steps.select(
            "security", valid_from=pl.col("maturity").dt.offset_by("-2y"), coupon=pl.col("coupon") + 0.25
        ),
    )


def _add_reference_data(world: World, bonds: pl.DataFrame, output: Output, first: np.datetime64) -> None:
    """Amounts and ratings are known a week before the issue. Some bonds are tapped or downgraded later."""
    rng = world.rng("bond changes")
    known = bonds.with_columns(date=(pl.col("issue_date") - pl.duration(days=7)).clip(first.item()))
    later = known.filter(pl.col("when") > pl.col("date"), pl.col("when") <= world.last).with_columns(
        date="when"
    )
    sinks = pl.col("fate") == "sinking_fund"
    resized = later.filter(sinks | pl.Series(rng.random(later.height) < 0.1))
    resized = resized.with_columns(pl.col("amount") * pl.when(sinks).then(1 - _SUNK).otherwise(1.25))
    output.add("bond_amounts", pl.concat([known, resized]).select("date", "security", "amount"))

    downgraded = later.filter(rng.random(later.height) < 0.15).with_columns(pl.col("notch") + 2)
    rated = pl.concat([known, downgraded])
    for agency, scale in _SCALES.items():
        notches = np.clip(rated["notch"].to_numpy() + rng.choice([-1, 0, 0, 0, 1], rated.height), 1, None)
        ratings = pl.Series(scale.split()).gather(notches - 1)
        output.add("bond_ratings", rated.select("date", "security", agency=pl.lit(agency), rating=ratings))


def _add_events(world: World, bonds: pl.DataFrame, output: Output) -> None:
    def by_fate(values: dict[str, float]) -> pl.Expr:
        return pl.col("fate").replace_strict(values, default=None, return_dtype=pl.Float64)

    events = bonds.filter(pl.col("fate") != "maturity", pl.col("when") <= world.last).select(
        "security",
        date="when",
        kind="fate",
        price=by_fate({"call": 101.0, "tender": 102.5, "sinking_fund": 100.0}),
        fraction=by_fate({"sinking_fund": _SUNK, "distressed_exchange": 0.95}),
        other=pl.when(pl.col("fate").is_in(["exchange", "funge"])).then("successor"),
    )
    output.add("bond_events", events)


def _add_forwards(world: World, output: Output, first: np.datetime64) -> None:
    """One month's interest differential, in points."""
    days = world.weekdays[world.weekdays >= first]
    at = world.positions(days)
    growth = dict(zip(CURRENCIES, 1 + government_yields(world)[:, at] / 12, strict=True))
    for currency in ("EUR", "GBP"):
        points = 1e4 * world.per_usd(currency)[at] * (growth[currency] / growth["USD"] - 1)
        output.add("forwards", pl.DataFrame({"date": days, "currency": currency, "points": points.round(2)}))


def _stream_prices(world: World, bonds: pl.DataFrame, output: Output, first: np.datetime64) -> None:
    """A month at a time, so that memory does not grow with the history."""
    curves, stress = government_yields(world), np.exp(world.wander("credit", 0.012, 0.997))
    weekdays = world.weekdays[world.weekdays >= first]
    months = weekdays.astype("datetime64[M]")
    for month in np.unique(months):
        days = weekdays[months == month]
        alive = bonds.filter(pl.col("issue_date") <= days[-1].item(), pl.col("end") > days[0].item())
        term = {column.name: column.to_numpy() for column in alive.select(pl.exclude(pl.String))}
        dates, at = days[:, None], world.positions(days)[:, None]

        own_story = 1 + 0.15 * np.sin(at / 60 + term["phase"])
        rate = curves[term["currency_code"], at] + credit_spread(term["notch"]) * stress[at] * own_story
        rate = np.where(np.abs(rate) < 1e-6, 1e-6, rate)
        years = (term["maturity"] - dates).astype(np.float64) / 365.25
        discount = np.exp(-years * np.log1p(rate))
        bid = term["coupon"] * (1 - discount) / rate + 100 * discount
        decline = np.clip(1 + (dates - term["when"]).astype(np.float64) / _DAYS_OF_DECLINE, 0, 1)
        bid += (
            decline
            * alive["fate"].is_in(_DISTRESSED_FATES).to_numpy()
            * (np.minimum(bid, _DISTRESSED_PRICE) - bid)
        )

        day, bond = np.nonzero((dates >= term["issue_date"]) & (dates < term["end"]))
        bid = bid[day, bond].round(3)
        quotes = {"bid": bid, "ask": (bid + 0.05 + 0.02 * years[day, bond]).round(3)}
        output.stream(
            "bond_prices",
            pl.DataFrame({"date": days[day], "security": alive["security"].gather(bond), **quotes}),
        )

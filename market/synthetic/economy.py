"""Synthetic exchange rates, interest rates and taxes, and a basket to calculate."""

import datetime as dt

import numpy as np
import polars as pl

from indexcast.market.synthetic.equities import IS_US_COMPANY
from indexcast.market.synthetic.lives import FATES
from indexcast.market.synthetic.output import Output
from indexcast.market.synthetic.world import COUNTRIES, TYPICAL_RATES, World

_BASKET = "synthetic-basket"
_BASKET_MEMBERS = 30
_OFFSHORE = ("BM", "JE", "KY")
_TREATY_RATE = 0.15


def add_economy(world: World, output: Output) -> None:
    at = world.positions(world.weekdays)
    for currency in TYPICAL_RATES:
        rates = world.per_usd(currency)[at]
        output.add("fx", pl.DataFrame({"date": world.weekdays, "currency": currency, "rate": rates}))
    for name in ("USD-3M", "USD-ON", "EUR-3M"):
        percent = (2.0 * np.exp(world.wander(name[:3], 0.02, 0.999)) - 0.1 * name.endswith("ON"))[at]
        output.add("rates", pl.DataFrame({"date": world.weekdays, "name": name, "rate": percent.round(4)}))

    taxes = {code: country.tax for code, country in COUNTRIES.items()} | dict.fromkeys(_OFFSHORE, 0.0)
    rows: list[tuple[str, float, str | None, dt.date | None]] = []
    for code, tax in taxes.items():
        rows += [(code, tax, None, None), (code, 0.0 if code == "CA" else min(tax, _TREATY_RATE), "CA", None)]
    rows.append(("FR", 0.28, None, dt.date(2023, 1, 1)))
    columns = {"country": pl.String, "rate": pl.Float64, "investor": pl.String, "valid_from": pl.Date}
    output.add("withholding", pl.DataFrame(rows, schema=columns, orient="row"))


def add_basket(world: World, output: Output) -> None:
    """Weights for US companies that are listed throughout, drawn anew each January."""
    older = output.table("securities").filter(IS_US_COMPANY, pl.col("ipo_date") < world.first)
    removals = output.table("actions").filter(pl.col("kind").is_in(FATES))
    lasting = older.join(removals, on="security", how="anti")["security"].sort()
    sessions = world.sessions("XNYS")
    rng = world.rng("basket")
    for day in sessions[1:][np.diff(sessions.astype("datetime64[Y]")).astype(bool)]:
        count = min(_BASKET_MEMBERS, lasting.len())
        members = lasting.gather(np.sort(rng.choice(min(2 * count, lasting.len()), count, replace=False)))
        weights = rng.dirichlet(np.full(count, 5.0))
        columns = {"index": _BASKET, "date": day.item(), "security": members, "weight": weights}
        output.add("composition", pl.DataFrame(columns))

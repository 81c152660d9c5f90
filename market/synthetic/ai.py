"""Made-up annual filings of the synthetic US companies, and a Treasury bill fund, for the AI index."""

import datetime as dt

import numpy as np
import polars as pl

from indexcast.market.synthetic.equities import IS_US_COMPANY
from indexcast.market.synthetic.filings import write_filings
from indexcast.market.synthetic.output import Output
from indexcast.market.synthetic.world import World

_FUND = "SYN-TBILL"

_FIRST_FILINGS = 2017  # the back-cast takes the list of that year
_MOST_FILERS = 1_000
_FIRST_CIK = 9_000_000_000  # far above any that the SEC has given out


def contribute(world: World, output: Output) -> None:
    rng = world.rng("ai")
    companies = (
        output.table("securities").filter(IS_US_COMPANY).unique("security", keep="first", maintain_order=True)
    )
    is_filer = (companies["sector"] == "Technology").to_numpy() | (rng.random(companies.height) < 0.02)
    filers = companies.filter(is_filer).head(_MOST_FILERS)
    filers = filers.with_columns(
        cik=(pl.int_range(pl.len()) + _FIRST_CIK).cast(pl.String),
        theme_relevant=rng.random(filers.height) > 0.03,
        interest=rng.random(filers.height),
    )
    output.set_columns(companies.select("security", trbc_sector="sector"))
    output.set_columns(filers.select("security", "cik", "theme_relevant"))

    ended = output.table("actions").filter(pl.col("kind").is_in(["merger", "delisting", "insolvency"]))
    years = pl.DataFrame({"year": np.arange(max(world.first.year + 1, _FIRST_FILINGS), world.last.year + 1)})
    filings = filers.join(years, how="cross", maintain_order="left_right").join(
        ended.select("security", "ex_date"), on="security", how="left", maintain_order="left"
    )
    filings = filings.with_columns(
        filed=pl.date("year", 2, pl.lit(rng.integers(1, 29, filings.height))),
        strength=(pl.col("interest") + rng.normal(0, 0.1, filings.height)).clip(0, 1),
    ).filter(pl.col("filed").is_between("ipo_date", pl.col("ex_date").fill_null(dt.date.max)))
    write_filings(output.folder / "filings", filings.select("cik", "filed", "strength", company="name"), rng)
    _list_fund(world, output)


def _list_fund(world: World, output: Output) -> None:
    sessions = world.sessions("XNYS")
    closes = np.round(100 * 1.02 ** (world.positions(sessions) / 365), 2)
    output.stream(
        "prices", pl.DataFrame({"date": sessions, "security": _FUND, "close": closes, "volume": 10**6})
    )
    output.add(
        "shares", pl.DataFrame({"date": sessions[:1], "security": _FUND, "shares": 2e8, "free_float": 1.0})
    )
    reference = {
        **dict.fromkeys(["security", "company", "share_class"], _FUND),
        **dict.fromkeys(["country", "domicile", "risk_country", "listing_country"], "US"),
        "name": "Synthetic stand-in for the Treasury bill ETF",
        "ric": "SHV.P",
        "currency": "USD",
        "exchange": "ARCX",
        "type": "fund",
        "sector": "Financials",
        "primary_listing": True,
        "ipo_date": world.first - dt.timedelta(days=3650),
    }
    output.add("securities", pl.DataFrame([reference]))

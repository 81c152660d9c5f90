"""What the screens ask about a listing's company: its classifications, partnerships and earnings."""

import datetime as dt
import functools
import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from indexcast.indices.screening.companies import COMPANY_COLUMNS, Companies
from indexcast.kernels.jit import Flags, Floats
from indexcast.market.problems import InputError, Problem, suggest

SECOND_SUPPLIER = "2nd Supplier"
PARTNER_GROUPS = ("1st Supplier", "Direct Partner", "Indirect Partner", SECOND_SUPPLIER)
HEADQUARTERS_COLUMNS = ("hq_country", "domicile", "country")
YEARS_OF_EARNINGS = 3

_GROUP_SPELT = {re.sub(r"\W", "", name).casefold(): name for name in PARTNER_GROUPS}


@dataclass(frozen=True, eq=False)
class Candidates(Companies):
    @functools.cached_property
    def float_cap(self) -> Floats:
        return self.market_cap(np.nan_to_num(self.snapshot.free_float, nan=1.0))

    def has_rbics(self, prefixes: tuple[str, ...]) -> Flags:
        return self.mapped("rbics_code", lambda code: (code or "").startswith(prefixes))

    def headquartered_in(self, countries: set[str]) -> Flags:
        column = next(filter(self.snapshot.universe.reference.has, HEADQUARTERS_COLUMNS))
        return self.mapped(column, countries.__contains__)

    def partners(self, *groups: str) -> Flags:
        """In any of the groups. A partnership does not count before the day on which it is identified."""
        day = self.snapshot.day.astype(dt.date)
        is_known = self.mapped("partnership_identified_on", lambda since: since is None or since <= day)
        return is_known & self.mapped("partner_groups", lambda text: not _groups_in(text).isdisjoint(groups))

    @functools.cached_property
    def best_earnings(self) -> Floats:
        """The highest net income of the latest three fiscal years published; NaN with none on record."""
        universe, day = self.snapshot.universe, self.snapshot.day
        earnings = universe.market.table("earnings")
        if earnings is None:
            return np.full(len(self.snapshot), np.nan)
        codes = universe.equities.codes(earnings["security"])
        known = (codes >= 0) & (earnings["date"].to_numpy() <= day) & (universe.first_quote[codes] <= day)
        records = (
            earnings.filter(known)
            .with_columns(company=universe.on(day, codes[known]).groups(*COMPANY_COLUMNS))
            .sort("company", "fiscal_year", "date", "net_income")
            .unique(["company", "fiscal_year"], keep="last", maintain_order=True)
            .group_by("company", maintain_order=True)
            .agg(pl.col("net_income").tail(YEARS_OF_EARNINGS).max())
        )
        lines = pl.DataFrame({"company": self.company})
        return lines.join(records, on="company", how="left", maintain_order="left")["net_income"].to_numpy()


def _groups_in(text: str | None) -> set[str]:
    """The groups of one cell, such as "Direct Partner; 2nd Supplier". A misspelt one is an error."""
    found = set()
    for name in re.split(r"[;,|]", text or ""):
        spelt = re.sub(r"[\W_]", "", name).casefold()
        if spelt in _GROUP_SPELT:
            found.add(_GROUP_SPELT[spelt])
        elif spelt:
            cause, remedy = f"unknown partner group {name.strip()!r}", suggest(name.strip(), PARTNER_GROUPS)
            raise InputError(Problem(cause, remedy, "securities", column="partner_groups"))
    return found

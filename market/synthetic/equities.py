"""Synthetic companies: their prices, share counts and reference data."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from indexcast.kernels.jit import Floats
from indexcast.market.calendars import Dates
from indexcast.market.synthetic.events import as_frame, draw_events, draw_splits, with_terms
from indexcast.market.synthetic.lines import Listings, other_lines
from indexcast.market.synthetic.lives import (
    FATES,
    NOBODY,
    SESSIONS_A_YEAR,
    SURVIVES,
    Cohort,
    Lives,
    draw_lives,
)
from indexcast.market.synthetic.output import Output
from indexcast.market.synthetic.world import COUNTRIES, SECTORS, Size, World

# The main line of a US company among the ``cohorts``.
IS_US_COMPANY = pl.col("security").str.contains(r"^SYN-US\d+$")

# Memory is bounded by one cohort's slots x days.
_LARGEST_COHORT = 500
_FEWEST_IN_A_COUNTRY = 16
_COLLAPSE_DAYS = 40


def cohorts(size: Size) -> Iterator[Cohort]:
    """The companies of the 23 developed countries."""
    for code, country in COUNTRIES.items():
        if code == "US":
            count = size.us_companies
        elif country.share:
            count = max(_FEWEST_IN_A_COUNTRY, round(size.companies_abroad * country.share / 100))
        else:
            continue
        for number, start in enumerate(range(0, count, _LARGEST_COHORT)):
            yield Cohort(f"SYN-{code}{number:02}", code, min(_LARGEST_COHORT, count - start))


def list_companies(world: World, output: Output, cohort: Cohort) -> pl.DataFrame:
    """Add a cohort's ``securities``, ``prices``, ``shares`` and ``actions``, and return the first."""
    country = COUNTRIES[cohort.country]
    sessions = world.sessions(country.exchanges[0])
    if cohort.country != "US":
        sessions = sessions[sessions >= np.datetime64(world.size.abroad_from)]
    rng = world.rng("companies", cohort.prefix)
    lives = draw_lives(rng, cohort, world.market[world.positions(sessions)])
    ids = pl.Series([f"{cohort.prefix}{number:04}" for number in range(len(lives))])
    companies = _Companies(world, cohort, rng, sessions, lives, ids)

    closes, growth, events = companies.simulate()
    main = Listings(
        companies.reference(),
        companies.prices(closes, growth),
        companies.shares(closes, events),
        companies.actions(events),
    )
    parts = [main, *other_lines(world, rng, cohort, main)] if cohort.other_lines else [main]
    securities, prices, shares, actions = (pl.concat(frames) for frames in zip(*parts, strict=True))
    output.add("securities", securities)
    output.stream("prices", prices)
    output.add("shares", shares)
    output.add("actions", actions)
    return securities


@dataclass(frozen=True)
class _Companies:
    world: World
    cohort: Cohort
    rng: np.random.Generator
    sessions: Dates
    lives: Lives
    ids: pl.Series

    @property
    def currency(self) -> str:
        return COUNTRIES[self.cohort.country].currency

    @property
    def per_usd(self) -> Floats:
        return self.world.per_usd(self.currency)[self.world.positions(self.sessions)]

    def simulate(self) -> tuple[Floats, Floats, pl.DataFrame]:
        """Closes and the log growth since listing, as slots x days, and the events that agree with them."""
        lives, rng = self.lives, self.rng
        events = draw_events(rng, lives, 4 if self.cohort.country in ("US", "CA") else 2)
        growth = self._since_listing(self._moves() + self._jumps(as_frame(events)))
        log_dollars = growth + np.clip(rng.normal(3.5, 0.7, len(lives)), 1.5, 5.5)[lives.holder]
        splits = draw_splits(rng, lives, log_dollars)
        log_dollars += self._since_listing(self._jumps(as_frame([splits])))
        closes = np.exp(log_dollars) * self.per_usd[0]
        closes = np.where(closes < 5, np.maximum(np.round(closes, 4), 0.0001), np.round(closes, 2))
        return closes, growth, with_terms(as_frame([*events, splits]), lives, closes)

    def _moves(self) -> Floats:
        lives, world, rng = self.lives, self.world, self.rng
        at = world.positions(self.sessions)
        common = (world.market + world.wander(self.cohort.country, 0.003, 0.999) + world.sectors)[:, at]
        common = np.diff(common, axis=1, prepend=common[:, :1])
        volatility = np.clip(0.016 - 0.0015 * (np.log(lives.cap) - 21), 0.007, 0.025)
        moves = rng.standard_normal(lives.holder.shape, dtype=np.float32) * volatility[lives.holder]
        beta = rng.uniform(0.6, 1.3, len(lives))
        moves += beta[lives.holder] * common[lives.sector[lives.holder], np.arange(at.size)]
        failing = np.flatnonzero(lives.fate == FATES.index("insolvency"))[:, None]
        moves[lives.slot[failing], lives.last[failing] - np.arange(_COLLAPSE_DAYS)] -= 0.04
        return moves

    def _jumps(self, events: pl.DataFrame) -> Floats:
        jumps = np.zeros(self.lives.holder.shape)
        where = self.lives.slot[events["company"].to_numpy()], events["day"].to_numpy()
        np.add.at(jumps, where, np.log(events["price_factor"].to_numpy()))
        return jumps

    def _since_listing(self, moves: Floats) -> Floats:
        path = np.cumsum(moves, axis=1)
        return path - path[self.lives.slot, self.lives.first][self.lives.holder]

    def prices(self, closes: Floats, growth: Floats) -> pl.DataFrame:
        """Quotes, with a rare gap everywhere and many among the least traded."""
        lives, rng = self.lives, self.rng
        day = np.arange(self.sessions.size)
        neglected = (lives.cap < 3e8) & (rng.random(len(lives)) < 0.3)
        gap = rng.random(closes.shape, dtype=np.float32) < np.where(neglected, 0.1, 0.0005)[lives.holder]
        first, last = lives.first[lives.holder], lives.last[lives.holder]
        quoted = (day == first) | (day == last) | ((day < last) & ~gap)

        company, days, close = lives.holder[quoted], np.nonzero(quoted)[1], closes[quoted]
        usually_traded = lives.cap * rng.lognormal(-5.3, 0.5, len(lives)) * np.where(neglected, 0.1, 1)
        activity = np.exp(growth[quoted] + 0.4 * rng.standard_normal(close.size, dtype=np.float32))
        volume = np.ceil(usually_traded[company] * activity * self.per_usd[0] / close).astype(np.int64)
        columns = {"date": self.sessions[days], "security": self.ids.gather(company)}
        return pl.DataFrame({**columns, "close": close, "volume": volume})

    def shares(self, closes: Floats, events: pl.DataFrame) -> pl.DataFrame:
        """A count on listing, at each action that changes it, and twice a year for buybacks and issues."""
        lives, rng = self.lives, self.rng
        everyone = np.arange(len(lives))
        report_days = np.arange(SESSIONS_A_YEAR // 4, self.sessions.size, SESSIONS_A_YEAR // 2)
        reporter = lives.holder[:, report_days].ravel()
        reports = pl.DataFrame(
            {
                "company": reporter,
                "day": np.tile(report_days, lives.holder.shape[0]),
                "share_factor": rng.lognormal(0, 0.008, reporter.size),
            }
        )
        changes = pl.concat(
            [
                pl.DataFrame({"company": everyone, "day": lives.first, "share_factor": 1.0}),
                reports.filter(reports["day"].to_numpy() <= lives.last[reporter]),
                events.filter(pl.col("share_factor") != 1).select(reports.columns),
            ]
        )
        counts = (
            changes.sort("company", "day", maintain_order=True)
            .with_columns(pl.col("share_factor").cum_prod().over("company"))
            .unique(["company", "day"], keep="last", maintain_order=True)
        )
        company, day, factor = (counts[name].to_numpy() for name in reports.columns)

        at_listing = lives.cap * self.per_usd[0] / closes[lives.slot, lives.first]
        spun = events.filter(pl.col("kind") == "spin_off")
        parent, child = spun["company"].to_numpy(), spun["other"].to_numpy()
        stride = self.sessions.size
        latest = np.searchsorted(company * stride + day, parent * stride + spun["day"].to_numpy()) - 1
        at_listing[child] = at_listing[parent] * factor[latest] * spun["ratio"].to_numpy()

        free_float = rng.beta(5, 1.5, len(lives))
        if self.cohort.turnover:
            free_float[rng.random(len(lives)) < 0.02] = 0.09
        reported_float = np.clip(free_float[company] * rng.lognormal(0, 0.03, day.size), 0.01, 1)
        return pl.DataFrame(
            {
                "date": self.sessions[day],
                "security": self.ids.gather(company),
                "shares": np.ceil(at_listing[company] * factor),
                "free_float": reported_float.round(3),
            }
        )

    def actions(self, events: pl.DataFrame) -> pl.DataFrame:
        priced = pl.col("amount").is_not_null() | pl.col("price").is_not_null()
        return events.select(
            ex_date=pl.Series(self.sessions[events["day"].to_numpy()]),
            security=self.ids.gather(events["company"]),
            kind="kind",
            amount="amount",
            currency=pl.when(priced).then(pl.lit(self.currency)),
            ratio="ratio",
            price="price",
            other=self.ids.gather(events["other"].replace(NOBODY, None)),
        )

    def reference(self) -> pl.DataFrame:
        """A row for each company, and a second one from the day that a delisting is announced."""
        lives, rng, home = self.lives, self.rng, self.cohort.country
        count = len(lives)
        sector = np.array(SECTORS)[lives.sector]
        oddity = rng.random(count) if self.cohort.turnover else np.ones(count)
        offshore = rng.choice(["BM", "KY", "IE", "NL", "JE"], count)
        foreign = rng.choice(["CN", "GB", "BR", "CA"], count)
        earlier = self.sessions[0] - rng.integers(400, 12_000, count)
        rows = pl.DataFrame(
            {
                "security": self.ids,
                "valid_from": pl.Series([None] * count, dtype=pl.Date),
                "currency": self.currency,
                "company": self.ids,
                "share_class": self.ids,
                "name": "Synthetic " + pl.Series(sector) + " " + self.ids.str.strip_prefix("SYN-"),
                "exchange": rng.choice(COUNTRIES[home].exchanges, count),
                "type": np.select(
                    [(oddity > 0.05) & (oddity < 0.06), sector == "Real Estate"], ["fund", "reit"], "common"
                ),
                "country": np.where(oddity < 0.04, offshore, home),
                "domicile": np.where(oddity < 0.01, foreign, home),
                "risk_country": np.where(oddity < 0.015, foreign, home),
                "listing_country": home,
                "primary_listing": True,
                "ipo_date": np.where(lives.first > 0, self.sessions[lives.first], earlier),
                "delisting_announced": pl.Series([None] * count, dtype=pl.Date),
                "sector": sector,
            }
        )
        leaving = np.flatnonzero((lives.fate != SURVIVES) & (lives.fate != FATES.index("insolvency")))
        announced = pl.Series(self.sessions[lives.last[leaving] - rng.integers(3, 30, leaving.size)])
        return pl.concat(
            [rows, rows[leaving].with_columns(valid_from=announced, delisting_announced=announced)]
        )

"""Exchange rates between any two currencies on any day, from whichever pairs the user has."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from indexcast.kernels.history import carried_to
from indexcast.kernels.jit import Floats, Longs
from indexcast.kernels.rounding import UNROUNDED, round_values
from indexcast.market.calendars import Dates
from indexcast.market.objects import Arrays, Objects
from indexcast.market.problems import Findings
from indexcast.market.rows import reject_rows
from indexcast.market.schema import FILE, ROW
from indexcast.market.yearly import Parts, earlier_and_last, read_parts

MINOR_UNITS = {"GBX": "GBP", "ILA": "ILS", "ZAC": "ZAR"}
MINOR_PER_MAJOR = 100.0
DEFAULT_BASE = "USD"
# The currency of prices that name none. An index takes it to be its own first currency.
UNSTATED = ""

# A rate this many days old still beats a fresher cross, so that a holiday never changes the source.
FRESH_DAYS = 7
# A rate times that of the pair the other way round may miss one by this much, through rounding.
_BOTH_WAYS_TOLERANCE = 1e-3
_LONGEST_ROUTE = 3
_NEVER = np.iinfo(np.int32).max


def major_currency(currency: pl.Expr) -> pl.Expr:
    return currency.replace(MINOR_UNITS)


def units_per_major(currency: pl.Expr) -> pl.Expr:
    return pl.when(currency.is_in(list(MINOR_UNITS))).then(MINOR_PER_MAJOR).otherwise(1.0)


class _Leg(NamedTuple):
    to: str
    pair: tuple[str, str]
    inverted: bool


class Rates:
    """The ``fx`` table, ready to be asked for a pair. The latest rate on or before a day holds."""

    def __init__(self, table: pl.DataFrame | list[Arrays] | None, fresh_days: int = FRESH_DAYS) -> None:
        self._fresh_days = fresh_days
        pieces = defaultdict(list)
        for quotes in table if isinstance(table, list) else [_by_pair(table)]:
            edges = itertools.pairwise([0, *quotes["stops"].tolist()])
            for pair, (first, stop) in zip(quotes["pairs"].tolist(), edges, strict=True):
                pieces[tuple(pair)].append((quotes["dates"][first:stop], quotes["rates"][first:stop]))
        self._quotes: dict[tuple[str, str], tuple[Longs, Floats]] = {
            pair: (np.concatenate([dates for dates, _ in own]), np.concatenate([rates for _, rates in own]))
            for pair, own in pieces.items()
        }
        self._neighbours: dict[str, list[_Leg]] = defaultdict(list)
        for pair in sorted(self._quotes):
            self._neighbours[pair[0]].append(_Leg(pair[1], pair, inverted=False))
            self._neighbours[pair[1]].append(_Leg(pair[0], pair, inverted=True))

    @classmethod
    def stored(cls, store: Objects, parts: Parts) -> "Rates":
        def quotes(some: list[str]) -> Arrays:
            return store.arrays_once(("fx", some), lambda: _by_pair(read_parts(store, some)))

        return cls(list(map(quotes, earlier_and_last(parts))))

    def on(self, days: Dates, decimals: int = UNROUNDED) -> "DailyRates":
        """``decimals`` rounds each rate as it is quoted, before it is inverted or crossed."""
        return DailyRates(self, days, decimals)

    def between(self, source: str, target: str, days: Dates, decimals: int = UNROUNDED) -> Floats:
        """Units of ``target`` that one ``source`` buys; NaN before the first rate."""
        return self.on(days, decimals).between(source, target)[0]

    def with_age(
        self, source: str, target: str, days: Dates, decimals: int = UNROUNDED
    ) -> tuple[Floats, Longs]:
        return self.on(days, decimals).between(source, target)

    def _routes(self, source: str, target: str) -> Iterator[list[_Leg]]:
        """Chains of quoted pairs: direct ones first, then through one or two other currencies."""
        routes: list[list[_Leg]] = [[leg] for leg in self._neighbours.get(source, ())]
        for _ in range(_LONGEST_ROUTE):
            yield from sorted(route for route in routes if route[-1].to == target)
            routes = [
                [*route, leg]
                for route in routes
                if route[-1].to != target
                for leg in self._neighbours[route[-1].to]
                if leg.to != source and all(leg.to != earlier.to for earlier in route)
            ]


def _by_pair(table: pl.DataFrame | None) -> Arrays:
    """The ``dates`` and ``rates`` of each of the ``pairs`` in turn, up to its entry of ``stops``."""
    if table is None:
        table = pl.DataFrame(schema={"date": pl.Date, "currency": pl.String, "rate": pl.Float64})
    base = pl.col("base").fill_null(DEFAULT_BASE) if "base" in table.columns else pl.lit(DEFAULT_BASE)
    currency = pl.col("currency")
    quotes = table.select(
        pl.selectors.by_name("date", FILE, ROW, require_all=False),
        rate=pl.col("rate") / units_per_major(currency) * units_per_major(base),
        currency=major_currency(currency),
        base=major_currency(base),
    ).sort("date", "rate")
    by_pair = quotes.group_by("base", "currency", maintain_order=True).agg("date", "rate", rows=pl.len())
    pairs, stops = by_pair["base", "currency"].rows(), by_pair["rows"].to_numpy().cumsum(dtype=np.int64)
    every = by_pair["date", "rate"].explode("date", "rate")
    dates = every["date"].cast(pl.Int64).to_numpy()
    # Most tables quote no pair both ways round or twice a day, and are spared the full check.
    repeats = np.setdiff1d(np.flatnonzero(dates[1:] == dates[:-1]) + 1, stops)
    # Ticks come from no file, and may well differ within one step.
    if FILE in quotes and (repeats.size or {pair[::-1] for pair in pairs}.intersection(pairs)):
        _check(quotes)
    return {
        "pairs": np.array(pairs, np.str_),
        "stops": stops,
        "dates": dates,
        "rates": every["rate"].to_numpy(),
    }


def _check(quotes: pl.DataFrame) -> None:
    """Only one rate of a pair is used on a day, so another that differs must not pass unseen."""
    findings, rate, other = Findings(), pl.col("rate"), pl.col("other")
    key = ["date", "base", "currency"]
    repeats = quotes.with_columns(other=rate.first().over(key)).filter(rate != other)
    cause = "there are two rates for {currency} against {base}"
    reject_rows(findings, repeats, None, cause, "Keep one: a blank base is USD")

    inverses = quotes.select("date", base="currency", currency="base", other=1 / rate)
    both_ways = quotes.filter(pl.col("base") < pl.col("currency")).join(inverses, key, maintain_order="left")
    apart = both_ways.filter((rate / other - 1).abs() > _BOTH_WAYS_TOLERANCE)
    cause = "the rate of {currency} per {base} does not agree with that of {base} per {currency}"
    reject_rows(findings, apart, None, cause, "Keep one of them: `rate` units of `currency` buy one `base`")
    findings.raise_problems()


class DailyRates:
    """Any pair on the same days. What it has worked out is kept, and must not be changed."""

    def __init__(self, rates: Rates, days: Dates, decimals: int) -> None:
        self._rates, self._days, self._decimals = (
            rates,
            days.astype("datetime64[D]", copy=False).view(np.int64),
            decimals,
        )
        self._found: dict[tuple[str, str], tuple[Floats, Longs]] = {}
        self._carried: dict[tuple[str, str], tuple[Floats, Longs]] = {}

    def between(self, source: str, target: str) -> tuple[Floats, Longs]:
        """The rates, and the calendar days for which the oldest leg of each has been carried."""
        if (source, target) not in self._found:
            self._found[source, target] = self._best(source, target)
        return self._found[source, target]

    def _best(self, source: str, target: str) -> tuple[Floats, Longs]:
        count, fresh_days = self._days.size, self._rates._fresh_days
        if source == target:
            return np.ones(count), np.zeros(count, np.int64)
        found = map(self._along, self._rates._routes(source, target))
        best, best_age = next(found, None) or (np.full(count, np.nan), np.full(count, _NEVER))
        while best_age.max(initial=0) > fresh_days and (other := next(found, None)):
            better = (best_age > fresh_days) & (other[1] < best_age)
            best, best_age = np.where(better, other[0], best), np.where(better, other[1], best_age)
        return best, best_age

    def _along(self, route: list[_Leg]) -> tuple[Floats, Longs]:
        rate, age = self._quoted(route[0].pair)
        rate = 1.0 / rate if route[0].inverted else rate
        for leg in route[1:]:
            quote, quote_age = self._quoted(leg.pair)
            rate, age = rate / quote if leg.inverted else rate * quote, np.maximum(age, quote_age)
        return rate, age

    def _quoted(self, pair: tuple[str, str]) -> tuple[Floats, Longs]:
        if pair not in self._carried:
            quote, age = carried_to(self._days, *self._rates._quotes[pair], _NEVER)
            self._carried[pair] = (
                quote if self._decimals == UNROUNDED else round_values(quote, self._decimals),
                age,
            )
        return self._carried[pair]

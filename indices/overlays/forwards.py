"""One-month forward rates between any two currencies, from outrights or points."""

import polars as pl

from indexcast.kernels.jit import Floats, Longs
from indexcast.market.bond_tables import FORWARDS
from indexcast.market.calendars import Dates
from indexcast.market.fx import DEFAULT_BASE, MINOR_UNITS, Rates
from indexcast.market.problems import Findings
from indexcast.market.rows import completed, reject_rows

_FOUR_DECIMALS = "AUD CAD CHF DKK EUR GBP HKD ILS NOK NZD SEK SGD USD ZAR"
POINT_SIZES = dict.fromkeys(_FOUR_DECIMALS.split(), 1e-4) | {"JPY": 1e-2}


class Forwards:
    """Each forward is kept as a multiple of its own day's spot.

    Such multiples cross as rates do. They also carry well: an old outright beside a new spot would
    count the spot's move since then as a forward premium.
    """

    def __init__(self, table: pl.DataFrame | None, spots: Rates) -> None:
        self.spots = spots
        rows = completed(table, FORWARDS).with_columns(
            pl.col("base").fill_null(DEFAULT_BASE),
            pl.col("point_size").fill_null(
                pl.col("currency").replace_strict(POINT_SIZES, default=None, return_dtype=pl.Float64)
            ),
        )
        _check(rows)
        multiples = []
        for (base, currency), pair in rows.partition_by("base", "currency", as_dict=True).items():
            spot = pl.Series(spots.between(base, currency, pair["date"].to_numpy()), nan_to_null=True)
            outright = pair["rate"].fill_null(spot + pair["points"] * pair["point_size"])
            multiples.append(pair.with_columns(rate=outright / spot).drop_nulls("rate"))
        self._multiples = Rates(pl.concat(multiples) if multiples else None)

    def with_age(self, source: str, target: str, days: Dates) -> tuple[Floats, Longs]:
        """Units of ``target`` for one ``source`` in a month (NaN if unknown), and each premium's age."""
        multiples, ages = self._multiples.with_age(source, target, days)
        return self.spots.between(source, target, days) * multiples, ages


def _check(rows: pl.DataFrame) -> None:
    findings, in_points = Findings(), pl.col("points").is_not_null()
    both = rows.filter(in_points & pl.col("rate").is_not_null())
    reject_rows(findings, both, "points", "the {currency} forward has both a rate and points", "Keep one")
    unsized = rows.filter(in_points & pl.col("point_size").is_null())
    reject_rows(findings, unsized, "point_size", "the size of a {currency} point is not known", "Give it")
    minor = rows.filter(pl.any_horizontal(pl.col("currency", "base").is_in(list(MINOR_UNITS))))
    reject_rows(findings, minor, "currency", "{currency} per {base} has a minor unit", "Use the major one")
    findings.raise_problems()

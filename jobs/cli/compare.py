"""Compare a run's levels with published ones.

PUBLISHED is a table of date and level. Exits with 1 if any day differs by more than the tolerance.
"""

import argparse

from indexcast.jobs.cli.console import say, say_table

_WORST_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN")
    parser.add_argument("published", metavar="PUBLISHED")
    parser.add_argument("--index", metavar="ID", help="the index to compare, if the run has several")
    parser.add_argument("--return-type", help="the same, for return types")
    parser.add_argument("--currency", help="the same, for currencies")
    parser.add_argument("--tolerance-bp", type=float, default=1.0, metavar="X", help="default: 1")
    parser.add_argument(
        "--rebase", action="store_true", help="first scale ours to the first common published level"
    )


def run(arguments: argparse.Namespace) -> int:
    import polars as pl

    from indexcast.indices.outcome import VARIANT
    from indexcast.jobs._compare import compare

    options = {name: getattr(arguments, name) for name in (*VARIANT, "tolerance_bp", "rebase")}
    compared = pl.DataFrame(compare(arguments.run, arguments.published, **options))
    size = pl.col("difference_bp").abs()
    summary = (
        compared.drop_nulls("level")
        .group_by(VARIANT, maintain_order=True)
        .agg(
            size.count().alias("days"),
            size.median().round(3).alias("median bp"),
            size.max().round(3).alias("largest bp"),
            pl.col("date").get(size.arg_max()).alias("on"),
        )
    )
    say_table(summary.columns, summary.rows(), right=["days", "median bp", "largest bp"])
    if (unmatched := compared.filter(size.is_null())).height:
        first = " ".join(str(cell) for cell in unmatched.select(*VARIANT, "date").row(0) if cell)
        say(f"\nNot compared: the run lacks {unmatched.height:,} published levels, such as {first}.")
    beyond = compared.filter(~pl.col("within")).sort(size, descending=True).drop("within")
    if beyond.is_empty():
        say(f"\nEvery level compared is within {arguments.tolerance_bp:g} bp.")
        return 0
    say(f"\nBeyond {arguments.tolerance_bp:g} bp: {beyond.height:,} of {summary['days'].sum():,} days.")
    worst = beyond.head(_WORST_SHOWN).with_columns(pl.col("difference_bp").round(3), pl.col("level").round(8))
    say_table(worst.columns, worst.rows(), right=["level", "published", "difference_bp"])
    return 1

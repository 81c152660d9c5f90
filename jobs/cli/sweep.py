"""Calculate every variant of an index on a grid of values.

The grid is a TOML file with a list or a range for any keys of the definition:
  selection.top = [50, 100, 200]
  weighting.cap = { from = 0.02, to = 0.10, step = 0.005 }

A variant that cannot be calculated is a row of summary.parquet with its reason. The exit status is 1
only if none can be.

example:
  indexcast sweep my-index.toml --grid grid.toml --data vendor/ --out runs/caps
"""

import argparse

from indexcast.jobs.cli import options
from indexcast.jobs.cli.console import progress_bars, say, say_table
from indexcast.jobs.cli.summary import say_disclaimer, say_warnings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("index", metavar="INDEX", help="a TOML file, a catalogue id, an ISIN or a RIC")
    parser.add_argument("--grid", required=True, metavar="FILE", help="the TOML file of values to try")
    options.add_history(parser)


def run(arguments: argparse.Namespace) -> int:
    from indexcast.indices.sweeping.figures import FIGURES
    from indexcast.jobs import sweep
    from indexcast.jobs._runs import scan

    with progress_bars() as progress:
        result = sweep(
            arguments.index,
            arguments.grid,
            arguments.data,
            arguments.out,
            to=arguments.to,
            format=arguments.format,
            progress=progress,
            **options.execution(arguments),
        )
    record, summary = result.record, scan(result, "summary")
    finished = record["variants"] - record["infeasible"]
    if finished:
        spread = ["min", "median", "max"]
        figures = [getattr(summary.select(FIGURES), name)().collect().row(0) for name in spread]
        rows = [
            [name, *(x if x is None else f"{x:.2%}" for x in row)]
            for name, *row in zip(FIGURES, *figures, strict=True)
        ]
        say_table(["figure", *spread], rows, right=spread)
    say_warnings(scan(result, "warnings"), "warnings.parquet")
    if count := record["infeasible"]:
        index, reason = summary.drop_nulls("reason").select("index", "reason").head(1).collect().row(0)
        say(f"\n{count:,} could not be calculated; summary.parquet has the reasons. The first:")
        say(f"  {index}: {reason}")
    say(f"\nWrote {finished:,} of {record['variants']:,} variants to {arguments.out}.")
    say_disclaimer(result)
    return 0 if finished else 1

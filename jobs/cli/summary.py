"""The closing summary of a run."""

from typing import TYPE_CHECKING

from indexcast.jobs.cli.console import complain, say, say_table

if TYPE_CHECKING:
    import polars as pl

    from indexcast.jobs._runs import Run

_SERIES_SHOWN = 12
_FAILURES_SHOWN = 10


def say_run(run: "Run", out: str) -> int:
    """Print it, and return the exit status."""
    from indexcast.jobs._runs import scan

    record = run.record
    rows = [
        [
            *(one[name] for name in ("index", "return_type", "currency", "first", "last")),
            f"{one['level']:.{one['decimals']}f}",
        ]
        for one in record["series"]
    ]
    say_table(["index", "return", "currency", "from", "to", "level"], rows[:_SERIES_SHOWN], right=["level"])
    if len(rows) > _SERIES_SHOWN:
        say(f"... and {len(rows) - _SERIES_SHOWN:,} more")
    say_warnings(scan(run, "warnings"), "warnings.parquet")

    alike: dict[tuple[str, ...], list[str]] = {}
    for index, problems in record["failures"].items():
        alike.setdefault(tuple(problems), []).append(index)
    for problems, indices in list(alike.items())[:_FAILURES_SHOWN]:
        others = f" and {len(indices) - 1} more" if len(indices) > 1 else ""
        complain("\n  ".join([f"{indices[0]}{others} failed:", *problems]))
    if len(alike) > _FAILURES_SHOWN:
        complain("more indices failed; run.json lists them all.")

    execution = record["execution"]
    where = "Ray" if execution["kind"] == "ray" else "this process"
    say(f"\nWrote {len(rows):,} series to {out}, calculated on {where} with {execution['workers']} workers.")
    say_disclaimer(run)
    return 1 if record["failures"] else 0


def say_disclaimer(run: "Run") -> None:
    say(("The data is synthetic. " if run.record["synthetic"] else "") + run.record["disclaimer"])


def say_warnings(warnings: "pl.LazyFrame", listed_in: str | None = None) -> None:
    """A line for each kind: how many, and the first."""
    import polars as pl

    kinds = warnings.group_by("kind", maintain_order=True).agg(pl.len(), pl.all().first()).collect()
    if kinds.height:
        say(f"\nWarnings (all are in {listed_in}):" if listed_in else "\nWarnings:")
    for row in kinds.iter_rows(named=True):
        place = ", ".join(str(row[name]) for name in ("index", "security", "date") if row.get(name))
        count = f" ({row['len']:,}), first" if row["len"] > 1 else ""
        say(f"  {row['kind']}{count}: {place + ': ' if place else ''}{row['message']}")

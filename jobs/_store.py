"""See what the store holds, and free what no run needs."""

import os
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from indexcast.hpc.locations import Location, is_remote
from indexcast.jobs._runs import RECORD, Run
from indexcast.jobs._workspace import absolute
from indexcast.market import keeping
from indexcast.market.objects import as_arrow
from indexcast.market.problems import InputError, Problem, suggest
from indexcast.market.store import Store


def store(*, prune: bool = False, forget: Location | Iterable[Location] = ()) -> Run:
    """The table ``runs`` lists the runs whose inputs are kept; ``record`` has the store's place and sizes.

    ``prune`` frees everything else. A run that is no longer where it was written may only have been
    moved, so its inputs stay until it is named in ``forget``.
    """
    forget = [forget] if isinstance(forget, str | os.PathLike) else forget
    place, forgotten = Store.default(), {absolute(location) for location in forget}
    known = {claim.location for claim in keeping.claims(place)}
    for location in sorted(forgotten):
        if location not in known:
            remedy = suggest(location, known) if known else ""
            raise InputError(Problem("the store knows no run here", remedy, location))
        if _is_there(location):
            raise InputError(
                Problem("the run still exists, and needs its inputs", "Delete it first", location)
            )
    before = keeping.usage(place, keeping.claims(place))
    if prune or forgotten:
        keeping.prune(place, lambda claim: claim.location in forgotten)
    kept = keeping.claims(place)
    sizes = keeping.usage(place, kept)
    locations = sorted({claim.location for claim in kept})
    runs = pl.DataFrame(
        {"run": locations, "found": list(map(_is_there, locations))}, {"run": pl.String, "found": pl.Boolean}
    )
    record = {"store": str(place.root), **sizes._asdict(), "freed": max(sum(before) - sum(sizes), 0)}
    return Run(record, {"runs": as_arrow(runs)})


def _is_there(location: str) -> bool | None:
    return None if is_remote(location) else (Path(location) / RECORD).exists()

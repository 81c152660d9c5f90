"""Every family on a synthetic market, with a report."""

import itertools
from pathlib import Path

from indexcast.hpc.executor import Progress
from indexcast.hpc.locations import Location
from indexcast.indices.catalogue import EVERYTHING, definitions_of
from indexcast.jobs._backcast import archive_of, calculated
from indexcast.jobs._runs import Run
from indexcast.jobs._workspace import recorded, workspace
from indexcast.market.synthetic.build import build_market
from indexcast.market.synthetic.world import SIZES

_OWN_INDEX = {
    "id": "synthetic-basket",
    "name": "A user's own basket (synthetic)",
    "start": "2021-01-04",
    "calendar": "XNYS",
    "returns": ["PR", "NTR", "GTR"],
}


def demo(
    out: Location | None = None,
    *,
    executor: str = "ray",
    workers: int | None = None,
    address: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Write a run of the whole catalogue to ``out``, with its report, and its data in ``out/data``.

    By default ``out`` is ``demo``, or the first of ``demo-2``, ``demo-3``... that is free.
    """
    from indexcast.jobs._report import report

    names = itertools.chain(["demo"], (f"demo-{number}" for number in itertools.count(2)))
    out = out or next(name for name in names if not Path(name).exists())
    definitions = definitions_of([_OWN_INDEX, EVERYTHING])
    with workspace(out, "parquet", executor, workers, address, progress) as space:
        assert space.staging is not None
        data = space.staging / "data"
        data.mkdir()
        with space.executor.stage("synthesise"):
            build_market(data, SIZES["small"], 0)
        market = space.read(data)
        tables, details, _ = calculated(space, definitions, market, archive_of(space))
        run = space.finish("backcast", recorded(definitions), market, tables, details)
        report(space.staging)
    return run

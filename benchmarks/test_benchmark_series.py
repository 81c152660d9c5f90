"""All 124 US Benchmark and GBS series on the `full` synthetic market, whose data is already in the store."""

import json
import shutil
import subprocess
import sys

import polars as pl
import pytest

from benchmarks.streaming import AGAINST, streaming_read
from indexcast.indices.batch import calculate_all
from indexcast.indices.catalogue import definitions_of
from indexcast.indices.engine.levels import Engine
from indexcast.indices.in_place import InPlace
from indexcast.indices.screening import series_run
from indexcast.jobs import backcast
from indexcast.market.ingest import ingest
from indexcast.market.store import Store

SERIES = 124
WORK = "All 124 US and GBS series from 47 million synthetic prices"

# ru_maxrss would start from the parent's size. The store's files are mapped, so their pages count too.
COMMAND = """
import pathlib, sys
from indexcast.jobs.cli import main
status = main(sys.argv[1:])
memory = pathlib.Path("/proc/self/status")
print(memory.read_text().split("VmHWM:")[1].split()[0] if memory.exists() else 0)
sys.exit(status)
"""


@pytest.fixture(scope="module")
def market(full_market):
    return ingest(full_market, Store.default())


@pytest.fixture
def command(market, full_market, tmp_path):
    """`indexcast backcast us gbs` in a new process, and how to make it start without finished tasks."""
    out = tmp_path / "run"

    def forget():
        for folder in (out, market.store.checkpoints):
            shutil.rmtree(folder, ignore_errors=True)

    def run():
        arguments = ["backcast", "us", "gbs", "--data", str(full_market), "--out", str(out)]
        printed = subprocess.check_output([sys.executable, "-c", COMMAND, *arguments], text=True)
        assert len(json.loads((out / "run.json").read_text())["series"]) == SERIES
        return int(printed.split()[-1]) * 1024 / 1e9

    return run, forget


def test_the_whole_command_against_reading_its_prices(ratio, command, full_market):
    run, forget = command
    ratio(
        f"{WORK}: the whole command, from start-up to the written run",
        run,
        "Polars reading those prices from Parquet",
        lambda: pl.read_parquet(full_market / "prices").height,
        within=10,
        goal=3,
        before=forget,
        threads=pl.thread_pool_size(),
        note="The data is in the store; no review is reused from an earlier run.",
    )


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_peak_memory(figure, command):
    run, forget = command
    forget()
    figure(f"{WORK}: peak memory of the command", run, "GB", at_most=3)


def test_plans_to_series_against_one_pass_over_the_closes(ratio, market, monkeypatch):
    baskets = []
    monkeypatch.setattr(series_run, "calculate_series", lambda _, planned, __: baskets.extend(planned) or ())
    list(calculate_all(definitions_of(["us", "gbs"]), market, InPlace()))
    ratio(
        f"{WORK}: from finished plans to levels",
        lambda: sum(map(len, Engine(market).series(baskets, InPlace()))),
        AGAINST,
        streaming_read(market),
        within=5,
        rounds=15,
        agree=lambda series, _: series == SERIES,
        note="Includes resolving every corporate action and chaining each divisor.",
    )


@pytest.mark.ray
def test_the_same_bits_on_ray_and_for_an_index_alone(market, full_market):
    def calculated(indices, executor):
        shutil.rmtree(market.store.checkpoints, ignore_errors=True)
        return backcast(indices, full_market, executor=executor)

    local, on_ray = (calculated(["us", "gbs"], executor) for executor in ("local", "ray"))
    for name in ("levels", "holdings", "selections", "adjustments"):
        assert pl.DataFrame(on_ray[name]).equals(pl.DataFrame(local[name])), name
    for index in ("us-large-ew-ntr-usd", "us-small-mid-gtr-usd", "gbs-dm-europe-large-mid-ntr-eur"):
        alone = pl.DataFrame(calculated(index, "local").levels)
        assert alone.equals(pl.DataFrame(local.levels).filter(index=index)), index

"""10,000 capped variants of a 500-member index over 25 years, as a whole command. The market is synthetic."""

import json
import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import polars as pl
import psutil
import pytest

from benchmarks import peers
from indexcast.hpc.machine import usable_cores
from indexcast.indices.capping import cap_weights
from indexcast.indices.catalogue import keys_of
from indexcast.indices.limits import Limits
from indexcast.jobs import backcast
from indexcast.market.store import Store

VARIANTS, MEMBERS, DAYS = 10_000, 500, 6522
MONTHS = [1, 4, 7, 10]
CHECKED, CHECKED_CAP = "capped-1234", 0.01734
WORK = "Sweep of 10,000 capped variants, 500 members × 25 years"
DEFINITION = f"""
id = "capped"
start = 2000-01-03
calendar = "weekdays"
rounding.level = 6
selection.top = {MEMBERS}
weighting.scheme = "float_cap"
schedule.months = {MONTHS}
"""


class Study:
    """The files of the sweep. Every member pays a quarterly dividend, which our engine has to consider."""

    def __init__(self, folder):
        self.folder, self.out = folder, folder / "run"
        self.closes = peers.synthetic_closes(MEMBERS, DAYS)
        self.shares = np.random.default_rng(1).lognormal(18, 1.2, MEMBERS).round()
        data, names = folder / "data", self.closes.columns.tolist()
        data.mkdir()
        prices = peers.long_prices(self.closes)
        prices.write_parquet(data / "prices.parquet")
        shares = {"date": prices["date"][0], "security": names, "shares": self.shares, "free_float": 1.0}
        pl.DataFrame(shares).write_parquet(data / "shares.parquet")
        dividends = prices.gather_every(65).select(
            "security", ex_date="date", kind=pl.lit("cash_dividend"), amount=pl.col("close") * 0.004
        )
        dividends.write_parquet(data / "actions.parquet")
        (folder / "capped.toml").write_text(DEFINITION)
        self.alone = backcast(
            keys_of(folder / "capped.toml")
            | {"id": CHECKED, "weighting": {"scheme": "float_cap", "cap": CHECKED_CAP}},
            data,
        )

    def clear(self):
        """Leave the data ingested, but no finished variant for the next sweep to resume from."""
        for folder in self.out, Store.default().checkpoints:
            shutil.rmtree(folder, ignore_errors=True)

    def start(self, variants):
        step = 0.1 / variants
        grid = f"weighting.cap = {{ from = 0.005, to = {0.105 - step:.9f}, step = {step:.9f} }}"
        (self.folder / "grid.toml").write_text(grid)
        command = "sweep capped.toml --grid grid.toml --data data --out run"
        program = "import sys; from indexcast.jobs.cli import main; sys.exit(main())"
        return psutil.Popen(
            [sys.executable, "-c", program, *command.split()], cwd=self.folder, stdout=subprocess.DEVNULL
        )

    def sweep(self):
        assert self.start(VARIANTS).wait() == 0

    def agrees_with(self, theirs):
        assert pl.read_parquet(self.out / "summary.parquet")["volatility"].count() == VARIANTS
        ours = pl.scan_parquet(self.out / "levels.parquet").filter(index=CHECKED).collect()
        columns = ["date", "level", "divisor"]
        assert ours.select(columns).equals(pl.DataFrame(self.alone.levels).select(columns))
        np.testing.assert_allclose(ours["level"], theirs, rtol=1e-7)

    def capped_weights(self):
        """For the peer, which has no capping of its own and is not charged for ours."""
        caps = self.closes.loc[peers.first_sessions(self.closes, MONTHS)] * self.shares
        weights = cap_weights(
            caps.to_numpy().ravel(), Limits(cap=CHECKED_CAP), np.arange(len(caps) + 1) * MEMBERS
        )
        return pd.DataFrame(weights.weights.reshape(caps.shape), caps.index, caps.columns)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("sweep"))
    yield study
    study.clear()


@pytest.mark.parametrize(
    ("against", "calculate", "targets"),
    [
        ("vectorbt", peers.vectorbt_orders, {"faster": 100, "goal": 1000}),
        ("vectorbt, with Numba callbacks", peers.vectorbt_callbacks, {}),
    ],
    ids=["orders", "callbacks"],
)
def test_against_vectorbt(ratio, study, against, calculate, targets):
    peers.peer("vectorbt")
    weights, cores = study.capped_weights(), usable_cores()
    ratio(
        WORK,
        study.sweep,
        against,
        lambda: calculate(study.closes, weights),
        **targets,
        agree=lambda _, theirs: study.agrees_with(theirs),
        scale=VARIANTS / cores,
        rounds=2,
        threads=cores,
        before=study.clear,
        note="vectorbt is timed on one variant, and credited with perfect scaling over the cores",
    )


@pytest.mark.parametrize("variants", [10_000, 40_000])
def test_memory_does_not_grow_with_the_grid(figure, benchmark, study, variants):
    def peak_gigabytes():
        study.clear()
        command, peak = study.start(variants), 0
        while command.poll() is None:
            try:
                everyone = [command, *command.children(recursive=True)]
                peak = max(peak, sum(process.memory_full_info().pss for process in everyone))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.25)
        assert command.returncode == 0
        return peak / 1e9

    figure(
        f"Peak memory of a sweep of {variants:,} variants",
        peak_gigabytes,
        "GB",
        at_most=3,
    )
    executor = json.loads((study.out / "run.json").read_text())["execution"]["kind"]
    benchmark.extra_info["note"] = f"all its processes together; `--executor auto` ended on `{executor}`"

"""Kills, full disks, rivals and pruning must never cost a run."""

import errno
import json
import os
import pathlib
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from indexcast import jobs
from indexcast.jobs.cli import main
from indexcast.market.keeping import in_use
from indexcast.market.store import Store
from tests.markets import composition, prices, run, write

RELEASES = Path(__file__).parents[1] / "releases"
RECALC = ["recalc", "old", "--corrections=fixes", "--out=new", "--executor=local"]

# Every file of the store, and the run itself, appears by a rename. This dies just before the nth.
KILLER = """
import itertools, os, signal, sys
from indexcast.jobs.cli import main

def kill_at(count):
    steps = itertools.count()
    def hook(event, arguments):
        if event in ("os.rename", "os.link") and "cache" not in str(arguments[0]) and next(steps) == count:
            os.kill(os.getpid(), signal.SIGKILL)
    sys.addaudithook(hook)

kill_at(int(sys.argv[1]))
sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture(autouse=True)
def old(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("INDEXCAST_STORE", str(tmp_path / "store"))
    write(tmp_path / "fixes", {"prices": prices(A=[None, 52])})
    data = write(tmp_path / "data", {"prices": prices(A=[50, 51, 53]), "composition": composition(A=1)})
    result = run(data, "old")
    shutil.rmtree(data)
    return result


def assert_all_is_well(old):
    assert not Path("new").exists()
    assert (
        jobs.open_run("old").levels.to_pylist()
        == old.levels.to_pylist()
        == jobs.recalc("old").levels.to_pylist()
    )
    assert main(RECALC) == 0
    assert jobs.open_run("new").levels["level"].to_pylist() == [1000, 1040, 1060]
    assert sorted(path.name for path in Path().iterdir()) == ["fixes", "new", "old", "store"]
    shutil.rmtree("new")


@pytest.fixture
def rewind(tmp_path_factory):
    """Puts the store back as it was, so that each attempt has all its writing to do."""
    kept = shutil.copytree("store", tmp_path_factory.mktemp("kept") / "store")
    return lambda: (shutil.rmtree("store"), shutil.copytree(kept, "store"))


def test_a_kill_at_any_write_leaves_no_trace(old, rewind):
    kills = 0
    while status := subprocess.run(
        [sys.executable, "-c", KILLER, str(kills), *RECALC], capture_output=True
    ).returncode:
        assert status == -signal.SIGKILL
        assert_all_is_well(old)
        rewind()
        kills += 1
    assert kills >= 6


def test_a_disk_that_fills_at_any_write_leaves_no_trace(old, rewind, monkeypatch, capsys):
    room, failures = 0, 0

    def filling(write, path_of):
        def limited(*arguments, **options):
            nonlocal left
            result, path = write(*arguments, **options), path_of(*arguments, **options)
            if path and (left := left - 1) < 0:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
            return result

        return limited

    def if_written(path, mode="r", *_, **__):
        return path if set(mode) & set("wx") else None

    while True:
        left = room
        with monkeypatch.context() as patch:
            patch.setattr(pathlib.Path, "open", filling(pathlib.Path.open, if_written))
            patch.setattr(pq, "write_table", filling(pq.write_table, lambda _, path, **__: path))
            if (status := main(RECALC)) == 0:
                break
        assert (status, "disk is full" in capsys.readouterr().err) == (2, True)
        assert_all_is_well(old)
        rewind()
        room, failures = room + 1, failures + 1
    assert failures >= 12


def test_runs_at_once_on_one_store():
    command = [sys.executable, "-m", "indexcast.jobs.cli", *RECALC]
    rivals = [
        subprocess.Popen([*command, f"--out={out}"], stdout=subprocess.DEVNULL) for out in ("a", "b", "b")
    ]
    assert sorted(rival.wait() for rival in rivals) == [0, 0, 2]
    for out in "ab":
        assert jobs.recalc(out).levels["level"].to_pylist() == [1000, 1040, 1060]


def test_a_damaged_input_is_never_used(capsys):
    snapshot = json.loads(Store.default().path(jobs.open_run("old").record["inputs"]["snapshot"]).read_text())
    file = Store.default().path(snapshot["panels"]["prices"]["blocks"][0]["close"])
    content = bytearray(file.read_bytes())
    content[-9] ^= 1
    file.write_bytes(content)
    assert main(["recalc", "old", "--out=new"]) == 2
    assert "damaged" in capsys.readouterr().err


def test_pruning_keeps_what_runs_need_even_if_they_have_moved(old):
    main(RECALC)
    run({"prices": prices(A=[7, 8]), "composition": composition(A=1)})  # kept nowhere
    levels = old.levels
    Path("old").rename("archived")
    assert jobs.store().record["freeable"] > 0
    assert jobs.store(prune=True).runs["found"].to_pylist() == [True, False]
    assert jobs.recalc("archived").levels == levels

    with pytest.raises(jobs.InputError, match="still exists"):
        jobs.store(forget=["new"])
    needed = jobs.store().record["needed"]
    assert 0 < jobs.store(forget=["old"]).record["needed"] < needed
    assert jobs.recalc("new").levels["level"].to_pylist() == [1000, 1040, 1060]


def test_pruning_is_refused_while_a_job_runs(capsys):
    with in_use(Store.default()):
        assert main(["store", "--prune"]) == 2
    assert "a job is using the store" in capsys.readouterr().err


@pytest.mark.parametrize("release", sorted(RELEASES.glob("format-*")), ids=lambda path: path.name)
def test_a_released_run_and_store_still_open(release, monkeypatch):
    shutil.copytree(release, "released")
    monkeypatch.setenv("INDEXCAST_STORE", "released/store")
    stored = jobs.open_run("released/run")
    assert stored.levels["level"].to_pylist()[:4] == [1000, 1020, 997.5, 1012]
    again = jobs.recalc("released/run")
    for name in ("levels", "holdings", "adjustments"):
        assert again[name].select(stored[name].column_names).to_pylist() == stored[name].to_pylist()
    fixed = jobs.recalc("released/run", corrections={"prices": prices(ALDER=[None, 52])})
    assert fixed.restatement["new_level"].to_pylist()[-1] == 1030
    assert "BIRCH made" in str(jobs.explain("released/run", "tiny", "2024-03-06").to_pylist())
    assert jobs.report("released/run").exists()

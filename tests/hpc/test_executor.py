import itertools
import json
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pyarrow as pa
import pytest

from indexcast.hpc import costs, pools
from indexcast.hpc import executor as executors
from indexcast.hpc.errors import ClusterError, CrashError, HpcError
from indexcast.hpc.executor import open_executor
from tests.hpc import tasks


@pytest.fixture(params=["local", pytest.param("ray", marks=pytest.mark.ray)])
def kind(request):
    if request.param == "ray":
        request.getfixturevalue("shared_ray")
    return request.param


def squares(tables):
    return [table["square"][0].as_py() for table in tables]


def test_results_keep_the_shards_order_whichever_ends_first(kind):
    naps = [0.2, 0.0, 0.1, 0.0, 0.0]
    with open_executor(kind, workers=2) as executor:
        assert list(executor.map(tasks.nap, naps, label="naps")) == naps
        assert list(executor.map(tasks.nap, [], label="none")) == []


def test_an_endless_supply_is_drawn_only_as_results_are_taken(kind):
    supply = itertools.count()
    with open_executor(kind, workers=2) as executor:
        assert list(itertools.islice(executor.map(tasks.echo, supply, label="echo"), 30)) == list(range(30))
    assert next(supply) <= 30 + 2 * pools.SHARDS_PER_WORKER


def test_one_map_feeds_another_on_a_single_worker(kind):
    with open_executor(kind, workers=1) as executor:
        inner = executor.map(tasks.add, range(20), shared=100, label="inner")
        assert list(executor.map(tasks.add, inner, shared=1000, label="outer")) == list(range(1100, 1120))


def test_a_tasks_exception_arrives_as_itself_at_its_turn(kind):
    with open_executor(kind) as executor:
        results = executor.map(tasks.raise_at, range(9), shared=(2, tasks.RefusalError, "ab"), label="raise")
        assert [next(results), next(results)] == [0, 1]
        with pytest.raises(tasks.RefusalError) as caught:
            next(results)
    assert type(caught.value) is tasks.RefusalError
    assert caught.value.reasons == ("a", "b")
    assert executor.record()["stages"]["raise"]["retries"] == 0


def test_progress_and_the_record_count_every_shard(kind):
    seen = []
    with open_executor(kind, workers=2, progress=lambda *step: seen.append(step)) as executor:
        list(executor.map(tasks.nap, [0.05, 0.05], label="sized"))
        list(executor.map(tasks.echo, (n for n in [1]), label="lazy"))
        with executor.stage("driver"):
            time.sleep(0.02)
    assert seen[:3] == [("sized", 0, 2), ("sized", 1, 2), ("sized", 2, 2)]
    assert seen[3:] == [("lazy", 0, None), ("lazy", 1, None), ("lazy", 1, 1)]
    record = json.loads(json.dumps(executor.record()))
    sized = record["stages"]["sized"]
    assert (record["kind"], record["workers"], sized["tasks"], sum(sized["nodes"].values())) == (
        kind,
        2,
        2,
        2,
    )
    assert sized["task_seconds"] >= 0.1
    assert record["stages"]["driver"]["seconds"] >= 0.02
    assert record["peak_memory"]["driver"] > 10**7
    assert (record["peak_memory"]["worker"] > 10**7) == (kind == "ray")


def test_kept_results_are_reused_by_key_and_by_task(kind, tmp_path):
    with open_executor(kind, checkpoints=tmp_path) as executor:
        list(executor.map(tasks.square, [2, 3], keys=["two", "three"], label="first"))
    with open_executor(kind, checkpoints=tmp_path) as executor:
        again = executor.map(tasks.square, [2, 4, 3], keys=["two", "four", "three"], label="again")
        assert squares(again) == [4, 16, 9]
        assert next(executor.map(tasks.cube, [2], keys=["two"], label="other")) == pa.table({"cube": [8]})
    stage = executor.record()["stages"]["again"]
    assert (stage["tasks"], stage["reused"]) == (1, 2)


def test_a_task_that_wants_all_the_memory_still_runs(kind):
    with open_executor(kind) as executor:
        assert list(executor.map(tasks.echo, range(3), memory=1 << 50, label="huge")) == [0, 1, 2]


def test_threads_run_no_more_tasks_than_fit_in_memory(monkeypatch):
    monkeypatch.setattr(pools, "usable_memory", lambda: 1000)
    running, most = [], []

    def task(shared, shard):
        running.append(shard)
        time.sleep(0.02)
        most.append(len(running))
        running.remove(shard)

    with open_executor("local", workers=8) as executor:
        list(executor.map(task, range(12), memory=400, label="large"))
    assert max(most) <= 2


def test_an_interrupt_leaves_no_thread_and_starts_no_more_tasks():
    before, started = set(threading.enumerate()), []

    def task(shared, shard):
        started.append(shard)
        time.sleep(0.02)

    def job():
        with open_executor("local", workers=2) as executor:
            for _ in executor.map(task, range(1000), label="long"):
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        job()
    assert set(threading.enumerate()) <= before
    assert len(started) <= 2 * pools.SHARDS_PER_WORKER


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"kind": "dask"}, "auto, local, ray"),
        ({"workers": 0}, "one or more"),
        ({"kind": "local", "address": "auto"}, "takes no address"),
    ],
)
def test_senseless_options_are_refused(arguments, complaint):
    with pytest.raises(HpcError, match=complaint), open_executor(**arguments):
        pass


def test_a_small_job_loads_neither_ray_nor_arrays():
    script = """
import sys
from indexcast.hpc import errors, executor, locations
with executor.open_executor() as opened:
    assert list(opened.map(max, [1], shared=2, label="max")) == [2]
print(sorted({"ray", "numpy", "pyarrow", "polars"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


@pytest.mark.ray
@pytest.mark.usefixtures("shared_ray")
class TestOnRay:
    def test_a_dead_worker_costs_a_retry(self, tmp_path):
        with open_executor("ray") as executor:
            results = executor.map(tasks.square_or_die, range(4), shared=(2, tmp_path / "died"), label="die")
            assert squares(results) == [0, 1, 4, 9]
        assert executor.record()["stages"]["die"]["retries"] == 1

    def test_a_shard_that_always_kills_is_named_and_the_rest_finish(self, tmp_path, monkeypatch):
        monkeypatch.setattr(executors, "CRASHES_ALLOWED", 1)
        options = {"shared": (1, None), "keys": list("abcdefghijkl")}
        with open_executor("ray", checkpoints=tmp_path) as executor:
            results = executor.map(tasks.square_or_die, range(12), label="strict", **options)
            assert squares([next(results)]) == [0]
            with pytest.raises(CrashError, match="shard 1, 1: its worker died, on each of 2") as caught:
                next(results)
            assert caught.value.shards == {1: 1}

            def stand_in(shard, reason):
                return pa.table({"square": [-shard]})

            results = executor.map(tasks.square_or_die, range(12), label="kind", on_crash=stand_in, **options)
            assert squares(results) == [0, -1, *(n * n for n in range(2, 12))]
        stage = executor.record()["stages"]["kind"]
        assert (stage["reused"], stage["crashed"], stage["tasks"]) == (11, 1, 0)

    def test_an_exception_that_cannot_travel_still_tells_its_story(self):
        with (
            open_executor("ray") as executor,
            pytest.raises(RuntimeError, match="AwkwardError: a b") as caught,
        ):
            list(executor.map(tasks.raise_at, [0], shared=(0, tasks.AwkwardError, "ab"), label="raise"))
        assert "in raise_at" in str(caught.value.__cause__)

    def test_workers_map_store_files_and_share_other_arrays(self, tmp_path):
        np.save(tmp_path / "block.npy", np.ones(100_000))
        block = np.load(tmp_path / "block.npy", mmap_mode="r").view(np.ndarray)
        fresh = np.full(100_000, 2.0)
        with open_executor("ray") as executor:
            results = list(executor.map(tasks.sum_and_origin, [block[::2], *[fresh] * 9], label="sum"))
        assert results == [(50_000, True, False), *[(200_000, False, False)] * 9]
        assert fresh.nbytes < executor.record()["sent_bytes"] < 1.05 * fresh.nbytes

    def test_workers_use_one_thread_and_the_users_own_home(self):
        with open_executor("ray") as executor:
            found = next(executor.map(tasks.surroundings, [0], label="look"))
        assert found == {"home": os.environ["HOME"], "threads": (1, 1)}

    def test_auto_moves_to_ray_in_mid_map_once_that_repays(self, monkeypatch):
        monkeypatch.setattr(costs.Meter, "ray_repays", lambda meter, waited, tasks_left: tasks_left < 25)
        with open_executor("auto", workers=2) as executor:
            assert list(executor.map(tasks.add, range(40), shared=1, label="add")) == list(range(1, 41))
        record = executor.record()
        assert (record["requested"], record["kind"]) == ("auto", "ray")
        assert 0 < record["stages"]["add"]["nodes"]["driver"] < 40

    def test_a_second_cluster_is_refused(self):
        with pytest.raises(ClusterError, match="already connected"), open_executor(address="127.0.0.1:1"):
            pass

from types import SimpleNamespace

import pytest

from indexcast.hpc import costs, executor
from indexcast.hpc.costs import Meter, Sample, seconds_saved
from indexcast.hpc.errors import ClusterError
from tests.hpc import tasks


@pytest.mark.parametrize(
    ("waited", "busy", "idle", "saved"),
    [
        pytest.param(10, 1.0, 3.0, 75, id="queueing for the GIL: 100 s become 25"),
        pytest.param(10, 4.0, 0.0, 0, id="threads already fill the cores"),
        pytest.param(10, 1.0, 0.0, 0, id="other programs have the other cores"),
        pytest.param(1, 1.0, 3.0, 10, id="the driver's own work is nine tenths"),
    ],
)
def test_savings_on_four_cores(waited, busy, idle, saved):
    sample = Sample(seconds=10, waited=waited, tasks=10, busy_cores=busy, idle_cores=idle)
    assert seconds_saved(sample, 100, workers=4) == pytest.approx(saved - 100 * costs.RAY_TASK_SECONDS)


def test_waiting_for_a_disk_gains_nothing():
    assert seconds_saved(Sample(10, 10, 10, busy_cores=0.1, idle_cores=3.9), 100, workers=4) == 0


@pytest.mark.parametrize(("tasks_left", "repays"), [(10, False), (1000, True)])
def test_only_a_long_map_repays_the_start(monkeypatch, tasks_left, repays):
    now = 0.0  # one core busy and one idle throughout
    monkeypatch.setattr(costs, "time", SimpleNamespace(perf_counter=lambda: now, process_time=lambda: now))
    monkeypatch.setattr(costs, "psutil", SimpleNamespace(cpu_times=lambda: SimpleNamespace(idle=now)))
    meter, verdicts = Meter(workers=2), []
    for _ in range(8):
        now += 0.5
        verdicts.append(meter.ray_repays(0.5, tasks_left))
    assert verdicts == [False] * 7 + [repays]


def test_auto_carries_on_with_threads_if_ray_will_not_start(monkeypatch):
    def refuse(workers, address):
        raise ClusterError("no")

    monkeypatch.setattr(Meter, "ray_repays", lambda *_: True)
    monkeypatch.setattr(executor, "open_ray_pool", refuse)
    with executor.open_executor("auto", workers=2) as opened:
        assert list(opened.map(tasks.echo, range(20), label="echo")) == list(range(20))
    assert opened.kind == "local"
    assert "start ray" in opened.record()["stages"]

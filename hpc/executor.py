"""Map pure tasks over shards, on threads or on Ray, with the same results in the same order.

1. Shards are drawn lazily, and only as many as fit the pool's window, so memory does not grow with the job.
2. A shard whose key has a checkpoint is not run. The others go to the pool.
3. The oldest shard is awaited, run again if its worker was lost, checkpointed and yielded.

All waiting happens in the caller's thread, so one map may feed another.
"""

import itertools
import operator
import os
import reprlib
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from indexcast.hpc.connection import open_ray_pool
from indexcast.hpc.costs import Meter
from indexcast.hpc.errors import ClusterError, CrashError, HpcError
from indexcast.hpc.machine import peak_memory, usable_cores
from indexcast.hpc.pools import Attempt, Pool, ThreadPool, Work, WorkerLostError
from indexcast.hpc.stages import Stage

if TYPE_CHECKING:
    from indexcast.hpc.checkpoints import Checkpoints

Shard = TypeVar("Shard")
Result = TypeVar("Result")
Progress = Callable[[str, int, int | None], None]

KINDS = ("auto", "local", "ray")
CRASHES_ALLOWED = 3
LOSSES_ALLOWED = 20


@dataclass
class _Slot:
    """A shard in flight. It has no ``attempt`` once its ``value`` is known."""

    position: int
    shard: Any
    key: str | None
    value: Any = None
    attempt: Attempt | None = None
    crash: str | None = None


class Executor:
    """Made by ``open_executor``."""

    def __init__(self, pool: Pool, requested: str, progress: Progress | None, checkpoints: Path | None):
        self._pools = [pool]
        self._requested = requested
        self._may_move = requested == "auto" and pool.kind == "local" and pool.workers > 1
        self._progress = progress or (lambda label, done, total: None)
        self._stages: defaultdict[str, Stage] = defaultdict(Stage)
        self._worker_peak = self._returned_bytes = 0
        self._transient_keys: list[str] = []
        self._checkpoints: Checkpoints | None = None
        if checkpoints is not None:
            from indexcast.hpc import checkpoints as on_disk  # loads NumPy and Arrow

            self._checkpoints = on_disk.Checkpoints(checkpoints)

    @property
    def kind(self) -> str:
        """Where tasks run now: ``local`` or ``ray``."""
        return self._pools[-1].kind

    @property
    def workers(self) -> int:
        return self._pools[-1].workers

    def map(
        self,
        task: Callable[[Any, Shard], Result],
        shards: Iterable[Shard],
        *,
        shared: Any = None,
        label: str,
        memory: int = 0,
        keys: Sequence[str] | None = None,
        on_crash: Callable[[Shard, str], Result] | None = None,
        transient: bool = False,
    ) -> Iterator[Result]:
        """Yield ``task(shared, shard)`` for each shard, in the shards' order.

        ``task`` is a pure, module-level function that needs about ``memory`` bytes. Its exceptions are
        raised here as they are. Nothing may change ``shared`` or a shard while the map runs.

        ``keys`` are content hashes of all that each result depends on. A result kept under its key is
        reused; it must be an Arrow table or a dict of NumPy arrays. ``transient`` results serve only to
        resume, and are deleted when the executor is left without an exception.

        If a shard kills its worker on every attempt, ``on_crash(shard, reason)`` is called in the driver
        and stands in for its result, which is not kept. Without ``on_crash``, the remaining shards are
        run and kept but not yielded, and then ``CrashError`` names every such shard.
        """
        work, stage = Work(task, shared, memory), self._stages[label]
        total = len(keys) if keys is not None else operator.length_hint(shards) or None
        if keys is not None:
            keys = [f"{task.__module__}.{task.__qualname__}:{key}" for key in keys]
            self._transient_keys += keys if transient else []
        waiting = _slots(shards, keys)
        flying: deque[_Slot] = deque()
        crashed: list[_Slot] = []
        meter = Meter(self.workers) if self._may_move else None
        done, clock = 0, time.perf_counter()
        self._progress(label, 0, total)
        try:
            while True:
                for slot in itertools.islice(waiting, max(0, self._pools[-1].window(work) - len(flying))):
                    flying.append(self._launch(work, slot, stage))
                if not flying:
                    break
                slot, asked = flying[0], time.perf_counter()
                ran = slot.attempt is not None
                self._finish(work, slot, stage)
                flying.popleft()
                done, now = done + 1, time.perf_counter()
                stage.seconds, clock = stage.seconds + now - clock, now
                self._progress(label, done, total)
                # With no end in sight, expect as many shards again.
                left = done if total is None else total - done - len(flying)
                if ran and meter and self._may_move and meter.ray_repays(now - asked, left):
                    self._move_to_ray()
                if slot.crash and on_crash:
                    yield on_crash(slot.shard, slot.crash)
                elif slot.crash:
                    crashed.append(slot)
                elif not crashed:
                    yield slot.value
        finally:
            for slot in flying:
                if slot.attempt is not None:
                    slot.attempt.cancel()
        if total != done:
            self._progress(label, done, done)
        if crashed:
            raise _crash_error(label, crashed, done)

    def has_crashed(self) -> bool:
        """Whether any task so far has been given up."""
        return any(stage.crashed for stage in self._stages.values())

    @contextmanager
    def stage(self, label: str) -> Iterator[None]:
        """Time work that the driver does itself."""
        stage = self._stages[label]
        before, start = stage.seconds, time.perf_counter()
        try:
            yield
        finally:  # set, not added to: a map inside may have the same label
            stage.seconds = before + time.perf_counter() - start

    def record(self) -> dict[str, Any]:
        """What has run so far, for ``run.json``. Stages may overlap, so their seconds do not add up."""
        return {
            "requested": self._requested,
            "kind": self.kind,
            "workers": self.workers,
            "stages": {label: stage.record() for label, stage in self._stages.items()},
            "sent_bytes": self._pools[-1].sent_bytes,
            "returned_bytes": self._returned_bytes,
            "peak_memory": {"driver": peak_memory(), "worker": self._worker_peak},
        }

    def close(self) -> None:
        while len(self._pools) > 1:
            self._pools.pop(0).close()
        self._pools[0].close()

    def _drop_transient(self) -> None:
        if self._checkpoints:
            for key in self._transient_keys:
                self._checkpoints.drop(key)

    def _launch(self, work: Work, slot: _Slot, stage: Stage) -> _Slot:
        if self._checkpoints and slot.key:
            slot.value = self._checkpoints.load(slot.key)
        if slot.value is None:
            slot.attempt = self._pools[-1].submit(work, slot.shard)
        else:
            stage.reused += 1
        return slot

    def _finish(self, work: Work, slot: _Slot, stage: Stage) -> None:
        crashes = losses = 0
        while slot.attempt is not None:
            try:
                finished = slot.attempt.result()
            except WorkerLostError as lost:
                losses += 1
                crashes += not lost.blameless
                if crashes > CRASHES_ALLOWED or losses > LOSSES_ALLOWED:
                    slot.attempt, slot.crash = None, f"{lost}, on each of {losses} attempts"
                    stage.crashed += 1
                else:
                    slot.attempt = self._pools[-1].submit(work, slot.shard)
                    stage.retries += 1
                continue
            slot.attempt, slot.value = None, finished.value
            stage.add(finished)
            self._returned_bytes += finished.returned_bytes
            self._worker_peak = max(self._worker_peak, finished.peak_memory)
            if self._checkpoints and slot.key:
                stage.unsaved += not self._checkpoints.save(slot.key, slot.value)

    def _move_to_ray(self) -> None:
        """Shards already on threads finish there."""
        self._may_move = False
        try:
            with self.stage("start ray"):
                self._pools.append(open_ray_pool(self.workers, None))
        except ClusterError:
            pass  # Ray was only a way to finish sooner; the record shows that it was tried.


@contextmanager
def open_executor(
    kind: str = "auto",
    *,
    workers: int | None = None,
    address: str | None = None,
    progress: Progress | None = None,
    checkpoints: Path | None = None,
) -> Iterator[Executor]:
    """An executor on threads (``local``), on Ray, or on whichever is quicker (``auto``).

    Ray is joined at ``address`` or ``RAY_ADDRESS``, or else started on this machine and stopped on exit;
    one that the caller has already initialised is used and left running. ``progress`` is called with a
    map's label, its finished shards and their total, which is None while unknown.
    """
    if kind not in KINDS:
        raise HpcError(f"There is no executor {kind!r}. Use one of: {', '.join(KINDS)}.")
    if workers is not None and workers < 1:
        raise HpcError(f"Cannot run on {workers} workers. Ask for one or more.")
    if kind == "local" and address:
        raise HpcError("The local executor takes no address. Leave out one or the other.")
    address = address or os.environ.get("RAY_ADDRESS") or None
    start = time.perf_counter()
    on_ray = kind == "ray" or (kind == "auto" and address is not None)
    pool = open_ray_pool(workers, address) if on_ray else ThreadPool(workers or usable_cores())
    executor = None
    try:
        executor = Executor(pool, kind, progress, checkpoints)
        if on_ray:
            executor._stages["start ray"].seconds = time.perf_counter() - start
        yield executor
        executor._drop_transient()
    finally:
        (executor or pool).close()


def _slots(shards: Iterable[Any], keys: Sequence[str] | None) -> Iterator[_Slot]:
    pairs = zip(shards, itertools.repeat(None)) if keys is None else zip(shards, keys, strict=True)
    return (_Slot(position, shard, key) for position, (shard, key) in enumerate(pairs))


def _crash_error(label: str, crashed: list[_Slot], total: int) -> CrashError:
    brief = reprlib.Repr()
    brief.maxother = brief.maxstring = 160
    lines = [
        f"{label}: {len(crashed)} of {total} shards could not be run; the others finished.",
        *(f"  shard {slot.position}, {brief.repr(slot.shard)}: {slot.crash}." for slot in crashed[:20]),
        "If memory ran out, use fewer workers or larger nodes, and run the same command again.",
    ]
    return CrashError("\n".join(lines), {slot.position: slot.shard for slot in crashed})

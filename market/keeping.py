"""Which of the store's files are still needed, and freeing the rest safely."""

import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import filelock

from indexcast.market.objects import digest_of, objects_in
from indexcast.market.problems import InputError, Problem
from indexcast.market.store import Store

_HASH = "[0-9a-f]" * 32
_REBUILDABLE = ("built", "folders", "checkpoints", "mirrors")


class Claim(NamedTuple):
    """A run's hold on the snapshots that it was calculated from."""

    location: str
    snapshots: list[str]
    file: Path


class Usage(NamedTuple):
    needed: int
    freeable: int


@contextmanager
def in_use(store: Store) -> Iterator[None]:
    """Keep the store from being pruned. The system drops the lock if the process dies."""
    lease = filelock.FileLock(store.root / "leases" / os.urandom(8).hex())
    with _gate(store):
        lease.acquire()
    try:
        yield
    finally:
        lease.release()
        Path(lease.lock_file).unlink(missing_ok=True)


def claim(store: Store, location: str, snapshots: Iterable[str]) -> None:
    """Made before the run appears, so that no run is ever without one."""
    record = {"location": location, "snapshots": sorted(set(snapshots))}
    store.write_file(store.root / "runs" / digest_of(record), json.dumps(record).encode())


def claims(store: Store) -> list[Claim]:
    found = []
    for file in sorted(store.root.glob(f"runs/{_HASH}")):
        try:
            record = json.loads(file.read_bytes())
            found.append(Claim(record["location"], record["snapshots"], file))
        except (ValueError, KeyError, TypeError):
            raise InputError(
                Problem("this record of a run is damaged", "Restore or delete it", str(file))
            ) from None
    return sorted(found)


def usage(store: Store, kept: Iterable[Claim]) -> Usage:
    needed = _needed(store, kept)
    held = {path.stat().st_ino: path.stat().st_size for path in map(store.path, needed) if path.exists()}
    files = (path.stat() for path in store.root.rglob("*") if path.is_file() and path.parent.name != "runs")
    return Usage(
        sum(held.values()), sum({s.st_ino: s.st_size for s in files if s.st_ino not in held}.values())
    )


def prune(store: Store, is_released: Callable[[Claim], bool]) -> None:
    """Drop the claims that are released, and every file that the others do not need."""
    with _gate(store):
        for lease in store.root.glob("leases/*"):
            try:
                with filelock.FileLock(lease, blocking=False):
                    pass
            except filelock.Timeout:
                raise InputError(
                    Problem("a job is using the store", "Prune when it has finished", str(store.root))
                ) from None
            lease.unlink(missing_ok=True)
        every = claims(store)
        released = [one for one in every if is_released(one)]
        needed = _needed(store, [one for one in every if one not in released])
        for name in _REBUILDABLE:
            with suppress(FileNotFoundError):
                shutil.rmtree(store.root / name)
        unneeded = [path for path in store.root.glob(f"objects/{_HASH}") if path.name not in needed]
        for path in [*(one.file for one in released), *unneeded, *store.root.glob(".partial-*")]:
            path.unlink()


def _needed(store: Store, kept: Iterable[Claim]) -> set[str]:
    snapshots = {snapshot for one in kept for snapshot in one.snapshots}
    return snapshots.union(*(objects_in(store.document(snapshot)) for snapshot in snapshots))


def _gate(store: Store) -> filelock.BaseFileLock:
    return filelock.FileLock(store.root / "gate.lock")

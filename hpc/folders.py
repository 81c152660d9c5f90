"""Local folders that appear whole or not at all.

A folder is built under a hidden name beside its target, synced, and renamed. Its builder holds a file
lock, which the system releases however the process ends: staging whose lock is free is abandoned.
"""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock

from indexcast.hpc.errors import LocationError, TargetExistsError

_PREFIX = ".indexcast-partial-"
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def scratch(parent: Path) -> Iterator[Path]:
    """An empty hidden folder in ``parent``, removed on exit, or by a later call if this process is killed."""
    folder = parent / f"{_PREFIX}{uuid.uuid4().hex}"
    lock = filelock.FileLock(_lock_path(folder), thread_local=False)
    try:
        try:
            parent.mkdir(parents=True, exist_ok=True)
            _remove_abandoned(parent)
            lock.acquire()
            folder.mkdir()
        except OSError as error:
            reason = "part of that path is a file" if isinstance(error, FileExistsError) else error.strerror
            raise LocationError(f"Cannot write in {parent}: {reason}. Choose another folder.") from error
        yield folder
    except Exception as error:
        # Polars raises a class of its own, with the system's number only in the text.
        if getattr(error, "errno", None) in _FULL or any(f"(os error {n})" in str(error) for n in _FULL):
            raise LocationError(
                f"The disk is full, so nothing was written to {parent}. Free some space and run again."
            ) from error
        raise
    finally:
        _remove(folder)
        lock.release()


@contextlib.contextmanager
def published_folder(target: Path) -> Iterator[Path]:
    _refuse_existing(target)
    with scratch(target.parent) as staging:
        yield staging
        for path in [*staging.rglob("*"), staging]:
            _sync(path)
        _refuse_existing(target)  # a rename would replace an empty folder
        try:
            staging.rename(target)
        except OSError as error:
            _refuse_existing(target)
            raise LocationError(f"Cannot create {target}: {error.strerror}. Choose another name.") from error
        _sync(target.parent)


@contextlib.contextmanager
def syncing(file: Path) -> Iterator[None]:
    """Sync a finished file while the block runs. A folder's first sync waits far longer than its others."""
    with ThreadPoolExecutor(1) as thread:
        synced = thread.submit(_sync, file)
        yield
    synced.result()


def _refuse_existing(target: Path) -> None:
    try:
        target.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError as error:
        raise LocationError(f"Cannot create {target}: {error.strerror}. Choose another name.") from error
    raise TargetExistsError(target)


def _remove_abandoned(parent: Path) -> None:
    for folder in parent.glob(_PREFIX + "?" * 32):
        with contextlib.suppress(OSError), filelock.FileLock(_lock_path(folder), blocking=False):
            _remove(folder)


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    with contextlib.suppress(OSError):
        _lock_path(folder).unlink()


def _lock_path(folder: Path) -> Path:
    return folder.with_name(f"{folder.name}.lock")


def _sync(path: Path) -> None:
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Not every file system can sync a folder, or a file opened for reading.
        if error.errno not in (errno.EINVAL, errno.EBADF, errno.EACCES, errno.ENOTSUP):
            raise

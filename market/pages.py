"""Map files into memory without letting all that was ever read stay resident.

The system keeps every page that a process has touched charged to it until memory runs short. Pages
that are given back stay in the file cache, and return at little cost when they are next read.
"""

import ctypes
import functools
import io
import mmap
import os
import sys
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from indexcast.kernels.jit import Bytes

RESIDENT_BUDGET = 768 << 20

_LARGE = 1 << 16
_maps: "weakref.WeakValueDictionary[int, mmap.mmap]" = weakref.WeakValueDictionary()
_sizes: dict[int, int] = {}
_trim_heap = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def mapped(path: str | Path) -> Bytes:
    """A small file is read instead."""
    with io.FileIO(path) as file:
        if os.fstat(file.fileno()).st_size < _LARGE:
            return np.frombuffer(file.readall(), np.uint8)
        whole: Any = np.memmap(file, np.uint8, "r")  # which an executor's workers can map for themselves
    _maps[id(whole.base)], _sizes[id(whole.base)] = whole.base, whole.size
    weakref.finalize(whole.base, _forget, id(whole.base))
    _largest_map.cache_clear()
    return np.asarray(whole)


def shed_pages() -> None:
    """Give back the pages of every map if they are over budget. Arrays stay valid. Call it between tasks."""
    # What the next tasks will touch comes on top: a block each, and blocks grow with the market.
    ahead = min(2 * _largest_map(), RESIDENT_BUDGET // 2)
    if ahead and _resident_file_bytes() + ahead > RESIDENT_BUDGET:
        give_back_all()


def give_back_all() -> None:
    """The pages of every map, and the freed memory that glibc would keep for good."""
    for content in _live_maps():
        give_back(content)
    if _trim_heap:
        _trim_heap(ctypes.c_size_t(0))


def give_back(content: mmap.mmap) -> None:
    if hasattr(mmap, "MADV_DONTNEED"):
        content.madvise(mmap.MADV_DONTNEED)


def _forget(content: int) -> None:
    _sizes.pop(content, None)
    _largest_map.cache_clear()


@functools.cache
def _largest_map() -> int:
    return max(list(_sizes.values()), default=0)


def _live_maps() -> list[mmap.mmap]:
    return [content for reference in _maps.valuerefs() if (content := reference()) is not None]


def _resident_file_bytes() -> int:
    figures = _figures_of(os.getpid())
    return 0 if figures is None else int(os.pread(figures, 256, 0).split()[2]) * mmap.PAGESIZE


@functools.cache
def _figures_of(process: int) -> int | None:
    """A file that stays open, since it is read for every block. Only Linux has it."""
    try:
        return os.open("/proc/self/statm", os.O_RDONLY)
    except OSError:
        return None

"""Room for arrays of middling size, cut from large blocks.

NumPy asks the system for huge pages only from 4 MB on. Smaller fresh arrays are faulted in 4 kB at a
time, which takes longer than a kernel needs to fill them. A block lives as long as any array cut from it.
"""

import contextlib
import math
import mmap
import threading
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_HUGE_PAGE, _CACHE_LINE = 2 << 20, 64
_BLOCK = 8 * _HUGE_PAGE
_SMALLEST, _LARGEST = 4 << 10, _BLOCK // 2

_current = threading.local()


def empty(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """As ``np.empty``."""
    size = np.dtype(dtype).itemsize * int(math.prod(shape) if isinstance(shape, tuple) else shape)
    if not _SMALLEST <= size <= _LARGEST:
        return np.empty(shape, dtype)
    free = getattr(_current, "free", None)
    if free is None or free.size < size:
        free = _new_block()
    _current.free = free[size + -size % _CACHE_LINE :]
    return np.ndarray(shape, dtype, free)


def end_to_end(shapes: NDArray[np.int64]) -> tuple[NDArray[Any], NDArray[np.int64], list[NDArray[Any]]]:
    """Empty arrays of these shapes, for one kernel to fill: the whole, their edges in it, and each one."""
    edges = np.r_[0, shapes.prod(axis=1).cumsum()]
    whole = empty(edges[-1])
    parts = zip(np.split(whole, edges[1:-1]), shapes.tolist(), strict=True)
    return whole, edges, [part.reshape(shape) for part, shape in parts]


def _new_block() -> NDArray[np.uint8]:
    """Straight from the system: the heap is soon littered with small pages, which rule out huge ones."""
    memory = mmap.mmap(-1, _BLOCK + _HUGE_PAGE, access=mmap.ACCESS_COPY)
    with contextlib.suppress(AttributeError, OSError):  # where there are no huge pages
        memory.madvise(mmap.MADV_HUGEPAGE)
    block = np.frombuffer(memory, np.uint8)
    return block[-block.ctypes.data % _HUGE_PAGE :][:_BLOCK]

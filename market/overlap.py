"""Keep a second core busy during ingest: read ahead of the work, and write behind it."""

import math
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from indexcast.kernels.jit import Bytes, Floats
from indexcast.market.objects import array_parts, digest_of_parts
from indexcast.market.store import Store

Item = TypeVar("Item")

_WORTH_A_THREAD = 1 << 20
_BYTES_IN_FLIGHT = 64 << 20


def read_ahead(items: Iterator[Item]) -> Generator[Item, None, None]:
    """The same items, none of them None, each fetched while the one before is in use."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item


class BlockWriter:
    """Stores large arrays in the background, and lends their memory again: fresh pages are dear.

    What was ``put`` is in the store after ``wait``, or on leaving the context.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._threads = ThreadPoolExecutor(2)
        self._flying: deque[tuple[Future[str], NDArray[Any]]] = deque()
        self._spare: list[Bytes] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                self.wait()
        finally:
            self._threads.shutdown(cancel_futures=True)
            self._spare.clear()

    def empty(self, shape: tuple[int, int], dtype: type[np.generic] = np.float64) -> NDArray[Any]:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size < _WORTH_A_THREAD:
            return np.empty(shape, dtype)
        while self._flying and (self._flying[0][0].done() or self._is_full()):
            self._land()
        fitting = (at for at, spare in enumerate(self._spare) if size <= spare.size <= 4 * size)
        if (at := next(fitting, None)) is not None:
            memory = self._spare.pop(at)
        else:
            self._spare = [spare for spare in self._spare if spare.size > size or spare.size < size // 3]
            memory = np.empty(size * 3 // 2, np.uint8)  # room to grow costs nothing until it is used
        return memory[:size].view(dtype).reshape(shape)

    def copy_of(self, values: Floats) -> Floats:
        block = self.empty(values.shape)
        block[:] = values
        return block

    def put(self, block: NDArray[Any]) -> str:
        """Takes ``block`` over: it may be read until the next call of ``empty``, and never written."""
        if block.nbytes < _WORTH_A_THREAD:
            return self._store.put_array(block)
        parts = array_parts(block)
        digest = digest_of_parts(parts)
        if not self._store.put_behind(digest, block):
            self._flying.append((self._threads.submit(self._store.put_as, digest, parts), block))
        return digest

    def wait(self) -> None:
        while self._flying:
            self._land()

    def _is_full(self) -> bool:
        return len(self._flying) > 1 and sum(block.nbytes for _, block in self._flying) > _BYTES_IN_FLIGHT

    def _land(self) -> None:
        written, block = self._flying.popleft()
        written.result()
        if isinstance(block.base, np.ndarray) and block.base.dtype == np.uint8:
            self._spare.append(block.base)

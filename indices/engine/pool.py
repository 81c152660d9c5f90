"""Room for the spans of many holdings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from indexcast.kernels import arena
from indexcast.kernels.jit import sliced
from indexcast.kernels.positions import Spans


class SpanPool:
    """The spans of several holdings end to end, so that one kernel can value them together."""

    def __init__(self, members: int) -> None:
        self._offsets, self._used, self._reviews = [np.zeros(1, np.int64)], 0, 0
        self._columns = self._empty(members + members // 4)

    def room(self, reviews: int, size: int) -> Spans:
        if self._used + size > self._columns[0].size:
            old, self._columns = self._columns, self._empty(2 * self._used + size)
            for theirs, ours in zip(old, self._columns, strict=True):
                ours[: self._used] = theirs[: self._used]
        return Spans(np.empty(reviews + 1, np.int64), *(column[self._used :] for column in self._columns))

    def keep(self, filled: Spans) -> tuple[Spans, int]:
        """What was written into the last ``room``, and how many reviews came before it."""
        offsets, earlier = filled.offsets, self._reviews
        self._offsets.append(offsets[1:] + self._used)
        self._used, self._reviews = self._used + int(offsets[-1]), earlier + offsets.size - 1
        return sliced(filled, slice(offsets[-1]))._replace(offsets=offsets), earlier

    def every_span(self) -> Spans:
        return Spans(np.concatenate(self._offsets), *(column[: self._used] for column in self._columns))

    @staticmethod
    def _empty(size: int) -> list[NDArray[Any]]:
        return [arena.empty(size, kind) for kind in (np.int32, np.int32, np.int32, np.float64)]

"""Dictionary-encode a column of text."""

import numpy as np
import polars as pl

from indexcast.kernels.distinct import number_views

_FEW_ROWS = 500
_MANY_ROWS = 100_000


def categorical(texts: pl.Series) -> pl.Series:
    """With categories of its own, so that its codes are small and go when it does."""
    return texts.cast(pl.Categorical(pl.Categories.random()))


def encoded(texts: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The column as a Categorical of its own, and the text of each of its codes."""
    dtype = pl.Categorical(pl.Categories.random())
    if len(texts) < _MANY_ROWS or texts.has_nulls():
        coded = sample = texts.cast(dtype)
    else:
        firsts, numbers = _repeats(texts)
        sample = texts.gather(firsts).cast(dtype)
        coded = sample.gather(numbers)
    if len(texts) > _FEW_ROWS:
        distinct = sample.unique().drop_nulls()
        codes = distinct.to_physical()
        if codes.max() == len(codes) - 1:
            return coded, distinct.gather(codes.arg_sort()).cast(pl.String)
    return coded, dtype.categories.to_series()  # a loop in Python


def _repeats(texts: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Some rows, and for every row which of those it equals. Several times as fast as hashing the text."""
    numbers, firsts = np.empty(len(texts), np.uint32), []
    start = known = 0
    for chunk in texts.get_chunks():
        if size := len(chunk):
            arrow = chunk.to_arrow(compat_level=pl.CompatLevel.newest())
            views = np.frombuffer(arrow.buffers()[1], np.uint64, 2 * size, 16 * arrow.offset).reshape(size, 2)
            rows = np.empty(size, np.uint32)
            count = number_views(views, known, numbers[start : start + size], rows)
            firsts.append(rows[:count] + np.uint32(start))
            start, known = start + size, known + count
    return pl.Series(np.concatenate(firsts)), pl.Series(numbers)

"""Content hashes of groups of rows."""

import itertools
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from indexcast.market.objects import digest_of


def hash_of(*parts: object) -> int:
    """A number, since the store takes text of a digest's form for the name of an object."""
    return int(digest_of(*parts), 16)


def hashes_by_label(table: pl.DataFrame, labels: NDArray[np.integer]) -> dict[int, int]:
    """Of the rows with each label, such as a year, in their order."""
    order = np.argsort(labels.astype(np.int16), kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    # By name, since the code of a category depends on the other rows.
    named = table.with_columns(pl.col(pl.Enum, pl.Categorical).cast(pl.String))
    cells = named.select(pl.all().hash()).to_numpy().T.take(order, axis=1)
    return dict(zip(distinct.tolist(), column_hashes(cells, [*starts.tolist(), labels.size]), strict=True))


def column_hashes(values: NDArray[np.generic], edges: list[int]) -> Iterator[int]:
    return (hash_of(values[..., first:stop]) for first, stop in itertools.pairwise(edges))

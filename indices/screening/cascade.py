"""Rules applied one after another, and the record of which one decided each candidate."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from indexcast.indices.outcome import labels_of
from indexcast.kernels.jit import Bytes, Flags, Floats, Ints, Longs
from indexcast.market.calendars import Dates
from indexcast.market.market import Quoted
from indexcast.market.objects import digest_of


class Verdicts(NamedTuple):
    """For each candidate: in or out, the deciding rule's position among the rule ids, and its figures."""

    selected: Flags
    rule: Bytes
    value: Floats
    threshold: Floats

    def only(self, kept: Flags | Longs | slice) -> "Verdicts":
        return Verdicts._make(column[kept] for column in self)

    def unless(self, condition: Flags, other: "Verdicts") -> "Verdicts":
        """These verdicts, but ``other``'s where ``condition`` holds."""
        return Verdicts._make(map(functools.partial(np.where, condition), other, self))


class Cascade:
    """The first rule that decides a candidate is the one on record. ``standing`` are the undecided.

    Conditions, values and thresholds are scalars or arrays over all candidates. NaN fails a comparison,
    so a candidate without the data fails ``require``.
    """

    def __init__(self, rules: Iterable[str], count: int) -> None:
        self._codes = {rule: code for code, rule in enumerate(rules)}
        self.standing = np.ones(count, np.bool_)
        blank = np.full(count, np.nan)
        self.verdicts = Verdicts(np.zeros(count, np.bool_), np.zeros(count, np.uint8), blank, blank.copy())

    def copy(self) -> "Cascade":
        """A branch, for indices that share the rules so far."""
        branch = Cascade.__new__(Cascade)
        branch._codes, branch.standing = self._codes, self.standing.copy()
        branch.verdicts = Verdicts._make(map(np.copy, self.verdicts))
        return branch

    def widened(self, rows: Flags, positions: Longs, count: int) -> "Cascade":
        """A cascade of ``count`` standing candidates, with these ``rows`` as they are at ``positions``."""
        wider = Cascade(self._codes, count)
        wider.standing[positions] = self.standing[rows]
        columns: Iterable[tuple[Any, Any]] = zip(wider.verdicts, self.verdicts, strict=True)
        for theirs, ours in columns:
            theirs[positions] = ours[rows]
        return wider

    @contextmanager
    def sparing(self, spared: Flags) -> Iterator[None]:
        """The rules applied within the block pass over these candidates."""
        spared = spared & self.standing
        self.standing &= ~spared
        yield
        self.standing |= spared

    def require(
        self, rule: str, passes: Flags, value: ArrayLike = np.nan, threshold: ArrayLike = np.nan
    ) -> None:
        """Those who do not pass are out."""
        self.decide(rule, False, value, threshold, among=~passes)

    def decide(
        self,
        rule: str,
        selected: ArrayLike,
        value: ArrayLike = np.nan,
        threshold: ArrayLike = np.nan,
        among: Flags | bool = True,
    ) -> None:
        """Settle those ``among`` the standing, in or out."""
        decided = np.flatnonzero(self.standing & among)
        if decided.size:
            self.standing[decided] = False
            columns: tuple[NDArray[Any], ...] = self.verdicts
            for column, figure in zip(columns, (selected, self._codes[rule], value, threshold), strict=True):
                column[decided] = figure[decided] if isinstance(figure, np.ndarray) else figure


class Judged(NamedTuple):
    """The candidates of one review."""

    day: np.datetime64 | Dates  # for all of them, or for each
    securities: Ints
    verdicts: Verdicts


def selections_table(
    index: str, reviews: Sequence[Judged], rules: Iterable[str], equities: Quoted
) -> pl.DataFrame:
    """The rows of ``selections``, dictionary-encoded. ``rules`` are those that the cascades were given."""
    return selections_of({index: reviews}, rules, equities)


def digest_of_selections(
    indices: Mapping[str, Sequence[Judged]], rules: Iterable[str], equities: Quoted
) -> str:
    """Of all that ``selections_of`` reads."""
    reviews = (
        (index, one.day, one.securities, *one.verdicts) for index, own in indices.items() for one in own
    )
    return digest_of("selections", list(rules), equities.digest, *itertools.chain.from_iterable(reviews))


def selections_of(
    indices: Mapping[str, Sequence[Judged]], rules: Iterable[str], equities: Quoted
) -> pl.DataFrame:
    """``selections_table`` for one index after another."""
    reviews = [review for own in indices.values() for review in own]
    sizes = [sum(review.securities.size for review in own) for own in indices.values()]
    selected, rule, value, threshold = (
        np.concatenate(parts) for parts in zip(*(review.verdicts for review in reviews), strict=True)
    )
    days = np.concatenate(
        [
            np.full(review.securities.size, np.asarray(review.day, "datetime64[D]").astype(np.int32))
            for review in reviews
        ]
    )
    return pl.DataFrame(
        {
            "index": labels_of(sizes, index=list(indices))[0],
            "date": pl.Series(days).cast(pl.Date),
            "security": equities.names(np.concatenate([review.securities for review in reviews])),
            "selected": selected,
            "rule": pl.Series(list(rules), dtype=pl.Categorical)[rule],
            "value": pl.Series(value, nan_to_null=True),
            "threshold": pl.Series(threshold, nan_to_null=True),
        }
    )

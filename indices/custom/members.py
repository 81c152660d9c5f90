"""Who is in an index at each review, before any weights: what a selection or a given list yields."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from indexcast.indices.custom.candidates import Candidates
from indexcast.kernels.jit import Flags, Floats, Ints, Longs
from indexcast.market.actions import REMOVAL_KINDS
from indexcast.market.calendars import Dates
from indexcast.market.history import stamps
from indexcast.market.problems import SHOWN_PER_KIND, Findings, InputError, Notice, Problem


class Since(NamedTuple):
    """So many ``reviews`` are made already. The last of them took ``ranked`` by their rank."""

    reviews: int = 0
    ranked: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Members:
    """``rows`` are the chosen among ``candidates``, ascending. ``ranks`` and ``given`` go with ``rows``.

    ``ranks`` count from 0 among the members. ``given`` are stated weights, or in reviews that are not
    ``by_weight`` shares. ``record`` makes the rows of ``selections`` for an index's id and some reviews.
    """

    candidates: Candidates
    rows: Longs
    effective: Dates
    record: Callable[[str, slice], pl.DataFrame]
    notices: tuple[Notice, ...] = ()
    ranks: Longs | None = None
    given: Floats | None = None
    by_weight: Flags | None = None

    @functools.cached_property
    def offsets(self) -> Longs:
        return np.searchsorted(self.rows, self.candidates.offsets)

    @functools.cached_property
    def securities(self) -> Ints:
        return self.candidates.securities[self.rows]

    def ranked(self, review: int) -> Ints:
        """Those whom it took by their rank, and whom the next one's buffer favours."""
        rows = slice(*self.offsets[review : review + 2])
        return self.securities[:0] if self.ranks is None else self.securities[rows][self.ranks[rows] >= 0]

    def without_removed(self, actions: pl.DataFrame, fixed: Dates) -> "Members":
        """Leave out those removed between their last quote before the selection and the day ``fixed``.

        The engine follows a review's members from their fixing on, so it would not see these.
        """
        removals = actions.filter(pl.col("kind").is_in(REMOVAL_KINDS))
        removed = removals["security"].to_numpy()
        suspects = np.flatnonzero(np.isin(self.securities, removed)) if removed.size else removed
        if not suspects.size:
            return self
        candidates, rows, securities = self.candidates, self.rows[suspects], self.securities[suspects]
        quoted = np.busday_offset(candidates.dates[rows], -candidates.age[rows].astype(np.int64), "backward")
        until = fixed[np.searchsorted(self.offsets, suspects, side="right") - 1]
        events = np.sort(stamps(removed, removals["ex_date"].to_numpy()))
        before, by_then = (
            np.searchsorted(events, stamps(securities, day), "right") for day in (quoted, until)
        )
        gone = suspects[by_then > before]
        message = "It was removed from the market before it could join, so it is left out."
        left = replace(
            self,
            rows=np.delete(self.rows, gone),
            notices=(*self.notices, *remark(candidates, self.rows[gone], "removed_member", message)),
            ranks=None if self.ranks is None else np.delete(self.ranks, gone),
            given=None if self.given is None else np.delete(self.given, gone),
        )
        for day in self.effective[np.diff(left.offsets) == 0].tolist():
            raise InputError(
                Problem("every member was removed before this rebalance", "Add others", date=day)
            )
        return left


def refuse(candidates: Candidates, rows: Longs, cause: str, remedy: str, file: str | None = None) -> None:
    """Raise a problem for each security among the candidates' ``rows``, at its first review."""
    findings, firsts = Findings(), _firsts(candidates, rows)
    places = (_place(candidates, row) for row in firsts[:SHOWN_PER_KIND])
    findings.reject((Problem(cause, remedy, file, **place) for place in places), firsts.size)
    findings.raise_problems()


def remark(candidates: Candidates, rows: Longs, kind: str, message: str) -> list[Notice]:
    """A notice for each security among the candidates' ``rows``, at its first review."""
    return [Notice(kind, message, **_place(candidates, row)) for row in _firsts(candidates, rows)]


def _firsts(candidates: Candidates, rows: Longs) -> Longs:
    return np.sort(rows[np.unique(candidates.securities[rows], return_index=True)[1]])


def _place(candidates: Candidates, row: int) -> dict[str, Any]:
    security = candidates.universe.equities.ids[int(candidates.securities[row])]
    return {"security": security, "date": candidates.dates[row].item()}

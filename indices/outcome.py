"""What a family gives back."""

import datetime as dt
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
import polars as pl

from indexcast.kernels.jit import Floats
from indexcast.market.calendars import Dates
from indexcast.market.objects import Arrays
from indexcast.market.problems import Notice, Problem

Moment = Literal["close", "open", "pro_forma"]

# The columns that name a series.
VARIANT = ("index", "return_type", "currency")


class Period(NamedTuple):
    """The days from ``first`` until before ``stop``. ``key`` is a hash of all that its rows depend on."""

    first: np.datetime64 = np.datetime64("0001-01-01")
    stop: np.datetime64 = np.datetime64("9999-12-31")
    key: str | None = None

    def among(self, dates: Dates) -> slice:
        return slice(*dates.searchsorted(_edges(self.first, self.stop)).tolist())


@functools.lru_cache
def _edges(first: np.datetime64, stop: np.datetime64) -> Dates:
    return np.array([first, stop], "datetime64[D]")


ALL_TIME = Period()


class Archive(Protocol):
    """What a run can take over from its parent, and leave for its own successors."""

    def has_rows(self, key: str) -> bool:
        """Whether the parent has rows of a period with this key, or made from these inputs."""
        ...

    def recall(self, key: str) -> Arrays | None:
        """What any earlier run remembered. A run without a parent recalls nothing."""
        ...

    def remember(self, key: str, state: Arrays) -> None: ...

    def has_all_of(self, source: str) -> bool:
        """Whether the parent has the outcomes of this ``Outcome.source``, and none of them failed."""
        ...

    def digest_of(self, definitions: Sequence[Any]) -> str: ...


class Account(Protocol):
    """What lies behind a series' levels, worked out when asked: for explanations, exports and hedges."""

    @property
    def rebalances(self) -> Dates:
        """The days at whose close a new composition took effect."""
        ...

    def composition(self, date: dt.date, moment: Moment) -> pl.DataFrame:
        """Columns: security, shares, price, currency, fx, weight.

        ``close`` is what made that day's level. ``open`` is what the next session starts with, after
        the rebalance and the actions, at theoretical prices. ``pro_forma`` is the composition that
        is selected but not yet in effect, if any.
        """
        ...

    def adjustments(self, date: dt.date) -> pl.DataFrame:
        """The rows of ``adjustments`` of one date, security by security."""
        ...

    def remarks(self, date: dt.date) -> list[str]:
        """Sentences on anything else that made that day's level."""
        ...


@dataclass(frozen=True, eq=False)
class Series:
    """One index in one return type and currency. ``level`` is unrounded.

    ``basket`` is the ``index`` under which its holdings and selections are stored. ``columns``
    are further daily figures, such as an exposure, which join it in the ``levels`` table.
    """

    index: str
    basket: str
    return_type: str
    currency: str
    dates: Dates
    level: Floats
    decimals: int
    account: Account
    divisor: Floats | None = None
    columns: dict[str, pl.Series] = field(default_factory=dict)
    definition: str | None = None  # where it is not ``index``, as for an index's inner layers
    kept_before: np.datetime64 | None = None  # its levels before this day were not calculated again


@dataclass
class Outcome:
    """Part of a run. ``tables`` go to ``RUN/<name>.parquet``, after those of earlier outcomes.

    Text columns may be String, Categorical or Enum. ``failures`` holds, by definition id, why an
    index could not be calculated.

    A family that can resume files its rows by ``periods``. Series are cut to them; tables and notices
    need an outcome for each. ``kept`` are the keys of earlier periods, whose rows are the parent run's.
    ``inputs`` is a hash of just what the tables are made from. Alone, it stands for the parent's rows.

    ``source`` is a hash of the family's definitions and inputs. If it ``is_unchanged``, the one outcome
    stands for all that the parent run has from that source.
    """

    series: list[Series] = field(default_factory=list)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    failures: dict[str, tuple[Problem, ...]] = field(default_factory=dict)
    periods: Sequence[Period] = (ALL_TIME,)
    kept: Sequence[str] = ()
    inputs: str | None = None
    source: str | None = None
    is_unchanged: bool = False


def labelled(table: pl.DataFrame, **labels: str | None) -> pl.DataFrame:
    """``table`` behind columns that hold one value each, dictionary-encoded."""
    constants = (
        pl.Series(name, [value], pl.Categorical).new_from_index(0, table.height)
        for name, value in labels.items()
    )
    return pl.DataFrame([*constants, *table])


def labels_of(sizes: Sequence[int], **labels: Sequence[str | None]) -> list[pl.Series]:
    """Dictionary-encoded columns that hold each label for so many rows."""
    owners = pl.Series(np.repeat(np.arange(len(sizes), dtype=np.uint32), sizes))
    return [pl.Series(name, values, pl.Categorical)[owners] for name, values in labels.items()]


def table_of(columns: Mapping[str, Any]) -> pl.DataFrame:
    """With NaN as null. Asked to do that for a whole frame, Polars starts a pool of threads each time."""
    return pl.DataFrame([pl.Series(name, values, nan_to_null=True) for name, values in columns.items()])

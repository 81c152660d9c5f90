"""Unrounded levels in a state for later runs, from which a resumed series is made whole again."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from indexcast.indices.outcome import Period, Series
from indexcast.kernels.jit import Floats, sliced
from indexcast.market.calendars import Dates
from indexcast.market.objects import Arrays


class Levels(NamedTuple):
    dates: Dates
    level: Floats
    divisor: Floats  # NaN if the series has none

    @classmethod
    def of(cls, series: Series, period: Period) -> "Levels":
        divisor = np.full(series.level.size, np.nan) if series.divisor is None else series.divisor
        return sliced(cls(series.dates, series.level, divisor), period.among(series.dates))


_NONE = Levels(np.empty(0, "datetime64[D]"), np.empty(0), np.empty(0))


def packed(many: Sequence[Levels]) -> Arrays:
    return _joined(many)._asdict() | {"level_offsets": np.cumsum([0, *(one.dates.size for one in many)])}


def unpacked(state: Arrays) -> list[Levels]:
    every = Levels._make(state[name] for name in Levels._fields)
    return [sliced(every, slice(*rows)) for rows in itertools.pairwise(state["level_offsets"].tolist())]


def extended(series: Series, earlier: Sequence[Levels]) -> Series:
    """With the ``earlier`` levels in place of any before its ``kept_before``."""
    assert series.kept_before is not None
    dates, level, divisor = _joined([*earlier, Levels.of(series, Period(series.kept_before))])
    return replace(series, dates=dates, level=level, divisor=None if series.divisor is None else divisor)


def _joined(many: Sequence[Levels]) -> Levels:
    return Levels._make(map(np.concatenate, zip(_NONE, *many, strict=True)))

"""Series as rows of ``levels``, and as entries of a run's record."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from indexcast.indices.outcome import VARIANT, Period, Series, labels_of, table_of
from indexcast.kernels.rounding import round_values


def levels_of(series: Sequence[Series], period: Period) -> list[pl.DataFrame]:
    alike = itertools.groupby(series, lambda one: (one.decimals, id(one) if one.columns else None))
    return [_table(list(neighbours), period) for _, neighbours in alike]


def summary_of(series: Series) -> dict[str, Any]:
    return {
        **{name: getattr(series, name) for name in (*VARIANT, "basket", "decimals")},
        "definition": series.definition or series.index,
        "first": str(series.dates[0]),
        "last": str(series.dates[-1]),
        "level": round_values(series.level[-1:], series.decimals).item(),
    }


def _table(series: list[Series], period: Period) -> pl.DataFrame:
    """For series with the same decimals. One that has figures of its own comes alone."""
    chosen = [(one, period.among(one.dates)) for one in series]
    dates = [one.dates[days] for one, days in chosen]
    divisors = [
        one.level[days] * np.nan if one.divisor is None else one.divisor[days] for one, days in chosen
    ]
    figures = {
        "date": np.concatenate(dates),
        "level": round_values(np.concatenate([one.level[days] for one, days in chosen]), series[0].decimals),
        "divisor": np.concatenate(divisors),
        **{name: column[chosen[0][1]] for name, column in series[0].columns.items()},
    }
    labels = {name: [getattr(one, name) for one in series] for name in (*VARIANT, "basket")}
    return pl.DataFrame([*labels_of([days.size for days in dates], **labels), *table_of(figures)])

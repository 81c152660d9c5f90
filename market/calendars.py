"""Trading sessions, one-off closures included, as sorted ``datetime64[D]`` arrays."""

import datetime as dt
import functools
import importlib.metadata
import os
import re
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import cast

import numpy as np
import platformdirs
from numpy.typing import NDArray

from indexcast.market.problems import InputError, Problem, suggest

Dates = NDArray[np.datetime64]
Day = dt.date | np.datetime64 | str

WEEKDAYS = "weekdays"

_CACHE_VERSION = 1
# pandas, under exchange_calendars, knows no regular holiday before 1970.
_EARLIEST, _LATEST = "1970-01-01", "2050-12-31"


def as_day(day: Day) -> np.datetime64:
    return np.datetime64(cast(dt.date, day), "D")


def sessions(name: str, first: Day, last: Day) -> Dates:
    """The days from ``first`` to ``last`` on which an exchange (a MIC, or "weekdays") is open."""
    first, last = as_day(first), as_day(last)
    if name == WEEKDAYS:
        days = np.arange(first, last + 1)
        return days[np.is_busday(days)]
    calendar = _calendar(name)
    earliest, latest = calendar["bounds"]
    if first < earliest or last > latest:
        cause = f"the {name} calendar is known from {earliest} to {latest}, not from {first} to {last}"
        raise InputError(Problem(cause, 'Stay within those dates, or use calendar = "weekdays"'))
    days = calendar["sessions"]
    return days[np.searchsorted(days, first) : np.searchsorted(days, last, side="right")]


def full_sessions(name: str, first: Day, last: Day) -> Dates:
    """The sessions that neither close early nor open late."""
    days = sessions(name, first, last)
    return days if name == WEEKDAYS else days[~among(days, _calendar(name)["shortened"])]


def among(days: Dates, others: Dates) -> NDArray[np.bool_]:
    """``np.isin`` by a table, since it would sort dates."""
    return np.isin(days.view(np.int64), others.view(np.int64), kind="table")


def known_span(name: str) -> tuple[np.datetime64, np.datetime64]:
    """The first and last day that may be asked of a calendar."""
    if name == WEEKDAYS:
        return as_day(dt.date.min), as_day(dt.date.max)
    earliest, latest = _calendar(name)["bounds"]
    return earliest, latest


@functools.cache
def _calendar(name: str) -> dict[str, Dates]:
    """Importing exchange_calendars and building a calendar takes longer than most runs: keep the result."""
    if not re.fullmatch(r"\w+", name):
        return _build(name)
    path = _cache_folder() / f"{name}.npz"
    with suppress(OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile), np.load(path) as kept:
        return {key: kept[key] for key in ("bounds", "sessions", "shortened")}
    calendar = _build(name)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor, scratch = tempfile.mkstemp(dir=path.parent)
        with os.fdopen(descriptor, "wb") as file:
            np.savez(file, allow_pickle=False, **calendar)
        Path(scratch).replace(path)
    return calendar


@functools.cache
def _cache_folder() -> Path:
    version = importlib.metadata.version("exchange_calendars")
    return platformdirs.user_cache_path("indexcast") / f"calendars-{_CACHE_VERSION}-{version}"


def _build(name: str) -> dict[str, Dates]:
    import exchange_calendars
    from exchange_calendars.calendar_utils import _default_calendar_factories as factories

    names = exchange_calendars.get_calendar_names()
    if name not in names:
        raise InputError(Problem(f"unknown calendar {name!r}", suggest(name, [*names, WEEKDAYS])))
    factory = factories[exchange_calendars.resolve_alias(name)]
    earliest = max(as_day(factory.bound_min() or _EARLIEST), as_day(_EARLIEST))
    latest = min(as_day(factory.bound_max() or _LATEST), as_day(_LATEST))
    calendar = factory(start=str(earliest), end=str(latest))
    return {
        "bounds": np.array([earliest, latest]),
        "sessions": calendar.sessions.to_numpy().astype("datetime64[D]"),
        "shortened": calendar.early_closes.union(calendar.late_opens).to_numpy().astype("datetime64[D]"),
    }

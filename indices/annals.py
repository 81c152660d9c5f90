"""An index's past decisions, which a recalculation looks up instead of making them again.

A decision is filed under the year in which it falls, or in the last year under its month. The key covers
the rules and the data up to that period's end, so it must be given anything else that the work reads.
"""

import bisect
import itertools
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from indexcast.indices.definition import Definition
from indexcast.indices.outcome import Archive, Outcome, Period
from indexcast.indices.periods import Periods
from indexcast.kernels.jit import Ints
from indexcast.market.market import Market
from indexcast.market.objects import Arrays, digest_of
from indexcast.market.problems import InputError

# How the name of an array of security codes ends.
_CODES = "securities"


class Entry(NamedTuple):
    """The place of one piece of work. If its ``period`` has no key, nothing is kept there.

    A new security moves the ``market``'s codes, so a state is stored with numbers among those known by then.
    """

    period: Period
    archive: Archive | None
    market: Market | None = None

    def recall(self) -> Arrays | None:
        state = self.archive.recall(self.period.key) if self.archive and self.period.key else None
        if state and self.market and (coded := _coded(state)):
            known = self._known(self.market)
            state |= {name: known[numbers] for name, numbers in coded.items()}
        return state

    def remember(self, state: Arrays) -> None:
        if not self.archive or not self.period.key:
            return
        if self.market and (coded := _coded(state)):
            known, numbers = self._known(self.market), np.full(self.market.equities.ids.len(), -1, np.int32)
            numbers[known] = np.arange(known.size)
            state = state | {name: numbers[codes] for name, codes in coded.items()}
            if any(state[name].min(initial=0) < 0 for name in coded):
                return  # one of them has no price yet, so the index is about to fail
        self.archive.remember(self.period.key, state)

    def once(self, work: Callable[[], Any]) -> Any:
        """For a result that JSON gives back as it was, and that names securities by their ids."""
        if recalled := self.recall():
            return from_array(recalled["result"])
        result = work()
        if self.period.key:
            self.remember({"result": as_array(result)})
        return result

    @property
    def has_rows(self) -> bool:
        return bool(self.archive and self.period.key and self.archive.has_rows(self.period.key))

    def rows(self, make: Callable[[], Mapping[str, pl.DataFrame]]) -> Outcome:
        """The parent run's rows if it has them, or else new ones."""
        if self.period.key and self.has_rows:
            return Outcome(kept=[self.period.key])
        return Outcome(tables=dict(make()), periods=[self.period])

    def _known(self, market: Market) -> Ints:
        return market.known_before(self.period.stop)


class Annals:
    def __init__(self, periods: Periods, archive: Archive | None, market: Market | None = None) -> None:
        self._market = market
        self.periods, self._archive = [*periods.years[:-1], *periods.months], archive
        self._stops = [period.stop for period in self.periods]

    @classmethod
    def of_equities(
        cls,
        market: Market,
        archive: Archive | None,
        definitions: Sequence[Definition],
        tables: tuple[str, ...],
        *given: object,
    ) -> "Annals":
        """For work that reads the prices, the actions and ``tables``. Without an archive it keeps nothing."""
        rules = digest_of(archive.digest_of(definitions), *given) if archive else None
        return cls(Periods.of_equities(market, rules, tables), archive, market)

    def entry(self, day: np.datetime64, *given: object) -> Entry:
        """For work that reads no data after ``day``. The ``given`` set it apart from any other."""
        period = self.periods[bisect.bisect_right(self._stops, day)]
        return Entry(
            period._replace(key=period.key and digest_of(period.key, *given)), self._archive, self._market
        )


def rows_from(
    inputs: str, make: Callable[[], dict[str, pl.DataFrame]], period: Period, archive: Archive
) -> Outcome:
    """Most changes to a period's data leave alone what some of its tables are made from."""
    return Outcome(tables={} if archive.has_rows(inputs) else make(), periods=[period], inputs=inputs)


def kept_states(entries: Iterable[Entry]) -> list[Arrays]:
    """Of the entries before the first whose rows or state the parent run lacks."""
    states = (entry.recall() if entry.has_rows else None for entry in entries)
    return list(filter(None, itertools.takewhile(bool, states)))


def all_or_nothing(
    index: str, work: Callable[[Archive | None], Iterable[Outcome]], archive: Archive | None
) -> list[Outcome]:
    """An index's outcomes, or its failure alone. That is found without the archive, as in a fresh run."""
    try:
        outcomes = list(work(archive))
        problems = [one for outcome in outcomes for found in outcome.failures.values() for one in found]
    except InputError as error:
        problems = list(error.problems)
    if not problems:
        return outcomes
    if archive:
        return all_or_nothing(index, work, None)
    return [Outcome(failures={index: tuple(dict.fromkeys(problems))})]


def _coded(state: Arrays) -> Arrays:
    return {name: array for name, array in state.items() if name.endswith(_CODES)}


def as_array(document: Any) -> Any:
    """JSON gives a float back bit for bit."""
    return np.frombuffer(json.dumps(document).encode(), np.uint8)


def from_array(array: Any) -> Any:
    return json.loads(array.tobytes())

"""How much each security traded in the months up to a review: one task for each review."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexcast.indices.screening.universe import Snapshot, Universe
from indexcast.kernels.jit import Flags, Floats
from indexcast.kernels.liquidity import Terms, Trades, add_trading
from indexcast.market import calendars
from indexcast.market.calendars import Dates
from indexcast.market.objects import digest_of
from indexcast.market.pages import shed_pages
from indexcast.market.tasks import Mapper

_FIELDS = ("close", "volume", "value_traded")
_BY_SECURITY = ("securities", "currency", "calendar", "since")
_WORTH_HALVING = 5_000  # securities
_AT_ONCE = 12_000  # securities, so that a large market's pages can be given back on the way


class Request(NamedTuple):
    """``calendar`` is each security's row of the sessions. Days before its ``since`` do not count."""

    snapshot: Snapshot
    calendar: NDArray[np.integer]
    since: Dates

    def part(self, number: int, parts: int) -> "Request":
        rows = slice(*(len(self.snapshot) * edge // parts for edge in (number, number + 1)))
        return Request(self.snapshot.only(rows), self.calendar[rows], self.since[rows])


@dataclass(frozen=True)
class Liquidity:
    """Totals over one window, for each security of the request. ``value`` is NaN without an FX rate."""

    value: Floats
    volume: Floats
    days_traded: Floats
    sessions: Floats

    @property
    def average_value(self) -> Floats:
        """A session without trades counts as zero."""
        return self.value / np.maximum(self.sessions, 1)

    @property
    def days_idle(self) -> Floats:
        return self.sessions - self.days_traded


def months_before(day: np.datetime64, months: int) -> np.datetime64:
    """The same date some months earlier, or that month's last day if it is shorter."""
    month = day.astype("datetime64[M]")
    first_day, last_day = (month - months).astype(day.dtype), (month - months + 1).astype(day.dtype) - 1
    return min(first_day + (day - month.astype(day.dtype)), last_day)


def session_flags(names: Sequence[str], days: Dates, full_only: bool = False) -> Flags:
    """Calendars x days: whether each is open. Where a calendar is not known, it is open on weekdays."""
    flags = np.tile(np.is_busday(days), (len(names), 1))
    for row, name in zip(flags, names, strict=True):
        earliest, latest = calendars.known_span(name)
        known = slice(days.searchsorted(earliest), days.searchsorted(latest, "right"))
        if known.stop > known.start:
            first, last = days[known][[0, -1]]
            listed = calendars.full_sessions if full_only else calendars.sessions
            is_open = np.zeros((last - first).astype(int) + 1, np.bool_)
            is_open[(listed(name, first, last) - first).view(np.int64)] = True
            row[known] = is_open[(days[known] - first).view(np.int64)]
    return flags


def measure_liquidity(
    requests: Sequence[Request], months: Sequence[int], sessions: Flags, mapper: Mapper, currency: str = "USD"
) -> Iterator[list[Liquidity]]:
    """For each request, a window for each of ``months``: the days after ``months_before``, through the day.

    ``sessions`` are the ``session_flags`` of the prices' days. Each day is converted at its own rate.
    """
    if not requests:
        return
    # A recalculation often has one review left, which would keep only one core busy.
    parts = 2 if len(requests) == 1 and len(requests[0].snapshot) >= _WORTH_HALVING else 1
    halves = (request.part(number, parts) for request in requests for number in range(parts))
    shards, keys = zip(*(_shard(request, months, sessions, currency) for request in halves), strict=True)
    results = (result["totals"] for result in mapper.map(_measure, shards, label="liquidity", keys=keys))
    for totals in results if parts == 1 else [np.concatenate(list(results), axis=2)]:
        yield [Liquidity(*window) for window in totals]


class _Shard(NamedTuple):
    terms: Terms
    starts: tuple[int, ...]  # of each window, among the days of the longest
    blocks: tuple[tuple[Trades, int, int], ...]  # with the first day and the stop, on the same axis


def _shard(request: Request, months: Sequence[int], sessions: Flags, currency: str) -> tuple[_Shard, str]:
    snapshot = request.snapshot
    universe: Universe = snapshot.universe
    prices, stop = universe.prices, snapshot.position + 1
    starts = [int(prices.positions(months_before(snapshot.day, count))) + 1 for count in months]
    first = min(starts)
    terms = Terms(
        snapshot.securities,
        universe.market.currency_codes[snapshot.securities],
        request.calendar.astype(np.int32),
        np.searchsorted(prices.days[first:stop], request.since).astype(np.int32),
        universe.rates(currency)[:, first:stop].copy(),
        sessions[:, first:stop].copy(),
    )
    blocks, digests = [], []
    for block in prices.blocks_over(first, stop - 1):
        fields = [universe.field(block, name) for name in _FIELDS]
        trades = Trades._make(array for field in fields for array in (field.rows, field.values))
        blocks.append((trades, block.start - first, min(block.stop, stop) - first))
        digests.append(block.digest(*_FIELDS, of=terms.securities))
    shard = _Shard(terms, tuple(start - first for start in starts), tuple(blocks))
    # The blocks' digests say who is measured. Codes would not do, since a new listing moves them.
    return shard, digest_of(*terms._replace(securities=terms.securities[:0]), shard.starts, first, digests)


def _measure(_: None, shard: _Shard) -> dict[str, NDArray[Any]]:
    terms = shard.terms
    sums = np.zeros((len(shard.starts), terms.securities.size, 3))
    for rows in (slice(row, row + _AT_ONCE) for row in range(0, terms.securities.size, _AT_ONCE)):
        shed_pages()
        some = terms._replace(**{name: getattr(terms, name)[rows] for name in _BY_SECURITY})
        for trades, first, stop in shard.blocks:
            for window, start in zip(sums, shard.starts, strict=True):
                add_trading(trades, some, -first, max(start, first), stop, window[rows])
    totals = np.empty((len(shard.starts), 4, terms.securities.size))
    totals[:, :3] = sums.transpose(0, 2, 1)
    sessions_before = np.pad(np.cumsum(terms.sessions, axis=1), ((0, 0), (1, 0)))
    for window, start in zip(totals, shard.starts, strict=True):
        window[3] = sessions_before[terms.calendar, -1]
        window[3] -= sessions_before[terms.calendar, np.maximum(start, terms.since)]
    return {"totals": totals}

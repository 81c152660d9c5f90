"""Securities on selection days, for all of an index's reviews at once, and the columns that describe them."""

import functools
import re
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from indexcast.indices.custom.expression import Kind
from indexcast.indices.screening.liquidity import Request, measure_liquidity, session_flags
from indexcast.indices.screening.universe import Snapshot, Universe
from indexcast.kernels.jit import Flags, Floats, Ints, Longs
from indexcast.market.calendars import Dates
from indexcast.market.fx import UNSTATED
from indexcast.market.panel import AGE, OLDEST
from indexcast.market.problems import InputError, Problem, suggest
from indexcast.market.tasks import Mapper

_LIQUIDITY = re.compile(r"adv_([1-9][0-9]?)m")
_MONEY = ("close", "full_cap", "float_cap")
_FIGURES = (*_MONEY, "volume", "shares", "free_float", "adv_1m", "adv_3m", "adv_6m")
_KINDS: dict[type, Kind] = {pl.Date: "date", pl.Boolean: "flag"}


class Candidates:
    """Those of review ``r`` are rows ``offsets[r]:offsets[r + 1]``, in the order of their codes.

    Money is in ``currency``. Each column is worked out once, on first use.
    """

    def __init__(
        self,
        universe: Universe,
        days: Dates,
        offsets: Longs,
        securities: Ints,
        currency: str,
        calendar: str,
        mapper: Mapper,
    ) -> None:
        self.universe, self.days, self.offsets, self.securities = universe, days, offsets, securities
        self.currency, self._calendar, self._mapper = currency, calendar, mapper
        self._figures: dict[str, Floats] = {}

    @classmethod
    def listed(
        cls, universe: Universe, days: Dates, currency: str, calendar: str, mapper: Mapper
    ) -> "Candidates":
        """Every security that is listed on each of ``days``, as ``Universe.on`` has it."""
        everyone = np.arange(universe.count, dtype=np.int32)
        ages = universe.prices.on(AGE, universe.prices.positions(days), everyone)
        listed = (ages < OLDEST) & (
            days[:, np.newaxis] < np.minimum(universe.removed_on, universe.insolvent_on)
        )
        offsets = np.append(0, np.cumsum(np.count_nonzero(listed, axis=1)))
        candidates = cls(
            universe,
            days,
            offsets,
            np.broadcast_to(everyone, listed.shape)[listed],
            currency,
            calendar,
            mapper,
        )
        candidates._figures[AGE] = ages[listed]
        return candidates

    def __len__(self) -> int:
        return self.securities.size

    def reviews(self) -> Iterator[slice]:
        return map(slice, self.offsets[:-1].tolist(), self.offsets[1:].tolist())

    def snapshots(self) -> Iterator[Snapshot]:
        for day, rows in zip(self.days, self.reviews(), strict=True):
            yield self.universe.on(day, self.securities[rows])

    @functools.cached_property
    def dates(self) -> Dates:
        """Each row's selection day."""
        return np.repeat(self.days, np.diff(self.offsets))

    @property
    def age(self) -> Floats:
        return self._figure(AGE)

    def kind_of(self, name: str) -> Kind:
        """Raises ``InputError`` unless the data has the column, and only one of that name."""
        is_own = name in _FIGURES or name == "date" or bool(_LIQUIDITY.fullmatch(name))
        reference = self.universe.reference.table
        if name in reference and is_own:
            cause = f"the column {name!r} has the name of one that indexcast works out"
            raise InputError(Problem(cause, "Rename it", "securities"))
        if is_own:
            return "date" if name == "date" else "number"
        if name not in reference:
            raise InputError(
                Problem(f"there is no column {name!r}", suggest(name, [*_FIGURES, *reference.columns]))
            )
        dtype = reference.schema[name]
        return "number" if dtype.is_numeric() else _KINDS.get(type(dtype), "text")

    def column(self, name: str) -> pl.Series:
        kind = self.kind_of(name)
        if name in self.universe.reference.table:
            values = self.universe.reference.table[name]
            return (values.cast(pl.String) if kind == "text" else values).gather(self._rows)
        return pl.Series(name, self.dates if kind == "date" else self._figure(name), nan_to_null=True)

    def numbers(self, name: str) -> Floats:
        """NaN where blank."""
        if self.kind_of(name) != "number":
            raise InputError(Problem(f"the column {name!r} does not hold numbers", "Name one that does"))
        if name in self.universe.reference.table:
            return self.column(name).cast(pl.Float64).to_numpy()
        return self._figure(name)

    def require_rates(self, columns: Iterable[str], rows: Longs) -> None:
        """Refuse if ``rows`` lack ``columns`` for want of an FX rate, which would drop a whole market."""
        if not rows.size or not any(name in _MONEY or _LIQUIDITY.fullmatch(name) for name in columns):
            return
        market = self.universe.market
        for row in rows[np.isnan(self._rates[rows])][:1].tolist():
            security = int(self.securities[row])
            source = market.currencies[market.currency_codes[security]]
            cause = f"there is no rate from {source} to {self.currency}"
            place = {"security": market.equities.ids[security], "date": self.dates[row].item()}
            raise InputError(Problem(cause, "Add one", "fx", **place))

    def labels(self, name: str) -> tuple[list[str], Longs]:
        """The distinct values of a column of ``securities``, and each row's position among them or -1."""
        if name not in self.universe.reference.table:
            remedy = suggest(name, self.universe.reference.table.columns)
            raise InputError(Problem(f"there is no column {name!r}", remedy, "securities"))
        values, codes = self.universe.reference.coded(name)
        names = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in values[1:]]
        return names, codes[self._rows] - 1

    @functools.cached_property
    def companies(self) -> tuple[list[str], Longs]:
        """As ``labels``, but a security without a company is its own."""
        columns = [
            pl.col(name).cast(pl.String)
            for name in ("company", "security")
            if self.universe.reference.has(name)
        ]
        names = (
            self.universe.reference.table.select(pl.coalesce(columns).unique().sort()).to_series().to_list()
        )
        return names, self.universe.reference.groups("company")[self._rows] - 1

    @functools.cached_property
    def float_is_assumed(self) -> Flags:
        """Where the shares are known but their free float is not, so that all are taken to float."""
        shares, free_float = self._share_counts
        return np.isnan(free_float) & ~np.isnan(shares)

    def index_shares(self, scheme: str) -> Floats:
        shares = self._figure("shares")
        return shares if scheme == "full_cap" else shares * np.nan_to_num(self._figure("free_float"), nan=1.0)

    def _figure(self, name: str) -> Floats:
        if name not in self._figures:
            self._figures[name] = self._work_out(name)
        return self._figures[name]

    def _work_out(self, name: str) -> Floats:
        if name in ("shares", "free_float"):
            return self._share_counts[name == "free_float"]
        if name in ("full_cap", "float_cap"):
            return self.index_shares(name) * self._figure("close")
        months = _LIQUIDITY.fullmatch(name)
        if not any(map(self.universe.prices.has, ("volume", "value_traded") if months else (name,))):
            raise InputError(Problem(f"{name} needs the column 'volume'", "Add it", "prices"))
        if months:
            return self._average_value_traded(int(months[1]))
        quoted = self.universe.prices.at(name, self._positions, self.securities)
        return quoted * self._rates if name == "close" else quoted

    @functools.cached_property
    def _rates(self) -> Floats:
        market = self.universe.market
        if set(market.currencies) <= {self.currency, UNSTATED}:
            return np.broadcast_to(1.0, len(self))
        return self.universe.rates(self.currency)[market.currency_codes[self.securities], self._positions]

    def _average_value_traded(self, months: int) -> Floats:
        requests = [Request(s, np.zeros(len(s), np.int32), s.first_quote) for s in self.snapshots()]
        sessions = session_flags([self._calendar], self.universe.prices.days)
        windows = measure_liquidity(requests, [months], sessions, self._mapper, self.currency)
        return np.concatenate([window.average_value for (window,) in windows])

    @functools.cached_property
    def _positions(self) -> Ints:
        return np.repeat(self.universe.prices.positions(self.days).astype(np.int32), np.diff(self.offsets))

    @functools.cached_property
    def _rows(self) -> Longs:
        return np.concatenate([snapshot.rows for snapshot in self.snapshots()])

    @functools.cached_property
    def _share_counts(self) -> tuple[Floats, Floats]:
        if not self.universe.market.has("shares"):
            cause = "market caps need the table 'shares'"
            raise InputError(Problem(cause, "Add it, or rank and weight by something else, such as close"))
        return self.universe.share_counts.on(self.dates, self.securities)

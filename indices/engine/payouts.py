"""What each action pays, and the tax that is withheld from it, whatever the calendar."""

import functools

import numpy as np
import polars as pl
import pyarrow as pa

from indexcast.indices.engine.plan import Variant
from indexcast.kernels import arena
from indexcast.kernels.dividends import after_tax, withhold
from indexcast.kernels.jit import Floats, Ints
from indexcast.market.action_arrays import ActionArrays
from indexcast.market.actions import CASH_DIVIDEND
from indexcast.market.listings import EVER

# Gross, and net for the general investor and for a few countries' residents, before it must grow.
_KINDS_OF_CASH = 4


class Payouts(ActionArrays):
    def __init__(self, actions: pa.Table | pl.DataFrame, withholding: pl.DataFrame | None) -> None:
        super().__init__(actions)
        self._withholding = withholding
        self.is_regular = (self.kind == CASH_DIVIDEND) & self.lacks("currency")
        self.cash = arena.empty((_KINDS_OF_CASH, self.kind.size))
        self._kinds: dict[tuple[bool, str | None], int] = {}
        self._taxes: dict[str | None, Floats] = {}

    def kind_for(self, variant: Variant) -> int:
        """The row of ``cash`` that a total return variant reinvests."""
        is_net = variant.return_type == "NTR"
        return self._kind(is_net, variant.investor if is_net else None)

    def gross(self) -> Floats:
        kind = self._kind(False, None)
        return self.cash[kind]

    def taxes(self, investor: str | None) -> Floats:
        """An action's own rate, or the investor's for the paying country, or its general one, or NaN."""
        if investor not in self._taxes:
            starts, rates = self._listed_rates(investor)
            eras = np.searchsorted(self.ex_date, starts)
            self._taxes[investor] = found = arena.empty(self.kind.size)
            withhold(rates, np.r_[0, eras[1:], found.size], self._countries[1], self._own_rates, found)
        return self._taxes[investor]

    def _kind(self, is_net: bool, investor: str | None) -> int:
        if (is_net, investor) not in self._kinds:
            amounts = self.gross() if is_net else self.floats("amount")
            if len(self._kinds) == len(self.cash):
                self.cash = np.concatenate([self.cash, np.empty_like(self.cash)])
            kind = self._kinds[is_net, investor] = len(self._kinds)
            if is_net:
                after_tax(amounts, self.taxes(investor), self.cash[kind])
            else:
                self.cash[kind] = amounts
        return self._kinds[is_net, investor]

    @functools.cached_property
    def _own_rates(self) -> Floats:
        return self.floats("withholding") if self.has("withholding") else np.empty(0)

    @functools.cached_property
    def _countries(self) -> tuple[list[str], Ints]:
        return self.coded("country")

    def _listed_rates(self, investor: str | None) -> tuple[Ints, Floats]:
        """The days on which any rate changes, and from each on the rate of every country."""
        codes = {name: code for code, name in enumerate(self._countries[0])}
        listed = [] if self._withholding is None else self._withholding.to_dicts()
        rows = [row for row in listed if row["country"] in codes and row.get("investor") in (None, investor)]
        starts = sorted({EVER, *(row.get("valid_from") or EVER for row in rows)})
        rates = np.full((len(starts), len(codes) + 1), np.nan)
        # Later rows overwrite earlier ones, and the investor's overwrite the general ones.
        for row in sorted(
            rows, key=lambda row: (row.get("investor") is not None, row.get("valid_from") or EVER)
        ):
            rates[starts.index(row.get("valid_from") or EVER) :, codes[row["country"]]] = row["rate"]
        return np.array(starts, "datetime64[D]").astype(np.int32), rates

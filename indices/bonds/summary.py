"""What the levels, adjustments and warnings need of a chapter, and how that is remembered."""

from typing import NamedTuple

import numpy as np

from indexcast.indices.annals import as_array, from_array
from indexcast.indices.bonds.terms import Terms
from indexcast.indices.bonds.valuation import BY_CURRENCY, Valuation
from indexcast.kernels.jit import Flags, Floats, Longs
from indexcast.market.notices import as_stored, from_stored
from indexcast.market.objects import Arrays
from indexcast.market.problems import Notice


class Summary(NamedTuple):
    """``felt`` has a row for each event that befell a held bond: its bond, date and booking day."""

    months: list[Valuation]
    felt: Longs
    review_notices: list[Notice]
    month_notices: list[Notice]

    def packed(self, terms: Terms, known: Flags) -> Arrays:
        """With bonds and currencies counted among the ``known``, so that later ones make no difference."""
        currencies, felt = _currencies(terms, known), self.felt.copy()
        felt[:, 0] = np.flatnonzero(known).searchsorted(felt[:, 0])
        sums = [
            {
                name: figure[currencies] if name in BY_CURRENCY else figure
                for name, figure in month.items()
                if name in (*BY_CURRENCY, "bonds")
            }
            for month in self.months
        ]
        notices = map(as_stored, (self.review_notices, self.month_notices))
        return {
            **{f"{name} {number}": one for number, month in enumerate(sums) for name, one in month.items()},
            "felt": felt,
            "outline": as_array([[list(month) for month in sums], *notices]),
        }

    @classmethod
    def unpacked(cls, state: Arrays, terms: Terms, known: Flags) -> "Summary":
        currencies, felt = _currencies(terms, known), state["felt"].copy()
        felt[:, 0] = np.flatnonzero(known)[felt[:, 0]]

        def widened(sums: Floats) -> Floats:
            every = np.zeros((currencies.size, *sums.shape[1:]))
            every[currencies] = sums
            return every

        names, *notices = from_array(state["outline"])
        months = [
            {
                name: widened(state[f"{name} {number}"]) if name in BY_CURRENCY else state[f"{name} {number}"]
                for name in own
            }
            for number, own in enumerate(names)
        ]
        return cls(months, felt, *map(from_stored, notices))


def _currencies(terms: Terms, known: Flags) -> Flags:
    return np.bincount(terms.coupons.bonds["currency"][known], minlength=len(terms.currencies)) > 0

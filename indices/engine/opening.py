"""The prices at which a session opens, before any quote of its own."""

import numpy as np
import polars as pl

from indexcast.indices.engine.events import Events, refuse
from indexcast.indices.engine.plan import Method
from indexcast.kernels.actions import MERGER, Treatment
from indexcast.kernels.jit import Floats, Ints, sliced


def theoretical_prices(events: Events, method: Method, session: int, securities: Ints) -> Floats:
    """The closes of the session before, taken through the night's actions."""
    prices = np.full(events.market.currency_codes.size, np.nan)
    prices[securities] = events.prices(np.full(securities.size, events.days[session - 1]), securities)

    rows = slice(*events.first_actions[session : session + 2])
    actions, other_closes = sliced(events.actions, rows), events.other_closes[rows]
    # With constant shares and everything reinvested, `paid` is just the change in price.
    treatment = Treatment(True, False, True, method.adjusts_rights_above_market)
    untaxed = np.zeros(actions.step.size)
    effects = events.resolve(rows, untaxed, treatment)
    prices[actions.other[actions.other >= 0]] = other_closes[actions.other >= 0]
    changes = actions.step < MERGER
    prices[actions.security[changes]] = (effects.before + effects.paid)[changes]

    plain = events.dividends
    paying = np.arange(*plain.first[session : session + 2])
    paying = paying[plain.payer[paying] > 0]
    np.subtract.at(prices, events.payouts.security[paying], events.payouts.gross()[paying])

    # Ingest has checked the actions of every session but the one after the data.
    prices[
        actions.security[np.isnan(actions.price) & events.table(rows)["price"].is_not_null().to_numpy()]
    ] = np.nan
    faulty = securities[~(prices[securities] > 0)]
    cause = "this {kind} leaves no positive price, or has no FX rate for its terms"
    of_faulty = _actions_of(events, session).filter(pl.col("security").is_in(faulty.tolist()))
    refuse(events.market, of_faulty, cause, "Check its terms and their currency")
    return prices[securities]


def prices_before_first_tick(events: Events, method: Method, session: int, securities: Ints) -> Floats:
    """A security may have been quoted since the index's last session, on a day that the index skips."""
    day = events.days[session] - 1
    to_come = _actions_of(events, session).filter(pl.col("ex_date") > events.market.prices.days[day])
    awaited = np.isin(securities, np.concatenate([to_come["security"], to_come["other"]]))
    latest = events.prices(np.full(securities.size, day), securities)
    return np.where(awaited, theoretical_prices(events, method, session, securities), latest)


def _actions_of(events: Events, session: int) -> pl.DataFrame:
    first, stop = events.dividends.first[session : session + 2]
    return events.payouts.table.slice(first, stop - first)

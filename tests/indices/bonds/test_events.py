"""Each event on a bond that pays 3.6% on 15 May, 30E/360, so that a day accrues 0.01. All bids are 100."""

import polars as pl
import pytest

from indexcast.market.problems import InputError
from tests.indices.bonds.markets import by_date, event, market, members, rows, run, table, warnings
from tests.kernels.bonds.books import bond, day

B = bond(coupon=3.6, frequency=1, day_count="30E/360", maturity="2030-05-15")
# A zero at a steady price, which keeps the index alive when B leaves.
Z = bond(security="Z", coupon=0.0, frequency=0)
EX_DIVIDEND = {"ex_dividend_days": 7, "ex_dividend_calendar": "days"}
OPENING = 103.45


def worth(result, *dates, opening=OPENING):
    """What 100 of B's face value, held from the start, has become by each date of the first month."""
    levels = by_date(result)
    return pytest.approx([levels[date] / 1000 * (opening + 100) - 100 for date in dates], abs=1e-9)


def after(*events, terms=B, **keys):
    return run(market(terms, Z, events=events), **keys)


def test_a_coupon_turns_into_cash_that_earns_nothing():
    assert worth(after(), "2025-05-14", "2025-05-15", "2025-05-30") == [103.59, 103.6, 103.75]


def test_a_payment_due_on_a_weekend_is_booked_on_monday():
    result = after(terms=B | {"maturity": "2030-05-17"})
    assert worth(result, "2025-05-16", "2025-05-19", opening=103.43) == [103.59, 103.62]


@pytest.mark.parametrize("kind", ["call", "tender", "buyback", "conversion", "removal"])
def test_a_redemption_pays_its_price_and_the_interest_to_its_own_date(kind):
    result = after(event("2025-05-10", kind, price=102.0))
    assert worth(result, "2025-05-09", "2025-05-12", "2025-05-30") == [103.54, 105.55, 105.55]
    assert members(result, "2025-05-30") == ["Z"]
    assert members(result, "2025-06-30") == (["B", "Z"] if kind == "removal" else ["Z"])
    assert table(result, "adjustments").filter(cause=kind)["date"].to_list() == [day("2025-05-12")]


def test_a_call_on_a_coupon_date_pays_that_coupon_once():
    assert worth(after(event("2025-05-15", "call", price=102.0)), "2025-05-30") == [105.6]


def test_a_call_in_the_ex_dividend_period_honours_the_claim():
    result = after(event("2025-05-12", "call", price=102.0), terms=B | EX_DIVIDEND)
    assert worth(result, "2025-05-09", "2025-05-30") == [103.54, 105.57]


def test_maturity_pays_par_and_the_last_coupon_unless_the_bond_is_flat():
    def maturing(*events):
        tables = market(B | {"maturity": "2025-05-15"}, Z, events=events, bid=100.0)
        return run(
            tables | {"bond_parents": rows("date parent security", *(("2025-04-01", "P", s) for s in "BZ"))}
        )

    assert worth(maturing(), "2025-05-15", "2025-05-30") == [103.6, 103.6]
    assert by_date(maturing(), "bonds")["2025-05-15"] == 1
    in_default = maturing(event("2025-05-15", "default"))
    assert worth(in_default, "2025-05-30") == [100]
    assert by_date(in_default, "bonds")["2025-05-30"] == 2


@pytest.mark.parametrize(
    "ignored",
    [
        event("2025-05-12", "call", price=120.0, fraction=0.5),
        event("2025-05-12", "distressed_exchange", fraction=0.89),
        event("2025-05-12", "exchange", other="Z", fraction=0.89),
    ],
)
def test_partial_events_do_nothing(ignored):
    assert by_date(after(ignored)) == by_date(after())


def test_a_sinking_fund_repays_part_and_shrinks_later_interest():
    result = after(event("2025-05-15", "sinking_fund", price=102.0, fraction=0.25))
    assert worth(result, "2025-05-30") == [3.6 + 0.25 * 102 + 0.75 * 100.15]
    between_coupons = after(event("2025-05-06", "sinking_fund", price=100.0, fraction=0.25))
    assert worth(between_coupons, "2025-05-06", "2025-05-15") == [103.51, 0.25 * 103.51 + 0.75 * 103.6]


def test_a_missed_coupon_leaves_the_cash_from_then_on_and_the_past_alone():
    result = after(event("2025-05-20", "missed_coupon"))
    assert worth(result, "2025-05-19", "2025-05-20", "2025-05-30") == [103.64, 100, 100]


def test_a_coupon_that_is_already_reinvested_stays():
    levels = by_date(after(event("2025-06-03", "missed_coupon")))
    assert levels["2025-06-03"] / levels["2025-05-30"] == pytest.approx(200 / 200.15)


def test_flat_trading_stops_interest_until_it_is_lifted():
    result = after(event("2025-05-12", "flat"), event("2025-06-05", "resume"))
    assert worth(result, "2025-05-09", "2025-05-12", "2025-05-30") == [103.54, 100, 100]
    levels = by_date(result)
    assert levels["2025-06-04"] == levels["2025-05-30"]
    assert levels["2025-06-05"] / levels["2025-05-30"] == pytest.approx(200.2 / 200)


def test_a_defaulted_bond_stays_at_its_bid_with_recoveries_until_the_rebalance():
    result = after(event("2025-05-12", "default"), event("2025-05-20", "recovery", price=5.0))
    assert worth(result, "2025-05-19", "2025-05-20") == [100, 105]
    assert members(result, "2025-05-30") == ["Z"]
    assert by_date(result, "yield_to_maturity")["2025-05-20"] == pytest.approx(0, abs=1e-9)  # Z's alone


@pytest.mark.parametrize("exit", [{"kind": "distressed_exchange", "fraction": 0.9}, {"kind": "removal"}])
def test_a_bond_is_removed_at_its_last_price(exit):
    assert worth(after(event("2025-05-12", **exit)), "2025-05-12", "2025-05-30") == [103.57, 103.57]


@pytest.mark.parametrize("kind", ["exchange", "funge"])
def test_an_exchange_switches_at_equal_value_and_the_new_bond_is_no_entrant(kind):
    new = bond(security="N", coupon=7.2, day_count="30E/360", issue_date="2025-05-12", maturity="2031-05-12")
    tables = market(B, Z, new, events=[event("2025-05-12", kind, other="N")], spread=1.0)
    result = run(tables)
    assert worth(result, "2025-05-12", "2025-05-30") == [103.57, 103.57 * 1.0036]
    levels = by_date(result)
    assert levels["2025-06-02"] / levels["2025-05-30"] == pytest.approx(200.4 / 200.36)

    tables["bond_prices"] = tables["bond_prices"].filter(pl.col("security") != "N")
    with pytest.raises(InputError, match=r"N, 2025-05-12: the index receives this bond"):
        run(tables)


N = bond(security="N", coupon=0.0, frequency=0, issue_date="2025-05-10")
M = bond(security="M", coupon=7.2, day_count="30E/360", issue_date="2025-05-11", maturity="2031-05-11")
SATURDAYS_EXCHANGE = event("2025-05-10", "exchange", other="N")


@pytest.mark.parametrize(
    ("kind", "cells", "growth", "bonds"),
    [
        ("call", {"price": 102.0}, 1.02, 1),
        ("removal", {}, 1.0, 1),
        ("sinking_fund", {"price": 104.0, "fraction": 0.25}, 1.01, 2),
        ("exchange", {"other": "M"}, 100.38 / 100.02, 2),
    ],
)
def test_a_bond_received_on_saturday_has_its_own_event_on_sunday(kind, cells, growth, bonds):
    result = run(market(B, Z, N, M, events=[SATURDAYS_EXCHANGE, event("2025-05-11", kind, "N", **cells)]))
    assert worth(result, "2025-05-30") == [103.57 * growth]
    assert by_date(result, "bonds")["2025-05-12"] == bonds
    booked = table(result, "adjustments").filter(security="N")
    assert booked.select("date", "cause").rows() == [(day("2025-05-12"), kind)]


def test_a_bond_received_is_bought_without_what_it_paid_before_that_close():
    recovery = event("2025-05-11", "recovery", "N", price=5.0)
    assert worth(run(market(B, Z, N, events=[SATURDAYS_EXCHANGE, recovery])), "2025-05-30") == [103.57]


def test_the_last_of_two_exchanges_booked_together_needs_a_price():
    tables = market(B, Z, N, M, events=[SATURDAYS_EXCHANGE, event("2025-05-11", "exchange", "N", other="M")])
    tables["bond_prices"] = tables["bond_prices"].filter(pl.col("security") != "M")
    with pytest.raises(InputError, match=r"M, 2025-05-12: the index receives this bond"):
        run(tables)


def test_an_exchange_into_another_currency_keeps_its_value():
    new = bond(security="N", currency="USD", coupon=0.0, issue_date="2025-05-12")
    tables = market(B, Z, new, events=[event("2025-05-12", "exchange", other="N")])
    tables["fx"] = rows("date currency rate", ("2025-05-12", "EUR", 0.8), ("2025-05-20", "EUR", 0.88))
    assert worth(run(tables), "2025-05-12", "2025-05-20") == [103.57, 103.57 * 1.1]


@pytest.mark.parametrize(
    ("terms", "events"), [(B | {"pays_in_kind": True}, []), (B, [event("2025-05-15", "payment_in_kind")])]
)
def test_a_coupon_in_kind_adds_face_value_that_accrues(terms, events):
    assert worth(after(*events, terms=terms), "2025-05-30") == [1.036 * 100.15]


def test_a_bond_redeemed_between_selection_and_rebalance_is_left_out():
    result = after(event("2025-05-29", "call", price=100.0))
    assert members(result, "2025-05-30") == ["Z"]
    decisions = table(result, "selections").filter(pl.col("date") > day("2025-05-01"), security="B")
    assert decisions.select("date", "rule").rows() == [
        (day("2025-05-27"), "stays"),
        (day("2025-05-30"), "redeemed"),
    ]


@pytest.mark.parametrize("maturity", ["2030-05-04", "2030-05-07", "2030-05-08"])
def test_a_buyer_on_or_after_the_ex_date_gets_no_coupon_and_pays_for_none(maturity):
    days_to_coupon = int(maturity[-2:])
    opening = 100 - 0.01 * days_to_coupon + (3.6 if days_to_coupon > 7 else 0)
    result = after(terms=B | EX_DIVIDEND | {"maturity": maturity})
    assert worth(result, "2025-05-12", opening=opening) == [opening + 0.12]


def test_settlement_lag_moves_interest_and_coupons_together():
    result = after(settlement_lag=2)  # 1 and 5 May are holidays, so the start settles on the 6th
    assert worth(result, "2025-05-12", "2025-05-13", "2025-05-15", opening=103.51) == [103.59, 103.6, 103.64]


def test_a_call_before_a_coupon_that_lag_had_booked_takes_it_back():
    result = after(event("2025-05-14", "call", price=100.0), settlement_lag=2)
    assert worth(result, "2025-05-13", "2025-05-14", opening=103.51) == [103.6, 103.59]


def test_supplied_accrued_interest_is_used_and_checked():
    tables = market(B, Z)
    supplied = {day("2025-05-12"): 3.57, day("2025-05-13"): 3.7}
    accrued = pl.when(security="B").then(pl.col("date").replace_strict(supplied, default=None))
    tables["bond_prices"] = tables["bond_prices"].with_columns(accrued=accrued)

    result = run(tables)
    assert worth(result, "2025-05-12", "2025-05-13", "2025-05-14") == [103.57, 103.7, 103.59]
    assert warnings(result, "accrued_mismatch") == [("B", "2025-05-13")]
    assert worth(run(tables, accrued="calculated"), "2025-05-13") == [103.58]


def test_a_removal_long_before_the_start_is_served():
    assert members(after(event("2024-01-10", "removal")), "2025-04-30") == ["B", "Z"]

"""Four invented bonds over two months: a coupon, a call, an ex-dividend period, an entrant."""

import polars as pl
import pytest

from indexcast.indices.batch import calculate_all
from indexcast.indices.catalogue import definitions_of
from indexcast.indices.in_place import InPlace
from indexcast.jobs import backcast
from indexcast.market.ingest import ingest
from indexcast.market.store import Store
from tests.indices.bonds.markets import by_date, event, members, rows, table, warnings
from tests.kernels.bonds.books import bond, day, frame

DATES = ["2025-04-30", "2025-05-15", "2025-05-30", "2025-06-05"]
EUR, GBP, HEDGED = (f"bonds-global-corporate-{suffix}" for suffix in ("eur", "gbp", "gbp-hedged"))
BIDS = {"E": [99.0, 99.2, 99.5, 99.4], "U": [100.5, 100.8], "G": [102.0, 101.5, 102.2, 102.4]}
EUR_PER = {"USD": [0.880, 0.890, 0.885, 0.875], "GBP": [1.175, 1.185, 1.190, 1.188]}


@pytest.fixture(scope="module")
def tables():
    usd = {"currency": "USD", "day_count": "30/360"}
    bonds = [
        bond(security="E", coupon=3.0, frequency=1, maturity="2030-05-12"),
        bond(security="U", **usd),
        bond(security="G", currency="GBP", coupon=6.0, maturity="2030-06-05", ex_dividend_days=7),
        bond(security="N", coupon=4.5, issue_date="2025-05-15", maturity="2035-05-15", **usd),
    ]
    quotes = [
        (date, name, bid, None) for name, bids in BIDS.items() for date, bid in zip(DATES, bids, strict=False)
    ]
    amounts = {"E": 500e6, "U": 1000e6, "G": 300e6, "N": 800e6}
    return {
        "bonds": frame(bonds),
        "bond_prices": rows(
            "date security bid ask", *quotes, (DATES[2], "N", 99.6, 99.9), (DATES[3], "N", 99.9, None)
        ),
        "bond_amounts": rows("date security amount", *((DATES[0], *each) for each in amounts.items())),
        "bond_parents": rows(
            "date parent security",
            *((DATES[0], "all", name) for name in "EUG"),
            *((DATES[2], "all", name) for name in "EGN"),
        ),
        "bond_events": frame([event("2025-05-20", "call", "U", price=101.0)]),
        "fx": rows(
            "date currency base rate",
            *(
                (date, "EUR", base, rate)
                for base, rates in EUR_PER.items()
                for date, rate in zip(DATES, rates, strict=True)
            ),
        ),
        "forwards": rows(
            "date currency base points",
            *(
                (date, currency, "GBP", points)
                for date in DATES
                for currency, points in (("EUR", -20.0), ("USD", 2.0))
            ),
        ),
    }


# The example has rates on four days only.
INDICES = [EUR, GBP, {"id": HEDGED, "extends": HEDGED, "hedge": {"max_forward_age": 31}}]


@pytest.fixture(scope="module")
def result(tables):
    return backcast(INDICES, tables)


def on_dates(result, column, index):
    return [by_date(result, column, index)[date] for date in DATES]


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (EUR, [1000.00, 1010.46, 1012.93, 1008.20]),
        (GBP, [1000.00, 1001.93, 1000.16, 997.17]),
        (HEDGED, [1000.00, 1003.15, 1007.73, 1008.62]),
    ],
)
def test_levels(result, index, expected):
    assert on_dates(result, "level", index) == expected


def test_market_values_and_hedge_impacts(result):
    values = [1767.440091e6, 1770.926877e6, 873.450649e6, 1563.989901e6]
    assert on_dates(result, "market_value", EUR) == pytest.approx(values, abs=0.5)
    assert on_dates(result, "bonds", EUR) == [3, 3, 2, 3]
    assert on_dates(result, "hedge_impact", HEDGED) == pytest.approx(
        [0, 0.00122095, 0.00757169, 0.00387277], abs=5e-9
    )


def test_the_run_says_who_is_held_and_why_the_divisor_moved(result):
    assert members(result, DATES[2]) == ["E", "G", "N"]
    weights = table(result, "holdings").filter(pl.col("security") != "G")["weight"]
    assert weights.to_list() == pytest.approx([0.288274, 0.503497, 0.314929, 0.447906], abs=5e-7)
    decisions = table(result, "selections").filter(date=day(DATES[2]))
    assert dict(decisions.select("security", "rule").rows()) == {"E": "stays", "G": "stays", "N": "enters"}
    adjustments = table(result, "adjustments").filter(index=EUR)
    assert adjustments.select("security", "cause").rows() == [
        (None, "start"),
        ("U", "call"),
        (None, "rebalance"),
    ]
    assert adjustments["divisor_after"][-1] == pytest.approx(1582.070149e6 / 1012.93, rel=1e-5)
    assert warnings(result, "rebased") == [(None, DATES[0])]
    assert ("E", "2025-05-02") in warnings(result, "carried_price")
    assert not warnings(result, "stand_in_selection")


def test_compositions_add_up_to_the_level(tables):
    outcomes = calculate_all(definitions_of(EUR), ingest(tables, Store.default()), InPlace())
    [series] = [series for outcome in outcomes for series in outcome.series]

    def values(date, moment):
        held = series.account.composition(day(date), moment)
        return dict(held.select("security", pl.col("shares") * pl.col("price") * pl.col("fx") / 1e6).rows())

    close = values(DATES[2], "close")
    assert close["cash EUR"] + close["cash USD"] == pytest.approx(916.839583, abs=5e-7)
    assert close["E"] + close["G"] == pytest.approx(873.450649, abs=5e-7)
    assert sum(values(DATES[2], "open").values()) == pytest.approx(1582.070149, abs=5e-7)
    assert values(DATES[3], "close")["cash GBP"] == pytest.approx(10.692)
    assert not values(DATES[1], "pro_forma")
    for eve, account, coupon in (("2025-05-09", "cash EUR", 15), ("2025-06-04", "cash GBP", 9 * 1.19)):
        assert account not in values(eve, "close")
        assert values(eve, "open")[account] == pytest.approx(coupon)
        assert sum(values(eve, "open").values()) == pytest.approx(sum(values(eve, "close").values()))
    gilt_like = series.account.composition(day(DATES[2]), "close").filter(security="G")
    assert gilt_like.select("accrued", "coupon_claim").row(0) == pytest.approx((-0.098901, 3), abs=5e-7)
    assert "base of 1,582,070,149" in series.account.remarks(day(DATES[3]))[0]

"""Input that once gave a wrong level without a word."""

import datetime as dt

import polars as pl
import pytest

from indexcast.jobs import InputError, backcast, check, compare, explain, export, intraday, recalc
from tests.markets import DAYS, actions, composition, definition, levels, prices, run, warnings

SPIN_OFF = {"kind": "spin_off", "other": "C", "ratio": 0.5}


def pair(a, *events, **tables):
    data = {"prices": prices(A=a, B=[20] * len(a)), "composition": composition(A=1000, B=2500)}
    return data | {"actions": actions(*events) if events else None} | tables


def fx(*rates, **columns):
    return pl.DataFrame({"date": DAYS[: len(rates)], "currency": "EUR", "rate": rates, **columns})


@pytest.mark.parametrize(
    ("first", "ex_price"),
    [
        ({"kind": "stock_dividend", "ratio": 0.3}, 50 / 1.8),
        ({"kind": "rights", "ratio": 0.25, "price": 40}, 60 / 1.75),
    ],
)
def test_new_shares_are_given_for_those_held_before_the_ex_date(first, ex_price):
    for close in (ex_price, None):
        assert levels(run(pair([50, close], first, {"kind": "stock_dividend", "ratio": 0.5}))) == [1000, 1000]


def test_price_weighting_needs_a_spin_offs_value():
    with pytest.raises(InputError, match=r"row 1, A.*needs the value"):
        run(pair([50, 42], SPIN_OFF), weighting={"scheme": "price"})
    assert levels(run(pair([50, 42], SPIN_OFF | {"price": 16}), weighting={"scheme": "price"})) == [
        1000,
        1000,
    ]


def test_shares_are_not_carried_blindly_over_an_action_before_the_prices():
    data = pair([25, 30], {"ex_date": DAYS[0], "kind": "split", "ratio": 2})
    with pytest.raises(InputError, match="has no price before it"):
        run(data | {"composition": composition(dt.date(2024, 2, 29), A=1000, B=2500)})


@pytest.mark.parametrize(("rounding", "shares"), [({"divisor": 1}, 1), ({"shares": 0}, 0.4)])
def test_coarse_rounding_is_warned_of(rounding, shares):
    assert warnings(
        run(pair([50, 50], composition=composition(A=shares, B=1)), rounding=rounding), "coarse_rounding"
    )
    assert not warnings(run(pair([50, 50]), rounding={"divisor": 6, "shares": 0}), "coarse_rounding")


@pytest.mark.parametrize(
    "action",
    [
        {"kind": "nationalisation", "amount": 45},
        {"kind": "cash_dividend", "amount": 1, "ratio": 2},
        {"kind": "merger", "other": "b", "ratio": 2.5},
    ],
)
def test_terms_that_count_for_nothing_are_warned_of(action):
    assert [row["security"] for row in warnings(run(pair([50, 50], action)), "ignored_terms")] == ["A"]


def test_doubtful_fx_rates():
    result = run(pair([50, 50, 50], fx=fx(0.8, 0.8, 1.25)), currencies=["USD", "EUR"])
    assert [row["date"] for row in warnings(result, "unexplained_jump")] == [DAYS[2]]
    twice = pl.concat([fx(0.8), fx(0.9, base="USD")], how="diagonal")
    with pytest.raises(InputError, match="two rates"):
        run(pair([50], fx=twice), currencies=["USD", "EUR"])


def test_a_pair_quoted_both_ways_must_agree():
    def both_ways(dollars_per_euro):
        other_way = fx(dollars_per_euro, base="EUR").with_columns(currency=pl.lit("USD"))
        return pair([50, 50], fx=pl.concat([fx(0.92, 0.92), other_way], how="diagonal"))

    assert levels(run(both_ways(1.087), currencies=["USD", "EUR"]))[:2] == [1000, 1000]
    for job in check, lambda data: run(data, currencies=["USD", "EUR"]):
        for wrong in 0.92, 1.09:
            with pytest.raises(InputError, match="row 3, 2024-03-04: the rate of USD per EUR does not agree"):
                job(both_ways(wrong))


def test_a_blank_base_is_the_dollar_in_corrections_too():
    fixed = recalc(
        run(pair([50, 50], fx=fx(0.8, 0.8)), currencies=["USD", "EUR"]),
        corrections={"fx": fx(0.8, 0.76, base="USD")[1]},
    )
    assert fixed.restatement["new_level"].to_pylist() == [950]
    assert fixed.changes.num_rows == 1


@pytest.mark.parametrize(
    "corrections",
    [
        {"prices": prices([dt.date(2042, 3, 5)], A=[51])},
        {"prices": prices(DAYS[2:], AA=[51])},
        {"securities": pl.DataFrame({"security": ["A"], "sectr": "Energy"})},
    ],
)
def test_a_slip_in_a_correction_adds_nothing(corrections):
    parent = run(pair([50, 50], securities=pl.DataFrame({"security": ["A"], "sector": "Utilities"})))
    with pytest.raises(InputError, match=r"matches no row|no such column"):
        recalc(parent, corrections=corrections)


def test_a_run_to_its_last_price_was_not_cut_short():
    parent = backcast(definition(), pair([50, 50]), to=DAYS[1])
    assert levels(recalc(parent, corrections={"prices": prices(DAYS[2:], A=[51], B=[20])})) == [
        1000,
        1000,
        1010,
    ]


def first_level(result, day, **options):
    tick = {"time": f"{day}T15:00:00Z", "security": "B", "price": 20.0}
    return intraday(result, [tick], **options).read_all()["level"][0].as_py()


@pytest.mark.parametrize("day", [DAYS[0], DAYS[2]])
def test_ticks_of_a_neighbouring_session_are_refused(day):
    with pytest.raises(InputError, match="not of the session"):
        first_level(run(pair([50])), day)


@pytest.mark.parametrize(
    "action",
    [
        {"kind": "special_dividend", "amount": 60},
        {"kind": "cash_dividend", "amount": 60},
        {"kind": "cash_dividend", "amount": 1, "currency": "EUR"},
        {"kind": "rights", "ratio": 0.25, "price": 40, "currency": "EUR"},
    ],
)
def test_tomorrows_actions_are_checked_when_they_are_used(action):
    result = run(pair([50], action))
    for use in (lambda: export(result, DAYS[0]), lambda: first_level(result, DAYS[1])):
        with pytest.raises(InputError, match=r"row 1, A.*no positive price"):
            use()


def test_a_dividend_on_the_indexs_holiday_is_taken_off_once():
    days = [dt.date(2024, 7, day) for day in (3, 4, 5)]
    data = {
        "prices": prices(days, A=[50, 48], B=[20, None, 20]),
        "composition": composition(days[0], A=1000, B=2500),
        "actions": actions({"ex_date": days[1], "kind": "cash_dividend", "amount": 2}),
    }
    assert first_level(run(data, start=days[0], returns=["GTR"]), days[2], date=days[2]) == 1000


def test_compare_leaves_out_no_series_in_silence():
    published = pl.DataFrame({"date": DAYS[0], "level": 1000.0, "return_type": ["pr", "TR", "NTR"]})
    compared = pl.DataFrame(compare(run(pair([50]), returns=["PR", "GTR"]), published))
    assert dict(compared.select("return_type", "within").rows()) == {"PR": True, "GTR": True, "NTR": None}


def test_a_spin_offs_first_quote_is_explained_in_words():
    data = pair([50, 42, 42], SPIN_OFF)
    result = run(data | {"prices": pl.concat([data["prices"], prices(C=[None, None, 16])])})
    assert (
        "C had no value until it was first quoted, and now weighs 8.00%."
        in explain(result, "test", DAYS[2])["text"].to_pylist()
    )

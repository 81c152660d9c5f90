import numpy as np
import polars as pl
import pytest

from indexcast.indices.overlays.forwards import Forwards
from indexcast.indices.overlays.hedge import CurrencyHedge, HedgeSettings
from indexcast.indices.overlays.track import Track
from indexcast.jobs import backcast
from indexcast.market.fx import Rates
from indexcast.market.problems import InputError
from tests.indices.bonds.markets import by_date, rows, weekdays
from tests.kernels.bonds.books import day

DAYS = np.array(["2025-04-30", "2025-05-15", "2025-05-29", "2025-05-30", "2025-06-05"], "datetime64[D]")
RESETS = np.array(["2025-04-30", "2025-05-30", "2025-06-30"], "datetime64[D]")
SPOT = np.array([1.25, 1.30, 1.28, 1.20, 1.22])


def quotes(days, currency="USD", base="GBP", **columns):
    return pl.DataFrame({"date": days, "currency": currency, "base": base, **columns})


def hedged_dollars(forwards, days=DAYS, **settings):
    """A sterling index of nothing but dollar cash."""
    rates = Forwards(forwards, Rates(quotes(DAYS, rate=SPOT)))
    hedge = CurrencyHedge("GBP", RESETS, {"USD": np.ones(2)}, rates, HedgeSettings(**settings))
    return hedge.apply(Track(days, 1 / SPOT[np.isin(DAYS, days)]), 100.0)


def test_forwards_quoted_both_ways_must_agree():
    other_way = quotes(DAYS, "GBP", "USD", rate=1.01 / SPOT)
    with pytest.raises(InputError, match="the rate of USD per GBP does not agree"):
        hedged_dollars(pl.concat([quotes(DAYS, rate=SPOT * 1.01), other_way]))


def test_hedged_cash_stands_still_when_forwards_equal_spot():
    assert hedged_dollars(quotes(DAYS, rate=SPOT)).levels == pytest.approx([100] * 5)


def test_a_forward_is_marked_between_spot_and_the_new_forward():
    levels = hedged_dollars(quotes(DAYS, rate=SPOT + 0.01)).levels
    assert levels[1] == pytest.approx(100 * (1.25 / 1.30 + 1.25 * (1 / 1.26 - 1 / 1.305)))
    assert levels[3] == pytest.approx(100 * 1.25 / 1.26)


def test_points_and_inverse_quotes_give_the_same_hedge():
    expected = pytest.approx(hedged_dollars(quotes(DAYS, rate=SPOT + 0.01)).levels)
    assert hedged_dollars(quotes(DAYS, points=100.0)).levels == expected
    assert hedged_dollars(quotes(DAYS, points=10.0, point_size=0.001)).levels == expected
    assert hedged_dollars(quotes(DAYS, "GBP", "USD", rate=1 / (SPOT + 0.01))).levels == expected


def test_a_half_hedge_keeps_half_the_currency_return():
    assert hedged_dollars(quotes(DAYS, rate=SPOT), ratio=0.5).levels[3] == pytest.approx(
        50 + 50 * 1.25 / 1.20
    )


def test_a_hedge_sized_a_day_early_misses_that_days_move():
    levels = hedged_dollars(quotes(DAYS, rate=SPOT), sizing_lag=1).levels
    assert levels[4] == pytest.approx(100 * (1.20 / 1.22 + 1.28 * (1 / 1.20 - 1 / 1.22)))


def test_a_reset_on_a_day_without_a_level_waits_for_the_next():
    levels = hedged_dollars(quotes(DAYS, rate=SPOT * 1.01), days=np.delete(DAYS, 3)).levels
    assert levels[-1] == pytest.approx(100 / 1.01)


def test_a_carried_forward_keeps_its_premium_over_the_new_spot():
    forwards = quotes(DAYS, rate=SPOT * 1.01)
    carried = hedged_dollars(forwards.filter(pl.col("date") != DAYS[3].item()))
    assert carried.levels == pytest.approx(hedged_dollars(forwards).levels)
    assert [(notice.kind, str(notice.date)) for notice in carried.notices] == [
        ("carried_forward", "2025-05-30")
    ]


@pytest.mark.parametrize(
    ("forwards", "message"),
    [
        (None, "2025-04-30: the hedge has no USD forward against GBP"),
        (quotes(DAYS[:1], rate=1.25), "2025-05-15: the hedge has no USD forward"),
        (
            quotes(DAYS, rate=1 / SPOT),
            "2025-04-30: the USD forward against GBP is 0.8, against a spot of 1.25",
        ),
        (quotes(DAYS, rate=SPOT, points=1.0), "both a rate and points"),
    ],
)
def test_a_missing_or_impossible_forward_names_the_currency_and_the_date(forwards, message):
    with pytest.raises(InputError, match=message):
        hedged_dollars(forwards)


def test_an_equity_index_is_hedged_by_the_weight_of_its_foreign_members():
    days = weekdays("2025-04-30", "2025-06-30")
    spot = np.linspace(1.25, 1.50, len(days))
    closes = [
        (date, name, 10.0, currency) for date in days for name, currency in (("A", "USD"), ("B", "GBP"))
    ]
    weights = [("2025-04-30", 0.6, 0.4), ("2025-05-30", 0.2, 0.8)]
    data = {
        "prices": rows("date security close currency", *closes),
        "composition": rows(
            "index date security weight",
            *(("mine", date, *pair) for date, *both in weights for pair in zip("AB", both, strict=True)),
        ),
        "fx": quotes(days, rate=spot),
        "forwards": quotes(days, rate=spot / 1.01),
    }
    keys = {"id": "mine", "start": day("2025-04-30"), "calendar": "weekdays", "currencies": ["GBP"]}

    levels = by_date(backcast(keys | {"overlays": [{"kind": "currency_hedge"}]}, data))

    assert (levels["2025-05-30"], levels["2025-06-30"]) == (1006.0, 1008.01)  # 0.6%, then 0.2%


@pytest.mark.parametrize("foreign", ["USD", "EUR"])
def test_hedged_foreign_cash_earns_the_real_forward_premium_and_nothing_else(real_data, foreign):
    real = pl.read_csv(real_data / "bonds" / "fx_spot_forward_monthly_1979-2001.csv")
    days = (np.datetime64("1979-02") + np.arange(real.height)).astype("datetime64[D]") - 1

    def in_dollars(suffix):
        pairs = {"GBP": "usdbp", "EUR": "usdeuro"}
        return pl.concat(quotes(days, "USD", base, rate=real[name + suffix]) for base, name in pairs.items())

    spot, forward = (
        (real[f"usdbp{suffix}"] / (real[f"usdeuro{suffix}"] if foreign == "EUR" else 1)).to_numpy()
        for suffix in ("", "1")
    )
    forwards = Forwards(in_dollars("1"), Rates(in_dollars("")))
    hedge = CurrencyHedge("GBP", days, {foreign: np.ones(days.size - 1)}, forwards, HedgeSettings())

    levels = hedge.apply(Track(days, 1 / spot), 1000.0).levels

    assert days.size == 276
    np.testing.assert_allclose(levels[1:] / levels[:-1], (spot / forward)[:-1], rtol=1e-13)

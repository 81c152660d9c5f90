import polars as pl
import pytest

from indexcast.jobs import backcast
from tests.indices.value_chain.scenario import SCIENTIFIC, SOFTWARE, Result, Scenario, day

UNROUNDED = {"level": 9}


def test_the_weights_of_the_worked_example():
    caps = {"A": 60, "B": 40, "C": 20, "D": 15, "E": 10, "F": 8, "G": 5, "I": 2}
    scenario = Scenario(partners=0)
    scenario.add("H1", 200e9, rbics_code=SCIENTIFIC)
    scenario.add("H2", 50e9, rbics_code=SOFTWARE)
    for name, cap in caps.items():
        scenario.add(name, cap * 1e9)

    percent = {name: 100 * weight for name, weight in scenario.run().weights().items()}

    expected = {
        "LLY": 27.5,
        "H1": 8,
        "H2": 2,
        **dict.fromkeys("ABCD", 10),
        "E": 9,
        "F": 7.2,
        "G": 4.5,
        "I": 1.8,
    }
    assert percent == pytest.approx(expected, abs=1e-10)


def drifting_after_the_fixing(rebalance, **span):
    """Lilly goes from 800 to 840, and all the others from 50 to 49."""
    scenario = Scenario(**span)
    scenario.price("LLY", span["first"], 800)
    scenario.price("LLY", rebalance, 840)
    for number in range(9):
        scenario.price(f"P{number}", rebalance, 49)
    return scenario


def test_the_worked_example_of_share_fixing():
    scenario = drifting_after_the_fixing("2025-05-07", first="2024-07-01", last="2025-05-09")

    # The example's level is 1010 on the rebalance day, when the old shares have lost 0.075%.
    result = scenario.run(start_level=1010 / 0.99925)

    holdings = result.table("holdings").filter(date=day("2025-05-07"))
    lilly, others = holdings.filter(security="LLY"), holdings.filter(pl.col("security") != "LLY")
    assert result.level("2025-05-07") == 1010
    assert (lilly["shares"].item(), others["shares"].sum()) == pytest.approx((0.347448, 14.655992), abs=5e-7)
    assert lilly["weight"].item() == pytest.approx(0.288967, abs=5e-7)


def test_weights_are_applied_on_the_day_before_version_two():
    scenario = drifting_after_the_fixing("2025-02-05", first="2024-04-01", last="2025-02-07")

    result = scenario.run()

    assert result.rebalances() == ["2024-11-06", "2025-02-05"]
    assert result.weights("2025-02-05")["LLY"] == pytest.approx(0.275)
    assert result.level("2025-02-05") == 999.25


def test_fixed_shares_follow_a_split_and_a_removed_member_is_struck():
    scenario = Scenario(last="2025-05-09", partners=10)
    scenario.row("actions", ex_date=day("2025-05-05"), security="LLY", kind="split", ratio=2.0)
    scenario.price("LLY", "2025-05-05", 25)
    scenario.row("actions", ex_date=day("2025-04-15"), security="P0", kind="delisting")
    scenario.price("P0", "2025-04-15", None)

    result = scenario.run()

    weights = result.weights("2025-05-07")
    assert "P0" not in weights
    assert weights["LLY"] == pytest.approx(0.275 / (1 - 0.0725))
    assert result.level("2025-05-09") == 1000


def test_each_variant_reinvests_in_the_stock_that_paid():
    scenario = Scenario()
    scenario.securities[0]["country"] = "US"
    scenario.row("withholding", country="US", rate=0.15)
    scenario.row("actions", ex_date=day("2025-02-10"), security="LLY", kind="cash_dividend", amount=2.0)
    scenario.price("LLY", "2025-02-10", 48)
    scenario.price("LLY", "2025-02-12", 60)

    result = Result(backcast("value-chain", scenario.data(), executor="local"))

    for name, reinvested in (("pr", 0), ("ntr", 1.7), ("gtr", 2)):
        shares = 275 / (50 - reinvested)
        assert result.level("2025-02-12", index=f"value-chain-{name}-usd") == round(725 + shares * 60, 2)


def test_a_rate_is_rounded_as_it_is_quoted():
    scenario = Scenario(partners=8)
    scenario.add("tokyo", 1e15, traded=1e12, price=70_000, currency="JPY", exchange="XTKS")
    scenario.row("fx", date=day("2024-07-01"), currency="JPY", rate=1379.3)
    scenario.row("fx", date=day("2025-02-10"), currency="JPY", rate=1380.1234567)

    level = scenario.run(rounding=UNROUNDED).level("2025-02-10")

    assert level == pytest.approx(900 + 100 * 1379.3 / 1380.123457, abs=2e-9)


def lilly_closing_at(weights, review_week, **span):
    """Lilly's price rises so that it closes at the given percentages."""
    scenario = Scenario(**span)
    for date, percent in zip(review_week, weights, strict=True):
        scenario.price("LLY", date, 50 * (percent / (100 - percent)) / (27.5 / 72.5))
    return scenario


FEBRUARY = ["2025-02-17", "2025-02-18", "2025-02-19", "2025-02-20", "2025-02-21"]
MAY = ["2025-05-19", "2025-05-20", "2025-05-21", "2025-05-22", "2025-05-23"]
BREACH = [30.4, 30.9, 31.2, 31.6, 32.0]


def test_the_worked_example_of_the_monthly_review():
    scenario = lilly_closing_at(BREACH, FEBRUARY, last="2025-03-05")

    result = scenario.run()

    weights = result.weights("2025-02-28")
    assert (weights["LLY"], weights["P0"]) == pytest.approx((0.275, 0.68 / 9 * 72.5 / 68))
    assert result.level("2025-03-05") == result.level("2025-02-21")


@pytest.mark.parametrize("position", range(5))
def test_one_close_at_exactly_thirty_percent_is_no_breach(position):
    weights = [*BREACH[:position], 30.0, *BREACH[position + 1 :]]

    result = lilly_closing_at(weights, FEBRUARY, last="2025-03-05").run(rounding={"price": 12})

    assert result.rebalances() == ["2025-02-05"]


@pytest.mark.parametrize(
    ("week", "reweighting", "expected"),
    [(FEBRUARY, "2025-02-28", 0.275), (MAY, "2025-05-30", 0.55 / (0.55 + 0.725))],
)
def test_the_cut_drifts_until_the_reweighting_day_only_under_share_fixing(week, reweighting, expected):
    scenario = lilly_closing_at(BREACH, week, last=reweighting)
    scenario.closes["LLY"][-2:] *= 2

    assert scenario.run().weights(reweighting)["LLY"] == pytest.approx(expected)


def test_no_recipient_ends_above_the_cut():
    scenario = Scenario(last="2025-03-05")
    others = 8 * 72.5 / 9
    for name, target, percent in (("LLY", 27.5, 40), ("P0", 72.5 / 9, 26)):
        scenario.price(name, "2025-02-10", 50 * (percent / 34 * others) / target)

    weights = scenario.run().weights("2025-02-28")

    assert (weights["LLY"], weights["P0"], weights["P1"]) == pytest.approx((0.275, 0.275, 0.45 / 8))


def test_each_variant_is_reviewed_on_its_own_weights():
    scenario = lilly_closing_at([29.9] * 5, FEBRUARY, last="2025-03-05")
    scenario.row("actions", ex_date=day("2025-02-10"), security="LLY", kind="cash_dividend", amount=1.0)

    result = scenario.run(returns=["PR", "GTR"])

    assert result.rebalances(return_type="PR") == ["2025-02-05"]
    assert result.rebalances(return_type="GTR") == ["2025-02-05", "2025-02-28"]


def test_a_reweighting_keeps_a_company_spun_off_after_the_review():
    scenario = lilly_closing_at(BREACH, FEBRUARY, last="2025-03-05")
    scenario.add("child", 1e8, price=10, partner_groups=None)
    scenario.row(
        "actions", ex_date=day("2025-02-25"), security="P0", kind="spin_off", ratio=1.0, other="child"
    )
    scenario.price("P0", "2025-02-25", 40)

    assert scenario.run().weights("2025-02-28")["child"] == pytest.approx(0.68 / 9 / 5)


@pytest.mark.parametrize(
    ("identified", "columns", "expected"),
    [
        ("2025-06-02", {}, "2025-06-23"),
        ("2025-05-31", {}, "2025-06-23"),  # a Saturday
        ("2025-05-26", {}, "2025-06-17"),  # Memorial Day
        ("2025-06-02", {"free_float": 0.99}, "below USD 5,000,000,000"),
        ("2025-06-02", {"hq_country": "CN"}, "not selected"),
        ("2025-06-17", {}, "2025-07-08"),
        ("2025-06-18", {}, "between a regular selection and its rebalance"),
    ],
)
def test_a_large_new_partner_brings_an_extraordinary_rebalance(identified, columns, expected):
    scenario = Scenario(last="2025-07-31")
    scenario.add("new", 5e9, partnership_identified_on=day(identified), **columns)

    result = scenario.run()

    if expected.startswith("2025"):
        assert result.rebalances() == ["2025-02-05", "2025-05-07", expected]
        assert result.weights(expected)["new"] == pytest.approx(0.725 * 5 / 95)
    else:
        assert result.rebalances() == ["2025-02-05", "2025-05-07"]
        assert expected in result.warnings("no_extraordinary_rebalance")["message"].item()


@pytest.mark.parametrize(
    ("valid_from", "rebalances", "warned"),
    [("2025-06-02", ["2025-06-23"], []), ("2025-06-30", [], ["2025-06-30"]), ("2025-08-01", [], [])],
)
def test_a_further_deal_counts_only_from_a_row_that_is_valid_at_its_selection(valid_from, rebalances, warned):
    scenario = Scenario(last="2025-07-31")
    deal = {"valid_from": day(valid_from), "partnership_identified_on": day("2025-05-31")}  # a Saturday
    scenario.add("partner", 5e9)
    scenario.securities.append(scenario.securities[-1] | deal)

    result = scenario.run()

    assert result.rebalances() == ["2025-02-05", "2025-05-07", *rebalances]
    assert result.warnings("no_extraordinary_rebalance")["date"].to_list() == list(map(day, warned))


def test_an_extraordinary_rebalance_supersedes_a_pending_cut():
    scenario = lilly_closing_at(BREACH, FEBRUARY, last="2025-03-05")
    scenario.add("new", 5e9, partnership_identified_on=day("2025-02-04"))

    result = scenario.run()

    assert result.rebalances() == ["2025-02-05", "2025-02-25"]
    assert result.warnings("reweighting_superseded").height == 1


def test_the_committee_can_remove_and_exclude():
    scenario = Scenario(partners=11)
    scenario.row("overrides", date=day("2025-01-02"), kind="exclude", security="P0", value=None)
    scenario.row("overrides", date=day("2025-02-10"), kind="remove", security="P1", value=25.0)

    result = scenario.run()

    assert result.rules()["P0"] == "VC-override"
    assert result.level("2025-02-10") == 1000 - 72.5 / 2


def test_it_starts_on_the_base_date_or_says_that_it_is_rebased():
    in_time, late = Scenario("2018-10-01", "2019-05-10").run(), Scenario().run()

    assert (in_time.level("2019-05-07"), in_time.warnings("rebased").height) == (1000, 0)
    assert (late.level("2025-02-05"), late.warnings("rebased").height) == (1000, 1)


def test_on_the_synthetic_market_no_later_data_changes_a_level(small_market):
    whole = Result(backcast("value-chain", small_market, executor="local"))
    cut = Result(backcast("DE000SL0LEK2", small_market, to="2024-06-14", executor="local"))

    levels = whole.table("levels").filter(pl.col("date") <= day("2024-06-14"), return_type="NTR")
    assert cut.table("levels")["level"].equals(levels["level"])
    assert whole.warnings("extraordinary_rebalance").height == 3
    last = [whole.level("2025-12-31", return_type=name) for name in ("PR", "NTR", "GTR")]
    assert last == sorted(set(last))

import numpy as np
import pytest

from indexcast.market.problems import InputError
from tests.indices.value_chain.scenario import CDMO, RESEARCH, SCIENTIFIC, SOFTWARE, Scenario, day

NO_BIG_PHARMA = {"big_pharma_dropped": 0}


def test_each_screen_keeps_out_what_it_should_and_no_more():
    cases = {
        "outside": ("VC-1", {"in_gbs_universe": False}),
        "london": ("VC-4", {"exchange": "XLON"}),
        "nasdaq": ("in", {"exchange": "NASDAQ"}),
        "canadian": ("VC-5", {"hq_country": "CA"}),
        "british": ("in", {"hq_country": "GB"}),
        "polish": ("in", {"hq_country": "PL"}),
        "illiquid": ("VC-6", {"traded": 999_950}),
        "just-liquid": ("in", {"traded": 1_000_000}),
        "closely-held": ("VC-7", {"free_float": 0.49}),
        "just-large": ("in", {"free_float": 0.5}),
        "bank": ("VC-8", {"rbics_code": "3010101010"}),
        "hospital": ("VC-9", {"rbics_code": "3520101010"}),
        "near-software": ("VC-9", {"rbics_code": "3515101510"}),
        "software": ("in", {"rbics_code": SOFTWARE}),
        "stranger": ("VC-10", {"partner_groups": None}),
        "not-yet": ("VC-10", {"partnership_identified_on": day("2025-01-09")}),
        "second-tier-tools": ("VC-10", {"partner_groups": "2nd Supplier", "rbics_code": SCIENTIFIC}),
        "second-tier-cdmo": ("in", {"partner_groups": "2nd Supplier", "rbics_code": CDMO}),
        "two-groups": ("in", {"partner_groups": "2nd supplier; Indirect Partner", "rbics_code": SCIENTIFIC}),
        "no-theme": ("VC-12", {"rbics_code": RESEARCH, "artis_score": None}),
        "zero-theme": ("VC-12", {"rbics_code": RESEARCH, "artis_score": 0.0}),
        "faint-theme": ("in", {"rbics_code": RESEARCH, "artis_score": 0.001}),
        "cdmo-no-theme": ("in", {"artis_score": None}),
    }
    scenario = Scenario(partners=3)
    for name, (_, columns) in cases.items():
        scenario.add(name, 1e9, **columns)

    rules = scenario.run(selection=NO_BIG_PHARMA).rules()

    assert {name: rules[name] for name in cases} == {name: rule for name, (rule, _) in cases.items()}


def test_the_guidelines_five_cases_of_earnings():
    records = {
        "A": {},
        "B": {2023: -1},
        "C": {2022: 1, 2023: -1},
        "D": {2020: 5, 2021: -1, 2022: -1, 2023: -1},
        "E": {2022: -1, 2023: -1},
        "even": {2021: -1, 2022: 0, 2023: -1},
        "unpublished-profit": {2023: -1, 2024: 9},
    }
    scenario = Scenario()
    for name, years in records.items():
        scenario.add(name, 1e9)
        for year, income in years.items():
            scenario.row(
                "earnings", date=day(f"{year + 1}-02-01"), security=name, fiscal_year=year, net_income=income
            )

    rules = scenario.run().rules()

    assert [name for name in records if rules[name] == "in"] == ["A", "C", "even"]
    assert {rules[name] for name in records} == {"in", "VC-11"}


@pytest.mark.parametrize(("first_quote", "rule"), [("2024-12-02", "VC-11"), ("2025-01-20", "in")])
def test_earnings_under_another_line_count_once_it_is_quoted(first_quote, rule):
    scenario = Scenario()
    scenario.add("A", 1e9)
    scenario.add("A2", 1e9, traded=1e6, company="A")
    scenario.price("A2", "2024-07-01", None)
    scenario.price("A2", first_quote, 50)
    scenario.row("earnings", date=day("2024-02-01"), security="A2", fiscal_year=2023, net_income=-1)
    assert scenario.run().rules()["A"] == rule


@pytest.mark.parametrize(("giants_cap", "dropped"), [(100e9, 14), (900e9, 15)])
def test_big_pharma_is_ranked_worldwide_and_lilly_takes_a_place(giants_cap, dropped):
    scenario = Scenario()
    scenario.add("G00", giants_cap, rbics_code=RESEARCH, exchange="XLON", partner_groups=None)
    for number in range(1, 17):
        scenario.add(f"G{number:02}", giants_cap - number * 1e9, rbics_code=RESEARCH)

    rules = scenario.run().rules()

    assert [rules[f"G{number:02}"] for number in range(17)] == ["VC-3"] * dropped + ["in"] * (17 - dropped)


def with_a_london_line(adr_traded):
    scenario = Scenario()
    scenario.add("HOME", 4e8, company="X", exchange="XLON")
    scenario.add("HOME.B", 2e8, company="X", exchange="XLON", traded=2e6)
    blank = dict.fromkeys(["rbics_code", "partner_groups", "hq_country"])
    scenario.add("ADR", 9e9, company="X", type="adr", in_gbs_universe=False, traded=adr_traded, **blank)
    return scenario


@pytest.mark.parametrize(
    ("adr_traded", "options", "expected"),
    [
        (6e6, {}, ("VC-2", "in")),
        (4e6, {}, ("VC-4", "VC-2")),
        (4e6, {"eligible_lines_only": True}, ("VC-2", "in")),
    ],
)
def test_the_most_liquid_line_stands_for_its_company(adr_traded, options, expected):
    rules = with_a_london_line(adr_traded).run(selection=options).rules()

    assert (rules["HOME"], rules["ADR"]) == expected


def test_size_is_the_sum_of_the_classes_without_the_adr():
    weights = with_a_london_line(6e6).run().weights()

    assert weights["ADR"] / weights["P0"] == pytest.approx(6e8 / 10e9)


def test_liquidity_needs_both_windows_and_ignores_short_sessions():
    scenario = Scenario()
    for name in ("faded", "sudden", "christmas-eve", "newly-listed"):
        scenario.add(name, 1e9, traded=1.2e6)
    in_last_month = scenario.days > np.datetime64("2024-12-08")
    scenario.volumes["faded"] = np.where(in_last_month, 0.9e6, 9e6) / 50
    scenario.volumes["sudden"] = np.where(in_last_month, 2e6, 0.5e6) / 50
    scenario.volumes["christmas-eve"] = (
        np.where(scenario.days == np.datetime64("2024-12-24"), 1e9, 0.9e6) / 50
    )
    scenario.closes["newly-listed"][scenario.days < np.datetime64("2024-12-30")] = np.nan

    result = scenario.run()

    traded = dict(result.table("selections").filter(rule="VC-6").select("security", "value").rows())
    # 20 full sessions after 8 December, and 107 more after 8 July.
    sudden = (20 * 2e6 + 106 * 0.5e6) / 126
    assert traded == pytest.approx({"faded": 0.9e6, "christmas-eve": 0.9e6, "sudden": sudden}, rel=5e-3)
    assert result.rules()["newly-listed"] == "in"


def test_foreign_figures_are_converted_to_dollars():
    scenario = Scenario()
    scenario.row("fx", date=day("2024-07-01"), currency="JPY", rate=150.0)
    scenario.add("large", 150 * 6e8, traded=150 * 2e6, currency="JPY", exchange="XTKS", hq_country="JP")
    scenario.add("small", 150 * 4e8, traded=150 * 2e6, currency="JPY", exchange="XTKS", hq_country="JP")

    rules = scenario.run().rules()

    assert (rules["large"], rules["small"]) == ("in", "VC-7")


def test_a_candidate_without_an_exchange_rate_is_an_error():
    scenario = Scenario()
    scenario.add("tokyo", 1e12, currency="JPY", exchange="XTKS")

    with pytest.raises(InputError, match=r"tokyo.*JPY"):
        scenario.run()


def test_fifteen_are_taken_and_ties_go_to_liquidity_and_then_the_id():
    scenario = Scenario(partners=12)
    scenario.add("A", 1e9)
    scenario.add("B", 1e9)
    scenario.add("C", 1e9, traded=6e6)

    rules = scenario.run().rules()

    assert [rules[name] for name in "ABC"] == ["in", "VC-rank", "in"]
    assert list(rules.values()).count("in") == 15


@pytest.mark.parametrize(
    ("candidates", "expected", "thresholds"),
    [
        ({"A": (1e9, 7.5e5), "B": (1e9, 7e5), "C": (1e9, 6.5e5)}, "AB", "700,000 .* 499,700,000"),
        ({"A": (4.99e8, 5e6), "B": (4e8, 5e6)}, "A", "USD 0 .* 499,000,000"),
        ({"A": (3e8, 10), "B": (2e8, 5e6)}, "A", "USD 0 .* 300,000,000"),
    ],
)
def test_thresholds_fall_together_until_ten_qualify(candidates, expected, thresholds):
    scenario = Scenario(partners=8)
    for name, (cap, traded) in candidates.items():
        scenario.add(name, cap, traded)

    result = scenario.run()

    assert "".join(name for name in candidates if result.rules()[name] == "in") == expected
    assert result.warnings("thresholds_relaxed")["message"].cast(str).str.contains(thresholds).item()


def test_it_goes_on_with_fewer_than_ten_and_says_so():
    result = Scenario(partners=8).run()

    assert len(result.weights()) == 9
    assert result.warnings("too_few_members").height == 1


def test_too_few_members_for_the_caps_is_an_error():
    scenario = Scenario(partners=7)
    scenario.add("stranger", 1e9, partner_groups=None)

    with pytest.raises(InputError, match=r"(?s)2025-01-08.*room for only 97\.5%.*by rule: VC-10 1"):
        scenario.run()


def test_codes_and_countries_are_dated():
    scenario = Scenario(last="2025-05-09")
    scenario.add("recoded", 1e9, rbics_code="3599")
    scenario.add("greek", 1e9, hq_country="GR")
    selection = {
        "rbics": [{"valid_from": day("2025-03-01"), "cdmo": ["351525", "3599"]}],
        "headquarters_from": {"GR": day("2025-03-01")},
    }

    result = scenario.run(selection=selection)

    before, after = result.rules(), result.rules("2025-04-09")
    assert [before["recoded"], before["greek"], after["recoded"], after["greek"]] == [
        "VC-9",
        "VC-5",
        "in",
        "in",
    ]


def test_a_misspelt_partner_group_is_an_error():
    scenario = Scenario()
    scenario.add("typo", 1e9, partner_groups="Direct Partnr")

    with pytest.raises(InputError, match="Did you mean 'Direct Partner'"):
        scenario.run()


def test_missing_inputs_are_named_with_their_rules():
    scenario = Scenario()
    for row in scenario.securities:
        del row["rbics_code"]

    with pytest.raises(InputError, match=r"(?s)VC-8.*rbics_code.*Lilly is always a member"):
        scenario.run(selection={"anchor": ["NOVO"]})

"""The report's figures, on a market small enough to work by hand, and its page in a real browser."""

import base64
import gzip
import json
import math
import re
import shutil
import statistics
from datetime import date, timedelta
from itertools import accumulate, pairwise

import polars as pl
import pytest

from indexcast.jobs import InputError, Run, backcast, explain, recalc, report, sweep
from indexcast.jobs.cli import main
from indexcast.jobs.reporting import sweep as sweep_parts

MARKUP = '</script><img src="x" onerror="document.title=1">$parts'
DAYS = [day for n in range(100) if (day := date(2023, 12, 1) + timedelta(n)).weekday() < 5]
TOP_TWO = {
    "id": "top-two",
    "name": MARKUP,
    "start": "2023-12-01",
    "start_level": 100,
    "calendar": "weekdays",
    "rounding": {"level": 4},
    "selection": {"rank_by": "close", "top": 2},
    "weighting": {"scheme": "price"},
    "schedule": {"day": "first session"},
}
CONTROLLED = TOP_TWO | {
    "id": "controlled",
    "name": "Volatility control",
    "overlays": [{"kind": "volatility_target", "target": 0.05, "window": 5}],
}
BROKEN = TOP_TWO | {"id": "broken", "selection": {"rank_by": "no_such_column", "top": 2}}
GRID = {"selection": {"top": [2, 3]}, "weighting": {"scheme": ["equal"], "cap": [0.1, 0.5, 0.6]}}


def close_of(security, at, day):
    """C overtakes B in December and joins in January. A is delisted in February, so B returns in March."""
    wave = 2 * (at % 3)
    return {"A": 60 + wave, "B": 40 - wave, "C": 50 if day > date(2023, 12, 15) else 10}[security]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    root = tmp_path_factory.mktemp("reported")
    prices = [(day, name, close_of(name, at, day)) for at, day in enumerate(DAYS) for name in "ABC"]
    data = {
        "prices": pl.DataFrame(prices, ["date", "security", "close"], orient="row"),
        "securities": pl.DataFrame(
            {
                "security": [*"ABC"],
                "name": ["Alpha", "Beta", MARKUP],
                "country": ["US", "DE", "DE"],
                MARKUP: 1,
            }
        ).with_columns(sector=pl.lit(MARKUP), currency=pl.lit("USD")),
        "actions": pl.DataFrame({"ex_date": [date(2024, 2, 15)], "security": "A", "kind": "delisting"}),
    }
    data["prices"] = data["prices"].with_columns(pl.lit(1).alias(MARKUP))
    correction = {"prices": pl.DataFrame({"date": [DAYS[3]], "security": "A", "close": 61})}
    backcast([TOP_TWO, CONTROLLED, BROKEN], data, root / "backcast", executor="local")
    recalc(root / "backcast", root / "recalc", corrections=correction, executor="local")
    sweep(TOP_TWO, GRID, data, root / "sweep", executor="local")
    for name in ("backcast", "recalc", "sweep"):
        report(root / name)
    return root


def parts_of(path):
    packed = re.findall(r'<script type="text/plain" id="([\w-]+)">([^<]*)', path.read_text(encoding="utf-8"))
    return {name: json.loads(gzip.decompress(base64.b64decode(text))) for name, text in packed}


def top_two(runs, name="backcast"):
    parts = parts_of(runs / name / "report.html")
    (row,) = [row for row in parts["overview"]["series"] if row["index"] == "top-two"]
    return row, parts[row["history"]], parts[row["members"]]


def test_levels_and_figures(runs):
    row, history, _ = top_two(runs)
    levels = pl.read_parquet(runs / "backcast/levels.parquet").filter(index="top-two")["level"].to_list()
    assert history["level"] == levels
    assert [date(1970, 1, 1) + timedelta(day) for day in accumulate(history["steps"])] == DAYS
    returns = [after / before - 1 for before, after in pairwise(levels)]
    falls = [1 - level / peak for level, peak in zip(levels, accumulate(levels, max), strict=True)]
    assert row["volatility"] == pytest.approx(statistics.stdev(returns) * math.sqrt(252))
    assert row["max_drawdown"] == pytest.approx(max(falls))
    assert row["annual_return"] == pytest.approx((levels[-1] / 100) ** (365.25 / 98) - 1)


def test_members_and_why_they_came_and_went(runs):
    first, january, february, march = top_two(runs)[2]["reviews"]
    assert [(row["name"], row["weight"]) for row in first["members"]["rows"]] == [
        ("Alpha", 0.6),
        ("Beta", 0.4),
    ]
    assert first["country"]["rows"] == [{"name": "US", "weight": 0.6}, {"name": "DE", "weight": 0.4}]
    (joiner,), (leaver,) = january["joiners"]["rows"], january["leavers"]["rows"]
    assert (joiner["security"], leaver["security"], leaver["weight"]) == ("C", "B", 0.4)
    assert [float(n) for n in re.findall(r"\d+(?:\.\d+)?", leaver["reason"])] == [
        3,
        2,
    ]  # its rank, and the cut
    assert not {"joiners", "leavers"} & {*first, *february}
    (leaver,) = march["leavers"]["rows"]
    assert (leaver["rule"], leaver["reason"]) == ("delisting", "It was removed on 2024-02-15.")


def test_a_leaver_of_a_given_list(tmp_path):
    data = {
        "prices": pl.DataFrame({"date": DAYS[:3], "A": 1, "B": 2}),
        "composition": pl.DataFrame({"index": "list", "date": DAYS[:2], "security": ["A", "B"], "weight": 1}),
    }
    run = backcast({"id": "list", "start": DAYS[0], "calendar": "weekdays"}, data, executor="local")
    (leaver,) = parts_of(report(run, tmp_path / "list.html"))["basket-0"]["reviews"][1]["leavers"]["rows"]
    assert (leaver["security"], leaver["reason"]) == ("A", "It is no longer listed in the table composition.")
    assert pl.DataFrame(run.selections).select("date", "security", "selected", "rule").rows() == [
        (DAYS[0], "A", True, "composition"),
        (DAYS[1], "A", False, "off_list"),
        (DAYS[1], "B", True, "composition"),
    ]
    assert explain(run, "list", DAYS[2], security="A")["text"].to_pylist()[-1].endswith(leaver["reason"])


@pytest.mark.parametrize("kind", ["capital_decrease", "repurchase"])
def test_a_buyback_is_never_the_reason_for_leaving(kind, tmp_path):
    data = {
        "prices": pl.DataFrame({"date": DAYS[:3], "A": 1, "B": 2}),
        "composition": pl.DataFrame({"index": "list", "date": DAYS[:3:2], "security": [*"AB"], "weight": 1}),
        "actions": pl.DataFrame(
            {"ex_date": DAYS[1:2], "security": "A", "kind": kind, "ratio": 0.1, "price": 2}
        ),
    }
    run = backcast({"id": "list", "start": DAYS[0], "calendar": "weekdays"}, data, executor="local")
    without_verdicts = Run(run.record, {**run, "selections": run.selections.slice(0, 0)})
    basket = parts_of(report(without_verdicts, tmp_path / "list.html"))["basket-0"]
    assert [(row["rule"], row["reason"]) for row in basket["reviews"][1]["leavers"]["rows"]] == [(None, "")]


def test_turnover_is_the_weight_bought(runs):
    """January buys C at 50 beside A at 60, and March buys B at 36 beside C."""
    row, _, members = top_two(runs)
    january, march = DAYS.index(date(2024, 1, 1)), DAYS.index(date(2024, 3, 1))
    assert (close_of("A", january, DAYS[january]), close_of("B", march, DAYS[march])) == (60, 36)
    assert [review["turnover"] for review in members["reviews"][1:]] == pytest.approx([50 / 110, 0, 36 / 86])
    assert row["turnover"] == pytest.approx((50 / 110 + 36 / 86) * 365.25 / 98)


def test_a_restatement_has_the_levels_before_and_after(runs):
    _, history, _ = top_two(runs, "recalc")
    assert history["before"] == top_two(runs)[1]["level"]
    assert (history["before"][3], history["level"][3]) == (100, 101)


def test_a_large_sweep_is_sampled_with_its_extremes(runs, tmp_path, monkeypatch):
    monkeypatch.setattr(sweep_parts, "_PLOTTED", 1)
    monkeypatch.setattr(sweep_parts, "_CHARTED", 1)
    overview = parts_of(report(runs / "sweep", tmp_path / "few.html"))["overview"]
    volatility = pl.read_parquet(runs / "sweep/summary.parquet")["volatility"]
    assert len(overview["series"]) < overview["sweep"]["series"] == volatility.count()
    shown = [row["volatility"] for row in overview["series"]]
    assert (min(shown), max(shown)) == pytest.approx((volatility.min(), volatility.max()), rel=1e-5)


def test_the_command_changes_nothing_else_and_gives_the_same_bytes(runs, capsys):
    before = {path.name: path.read_bytes() for path in (runs / "backcast").iterdir()}
    assert main(["report", str(runs / "backcast")]) == 0
    assert "report.html" in capsys.readouterr().out
    assert {path.name: path.read_bytes() for path in (runs / "backcast").iterdir()} == before


def test_a_failure_keeps_the_earlier_report(runs, tmp_path):
    copy = shutil.copytree(runs / "backcast", tmp_path / "copy")
    pl.DataFrame({"other": [1]}).write_parquet(copy / "holdings.parquet")
    before = {path.name: path.read_bytes() for path in copy.iterdir()}
    with pytest.raises(InputError, match="damaged"):
        report(copy)
    with pytest.raises(InputError, match=r"\.html"):
        report(copy, copy / "levels.parquet")
    assert {path.name: path.read_bytes() for path in copy.iterdir()} == before


def test_a_run_in_memory_needs_a_file_name(tmp_path):
    prices = pl.DataFrame({"date": DAYS[0], "security": ["A", "B"], "close": [1, 2]})
    run = backcast(TOP_TWO, {"prices": prices}, executor="local")
    with pytest.raises(InputError, match="--out"):
        report(run)
    (row,) = parts_of(report(run, tmp_path / "one-day.html"))["overview"]["series"]
    assert (row["total_return"], row["volatility"]) == (0, None)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not program:
        pytest.skip("needs Chromium on PATH")
    quiet = "gpu quic background-networking component-update sync"
    with playwright.sync_playwright() as driver:
        flags = ["--no-first-run", *(f"--disable-{feature}" for feature in quiet.split())]
        chromium = driver.chromium.launch(executable_path=program, args=flags)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser, runs):
    """Open a report. The test fails on any console message, and on any request but for the file itself."""
    # Far from UTC, so that a date which slips by a day shows.
    context = browser.new_context(timezone_id="America/Los_Angeles", offline=True)
    page, faults, allowed = context.new_page(), [], []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: request.url in allowed or faults.append(request.url))

    def open_report(name, width=1400):
        allowed.append((runs / name / "report.html").as_uri())
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(allowed[-1])
        page.wait_for_selector(".levels canvas")
        return page

    yield open_report
    context.close()
    assert faults == []


def listed(page):
    return page.locator(".list tbody b").all_inner_texts()


def span_of(page, chart=".levels .chart"):
    ends = page.locator(chart).evaluate("({plot}) => [plot.scales.x.min, plot.scales.x.max]")
    return [date(1970, 1, 1) + timedelta(seconds=end) for end in ends]


def test_search_sort_and_choose(visit):
    page = visit("backcast")
    page.click("th button:text-is('Vol.')")
    assert listed(page) == ["top-two", "controlled"]
    page.click("th button:text-is('Vol.')")
    assert listed(page) == ["controlled", "top-two"]
    page.fill("input[type=search]", "VOLATILITY usd")
    assert listed(page) == ["controlled"]
    page.click(".list tbody tr")
    assert page.locator("section:has(h3:text-is('Volatility and exposure'))").inner_text().count("%") == 2


def test_zoom_moves_every_chart(visit):
    page = visit("backcast")
    assert span_of(page) == [DAYS[0], DAYS[-1]]
    assert str(DAYS[-1]) in page.inner_text(".levels .u-legend")
    box = page.locator(".levels .u-over").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 50, steps=3)
    page.mouse.up()
    first, last = span_of(page)
    assert [(first - DAYS[0]).days, (last - DAYS[0]).days] == pytest.approx([98 / 4, 98 / 2], abs=1.5)
    assert span_of(page, ".chart[aria-label=Drawdown]") == [first, last]
    page.click("button:text-is('Log')")
    page.get_by_label("Compare").select_option(label="controlled PR USD")
    page.wait_for_selector(".levels :text('rebased')")
    assert span_of(page) == [first, last]
    page.dblclick(".levels .u-over")
    assert span_of(page) == [DAYS[0], DAYS[-1]]


@pytest.mark.parametrize("width", [1400, 360])
def test_users_text_stays_text_and_fits_on_every_tab(visit, width):
    page = visit("recalc", width)
    page.click(".list tbody tr:has-text('top-two')")
    page.wait_for_selector("h2:has-text('$parts')")
    page.get_by_label("Rebalance").select_option(index=2)
    assert MARKUP in page.inner_text("h2")
    assert MARKUP in page.inner_text(".joiners")
    expected = {"Indices": "Before and after", "Restatement": "close 60", "Failures": "no_such_column"}
    for tab, words in (expected | {"Warnings": MARKUP, "About": "polars"}).items():
        page.click(f"nav button:has-text('{tab}')")
        assert words in page.inner_text("main")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("img").count() == 0


def test_a_click_on_the_scatter_plot_chooses_that_variant(visit, runs):
    page = visit("sweep")
    wildest = (
        pl.read_parquet(runs / "sweep/summary.parquet")
        .drop_nulls("volatility")
        .sort("volatility", descending=True)
    )
    place = "({plot}, [x, y]) => ({x: plot.valToPos(x, 'x'), y: plot.valToPos(y, 'y')})"
    position = page.locator(".scatter .chart").evaluate(
        place, wildest.select("volatility", "annual_return").row(0)
    )
    page.click(".scatter .u-over", position=position)
    page.wait_for_selector(f".summary:has-text('selection.top = {wildest['selection.top'][0]}')")
    assert wildest["selection.top"][0] == 3  # not the variant that the page opens with
    page.click("nav button:has-text('Failures')")
    assert "nearest feasible" in page.inner_text("main")

"""Both families on random markets: against a plain reference, and against themselves."""

import datetime as dt
import functools

import numpy as np
import polars as pl
import pytest

from indexcast.hpc.executor import open_executor
from indexcast.indices.screening.reviews import review_dates
from indexcast.market import calendars
from indexcast.market.ingest import ingest
from indexcast.market.store import Store
from indexcast.market.synthetic.economy import add_economy
from indexcast.market.synthetic.equities import list_companies
from indexcast.market.synthetic.lives import Cohort
from indexcast.market.synthetic.output import Output
from indexcast.market.synthetic.world import Size, World
from tests.indices.screening.tiny import day, define, run
from tests.reference import benchmark_selection as reference

FIRST, LAST = dt.date(2020, 10, 1), dt.date(2023, 12, 29)
CALENDARS = {"US": "XNYS", "CA": "XTSE", "GB": "XLON", "JP": "XTKS"}
RANKS = {475: 17, 500: 20, 525: 23, 949: 35, 950: 36, 1000: 40, 1050: 44, 2950: 66, 3000: 70, 3050: 74}
US_RULES = {
    "large": {"top": RANKS[500], "buffer": [RANKS[475], RANKS[525]]},
    "large_mid": {"top": RANKS[1000], "buffer": [RANKS[950], RANKS[1050]]},
    "small": {"top": RANKS[3000], "buffer": [RANKS[2950], RANKS[3050]], "ceiling": [RANKS[949], RANKS[950]]},
    "full_cap_until": day("2021-07-31"),
    "lines_one_by_one_from": day("2022-11-02"),
}
US_SEGMENTS = ("large", "large-mid", "small", "small-mid", "broad", "large-ew")
GBS_CELLS = [(country, bucket) for country in ("US", "GB", "JP") for bucket in ("large-mid", "small", "all")]


class InMemory(Output):
    stream = Output.add


@functools.cache
def random_tables(seed):
    """Short lives and many second lines, so that a small market meets every rule."""
    world, output = World(Size("tiny", FIRST, FIRST, LAST, 0, 0), seed), InMemory(None)
    add_economy(world, output)
    for country, count in {"US": 100, "GB": 30, "JP": 30}.items():
        list_companies(
            world, output, Cohort(f"SYN-{country}", country, count, years_listed=3, second_lines=0.2)
        )
    return {
        name: output.table(name)
        for name in ("prices", "securities", "shares", "actions", "fx", "withholding")
    }


def without_ratio_events(tables):
    """The reference gives shares as of the Selection Day, so leave out what carries them on from there."""
    changes_shares = pl.col("kind").is_in(
        ["split", "stock_dividend", "rights", "capital_decrease", "repurchase"]
    )
    return tables | {"actions": tables["actions"].filter(~changes_shares)}


def reviews_of(definition):
    earliest = {"us": "2020-10-14", "gbs": "2020-11-01"}[definition.family]  # ten sessions, or a month
    dates = review_dates(definition.schedule, definition.calendar, definition.start, earliest, LAST)
    return [(review.kind, review.selection.item(), review.adjustment.item()) for review in dates]


@pytest.fixture(scope="module", params=[1, 2, 3])
def sample(request):
    tables = without_ratio_events(random_tables(request.param))
    return ingest(tables, Store.default()), reference.Book(
        {name: rows.to_dicts() for name, rows in tables.items()}
    )


def test_us_agrees_with_the_reference(sample):
    market, book = sample
    result = run(market, *(f"us-{segment}" for segment in US_SEGMENTS), selection=US_RULES)
    reviews, sessions = reviews_of(define("us-large")), calendars.sessions("XNYS", FIRST, LAST).tolist()
    limits = US_RULES["full_cap_until"], US_RULES["lines_one_by_one_from"]
    for (_, _, date), expected in zip(
        reviews, reference.us_reviews(book, reviews, sessions, RANKS, *limits), strict=True
    ):
        assert result.held(date, "us-large-ew", "weight") == pytest.approx(expected.pop("large-ew"), rel=1e-3)
        for segment, shares in expected.items():
            assert result.held(date, f"us-{segment}") == pytest.approx(shares, rel=0, abs=0.501), (
                date,
                segment,
            )
    assert {"US-4", "US-16", "US-21/new", "US-23/kept"} <= set(result.selections["rule"])


def test_gbs_agrees_with_the_reference(sample):
    market, book = sample
    result = run(market, *(f"gbs-{country.lower()}-{bucket}" for country, bucket in GBS_CELLS))
    reviews = reviews_of(define("gbs-dm-all"))
    venues = dict.fromkeys(["XNAS", "XNGS", "XASE"], "US") | {
        mic: country for country, mic in CALENDARS.items()
    }
    sessions = {country: calendars.sessions(mic, FIRST, LAST).tolist() for country, mic in CALENDARS.items()}
    for (_, _, date), cells in zip(
        reviews, reference.gbs_reviews(book, reviews, venues, sessions), strict=True
    ):
        for country, bucket in GBS_CELLS:
            wider = cells[country, "large-mid"] | cells[country, "small"] if bucket == "all" else {}
            held = result.held(date, f"gbs-{country.lower()}-{bucket}")
            assert held == pytest.approx(cells[country, bucket] | wider, rel=0, abs=0.501), (
                date,
                country,
                bucket,
            )
    assert {"GBS-14/idle", "GBS-16", "GBS-19/member", "GBS-21"} <= set(result.selections["rule"])


FAMILIES = {
    "us": ([f"us-{segment}-gtr-usd" for segment in US_SEGMENTS], {"selection": US_RULES}),
    "gbs": (["gbs-dm-large-mid-ntr-eur", "gbs-jp-small-gtr-jpy", "gbs-gb-all-pr-gbp"], {}),
}


def assert_same(part, whole, last=LAST):
    """Whatever ``part`` holds is in ``whole``, to the last bit."""
    assert part.series
    for index, series in part.series.items():
        kept = whole.series[index].dates <= np.datetime64(last)
        assert series.level.tobytes() == whole.series[index].level[kept].tobytes()
    for ours, theirs in ((part.selections, whole.selections), (part.holdings, whole.holdings)):
        theirs = theirs.filter(pl.col("date") <= last, pl.col("index").is_in(ours["index"].implode()))
        # The baskets take turns by the year, but by the month in the last one.
        assert ours.sort("index", maintain_order=True).equals(theirs.sort("index", maintain_order=True))


@pytest.mark.parametrize("family", FAMILIES)
def test_results_depend_on_neither_later_data_nor_other_indices_nor_workers(family):
    indices, changes = FAMILIES[family]
    tables = random_tables(1)
    market = ingest(tables, Store.default())
    whole = run(market, *indices, **changes)
    assert not whole.failures
    assert_same(run(market, indices[-1], **changes), whole)
    with open_executor("local", workers=2) as executor:
        assert_same(run(market, *indices, mapper=executor, **changes), whole)

    for last in (day("2022-10-25"), day("2023-02-01")):
        dated = {"actions": "ex_date", "securities": "valid_from", "withholding": "valid_from"}
        cut = {
            name: rows.filter((pl.col(dated.get(name, "date")) <= last).fill_null(True))
            for name, rows in tables.items()
        }
        assert_same(run(ingest(cut, Store.default()), *indices, **changes), whole, last)

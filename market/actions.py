"""Corporate actions: checked and put in order."""

import numpy as np
import polars as pl
import pyarrow as pa

from indexcast.kernels import actions as steps
from indexcast.kernels.jit import Bytes, Ints
from indexcast.market.fx import major_currency, units_per_major
from indexcast.market.listings import codes_of, value_by_code
from indexcast.market.problems import Findings
from indexcast.market.rows import without_faulty
from indexcast.market.schema import FILE, ROW

# Not an input: the day on which an insolvent security first has no price, for rules that wait for it.
WRITE_OFF = "write_off"

_STEPS = {
    "other_stock_dividend": steps.OTHER_STOCK,
    "cash_dividend": steps.REGULAR_DIVIDEND,
    "special_dividend": steps.SPECIAL_DIVIDEND,
    "rights": steps.RIGHTS,
    "capital_decrease": steps.BUYBACK,
    "repurchase": steps.BUYBACK,
    "spin_off": steps.SPIN_OFF,
    "stock_dividend": steps.STOCK_DIVIDEND,
    "split": steps.SPLIT,
    "merger": steps.MERGER,
    "delisting": steps.REMOVAL,
    "nationalisation": steps.REMOVAL,
    "insolvency": steps.INSOLVENCY,
    WRITE_OFF: steps.WRITE_OFF,
}
KIND = pl.Enum(list(_STEPS))
CASH_DIVIDEND = list(_STEPS).index("cash_dividend")  # its position in KIND
CASH_KINDS = ("cash_dividend", "special_dividend")
REMOVAL_KINDS = ("merger", "delisting", "nationalisation", "insolvency")

_MANY_ROWS = 100_000
_TERMS = ("amount", "currency", "ratio", "price", "other", "withholding")
_NEEDS = {
    "amount": CASH_KINDS,
    "ratio": ("stock_dividend", "other_stock_dividend", "split", "rights", "capital_decrease", "repurchase"),
    "price": ("rights", "capital_decrease", "repurchase"),
    "other": ("other_stock_dividend",),
}

_kind, _amount, _ratio, _other = pl.col("kind"), pl.col("amount"), pl.col("ratio"), pl.col("other")


def check_terms(table: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """The actions whose terms make sense. The others are reported."""
    is_spin_off, in_shares = _kind == "spin_off", _other.is_not_null() & (_ratio > 0).fill_null(False)
    faults = [
        *(
            (
                _kind.is_in(kinds) & pl.col(column).is_null(),
                column,
                f"a {{kind}} needs its {column}",
                "Fill it in",
            )
            for column, kinds in _NEEDS.items()
        ),
        (
            _kind.is_in(_NEEDS["ratio"]) & (_ratio == 0),
            "ratio",
            "a {kind} cannot have a ratio of 0",
            "Correct it",
        ),
        (
            _kind.is_in(["capital_decrease", "repurchase"]) & (_ratio >= 1),
            "ratio",
            "a {kind} buys back a fraction of each holding, not {ratio:g}",
            "Give a ratio between 0 and 1",
        ),
        (
            is_spin_off & (in_shares == _amount.is_not_null()),
            "kind",
            "a spin_off is either shares (`other` and `ratio`) or a value (`amount`)",
            "Give one or the other",
        ),
        (
            (_kind == "merger") & (_ratio > 0) & _other.is_null(),
            "other",
            "a merger paid in shares needs its acquirer",
            "Name it, or leave the ratio out",
        ),
        (_other == pl.col("security"), "other", "a {kind} cannot be with the security itself", "Correct it"),
    ]
    return without_faulty(findings, table, faults)


def spin_offs(table: pl.DataFrame) -> pl.DataFrame:
    return table.filter(_kind.is_in(["spin_off", "other_stock_dividend"]), _ratio > 0, _other.is_not_null())


def prepare(
    table: pl.DataFrame, listings: pl.DataFrame, units: pl.DataFrame, countries: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """``Market.actions`` from checked rows, the suspicions that they raise, and the rows that have no prices.

    ``units`` and ``countries`` are each a ``history_of``.
    """
    names = table.select("ex_date", "security")
    table = table.with_columns(codes_of(table[name], listings["security"]) for name in ("security", "other"))
    actions = _in_major_units(table.drop_nulls("security"), listings, units, countries)
    actions, repeats = _without_repeats(in_order(actions))
    return actions, pl.concat([repeats, _ignored_terms(actions)]), names.filter(table["security"].is_null())


def _in_major_units(
    table: pl.DataFrame, listings: pl.DataFrame, units: pl.DataFrame, countries: pl.DataFrame
) -> pl.DataFrame:
    """By look-ups in codes: joins on names would copy every column of millions of rows several times."""
    table = table.with_columns(
        _kind.cast(KIND),
        *(
            value_by_code(table["security"].to_numpy(), table["ex_date"].to_numpy(), history)
            for history in (units, countries)
        ),
        home=listings["currency"].gather(table["security"]),
        other_quoted=listings["first_quote"].gather(table["other"]),
    )
    unit = pl.coalesce(pl.col("currency").cast(pl.String), pl.col("unit").cast(pl.String))
    # Stock of a company with no price cannot be valued as cash, so it joins the index instead.
    is_unpriced_stock = (_kind == "other_stock_dividend") & ~(
        pl.col("other_quoted") < pl.col("ex_date")
    ).fill_null(False)
    has_other = _kind.is_in(["other_stock_dividend", "spin_off", "merger"]) & (_ratio > 0)
    is_foreign = major_currency(unit) != pl.col("home")
    prepared = table.lazy().select(
        "ex_date",
        "security",
        pl.when(is_unpriced_stock).then(pl.lit("spin_off", KIND)).otherwise(_kind).alias("kind"),
        _amount / units_per_major(unit),
        pl.when(is_foreign).then(major_currency(unit)).alias("currency"),
        "ratio",
        pl.col("price") / units_per_major(unit),
        pl.when(has_other).then(_other).fill_null(-1).alias("other"),
        "withholding",
        pl.col("country", FILE).cast(pl.Categorical),
        ROW,
    )
    return prepared.collect(engine="streaming" if table.height > _MANY_ROWS else "in-memory")


def _ignored_terms(actions: pl.DataFrame) -> pl.DataFrame:
    cases = [
        (
            _kind.is_in(REMOVAL_KINDS[1:]) & (_amount > 0) & pl.col("price").is_null(),
            "it leaves at its last close: give a removal price as `price`, not `amount`",
        ),
        (_kind.is_in(CASH_KINDS) & ~_ratio.is_in([0.0, 1.0]), "its ratio is ignored"),
        (_kind.is_in(["split", "stock_dividend"]) & (_amount > 0), "its amount is ignored"),
        ((_kind == "merger") & (_ratio > 0) & (_other < 0), "the acquirer has no prices, so it is no member"),
    ]
    effect = pl.coalesce(pl.when(applies).then(pl.lit(text)) for applies, text in cases)
    return actions.filter(pl.any_horizontal(applies for applies, _ in cases)).select(
        kind=pl.lit("ignored_terms"),
        security="security",
        date="ex_date",
        message=pl.format("In the {} ({}, row {}), {}.", _kind, FILE, ROW, effect),
    )


def _without_repeats(actions: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Two equal dividends on one day can be real. Two equal splits cannot."""
    terms = ("ex_date", "security", "kind", *_TERMS[:-1])
    repeats = pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift()) for name in terms)
    is_cash = _kind.is_in(CASH_KINDS)
    is_repeat = actions.select(repeats).to_series()
    suspicions = actions.filter(is_repeat).select(
        kind=pl.lit("action_listed_twice"),
        security="security",
        date="ex_date",
        message=pl.format(
            "The {} is listed twice ({}, row {}); {}.",
            _kind,
            FILE,
            ROW,
            pl.when(is_cash).then(pl.lit("both are paid")).otherwise(pl.lit("it is applied once")),
        ),
    )
    return actions.filter(~is_repeat | is_cash), suspicions


def steps_of(actions: pl.DataFrame) -> Bytes:
    return steps_for(actions["kind"].cast(KIND).to_physical().to_numpy(), actions["other"].to_numpy())


def steps_for(kinds: Bytes, others: Ints) -> Bytes:
    """``kinds`` are positions in ``KIND``."""
    step = np.array(list(_STEPS.values()), np.uint8).take(kinds)
    step[(step == steps.SPIN_OFF) & (others < 0)] = steps.DISTRIBUTION
    return step


def in_order(actions: pl.DataFrame) -> pl.DataFrame:
    """Sorted by date, step and security, and then by their terms, so that the input's order never matters."""
    keys = ["ex_date", pl.Series(steps_of(actions)), "security", pl.col("kind").cast(KIND), *_TERMS]
    return actions.sort(keys)


def stored_between(table: pa.Table, first: np.datetime64, last: np.datetime64) -> pa.Table:
    """The rows of a stored ``Market.actions`` with an ex-date from ``first`` to ``last``."""
    ex_dates = table["ex_date"].cast(pa.int32()).to_numpy()
    start, stop = ex_dates.searchsorted(np.array([first, last + 1]).astype(np.int32)).tolist()
    return table.slice(start, stop - start)


def since(actions: pl.DataFrame, first: np.datetime64) -> pl.DataFrame:
    return actions.slice(
        int(actions["ex_date"].to_physical().to_numpy().searchsorted(first.astype(np.int32)))
    )

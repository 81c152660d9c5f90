"""Bond terms: checked for contradictions, and packed for the kernels."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from indexcast.indices.bonds.conventions import DAY_COUNTS, code_of, one_of
from indexcast.kernels.bonds.dates import NEVER
from indexcast.kernels.bonds.records import BOND, RATE, THIRTY_360, THIRTY_360_US, Book, Records
from indexcast.kernels.jit import Flags, Ints
from indexcast.market import calendars
from indexcast.market.bond_tables import BOND_COUPONS, BONDS
from indexcast.market.fx import MINOR_UNITS
from indexcast.market.problems import Findings, InputError
from indexcast.market.rows import completed, reject_rows

FREQUENCIES = (0, 1, 2, 3, 4, 6, 12)
EVERY_DAY = "days"
NO_TERMS = "the bond has no terms", "Add it to the table bonds, or correct its id"
_NAME_A_CALENDAR = f'Give a MIC such as XLON, "weekdays", or "{EVERY_DAY}" for calendar days'
_STERLING_CALENDAR = "XLON"
# Longer than any ex-dividend period, so that no holiday outside it can matter.
_HOLIDAY_MARGIN = 60
_CALENDAR_SPAN = calendars.as_day("1970-01-01"), calendars.as_day("2050-12-31")


@dataclass(frozen=True, eq=False)
class Coupons:
    """All that accrual needs, as plain arrays. ``rate_bonds`` holds the code of each rate's bond."""

    bonds: Records
    rates: Records
    rate_bonds: Ints
    open_days: Flags  # calendars x days since 1970

    def book(self, codes: Ints, days: Records) -> Book:
        """The bonds ``codes``, which ascend, with no more than what bears on ``days``."""
        first, last = int(days["trade"][0]), int(days["settle"][-1])
        chosen = np.zeros(self.bonds.size, np.bool_)
        chosen[codes] = True
        known = (self.rates["valid_from"] <= last) | self.bonds["stepped"][self.rate_bonds]
        kept = known & chosen[self.rate_bonds]
        counts = np.bincount(self.rate_bonds[kept], minlength=self.bonds.size)[codes]
        first_day = max(first - _HOLIDAY_MARGIN, 0)
        open_days = self.open_days[:, first_day : max(last + _HOLIDAY_MARGIN, 0)]
        offsets = np.concatenate([[0], np.cumsum(counts)])
        return Book(self.bonds.take(codes), self.rates[kept], offsets, open_days, first_day)


@dataclass(frozen=True, eq=False)
class Terms:
    """A bond's code is its row in ``table``, which is sorted by id."""

    table: pl.DataFrame
    names: pl.Enum  # of the ids, made once since that takes longer than using it
    currencies: tuple[str, ...]
    coupons: Coupons

    @property
    def ids(self) -> pl.Series:
        return self.table["security"]


def read_terms(bonds: pl.DataFrame | None, rates: pl.DataFrame | None = None) -> Terms:
    """Check the tables ``bonds`` and ``bond_coupons``, and raise every contradiction at once."""
    findings = Findings()
    table = _with_defaults(completed(bonds, BONDS).sort("security"))
    _check(table, findings)
    names = pl.Enum(table["security"])
    rates = completed(rates, BOND_COUPONS).with_columns(code=bond_code(names))
    reject_rows(findings, rates.filter(pl.col("code").is_null()), "security", *NO_TERMS)
    ex_calendars = tuple(table["ex_dividend_calendar"].drop_nulls().unique().sort())
    open_days = np.ones((len(ex_calendars), _CALENDAR_SPAN[1].astype(int) + 1), np.bool_)
    for row, name in zip(open_days, ex_calendars, strict=True):
        try:
            row[:] = _open_days(name, row.size)
        except InputError:
            rows, cause = table.filter(ex_dividend_calendar=name), "unknown calendar {ex_dividend_calendar!r}"
            reject_rows(findings, rows, "ex_dividend_calendar", cause, _NAME_A_CALENDAR)
    findings.raise_problems()

    table = _with_grid(table)
    _check_grid(table, findings)
    findings.raise_problems()

    currencies = tuple(table["currency"].unique().sort())
    rates = rates.sort("code", "valid_from")
    coupons = Coupons(
        _packed(table, currencies, ex_calendars), as_records(rates, RATE), rates["code"].to_numpy(), open_days
    )
    return Terms(table, names, currencies, coupons)


def bond_code(names: pl.Enum, column: str = "security") -> pl.Expr:
    """The position among the ``names``, or null."""
    return pl.col(column).cast(names, strict=False).to_physical().cast(pl.Int32)


def as_records(table: pl.DataFrame, dtype: np.dtype[np.void]) -> Records:
    """The columns named in ``dtype``, with dates as day numbers."""
    records = np.zeros(table.height, dtype)
    for name in dtype.names or ():
        records[name] = table[name].to_physical().to_numpy()
    return records


def day_number(date: pl.Expr) -> pl.Expr:
    return date.cast(pl.Int32).fill_null(NEVER)


def on_grid(date: pl.Expr) -> pl.Expr:
    """Whether a date is one of the notional coupon dates of a row of ``Terms.table``."""
    in_step = (_month(date) - pl.col("anchor_month")) % pl.col("months") == 0
    return in_step & (date.dt.day() == _roll_day_in(date))


def _with_defaults(table: pl.DataFrame) -> pl.DataFrame:
    sterling = pl.when(currency="GBP").then(pl.lit(_STERLING_CALENDAR))
    return table.with_columns(
        pl.col("perpetual", "pays_in_kind", "convertible", "inflation_linked").fill_null(False),
        pl.col("accrual_start").fill_null(pl.col("issue_date")),
        pl.col("coupon_type").fill_null(pl.when(frequency=0).then(pl.lit("zero")).otherwise(pl.lit("fixed"))),
        pl.col("ex_dividend_days").fill_null(0),
        pl.when(pl.col("ex_dividend_days") > 0).then(pl.col("ex_dividend_calendar").fill_null(sterling)),
        day_count_code=code_of(table["day_count"], DAY_COUNTS),
    )


def _check(table: pl.DataFrame, findings: Findings) -> None:
    def reject(column: str, where: pl.Expr, cause: str, remedy: str = "Correct one of them") -> None:
        reject_rows(findings, table.filter(where), column, cause, remedy)

    term = pl.col
    unknown = term("day_count_code").is_null()
    reject("day_count", unknown, "unknown or ambiguous day count {day_count!r}", one_of(DAY_COUNTS))
    odd = ~term("frequency").is_in([float(each) for each in FREQUENCIES])
    reject("frequency", odd, "{frequency:g} coupons a year is no known schedule", f"Use one of {FREQUENCIES}")
    minor = term("currency").is_in(list(MINOR_UNITS))
    reject("currency", minor, "{currency} is a minor unit", "Give the bond and its amounts in the major one")
    pays_nothing = (term("frequency") == 0) | (term("coupon_type") == "zero")
    reject("coupon", pays_nothing & (term("coupon") > 0), "a zero-coupon bond has a coupon of {coupon:g}%")
    undated = term("maturity").is_null() & ~term("perpetual")
    reject("maturity", undated, "the bond has no maturity", "Give one, or set perpetual to true")
    reject(
        "maturity", term("perpetual") & term("maturity").is_not_null(), "a perpetual matures on {maturity}"
    )
    unanchored = term("perpetual") & term("first_coupon").is_null()
    reject("first_coupon", unanchored, "a perpetual's coupon dates follow from its first", "Give it")
    ending = term("perpetual") & term("penultimate_coupon").is_not_null()
    reject("penultimate_coupon", ending, "a perpetual has a penultimate coupon")
    no_reset = (term("coupon_type") == "fixed_to_floating") & term("reset_date").is_null()
    reject("reset_date", no_reset, "a fixed-to-floating bond has no reset date", "Give it")
    partial = term("ex_dividend_days") % 1 != 0
    reject("ex_dividend_days", partial, "{ex_dividend_days:g} is not a whole number of days", "Correct it")
    uncounted = (term("ex_dividend_days") > 0) & term("ex_dividend_calendar").is_null()
    reject("ex_dividend_calendar", uncounted, "the ex-dividend days have no calendar", _NAME_A_CALENDAR)

    before_issue = term("maturity") <= term("issue_date")
    reject("maturity", before_issue, "maturity {maturity} is not after issue_date {issue_date}")
    for later, earlier, may_coincide in (
        ("maturity", "accrual_start", False),
        ("first_coupon", "accrual_start", False),
        ("maturity", "first_coupon", True),
        ("penultimate_coupon", "accrual_start", False),
        ("penultimate_coupon", "first_coupon", True),
        ("maturity", "penultimate_coupon", False),
    ):
        wrong = term(later) < term(earlier) if may_coincide else term(later) <= term(earlier)
        cause = f"{later} {{{later}}} is not after {earlier} {{{earlier}}}"
        reject(later, wrong & ~before_issue.fill_null(False), cause)


def _month(date: pl.Expr) -> pl.Expr:
    return date.dt.year() * 12 + date.dt.month() - 1


def _ends_month(date: pl.Expr) -> pl.Expr:
    return date == date.dt.month_end()


def _roll_day_in(date: pl.Expr) -> pl.Expr:
    return pl.min_horizontal("roll_day", date.dt.month_end().dt.day())


def _with_grid(table: pl.DataFrame) -> pl.DataFrame:
    """Add the notional coupon dates' anchor and roll day, and the numbers of the first and last period."""
    anchor, first, start = pl.col("anchor"), pl.col("first_coupon"), pl.col("accrual_start")
    month_end = pl.col("end_of_month").fill_null(_ends_month(anchor) & _ends_month(first).fill_null(True))
    # A bond that matures on 28 February may pay on the 30th in other months.
    shortened = pl.when(_ends_month(anchor)).then(first.dt.day())
    roll_day = pl.when(month_end).then(31).otherwise(pl.max_horizontal(anchor.dt.day(), shortened))

    def months_on(date: pl.Expr) -> pl.Expr:
        return _month(date) - pl.col("anchor_month")

    before_roll_day = (start.dt.day() < _roll_day_in(start)).cast(pl.Int32)
    first_period = (months_on(first) // pl.col("months") - 1).fill_null(
        (months_on(start) - before_roll_day) // pl.col("months")
    )
    last_period = pl.when("perpetual").then(NEVER).when(anchor == pl.col("maturity")).then(-1).otherwise(0)
    return (
        table.with_columns(anchor=pl.coalesce("penultimate_coupon", "maturity", "first_coupon"))
        .with_columns(
            anchor_month=_month(anchor),
            roll_day=roll_day.cast(pl.Int32),
            months=12 // pl.col("frequency").clip(1).cast(pl.Int32),
        )
        .with_columns(first_period=first_period, last_period=last_period)
    )


def _check_grid(table: pl.DataFrame, findings: Findings) -> None:
    rows = table.filter(~on_grid(pl.col("anchor")))
    cause = "coupons are counted from {anchor}, which ends no month"
    reject_rows(findings, rows, "end_of_month", cause, "Clear it, or give penultimate_coupon")
    rows = table.filter(on_grid(pl.col("anchor")) & ~on_grid(pl.col("first_coupon")))
    cause = "first_coupon {first_coupon} is not a whole number of periods before {anchor}"
    remedy = "Correct it or the frequency, or give penultimate_coupon if the last period is irregular"
    reject_rows(findings, rows, "first_coupon", cause, remedy)


def _packed(table: pl.DataFrame, currencies: tuple[str, ...], ex_calendars: tuple[str, ...]) -> Records:
    kind, day_count = pl.col("coupon_type"), pl.col("day_count_code")
    floats_from = pl.when(kind == "floating").then("accrual_start").when(kind == "fixed_to_floating")
    # The US rule for the end of February holds for month-end bonds only.
    plain_thirty = (day_count == THIRTY_360_US) & (pl.col("roll_day") < 31)
    fields = table.with_columns(
        maturity=day_number(pl.col("maturity")),
        floats_from=day_number(floats_from.then("reset_date")),
        day_count=pl.when(plain_thirty).then(THIRTY_360).otherwise(day_count),
        ex_days="ex_dividend_days",
        ex_calendar=pl.col("ex_dividend_calendar").cast(pl.Enum(ex_calendars)).to_physical().fill_null(0),
        currency=pl.col("currency").cast(pl.Enum(currencies)),
        stepped=kind == "stepped",
        in_kind="pays_in_kind",
    )
    return as_records(fields, BOND)


def _open_days(calendar: str, count: int) -> Flags:
    """Whether each day since 1970 counts. Where an exchange's holidays are unknown, weekdays do."""
    if calendar == EVERY_DAY:
        return np.ones(count, np.bool_)
    days = np.arange(count).astype("datetime64[D]")
    earliest, latest = calendars.known_span(calendar)
    first, last = max(earliest, days[0]), min(latest, days[-1])
    unknown = (days < first) | (days > last)
    return np.isin(days, calendars.sessions(calendar, first, last)) | (unknown & np.is_busday(days))

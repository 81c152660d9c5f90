"""Say in plain words what moved a level or a divisor, and why a security is in or out."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl
import pyarrow as pa

from indexcast.hpc.locations import Location
from indexcast.indices.outcome import VARIANT, Series
from indexcast.jobs._replay import position_of, replay
from indexcast.jobs._runs import Run, as_date, family_of, open_run, scan, series_named
from indexcast.kernels.actions import PLACEHOLDER_PRICE
from indexcast.market.objects import as_arrow
from indexcast.market.problems import InputError, Problem, some_of, suggest

_SHOWN = 5
_NEGLIGIBLE_BP = 0.05
_MOST_ADJUSTMENTS = 12


def explain(run: Location | Run, index: str, date: dt.date | str, *, security: str | None = None) -> pa.Table:
    """Rows of ``topic`` and ``text``: on the index's day, or on one security's place in it."""
    opened, day = open_run(run), as_date(date)
    entries = series_named(opened, index)
    assert day is not None
    if security is not None:
        lines = list(_security(opened, entries[0], day, security))
    else:
        lines = [line for series in _series(opened, entries) for line in _day(opened, series, day)]
        lines += [("Review", text) for text in _review(opened, entries[0]["basket"], day)]
    lines += [("Corrections", text) for text in _corrections(opened, entries, day, security)]
    table = pl.DataFrame(lines, {"topic": pl.String, "text": pl.String}, orient="row")
    return as_arrow(table)


def _series(run: Run, entries: list[Mapping[str, Any]]) -> list[Series | tuple[Mapping[str, Any], str]]:
    """Without its inputs, a run still explains what its own tables hold."""
    try:
        return list(replay(run, entries))
    except InputError as error:
        return [(entry, str(error)) for entry in entries]


def _day(run: Run, found: Series | tuple[Mapping[str, Any], str], day: dt.date) -> Iterator[tuple[str, str]]:
    entry = vars(found) if isinstance(found, Series) else found[0]
    variant = {name: entry[name] for name in VARIANT}
    topic = " ".join(variant.values())
    levels = scan(run, "levels").filter(pl.col("date") <= day, **variant).tail(2).collect()
    if levels.is_empty() or levels["date"][-1] != day:
        remedy = f"Try {levels['date'][-1]}" if levels.height else "Choose a day after its start"
        raise InputError(Problem(f"{entry['index']} has no level on {day}", remedy))
    level, places = levels["level"][-1], entry["decimals"]
    if levels.height == 1:
        yield topic, f"The index starts at {level:.{places}f} on {day}."
    else:
        eve, before = levels["date"][0], levels["level"][0]
        change = f"{level / before - 1:+.3%} from {before:.{places}f} on {eve}"
        yield topic, f"The level is {level:.{places}f} on {day}, {change}."
    if not isinstance(found, Series):
        stored = scan(run, "adjustments").filter(date=day, **variant).collect()
        yield from ((topic, text) for text in [*_adjustments(stored), f"No more can be said: {found[1]}"])
        return
    sentences = [*_contributions(found, day), *_adjustments(found.account.adjustments(day))]
    yield from ((topic, text) for text in [*sentences, *found.account.remarks(day)])


def _contributions(series: Series, day: dt.date) -> Iterator[str]:
    position = position_of(series, day)
    if position == 0:
        return
    opening = series.account.composition(series.dates[position - 1].item(), "open")
    moves = opening.join(series.account.composition(day, "close"), on="security", suffix="_close")
    first_quotes = moves.filter(
        pl.col("price") <= PLACEHOLDER_PRICE, pl.col("price_close") > PLACEHOLDER_PRICE
    )
    for security, weight in first_quotes.select("security", "weight_close").rows():
        yield f"{security} had no value until it was first quoted, and now weighs {weight:.2%}."
    moves = moves.filter(pl.col("price") > PLACEHOLDER_PRICE)
    price, fx = (pl.col(f"{name}_close") / pl.col(name) for name in ("price", "fx"))
    moves = moves.with_columns(move=price * fx - 1, bp=(price * fx - 1) * pl.col("weight") * 1e4)
    total, from_fx = moves.select(pl.col("bp").sum(), (price * (fx - 1) * pl.col("weight") * 1e4).sum()).row(
        0
    )
    currencies = f", of which exchange rates made {from_fx:+.1f} bp" if from_fx else ""
    yield f"From their opening prices, after any actions, its holdings moved {total:+.1f} bp{currencies}."
    for row in (
        moves.filter(pl.col("bp") != 0)
        .sort(-pl.col("bp").abs(), "security")
        .head(_SHOWN)
        .iter_rows(named=True)
    ):
        yield "{security} made {bp:+.1f} bp: {move:+.2%} on a weight of {weight:.2%}.".format_map(row)
    rest = (series.level[position] / series.level[position - 1] - 1) * 1e4 - total
    if abs(rest) >= _NEGLIGIBLE_BP:
        yield (
            f"The other {rest:+.1f} bp is not a move in prices: it is income or tax that the series leaves "
            "out, a removal price, or what the other lines describe."
        )


def _adjustments(rows: pl.DataFrame) -> Iterator[str]:
    if rows.is_empty():
        yield "No action or rebalance adjusted it that day."
    dividends = rows.filter(pl.col("cause") == "cash_dividend")
    if dividends.height > _MOST_ADJUSTMENTS:
        span = {
            "divisor_before": dividends["divisor_before"][0],
            "divisor_after": dividends["divisor_after"][-1],
        }
        names = some_of(dividends["security"].drop_nulls())
        yield f"{dividends.height:,} cash dividends ({names}){_divisor_change(span)}."
        rows = rows.filter(pl.col("cause") != "cash_dividend")
    yield from map(_adjustment, rows.iter_rows(named=True))


def _adjustment(row: Mapping[str, Any]) -> str:
    cause, factor = row["cause"].replace("_", " "), row.get("share_factor")
    if row["security"] is None:
        return f"{cause.capitalize()}{' at the close' if cause == 'rebalance' else ''}{_divisor_change(row)}."
    effect = ""
    if factor == 0:
        effect = ", it leaves the index"
    elif factor is None and cause in ("merger", "spin off"):
        effect = ", the index receives its shares"
    elif factor not in (None, 1):
        effect = f", its shares are multiplied by {factor:.10g}"
    return f"{row['security']}: {cause}{effect}{_divisor_change(row)}."


def _divisor_change(row: Mapping[str, Any]) -> str:
    before, after = row["divisor_before"], row["divisor_after"]
    if after is None:
        return ""
    if before is None:
        return f"; the divisor is set to {after:,.6f}"
    return (
        "; the divisor stays" if before == after else f"; the divisor goes from {before:,.6f} to {after:,.6f}"
    )


def _review(run: Run, basket: str, day: dt.date) -> Iterator[str]:
    holdings = scan(run, "holdings").filter(pl.col("date") <= day, index=basket).select("date", "security")
    dates = holdings.select(pl.col("date").unique().sort()).tail(2).collect()["date"].to_list()
    if len(dates) == 2 and dates[1] == day:
        old, new = (set(holdings.filter(date=date).collect()["security"]) for date in dates)
        yield f"From the close there are {len(new):,} members."
        for words, names in (("New", new - old), ("Gone", old - new)):
            if names:
                yield f"{words} since the rebalance of {dates[0]}: {some_of(names, 2 * _SHOWN)}."
    judged = (
        scan(run, "selections")
        .filter(~pl.col("rule").str.ends_with("/struck"), index=basket, date=day)
        .select("selected")
        .collect()
    )
    if judged.height:
        yield f"It is a selection day: {judged['selected'].sum():,} of {judged.height:,} candidates pass."


def _security(run: Run, entry: Mapping[str, Any], day: dt.date, security: str) -> Iterator[tuple[str, str]]:
    basket, until = entry["basket"], pl.col("date") <= day
    judged = scan(run, "selections").filter(index=basket, security=security).sort("date").collect()
    holdings = scan(run, "holdings").filter(index=basket).select("date", "security", "weight")
    adjustments = scan(run, "adjustments").filter(
        security=security, **{name: entry[name] for name in VARIANT}
    )
    rebalances = holdings.select(pl.col("date").unique().sort()).collect()["date"]
    held = holdings.filter(security=security).collect()
    if judged.is_empty() and held.is_empty() and adjustments.collect().is_empty():
        known = (
            scan(run, "selections")
            .filter(index=basket)
            .select(pl.col("security").unique())
            .collect()["security"]
        )
        raise InputError(
            Problem(f"{security!r} was never a candidate for {basket}", suggest(security, known))
        )

    latest = max((date for date in rebalances if date <= day), default=None)
    if latest is None:
        yield security, f"The index has not started on {day}."
    else:
        weight = held.filter(date=latest)["weight"]
        state = f"a member, with a weight of {weight[0]:.4%}," if weight.len() else "not a member"
        yield security, f"It is {state} after the rebalance of {latest}."
        since = adjustments.filter(
            until, pl.col("date") > latest, (pl.col("cause") != "cash_dividend") | (pl.col("date") == day)
        )
        for row in since.collect().iter_rows(named=True):
            yield security, f"Since then, on {row['date']}: {_adjustment(row).removeprefix(f'{security}: ')}"

    family = family_of(run, entry)
    past = judged.filter(until)
    in_effect = past.filter(pl.col("date") <= latest).tail(1) if latest else past.clear()
    for row in pl.concat([in_effect, past.tail(1)]).unique("date", maintain_order=True).iter_rows(named=True):
        pending = "" if latest and row["date"] <= latest else ", which has led to no rebalance yet"
        verdict = "selected" if row["selected"] else "left out"
        reason = family.reason(row)
        yield (
            security,
            f"At the review of {row['date']}{pending}, it was {verdict} by rule {row['rule']}. {reason}",
        )
    if past.is_empty() and judged.height:
        yield security, f"It first became a candidate at the review of {judged['date'][0]}."
    warnings = scan(run, "warnings").filter(until, index=basket, security=security).collect()
    for date, message in warnings.sort("date").tail(_SHOWN).select("date", "message").rows():
        yield security, f"Warning, {date}: {message}"


def _corrections(
    run: Run, entries: list[Mapping[str, Any]], day: dt.date, security: str | None
) -> Iterator[str]:
    if "restatement" not in run:
        return
    restated = scan(run, "restatement").filter(
        pl.col("index").is_in([one["index"] for one in entries]), date=day
    )
    for row in restated.drop_nulls("difference_bp").collect().iter_rows(named=True):
        name = f"{row['index']} {row['return_type']} {row['currency']}"
        yield name + " was restated from {old_level} to {new_level} ({difference_bp:+.2f} bp).".format_map(
            row
        )
    changes = scan(run, "changes").filter(pl.col("date").is_null() | (pl.col("date") <= day))
    changes = changes if security is None else changes.filter(security=security)
    for text in changes.sort("date").tail(_SHOWN).collect()["description"]:
        yield f"Changed input: {text}"

"""A file's cells under their headers, before anything is known of what they mean."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from indexcast.market.problems import Notice
from indexcast.market.reading import limits
from indexcast.market.reading.dates import is_written_date
from indexcast.market.reading.formats import Format
from indexcast.market.schema import ROW, TableSchema

BATCH_CELLS = 6_000_000

_NUMBER = re.compile(r"[-+($€£]*\d[\d.,' ]*[%)]?")
_LABEL = re.compile(r":(\s|$)|^[#*`]|©|^(source|notes?|disclaimer|copyright|end of)\s", re.IGNORECASE)
_PROSE = re.compile(rf"(\S\s+\S+)(\s+\S+){{3}}|{_LABEL.pattern}", re.IGNORECASE)
_TOTAL = re.compile(r"(?i:(grand )?totals?:?)|Sum")  # SUM is a ticker


@dataclass
class Sheet:
    """``frames(positions)`` yields ``ROW`` and those columns, named by ``cell``, and may be called again.

    ``separator`` is set for delimited text only. ``owners`` is a second header row, which says whose
    each column is. ``notices`` fills up as the frames are read.
    """

    file: str
    format: Format
    headers: list[str]
    frames: Callable[[Sequence[int]], Iterator[pl.DataFrame]]
    separator: str | None = None
    owners: Sequence[str] = ()
    notices: list[Notice] = field(default_factory=list)

    def __post_init__(self) -> None:
        refuse_too_wide(len(self.headers), self.file)

    def note(self, kind: str, message: str) -> None:
        notice = Notice(kind, f"{self.file}: {message}")
        if notice not in self.notices:
            self.notices.append(notice)


def cell(position: int) -> str:
    return f"c{position}"


def refuse_too_wide(columns: int, file: str) -> None:
    limits.refuse_above(limits.COLUMNS, columns, "columns", file, "Split it, or use the long layout")


def trim_headers(cells: Sequence[str | None]) -> list[str]:
    headers = [(text or "").replace("\ufeff", "").strip() for text in cells]
    while headers and not headers[-1]:
        headers.pop()
    return headers


def drop_footer(frame: pl.DataFrame, sheet: Sheet, schema: TableSchema) -> pl.DataFrame:
    """Cut the source notes, legal text and totals from the end of a file's last frame.

    Anything that might be a damaged row of data stays, to be reported as such.
    """
    tail = frame.tail(min(limits.TITLE_ROWS, 1 + 100_000 // frame.width)).drop(ROW).cast(pl.String).rows()
    rows = [[text.strip() for text in row if text and text.strip()] for row in tail]
    dated = any(column.kind == "date" and column.required for column in schema.columns)
    keep = len(rows)
    while keep and not _may_be_data(rows[keep - 1], dated):
        keep -= 1
    # Short lines such as "Confidential" are a footer only below a blank line or a line of prose.
    start = next((at for at in range(keep, len(rows)) if _opens_footer(rows[at])), len(rows))
    if start < len(rows) and not rows[start] and not dated:
        below = [row for row in rows[start:] if row]
        start = start if below and _opens_footer(below[0]) else len(rows)
    footer = [row for row in rows[start:] if row]
    if footer:
        sheet.note("footer_skipped", f"skipped the footer that begins {' '.join(footer[0])[:60]!r}.")
    return frame.head(frame.height - len(rows) + start)


def _may_be_data(cells: list[str], dated: bool) -> bool:
    if not cells:
        return False
    if any(map(is_written_date, cells[:10])):
        return not (len(cells) == 2 and cells[0].endswith(":"))
    if _is_total(cells):
        return False
    if dated:
        return any(_NUMBER.fullmatch(text) for text in cells) and not _LABEL.search(cells[0])
    if _PROSE.search(cells[0]):  # unless it is a long name, beside a ticker
        return any(" " not in text for text in cells[1:]) and not _LABEL.search(cells[0])
    return len(cells) > 1 or bool(_NUMBER.fullmatch(cells[0]))


def _opens_footer(cells: list[str]) -> bool:
    return not cells or bool(_PROSE.search(" ".join(cells)) or _is_total(cells))


def _is_total(cells: list[str]) -> bool:
    return len(cells) > 1 and bool(_TOTAL.fullmatch(cells[0])) and all(map(_NUMBER.fullmatch, cells[1:]))

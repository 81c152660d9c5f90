"""Find the files in folders, archives and tables.

Members of archives and rows of tables are written to the store, gzipped and named by their content,
so that from here on every filing is a file of its own. No name from an archive is used as a path.
"""

import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import xxhash
from isal import igzip

from indexcast.market.filings import identity
from indexcast.market.filings.documents import FILING_BYTES, UnreadableFilingError, refuse_oversized
from indexcast.market.objects import as_arrow
from indexcast.market.problems import Findings, InputError, Notice, Problem
from indexcast.market.reading import limits
from indexcast.market.reading.codes import fold
from indexcast.market.reading.sources import read_file
from indexcast.market.reading.text import GZIP_SIGNATURE
from indexcast.market.schema import ROW, Column, TableSchema
from indexcast.market.store import Store

ARCHIVE_BYTES = 256 * 2**30
FILE_COLUMN = Column("file", synonyms=("filename", "path"))

_TABLE = TableSchema("filings", (FILE_COLUMN, *identity.COLUMNS), keeps_other_columns=True)
_TEXT_COLUMNS = ("text", "content", "html", "body", "document")
_ARCHIVE = re.compile(r"\.(zip|tar|tgz|tar\.(gz|bz2|xz))$", re.IGNORECASE)
_MANIFEST = re.compile(r"(.*/)?manifest\.(csv|tsv|xlsx|parquet)(\.gz)?", re.IGNORECASE)
_NOT_A_FILING = re.compile(r"(readme|licen[cs]e)(\.\w+)?|keywords\.txt|formats\.toml|synthetic\.json", re.I)
_SUFFIXES = ("htm", "html", "xhtml", "txt", "text", "md", "nc", "sgml")
_DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, pa.ArrowException),
)


class Entry(NamedTuple):
    """``file`` is what results call it. ``stated`` is what its row of a table says of it."""

    file: str
    path: Path
    stated: identity.Identity | None = None


def unreadable(file: str, reason: object) -> Notice:
    return Notice("unreadable_filing", f"{file} was left out: {reason}.")


def is_manifest(file: str) -> bool:
    return bool(_MANIFEST.fullmatch(file))


class Finder:
    """Lists filings and manifests in ``entries``, and the names of files of other kinds in ``others``."""

    def __init__(self, store: Store, findings: Findings) -> None:
        self._store, self._findings = store, findings
        self.entries: list[Entry] = []
        self.others: list[str] = []

    def search(self, source: Any) -> None:
        if not isinstance(source, str | os.PathLike):
            table = _as_arrow(source)
            self.entries += self._rows(table.schema.names, table.select, table.to_batches(16), "", None)
        elif (root := Path(source).absolute()).is_dir():
            self._folder(root, "", {root.resolve()})
        elif not root.exists():
            raise InputError(Problem("No such file or folder", "Check the path", str(source)))
        elif _is_container(root.name):
            try:
                self.entries += self._container(root, "")
            except UnreadableFilingError as error:
                raise InputError(Problem(f"Cannot be used: {error}", file=str(source))) from None
        else:
            self.entries.append(Entry(_printable(root.name), root))

    def _folder(self, folder: Path, prefix: str, seen: set[Path]) -> None:
        try:
            with os.scandir(folder) as listing:
                found = sorted(listing, key=lambda item: item.name)
        except OSError as error:
            self._findings.notices.append(unreadable(prefix or folder.name, error.strerror))
            return
        for item in found:
            if _is_ignored(item.name):
                continue
            file, path = prefix + _printable(item.name), folder / item.name
            if _is_folder(item):
                if path.resolve() not in seen:
                    seen.add(path.resolve())
                    self._folder(path, f"{file}/", seen)
            elif _is_container(item.name):
                try:
                    self.entries += self._container(path, f"{file}/")
                except UnreadableFilingError as error:
                    self._findings.notices.append(unreadable(file, error))
            elif self._is_wanted(file):
                self.entries.append(Entry(file, path))

    def _is_wanted(self, file: str) -> bool:
        stem, _, suffix = file.rpartition("/")[2].lower().removesuffix(".gz").rpartition(".")
        if not (stem and suffix) or suffix in _SUFFIXES or is_manifest(file):
            return True
        self.others.append(file)
        return False

    def _container(self, path: Path, prefix: str) -> list[Entry]:
        """All of its filings or none: a part of an archive would pass for the whole."""
        try:
            if not path.is_file():
                raise UnreadableFilingError("it is not a regular file")
            if path.suffix.lower() == ".parquet":
                with pq.ParquetFile(path, pre_buffer=False, buffer_size=limits.MEBIBYTE) as table:
                    groups = map(table.metadata.row_group, range(table.num_row_groups))
                    _Allowance(path).spend(sum(group.total_byte_size for group in groups))
                    names, batches = table.schema_arrow.names, table.iter_batches(16)
                    return list(self._rows(names, table.read, batches, prefix, path))
            return list((self._zip if path.suffix.lower() == ".zip" else self._tar)(path, prefix))
        except InputError:
            raise
        except _DAMAGE as error:
            raise UnreadableFilingError(
                getattr(error, "strerror", None) or "it is damaged or cut short"
            ) from None

    def _zip(self, path: Path, prefix: str) -> Iterator[Entry]:
        with zipfile.ZipFile(path) as archive:
            allowance = _Allowance(path)
            for member in archive.infolist():
                allowance.spend(member.file_size)
            for member in archive.infolist():
                file = prefix + _member_name(member.filename)
                if not (member.is_dir() or _is_ignored(file)) and self._is_wanted(file):
                    try:
                        refuse_oversized(member.file_size)
                        with archive.open(member) as stream:
                            content = stream.read(member.file_size + 1)
                    except (UnreadableFilingError, *_DAMAGE) as error:
                        known = isinstance(error, UnreadableFilingError)
                        reason = error if known else "it is damaged or needs a password"
                        self._findings.notices.append(unreadable(file, reason))
                    else:
                        yield Entry(file, self._keep(file, content))

    def _tar(self, path: Path, prefix: str) -> Iterator[Entry]:
        allowance = _Allowance(path)
        with tarfile.open(path) as archive:
            for member in archive:
                allowance.spend(member.size)
                file = prefix + _member_name(member.name)
                if member.isdir() or _is_ignored(file) or not self._is_wanted(file):
                    continue
                try:
                    refuse_oversized(member.size)
                    if not member.isfile() or not (stream := archive.extractfile(member)):
                        raise UnreadableFilingError("it is not a regular file")
                except UnreadableFilingError as error:
                    self._findings.notices.append(unreadable(file, error))
                else:
                    yield Entry(file, self._keep(file, stream.read()))
            # tarfile takes a missing or broken header for the end, and never reaches gzip's checksum.
            ending: Any = archive.fileobj
            ending.seek(archive.offset)
            if not (rest := ending.read(limits.MEBIBYTE)) or rest.strip(b"\0"):
                raise EOFError

    def _rows(
        self,
        names: list[str],
        columns: Any,
        batches: Iterable[pa.RecordBatch],
        prefix: str,
        path: Path | None,
    ) -> Iterator[Entry]:
        text = next((name for wanted in _TEXT_COLUMNS for name in names if fold(name) == wanted), None)
        if text is None:
            if path is not None:
                raise UnreadableFilingError("it has no column named text")
            raise InputError(Problem("The table of filings has no column named text", "Add one"))
        stated = self._stated(columns, [name for name in names if name != text], path)
        allowance = _Allowance(path)
        cells = (cell for batch in batches for cell in batch.column(text).to_pylist())
        for number, cell in enumerate(cells, 1):
            row = stated.get(number, {})
            file = prefix + (row.get("file") or f"row {number}")
            content = cell.encode() if isinstance(cell, str) else cell
            if not isinstance(content, bytes):
                self._findings.notices.append(unreadable(file, f"its {text} cell holds no text"))
                continue
            allowance.spend(len(content))
            yield Entry(file, self._keep("", content), identity.tidy(row))

    def _stated(self, columns: Any, names: list[str], path: Path | None) -> dict[int, dict[str, Any]]:
        """What the other columns say, by row number."""
        known = {fold(name) for column in _TABLE.columns for name in (column.name, *column.synonyms)}
        if not (wanted := [name for name in names if fold(name) in known]):
            return {}
        findings = Findings()
        rows = read_file(columns(wanted), _TABLE, findings)
        if findings.problems:
            label = path.name if path else "filings (in memory)"
            raise InputError(*(Problem(p.cause, p.remedy, label, p.row, p.column) for p in findings.problems))
        self._findings.notices += findings.notices
        return {row[ROW]: row for row in rows.iter_rows(named=True)}

    def _keep(self, file: str, content: bytes) -> Path:
        path = self._store.checkpoints / "unpacked-filings" / xxhash.xxh3_128_hexdigest(content)
        if is_manifest(file):
            path /= PurePosixPath(file).name
        elif not content.startswith(GZIP_SIGNATURE):
            content = igzip.compress(content, 1, mtime=0)
        try:
            if not path.is_file() or path.read_bytes() != content:
                self._store.write_file(path, content)
        except OSError as error:
            cause = f"Cannot unpack filings here: {error.strerror}"
            raise InputError(Problem(cause, "Make room, or set INDEXCAST_STORE", str(path.parent))) from None
        return path


class _Allowance:
    """How much more a container may unpack to. A table in memory has no limit."""

    def __init__(self, path: Path | None) -> None:
        self._limit = path and min(ARCHIVE_BYTES, max(FILING_BYTES, limits.EXPANSION * path.stat().st_size))
        self._bytes = self._files = 0

    def spend(self, size: int) -> None:
        self._bytes, self._files = self._bytes + size, self._files + 1
        if self._limit and self._bytes > self._limit:
            raise UnreadableFilingError(
                f"it unpacks past its limit of {self._limit // limits.MEBIBYTE:,} MiB"
            )
        if self._limit and self._files > limits.FILES:
            raise UnreadableFilingError(f"it holds over the limit of {limits.FILES:,} files")


def _as_arrow(table: Any) -> pa.Table:
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return as_arrow(table.lazy().collect())
    try:
        return pa.table(table)
    except (TypeError, ValueError):
        remedy = "Pass a path, or a table with a column named text"
        raise InputError(Problem(f"This {type(table).__name__} is not a set of filings", remedy)) from None


def _is_folder(item: os.DirEntry[str]) -> bool:
    try:
        return item.is_dir()
    except OSError:  # a link to where we may not look
        return False


def _is_container(name: str) -> bool:
    return bool(_ARCHIVE.search(name)) or (name.lower().endswith(".parquet") and not is_manifest(name))


def _is_ignored(file: str) -> bool:
    parts = file.split("/")
    hidden = any(part.startswith((".", "~$", "__MACOSX", "_SUCCESS")) and part != ".." for part in parts)
    return hidden or bool(_NOT_A_FILING.fullmatch(parts[-1]))


def _member_name(name: str) -> str:
    return str(PurePosixPath(_printable(name).replace("\\", "/"))).lstrip("/")


def _printable(name: str) -> str:
    """File names need not be valid Unicode, but a table's text must."""
    return name.encode(errors="backslashreplace").decode()

"""List a corpus: a table with a row for each filing, in the order of ``file``.

file                          its name within the folder, archive or table
cik, company, form, filed     any may be missing; a CIK has no leading zeros
content                       the hash of the bytes at ``path``, as the store would name them
bytes                         about how large it is unpacked
path                          where to read it; any file with that ``content`` will do
"""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import polars as pl
import xxhash

from indexcast.market.filings import identity
from indexcast.market.filings.containers import FILE_COLUMN, Entry, Finder, is_manifest, unreadable
from indexcast.market.filings.documents import GZIP_SIGNATURE, UnreadableFilingError, unpack, unpacked_size
from indexcast.market.filings.identity import FIELDS, Identity
from indexcast.market.filings.results import Results, Row, Visit
from indexcast.market.filings.visiting import path_as_text, read_stored, visit_filings
from indexcast.market.problems import Findings, InputError, Notice, Problem
from indexcast.market.reading.sources import read_file
from indexcast.market.schema import FILE, ROW, Column, TableSchema
from indexcast.market.store import Store
from indexcast.market.tasks import Mapper

CORPUS = {"file": pl.String, **FIELDS, "content": pl.String, "bytes": pl.Int64, "path": pl.String}
MANIFEST = TableSchema(
    "manifest",
    (Column("file", required=True, synonyms=FILE_COLUMN.synonyms), *identity.COLUMNS),
    key=("file",),
    keeps_other_columns=True,
)
_NAMES_SHOWN = 5
_IDENTITY = pl.Struct(FIELDS)
_FILING = ["cik", "form", "filed"]
# Each field comes from the first of these that has it. A name outranks inline XBRL, in which an
# amendment may call itself a 10-K and a joint filing gives only one of its registrants first.
_SOURCES = ("stated", "header", "name", "xbrl", "folders")
_OUTSIDE = ("stated", "name", "folders")  # the content is not needed for these


def list_filings(
    source: Any,
    store: Store,
    mapper: Mapper,
    findings: Findings,
    *,
    manifest: Any = None,
    cache: bool = True,
    excluding: Sequence[os.PathLike[str]] = (),
    meanwhile: Results | None = None,
    needed: Callable[[pl.DataFrame], pl.DataFrame] = lambda corpus: corpus,
) -> pl.DataFrame:
    """The filings in a folder, an archive, a file or a table. Those left out are named in ``findings``.

    ``meanwhile`` is a visit that is to follow, for the filings that ``needed`` picks. Those that it picks
    by their names and manifests are visited now, while they are unpacked anyway.
    """
    finder = Finder(store, findings)
    finder.search(source)
    note_files(findings, "not_a_filing", "not HTML or text by their names, and not read", finder.others)
    found = [
        entry for entry in finder.entries if not any(_is_same(entry.path, Path(path)) for path in excluding)
    ]
    entries = _named_apart([entry for entry in found if not is_manifest(entry.file)])
    manifests = [(entry.path, entry.file) for entry in found if is_manifest(entry.file)]
    stated = _read_manifests(manifests + ([] if manifest is None else [(manifest, "")]), entries, findings)
    stated = {entry.file: entry.stated for entry in entries if entry.stated} | stated

    files = _hashed(entries, stated, findings)
    own = Results(_IDENTIFY, store if cache else None)
    wanted = {own: files.filter("may_say_more")}
    if meanwhile:
        wanted[meanwhile] = needed(_without_copies(_identified(files, _OUTSIDE)))
    visit_filings(wanted, mapper)

    files = files.join(own.table(), on="content", how="left", maintain_order="left")
    failed = files.filter(pl.col("failure").is_not_null())
    findings.notices += [unreadable(*row) for row in failed.select("file", "failure").iter_rows()]
    files = _identified(files.filter(pl.col("failure").is_null()), _SOURCES)
    _note_disputes(files, findings)
    corpus = _without_copies(files).select(*CORPUS).sort("file")
    copies = sorted(set(files["file"].to_list()).difference(corpus["file"].to_list()))
    note_files(findings, "second_copy", "left out as another copy or part of a filing", copies)
    _note_duplicates(corpus, findings)
    return corpus


def note_files(findings: Findings, kind: str, what: str, files: Sequence[str]) -> None:
    """One notice for any number of files with the same thing to be said of them."""
    if files:
        more = f" and {len(files) - _NAMES_SHOWN:,} more" if len(files) > _NAMES_SHOWN else ""
        count = f"{len(files):,} file{'s' * (len(files) > 1)}"
        findings.notices.append(Notice(kind, f"{count} {what}: {', '.join(files[:_NAMES_SHOWN])}{more}."))


def require_filings(filings: pl.DataFrame, findings: Findings, cause: str, remedy: str) -> None:
    """Refuse an empty corpus, with the notices that explain it."""
    if filings.is_empty():
        reasons = [Problem(notice.message.removesuffix(".")) for notice in findings.notices[:20]]
        raise InputError(Problem(cause, remedy), *reasons)


def _is_same(path: Path, other: Path) -> bool:
    return path.name == other.name and path.resolve() == other.resolve()


def _named_apart(entries: list[Entry]) -> list[Entry]:
    """Archives and tables may use a name twice."""
    uses: Counter[str] = Counter()
    apart = []
    for entry in entries:
        file = entry.file
        while uses[file]:
            uses[entry.file] += 1
            file = f"{entry.file} ({uses[entry.file]})"
        uses[file] += 1
        apart.append(entry._replace(file=file))
    return apart


def _read_manifests(
    manifests: list[tuple[Any, str]], entries: list[Entry], findings: Findings
) -> dict[str, Identity]:
    """A row names a file by its path from the manifest, or by a name that no other file has. The
    ending .gz makes no difference."""
    if not manifests:
        return {}
    exact = {entry.file for entry in entries}
    by_path = {file.removesuffix(".gz"): file for file in sorted(exact)}
    by_name = defaultdict(list)
    for path, file in by_path.items():
        by_name[PurePosixPath(path).name].append(file)
    stated: dict[str, Identity] = {}
    for content, place in manifests:
        rows = read_file(content, MANIFEST, findings)
        findings.raise_problems()
        paths = [str(PurePosixPath(place).parent / file.replace("\\", "/")) for file in rows["file"]]
        names = Counter(PurePosixPath(path).name.removesuffix(".gz") for path in paths)
        missing = []
        for path, row in zip(paths, rows.iter_rows(named=True), strict=True):
            name = PurePosixPath(path).name.removesuffix(".gz")
            alone = by_name[name][0] if len(by_name[name]) == names[name] == 1 else None
            if match := path if path in exact else by_path.get(path.removesuffix(".gz"), alone):
                stated[match] = identity.tidy(row)
            else:
                missing.append(f"{row['file']} ({place or row[FILE]}, row {row[ROW]})")
        note_files(findings, "missing_filing", "in the manifest but not found", missing)
    return stated


def _hashed(entries: list[Entry], stated: dict[str, Identity], findings: Findings) -> pl.DataFrame:
    """A row for each file, with what can be told of it without unpacking it."""
    rows = []
    for file, path, _ in entries:
        try:
            stored = read_stored(path)
        except UnreadableFilingError as error:
            findings.notices.append(unreadable(file, error))
            continue
        given, folder = stated.get(file), identity.submission_folder(file)
        rows.append(
            {
                "file": file,
                "content": xxhash.xxh3_128_hexdigest(stored),
                "bytes": unpacked_size(stored),
                "path": path_as_text(path),
                "submission": folder,
                "may_say_more": (given is None or None in given.values()) and not _says_nothing(stored),
                "stated": given,
                "name": identity.from_name(file),
                "folders": identity.from_folders(file) if folder else None,
            }
        )
    plain = {name: dtype for name, dtype in CORPUS.items() if name not in FIELDS}
    told: dict[str, Any] = {"submission": pl.String, "may_say_more": pl.Boolean}
    return pl.DataFrame(rows, schema=plain | told | dict.fromkeys(_OUTSIDE, _IDENTITY))


def _says_nothing(stored: bytes) -> bool:
    """Saves reading plain text a second time. Whatever takes work to tell is left to the workers."""
    try:
        return not stored.startswith(GZIP_SIGNATURE) and not identity.may_be_stated_in(unpack(stored))
    except UnreadableFilingError:
        return False


def _identifier(_: None) -> Callable[[bytes], Row]:
    return lambda content: {
        "header": identity.from_header(content),
        "xbrl": identity.from_inline_xbrl(content),
    }


_IDENTIFY = Visit("identify filings", _identifier, None, dict.fromkeys(("header", "xbrl"), _IDENTITY))


def _identified(files: pl.DataFrame, sources: Sequence[str]) -> pl.DataFrame:
    return files.with_columns(pl.coalesce(_told(field, sources)).alias(field) for field in FIELDS)


def _told(field: str, sources: Sequence[str]) -> list[pl.Expr]:
    return [pl.col(source).struct.field(field) for source in sources]


def _note_disputes(files: pl.DataFrame, findings: Findings) -> None:
    differs = (told != pl.col(field) for field in ("cik", "filed") for told in _told(field, _SOURCES))
    what = (
        "with more than one CIK or date; the manifest's was taken, or else the header's, or else the name's"
    )
    disputed = files.filter(pl.any_horizontal(differs))["file"].to_list()
    note_files(findings, "conflicting_identity", what, disputed)


def _without_copies(files: pl.DataFrame) -> pl.DataFrame:
    """One file from each submission's folder, and no unlisted copy of a filing that a manifest lists."""
    is_listed, folder = pl.col("stated").is_not_null(), pl.col("submission")
    if files["stated"].count():
        listed = files.filter(is_listed).select(_FILING).drop_nulls()
        copies = files.filter(~is_listed).join(listed, on=_FILING, how="semi")
        files = files.join(copies, on="file", how="anti", maintain_order="left")
    if files["submission"].count():
        preference = ~is_listed, pl.col("filed").is_null(), pl.col("cik").is_null(), -pl.col("bytes")
        files = files.sort(preference, maintain_order=True)
        files = files.filter(is_listed | folder.is_null() | folder.is_first_distinct()).sort("file")
    return files


def _note_duplicates(corpus: pl.DataFrame, findings: Findings) -> None:
    known = pl.all_horizontal(pl.col(_FILING).is_not_null())
    again = ~pl.col("content").is_first_distinct() | known & ~pl.struct(_FILING).is_first_distinct()
    what = "counted, though an earlier one has the same content, or the same CIK, form and date"
    note_files(findings, "repeated_filing", what, corpus.filter(again)["file"].to_list())

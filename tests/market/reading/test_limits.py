"""Oversized input is refused, and quickly: even in a process whose memory and CPU time are capped."""

import gzip
import json
import subprocess
import sys
import zipfile

import polars as pl
import pytest
import xlsxwriter

from indexcast.market.problems import InputError
from indexcast.market.reading import limits
from indexcast.market.tables import PRICES

READ_ALL = """
import json, resource, sys
from pathlib import Path
resource.setrlimit(resource.RLIMIT_DATA, (1536 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from indexcast.market.problems import Findings, InputError
from indexcast.market.reading.sources import read_file
from indexcast.market.reading.text import read_text, read_toml
from indexcast.market.tables import PRICES

said = {}
for path in Path(sys.argv[1]).iterdir():
    findings = Findings()
    try:
        read = {".txt": read_text, ".toml": read_toml}.get(path.suffix)
        read(path) if read else read_file(path, PRICES, findings)
        findings.raise_problems()
    except InputError as error:
        said[path.name] = str(error)
print(json.dumps(said))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory with a Linux resource limit")
def test_refusals_under_a_cap(folder):
    header = b"date,security,close\n"
    folder.write("line.csv", gzip.compress(b"x" * 2**20) * 4000)
    folder.write("expands.csv", gzip.compress(header) + gzip.compress(b"2020-01-02,A,1\n" * 70_000) * 4000)
    folder.write("columns.csv", "date," + ",".join(map(str, range(limits.COLUMNS))) + "\n")
    folder.write("dates.csv", header + b"0001-01-01,A,1\n9999-12-31,A,1\n")
    folder.write("keywords.txt", gzip.compress(b"solar\n" * 200_000) * 4000)
    folder.write("long.toml", "# comment\n" * 200_000).write("deep.toml", "a = " + "[" * 100_000)
    with (folder.path / "huge.csv").open("wb") as sparse:
        sparse.truncate(limits.TABLE_BYTES + 1)
    with xlsxwriter.Workbook(folder.path / "corner.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "date")
        sheet.write("XFD1048576", 1)

    done = subprocess.run(
        [sys.executable, "-c", READ_ALL, folder.path], capture_output=True, text=True, timeout=300
    )
    (folder.path / "huge.csv").unlink()

    assert done.returncode == 0, done.stderr
    said = json.loads(done.stdout)
    expected = {
        "line.csv": "4 MiB in a line",
        "expands.csv": "unpacks to over 200 times",
        "columns.csv": "100,000 columns",
        "dates.csv": "outside the years 1900 to 2099",
        "keywords.txt": "limit of 16 MiB",
        "long.toml": "limit of 1 MiB",
        "deep.toml": "nested too deeply",
        "huge.csv": "limit of 65,536 MiB",
        "corner.xlsx": "30,000,000 cells",
    }
    for name, words in expected.items():
        assert words in said[name]


ROWS = "date,security,close\n2020-01-02,A,1\n2020-01-03,A,2\n"


def test_the_number_of_files_is_limited(folder, monkeypatch):
    monkeypatch.setattr(limits, "FILES", 2)
    for name in "AB":
        folder.write(f"prices/{name}.csv", ROWS.replace("A", name))
    assert len(folder.rows(PRICES)) == 4
    folder.write("prices/C.csv", ROWS.replace("A", "C"))
    assert "prices: Over the limit of 2 files" in folder.complaint(PRICES)


def test_the_rows_of_a_file_are_limited(folder, monkeypatch):
    pl.read_csv(ROWS.encode()).write_parquet(folder.path / "prices.parquet")
    monkeypatch.setattr(limits, "STREAMED_ROWS", 2)
    assert len(folder.rows(PRICES)) == 2
    monkeypatch.setattr(limits, "STREAMED_ROWS", 1)
    assert "prices.parquet: Over the limit of 1 rows" in folder.complaint(PRICES)


def test_the_rows_of_a_whole_table_are_limited_over_all_its_files(folder, monkeypatch):
    monkeypatch.setattr(limits, "WHOLE_TABLE_ROWS", 2)
    assert len(folder.write("prices/A.csv", ROWS).rows(PRICES)) == 2
    with pytest.raises(InputError, match="prices: Over the limit of 2 rows"):
        folder.write("prices/B.csv", ROWS.replace("A", "B")).read(PRICES)


def test_a_workbook_is_limited_by_its_size_unpacked(folder, monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", limits.MEBIBYTE)
    path = folder.path / "prices.xlsx"
    pl.read_csv(ROWS.encode()).write_excel(path)
    assert len(folder.rows(PRICES)) == 2
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(limits.MEBIBYTE))
    assert path.stat().st_size < limits.MEBIBYTE
    assert "prices.xlsx: Over the limit of 1 MiB unpacked" in folder.complaint(PRICES)

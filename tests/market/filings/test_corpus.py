import datetime as dt
import gzip
import io
import os
import tarfile
import zipfile

import pandas as pd
import polars as pl
import pytest

from indexcast.market.filings import containers, documents
from indexcast.market.problems import InputError
from tests.market.filings.samples import INLINE_XBRL, SUBMISSION, counted, hits, identities, write

MARCH = dt.date(2023, 3, 1)
FILES = {
    "full.txt": SUBMISSION,
    "deep/er/main.htm.gz": gzip.compress(INLINE_XBRL.encode()),
    "0009_10-KA_2023-03-01.txt": "Solar cells, solar cells.",
}
IDENTITIES = {
    "full.txt": ["42", "SYNTHETIC SOLAR INC", "10-K", MARCH],
    "deep/er/main.htm.gz": ["7", "Sun & Sons", "20-F", None],
    "0009_10-KA_2023-03-01.txt": ["9", None, "10-K/A", MARCH],
}


def archive(path, files):
    files = {
        name: content.encode() if isinstance(content, str) else content for name, content in files.items()
    }
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as target:
            for name, content in files.items():
                target.writestr(name, content)
    else:
        with tarfile.open(path, "w:" + path.suffix[1:].replace("tar", "")) as target:
            for name, content in files.items():
                member = tarfile.TarInfo(f"./{name}")
                member.size = len(content)
                target.addfile(member, io.BytesIO(content))
    return path


@pytest.mark.parametrize("holder", ["folder", "a.zip", "a.tar", "a.tar.gz", "a.tar.xz"])
def test_filings_are_read_alike_however_they_are_held(tmp_path, holder):
    files = FILES | {"README.md": "solar cell", "__MACOSX/._full.txt": b"\0\5", ".DS_Store": b"\0"}
    counts, notices = counted(
        write(tmp_path, files) if holder == "folder" else archive(tmp_path / holder, files)
    )
    assert identities(counts) == IDENTITIES
    assert hits(counts) == {"full.txt": 1, "deep/er/main.htm.gz": 1, "0009_10-KA_2023-03-01.txt": 2}
    assert notices == {}


@pytest.mark.parametrize("holder", ["parquet", "polars", "arrow", "pandas"])
def test_a_table_of_filings(tmp_path, holder):
    columns = {"CIK": [None, 5, None], "filing_date": [None, "2023-03-01", None]}
    table = pl.DataFrame({**columns, "Text": [INLINE_XBRL, "solar cell", None]})
    table.write_parquet(tmp_path / "a.parquet")
    sources = {"parquet": tmp_path / "a.parquet", "polars": table, "arrow": table.to_arrow()}
    counts, notices = counted(
        sources[holder] if holder in sources else pd.DataFrame(table.to_dict(as_series=False))
    )
    assert identities(counts) == {
        "row 1": ["7", "Sun & Sons", "20-F", None],
        "row 2": ["5", None, None, MARCH],
    }
    assert hits(counts) == {"row 1": 1, "row 2": 1}
    assert notices == {"unreadable_filing": ["row 3 was left out: its Text cell holds no text."]}


def test_rows_with_one_name_stay_apart():
    counts, _ = counted(pl.DataFrame({"file": ["a", "a", "a (2)"], "text": ["solar cell", "x", "y"]}))
    assert counts.filings["file"].n_unique() == 3
    assert hits(counts) == {"a": 1}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    text = "Société’s “solar\xa0cell” works"
    files = {"a.txt": text.encode(encoding), "b.htm": f"<p>{text}</p>".encode(encoding)}
    counts, _ = counted(write(tmp_path, files), ["société solar cells"])
    assert hits(counts) == {"a.txt": 1, "b.htm": 1}
    assert counts.matches["passage"].to_list() == ["Société’s “solar cell” works"] * 2


def test_plain_text_is_not_taken_for_markup(tmp_path):
    counts, _ = counted(write(tmp_path, {"a.txt": "If a <b then solar cell output c> d"}))
    assert hits(counts) == {"a.txt": 1}


def test_the_downloaders_two_files_are_one_filing(tmp_path):
    files = {
        "sec-edgar-filings/SUN/10-K/0000000042-23-000001/full-submission.txt": SUBMISSION,
        "sec-edgar-filings/SUN/10-K/0000000042-23-000001/primary-document.html": "<p>solar cell</p>" * 99,
        "sec-edgar-filings/0000000008/20-F/0000000008-23-000001/primary-document.html": "<p>bank</p>",
    }
    counts, notices = counted(write(tmp_path, files))
    assert list(identities(counts).values()) == [["8", None, "20-F", None], IDENTITIES["full.txt"]]
    assert "000001/primary-document.html" in notices["second_copy"][0]


@pytest.mark.parametrize("zipped", [False, True])
def test_a_manifest_comes_first_and_its_faults_are_noted(tmp_path, zipped):
    manifest = "File;CIK;Company;Filing date\nfull.txt;43;;\ndeep\\er\\main.htm;;;2023-03-01\ngone.txt;1;A;\n"
    files = FILES | {"manifest.csv": manifest, "copy/7_20-F_2023-03-01.txt": "solar cell"}
    counts, notices = counted(archive(tmp_path / "a.zip", files) if zipped else write(tmp_path, files))
    assert identities(counts) == IDENTITIES | {
        "full.txt": ["43", "SYNTHETIC SOLAR INC", "10-K", MARCH],
        "deep/er/main.htm.gz": ["7", "Sun & Sons", "20-F", MARCH],
    }
    assert notices["missing_filing"] == [
        "1 file in the manifest but not found: gone.txt (manifest.csv, row 4)."
    ]
    assert notices["conflicting_identity"][0].endswith(": full.txt.")
    assert notices["second_copy"][0].endswith(": copy/7_20-F_2023-03-01.txt.")


def test_a_manifest_row_that_only_names_a_file_still_decides_between_copies(tmp_path):
    folder = "0000000042-23-000001"
    files = {f"{folder}/full.txt": SUBMISSION, f"{folder}/main.htm": "<p>solar cell</p>"}
    counts, _ = counted(write(tmp_path, files | {"manifest.csv": "file,cik\nmain.htm,\n"}))
    assert list(hits(counts)) == [f"{folder}/main.htm"]


def test_a_bad_date_in_a_manifest_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"manifest\.csv, row 2, column filed"):
        counted(write(tmp_path, FILES | {"manifest.csv": "file,filed\nfull.txt,2023-02-30\n"}))


def test_a_filing_given_twice_is_counted_twice_and_pointed_out(tmp_path):
    counts, notices = counted(write(tmp_path, {"a.txt": "solar cell", "b.txt": "solar cell"}))
    assert hits(counts) == {"a.txt": 1, "b.txt": 1}
    assert notices["repeated_filing"][0].endswith(": b.txt.")


WHOLE = gzip.compress(b"solar cell " * 1000)


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("a.txt", b"", "it is empty"),
        ("a.htm", b"%PDF-1.7 solar cell", "it is not text or HTML"),
        ("a.htm", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "it is not text or HTML"),
        ("a.htm", b"<html><script>solar cell</script></html>", "it holds no visible words"),
        ("a.txt.gz", WHOLE[:-20], "its gzip data is damaged or cut short"),
        ("a.txt.gz", WHOLE[:12] + b"\xff" * 9 + WHOLE[21:], "its gzip data is damaged or cut short"),
        ("a.txt.gz", WHOLE[:-8] + b"crc!" + WHOLE[-4:], "its gzip data is damaged or cut short"),
        ("a.txt", SUBMISSION[:330], "the submission is cut short"),
        ("a.txt", "<DOCUMENT>\n<TYPE>EX-21\n<TEXT>solar cell</TEXT></DOCUMENT>", "it holds only exhibits"),
        ("a.zip", b"PK\x03\x04 and no more", "it is damaged or cut short"),
        ("a.tgz", WHOLE[:-20], "it is damaged or cut short"),
        ("a.parquet", b"PAR1", "it is damaged or cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_an_unreadable_file_is_named_and_the_rest_go_on(tmp_path, name, content, reason):
    counts, notices = counted(write(tmp_path, {name: content, "good.txt": "solar cell"}))
    assert counts.filings["file"].to_list() == ["good.txt"]
    assert notices == {"unreadable_filing": [f"{name} was left out: {reason}."]}


def test_odd_entries_in_a_folder(tmp_path):
    write(tmp_path, {"report.pdf": "solar cell", os.fsdecode(b"caf\xe9.txt"): "solar cell"})
    (tmp_path / "loop").symlink_to(tmp_path)
    (tmp_path / "broken.txt").symlink_to(tmp_path / "nowhere")
    os.mkfifo(tmp_path / "pipe.txt")
    counts, notices = counted(tmp_path)
    assert list(hits(counts).values()) == [1]
    assert [message.split()[0] for message in notices["unreadable_filing"]] == ["broken.txt", "pipe.txt"]
    assert notices["not_a_filing"][0].endswith(": report.pdf.")


@pytest.mark.parametrize("kept", [1024, 1300], ids=["between members", "within a header"])
def test_a_tar_that_is_cut_short_does_not_pass_for_the_whole(tmp_path, kept):
    path = archive(tmp_path / "a.tar", {"a.txt": "solar cell", "b.txt": "bank"})
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match="damaged or cut short"):
        counted(path)


def test_a_name_in_an_archive_is_never_a_path(tmp_path):
    (tmp_path / "in").mkdir()
    counts, _ = counted(archive(tmp_path / "in/a.zip", {"../up.txt": "solar cell"}))
    assert hits(counts) == {"../up.txt": 1}
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zip", "in"]


@pytest.fixture
def one_mebibyte_limit(monkeypatch):
    for module in (documents, containers):
        monkeypatch.setattr(module, "FILING_BYTES", 2**20)


@pytest.mark.usefixtures("one_mebibyte_limit")
def test_an_oversized_filing_is_refused(tmp_path):
    large = b"solar cell " * 100_000
    counts, notices = counted(
        write(tmp_path, {"a.txt": large, "b.txt.gz": gzip.compress(large), "c.txt": "bank"})
    )
    assert counts.filings["file"].to_list() == ["c.txt"]
    reason = "was left out: it is over the limit of 1 MiB for one filing."
    assert notices["unreadable_filing"] == [f"a.txt {reason}", f"b.txt.gz {reason}"]


@pytest.mark.usefixtures("one_mebibyte_limit")
@pytest.mark.parametrize("name", ["a.zip", "a.tar.gz", "a.parquet"])
def test_an_archive_that_unpacks_past_its_limit_is_refused(tmp_path, name):
    files = {f"{number}.txt": "a" * 900_000 for number in range(3)}
    if name == "a.parquet":
        pl.DataFrame({"text": list(files.values())}).write_parquet(tmp_path / name)
    else:
        archive(tmp_path / name, files)
    with pytest.raises(InputError, match="unpacks past its limit of 1 MiB"):
        counted(tmp_path / name)

import io
import random

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from indexcast.hpc.splicing import MAGIC, encode, footer

OPTIONS = {"compression": "zstd", "use_dictionary": ["name"], "row_group_size": 40}
SCHEMA = pa.schema({"name": pa.string(), "number": pa.int64(), "flag": pa.bool_(), "share": pa.float64()})


def random_table(rng):
    rows = [
        {"name": rng.choice(["a", "ü" * 200, None]), "number": n, "flag": n % 3 == 0, "share": rng.random()}
        for n in rng.sample(range(10_000), rng.randrange(1, 100))
    ]
    return pa.Table.from_pylist(rows, SCHEMA)


def spliced(pieces, padding=0):
    content, placed = MAGIC + bytes(padding), []
    for piece, groups in pieces:
        placed.append((len(content), groups))
        content += piece
    return io.BytesIO(content + footer(SCHEMA, OPTIONS, placed))


@pytest.mark.parametrize("count", [0, 1, 14, 150])
def test_row_groups_are_read_back_wherever_they_are_put(count):
    rng = random.Random(count)
    tables = [random_table(rng) for _ in range(count)]
    file = spliced([encode(table, OPTIONS) for table in tables], rng.choice([0, 123, 2**14]))
    whole = pa.concat_tables([SCHEMA.empty_table(), *tables])
    assert pq.ParquetFile(file).read() == whole
    assert pq.read_metadata(file).num_rows == whole.num_rows

    # A second reader, which skips row groups by their statistics.
    file.seek(0)
    few = pl.col("number") < 50
    assert pl.scan_parquet(file).filter(few).collect().equals(pl.DataFrame(whole).filter(few))


@pytest.mark.parametrize("start", [4, 63, 64, 8191, 8192, 2**31, 2**33 + 1, 2**60])
def test_offsets_of_any_width(start):
    table, plain = random_table(random.Random(1)), io.BytesIO()
    pq.write_table(table, plain, **OPTIONS)
    ending = MAGIC + footer(SCHEMA, OPTIONS, [(start, encode(table, OPTIONS)[1])])

    def offsets(file):
        groups = pq.read_metadata(file).to_dict()["row_groups"]
        kinds = ("data_page_offset", "dictionary_page_offset")
        return [column[kind] for group in groups for column in group["columns"] for kind in kinds]

    assert offsets(io.BytesIO(ending)) == [offset and offset + start - 4 for offset in offsets(plain)]

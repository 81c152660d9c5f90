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


def spliced(pieces):
    content, groups = MAGIC, []
    for piece in pieces:
        groups += piece.moved_to(len(content)).metadata
        content += piece.content
    return io.BytesIO(content + footer(SCHEMA, OPTIONS, groups, sum(piece.rows for piece in pieces)))


@pytest.mark.parametrize("count", [0, 1, 14, 150])
def test_row_groups_are_read_back_wherever_they_are_put(count):
    rng = random.Random(count)
    tables = [random_table(rng) for _ in range(count)]
    file = spliced([encode(table, OPTIONS, rng.choice([4, 127, 2**33])) for table in tables])
    whole = pa.concat_tables([SCHEMA.empty_table(), *tables])
    assert pq.ParquetFile(file).read() == whole
    assert pq.read_metadata(file).num_rows == whole.num_rows

    # A second reader, which skips row groups by their statistics.
    file.seek(0)
    few = pl.col("number") < 50
    assert pl.scan_parquet(file).filter(few).collect().equals(pl.DataFrame(whole).filter(few))

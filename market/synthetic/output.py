"""Where the parts of the synthetic market put their rows."""

from collections import defaultdict
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq

from indexcast.market.objects import as_arrow


class Output:
    """Small tables wait in memory until ``finish``; big ones stream to a file for each year."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.rows: dict[str, int] = defaultdict(int)
        self._frames: dict[str, list[pl.DataFrame]] = defaultdict(list)
        self._writers: dict[tuple[str, int], pq.ParquetWriter] = {}

    def add(self, name: str, frame: pl.DataFrame) -> None:
        """Append rows. A column that only some of them have is blank in the others."""
        self._frames[name].append(frame)
        self.rows[name] += frame.height

    def table(self, name: str) -> pl.DataFrame:
        """The rows added so far."""
        self._frames[name] = [pl.concat(self._frames[name], how="diagonal_relaxed")]
        return self._frames[name][0]

    def set_columns(self, frame: pl.DataFrame) -> None:
        """Add or overwrite columns of ``securities``, in every row of the securities in ``frame``."""
        securities = self.table("securities")
        new = [
            pl.lit(None, kind).alias(name) for name, kind in frame.schema.items() if name not in securities
        ]
        self._frames["securities"] = [securities.with_columns(new).update(frame, on="security")]

    def stream(self, name: str, frame: pl.DataFrame) -> None:
        """Write rows at once. All of a table's frames have the same columns, among them ``date``."""
        self.rows[name] += frame.height
        years = frame.with_columns(_year=pl.col("date").dt.year())
        for (year,), part in years.partition_by("_year", as_dict=True, include_key=False).items():
            rows = as_arrow(part)
            if (name, year) not in self._writers:
                (self.folder / name).mkdir(exist_ok=True)
                repeating = [column for column, kind in part.schema.items() if not kind.is_numeric()]
                self._writers[name, year] = pq.ParquetWriter(
                    self.folder / name / f"{year}.parquet",
                    rows.schema,
                    compression="zstd",
                    use_dictionary=repeating,
                )
            writer = self._writers[name, year]
            writer.write_table(rows.select(writer.schema.names).cast(writer.schema))

    def finish(self) -> None:
        for name in list(self._frames):
            self.table(name).write_parquet(self.folder / f"{name}.parquet")

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()

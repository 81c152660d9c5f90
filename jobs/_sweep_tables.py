"""Stream a sweep's results to Parquet."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexcast.hpc.reduce import ParquetSink
from indexcast.indices.outcome import VARIANT
from indexcast.indices.sweeping.figures import FIGURES
from indexcast.indices.sweeping.grid import Grid
from indexcast.indices.sweeping.trials import NOTICE
from indexcast.market.problems import Notice

_TEXT = pa.dictionary(pa.int32(), pa.string())
_LEVELS = pa.schema(
    {
        **dict.fromkeys(VARIANT, _TEXT),
        "date": pa.date32(),
        **dict.fromkeys(("level", "divisor"), pa.float64()),
    }
)
_WARNINGS = pa.schema([("index", pa.string()), *NOTICE])
TABLES = ("summary", "levels", "warnings")


class SweepWriter(ExitStack):
    """Turns tasks' rows into the run's tables, and keeps none of them."""

    def __init__(self, folder: Path, base: str, grid: Grid) -> None:
        super().__init__()
        self.infeasible = 0
        self._base, self._grid, self._digits = base, grid, len(str(len(grid) - 1))
        self._axes = {axis.name: axis.column() for axis in grid.axes}
        self._warned: set[int] = set()
        names = {
            "variant": pa.int64(),
            "index": pa.string(),
            "return_type": pa.string(),
            "currency": pa.string(),
        }
        values = {name: column.type for name, column in self._axes.items()}
        self._schema = pa.schema(
            names | values | dict.fromkeys(FIGURES, pa.float64()) | {"reason": pa.string()}
        )
        self._summary = self.enter_context(ParquetSink(folder / "summary.parquet", self._schema))
        self._warnings = self.enter_context(ParquetSink(folder / "warnings.parquet", _WARNINGS))
        self._levels = self.enter_context(
            ParquetSink(
                folder / "levels.parquet",
                _LEVELS,
                store_schema=False,  # or readers would see dictionaries instead of plain text
                use_dictionary=list(VARIANT),
                write_statistics=["index"],
                compression_level=-1,
            )
        )

    def warn(self, notices: list[Notice]) -> None:
        self._write_warnings(
            [{name: getattr(notice, name) for name in _WARNINGS.names} for notice in notices]
        )

    def add(self, trials: pa.Table) -> None:
        numbers = trials["variant"].to_numpy()
        ids = pa.array([f"{self._base}-{number:0{self._digits}}" for number in numbers.tolist()])
        axes = zip(self._axes.items(), self._grid.positions(numbers), strict=True)
        columns = {"index": ids} | {name: values.take(positions) for (name, values), positions in axes}
        summary = pa.table({n: columns[n] if n in columns else trials[n] for n in self._schema.names})
        # Copied, or each row waiting to be written would keep its task's levels in Ray's memory.
        self._summary.write(summary.take(np.arange(numbers.size)))
        self.infeasible += trials.num_rows - trials["reason"].null_count

        lengths = pc.list_value_length(trials["date"]).to_numpy()
        levels = {}
        for name in VARIANT:
            coded = (
                ids if name == "index" else trials[name].combine_chunks().fill_null("")
            ).dictionary_encode()
            levels[name] = pa.DictionaryArray.from_arrays(
                np.repeat(coded.indices, lengths), coded.dictionary, safe=False
            )
        levels |= {name: pc.list_flatten(trials[name]) for name in ("date", "level", "divisor")}
        self._levels.write(pa.table(levels))

        notices = zip(ids.to_pylist(), trials["notices"].to_pylist(), strict=True)
        self._write_warnings([{"index": index, **row} for index, rows in notices for row in rows or ()])

    def _write_warnings(self, rows: list[dict[str, Any]]) -> None:
        """Each is listed once, under the first variant that has it."""
        fresh = []
        for row in rows:
            key = hash(tuple(row[name] for name in NOTICE.names))
            if key not in self._warned:
                self._warned.add(key)
                fresh.append(row)
        if fresh:
            self._warnings.write(pa.Table.from_pylist(fresh, _WARNINGS))

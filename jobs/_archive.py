"""What a run takes over from its parent: parts of its tables, and the state at the end of them.

The store's checkpoints hold those states, and the layout of a run's files under the hash of their bytes.
So a run with a changed file is not recognised, and without checkpoints all is calculated anew.
"""

import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from indexcast.hpc.checkpoints import Checkpoints
from indexcast.hpc.splicing import RowGroups
from indexcast.indices.definition import Definition
from indexcast.market.objects import Arrays, digest_of, digest_of_parts
from indexcast.market.pages import mapped

# Entries of a run's record, by ``Outcome.source``.
SeriesBySource = dict[str, list[dict[str, Any]]]


class Label(NamedTuple):
    """Whose some rows are: their ``Period``'s ``key``, and their ``Outcome``'s ``inputs`` and ``source``.

    ``columns`` is the Arrow schema that they had before they joined other families' rows.
    """

    key: str | None
    inputs: str | None
    source: str | None
    columns: bytes


class Part(NamedTuple):
    """Where some rows of a table lie in its file. ``digest`` is theirs before they were encoded."""

    label: Label
    digest: str
    start: int
    size: int
    groups: RowGroups

    @property
    def rows(self) -> int:
        return self.groups.rows


_PARTS = pa.schema(
    {"key": pa.string(), "inputs": pa.string(), "source": pa.string(), "columns": pa.binary()}
    | {"digest": pa.string(), "start": pa.int64(), "size": pa.int64()}
    | {"number": pa.int64(), "rows": pa.int64(), "text": pa.binary(), "gaps": pa.binary()}
)


class Layout(NamedTuple):
    digest: str
    columns: str
    parts: list[Part]


class KnownFile(NamedTuple):
    path: Path
    content: memoryview
    layout: Layout


class RunArchive:
    def __init__(
        self, checkpoints: Path, parent: Mapping[str, Path], has_crashed: Callable[[], bool]
    ) -> None:
        """``parent`` has the files of the tables that came from outcomes.

        Once a task ``has_crashed`` nothing more is kept, since what stood in for it may not come again.
        """
        self._has_crashed = has_crashed
        self._checkpoints, self.files = Checkpoints(checkpoints), dict[str, KnownFile]()
        self.series: SeriesBySource = {}
        with suppress(OSError, ValueError):  # a file is missing or empty
            self._recognise(parent)
        labels = [part.label for file in self.files.values() for part in file.layout.parts]
        self._keys = {label.key for label in labels} | {label.inputs for label in labels}
        self._texts: dict[str, str] = {}

    def has_rows(self, key: str) -> bool:
        return key in self._keys

    def recall(self, key: str) -> Arrays | None:
        return self._checkpoints.load(f"state:{key}") if self.files else None

    def remember(self, key: str, state: Arrays) -> None:
        if not self._has_crashed():
            self._checkpoints.save(f"state:{key}", state)

    def has_all_of(self, source: str) -> bool:
        return source in self.series

    def digest_of(self, definitions: Sequence[Definition]) -> str:
        self._texts |= {one.id: one.model_dump_json() for one in definitions if one.id not in self._texts}
        return digest_of_parts([self._texts[one.id].encode() for one in definitions])

    def note(self, layouts: Mapping[str, Layout], series: SeriesBySource) -> None:
        """Of a new run's files, and of the sources whose outcomes they hold in full."""
        if self._has_crashed():
            return
        in_order = [layout for _, layout in sorted(layouts.items())]
        rows = [(*part.label, *part[1:-1], *part.groups) for layout in in_order for part in layout.parts]
        about = {"series": series, "files": [(layout.columns, len(layout.parts)) for layout in in_order]}
        parts = pa.table(
            list(zip(*rows, strict=True)), schema=_PARTS.with_metadata({"about": json.dumps(about)})
        )
        self._checkpoints.save(_key({name: layout.digest for name, layout in layouts.items()}), parts)

    def _recognise(self, paths: Mapping[str, Path]) -> None:
        contents = {name: mapped(path).data for name, path in sorted(paths.items())}
        digests = {name: digest_of_parts([content]) for name, content in contents.items()}
        if (noted := self._checkpoints.load(_key(digests))) is None:
            return
        about = json.loads(noted.schema.metadata[b"about"])
        rows = zip(*noted.to_pydict().values(), strict=True)
        parts = (Part(Label(*row[:4]), row[4], row[5], row[6], RowGroups(*row[7:])) for row in rows)
        self.series = about["series"]
        for name, (columns, count) in zip(contents, about["files"], strict=True):
            layout = Layout(digests[name], columns, list(itertools.islice(parts, count)))
            self.files[name] = KnownFile(paths[name], contents[name], layout)


def _key(digests: Mapping[str, str]) -> str:
    return f"layout:{digest_of(sorted(digests.items()))}"

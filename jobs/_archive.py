"""What a run takes over from its parent: whole periods of its tables, and the state at the end of them.

The store's checkpoints hold those states, and the layout of a run's files under the hash of their bytes.
So a run with a changed file is not recognised, and without checkpoints all is calculated anew.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from indexcast.hpc.checkpoints import Checkpoints
from indexcast.hpc.splicing import Piece
from indexcast.market.objects import Arrays, digest_of, digest_of_parts
from indexcast.market.pages import mapped

# The tables whose rows a family may file under keys.
KEYED_TABLES = ("levels", "holdings", "rebalances", "adjustments", "selections", "warnings")


class Part(NamedTuple):
    """Where some rows of a table lie in its file."""

    key: str | None
    digest: str  # of the rows, before they were encoded
    start: int
    size: int
    metadata: list[bytes]
    rows: int


class Layout(NamedTuple):
    digest: str
    columns: str
    parts: list[Part]


class KnownFile(NamedTuple):
    path: Path
    content: memoryview
    layout: Layout

    def piece(self, part: Part) -> Piece:
        return Piece(self.content[part.start : part.start + part.size], part.start, part.metadata, part.rows)


class RunArchive:
    def __init__(self, checkpoints: Path, parent: Mapping[str, Path]) -> None:
        """``parent`` has the files of its tables."""
        self._checkpoints, self.files = Checkpoints(checkpoints), dict[str, KnownFile]()
        with suppress(KeyError, OSError, ValueError):  # a file is missing or empty
            self.files = self._known({name: parent[name] for name in KEYED_TABLES})
        # Each period has a part of `selections`, if only an empty one.
        self._keys = {part.key for part in self.files["selections"].layout.parts} if self.files else set()

    def recall(self, key: str | None) -> Arrays | None:
        return self._checkpoints.load(f"state:{key}") if key and key in self._keys else None

    def remember(self, key: str, state: Arrays) -> None:
        self._checkpoints.save(f"state:{key}", state)

    def note(self, layouts: Mapping[str, Layout]) -> None:
        """Of a new run's files, if it has any keyed rows."""
        if any(part.key for part in layouts["levels"].parts):
            tables = [
                {"columns": layouts[name].columns, "parts": [part._asdict() for part in layouts[name].parts]}
                for name in KEYED_TABLES
            ]
            key = digest_of(*(layouts[name].digest for name in KEYED_TABLES))
            self._checkpoints.save(f"layout:{key}", pa.Table.from_pylist(tables))

    def _known(self, paths: Mapping[str, Path]) -> dict[str, KnownFile]:
        contents = [mapped(path).data for path in paths.values()]
        digests = [digest_of_parts([content]) for content in contents]
        noted = self._checkpoints.load(f"layout:{digest_of(*digests)}")
        return {
            name: KnownFile(
                paths[name], content, Layout(digest, own["columns"], [Part(**part) for part in own["parts"]])
            )
            for name, content, digest, own in zip(
                paths, contents, digests, noted.to_pylist() if noted else (), strict=False
            )
        }

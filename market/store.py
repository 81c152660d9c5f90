"""The store: immutable arrays and tables in files named by their content, and memory-mapped when read.

objects/<hash>    a NumPy array, an Arrow table, a JSON document or a kept source file
built/<key>       the result of a piece of work, after its hash, so that the work is done only once
folders/<hash>/   kept source files under their own names
runs/<key>        where a run was written, and which snapshots it needs
checkpoints/      finished tasks

All but objects/ and runs/ can be rebuilt, and may be deleted while no job is running.
"""

import atexit
import functools
import io
import json
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import platformdirs
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from indexcast.kernels.jit import Bytes
from indexcast.market.objects import (
    HASHED_AT_ONCE,
    Arrays,
    Buffers,
    Objects,
    array_parts,
    arrow_parts,
    as_arrow,
    digest_of,
    digest_of_file,
    digest_of_parts,
)
from indexcast.market.pages import mapped
from indexcast.market.problems import Findings, InputError, Problem

FORMAT_VERSION = 1

_DIGEST_IN_JSON = re.compile('"([0-9a-f]{32})"(?!:)')
_TEMPORARY = "indexcast-temporary-store-"
_MOST_BEHIND = 256 << 20


class DamagedStoreError(InputError):
    """A file of the store is missing, or is not what its name says."""


class Store(Objects):
    """Each object is checked on first use. ``repair`` is tried once if one is damaged."""

    def __init__(self, root: Path, *, checks_everything: bool = False) -> None:
        super().__init__()
        self.root = root
        self.checks_everything = checks_everything
        self.repair: Callable[[], object] | None = None
        self._sound: set[str] = set()
        self._behind: dict[str, tuple[NDArray[Any], Future[None]]] = {}
        self._writer: ThreadPoolExecutor | None = None
        self._objects = f"{root}/objects/"
        marker, fresh = root / "store.json", json.dumps({"format_version": FORMAT_VERSION})
        if not marker.exists():
            _refuse_if_occupied(root)
            self.write_file(marker, fresh.encode())
        try:
            is_newer = json.loads(marker.read_bytes())["format_version"] > FORMAT_VERSION
        except (ValueError, KeyError, TypeError):
            remedy = f"Restore it, or replace its text with {fresh}"
            raise DamagedStoreError(Problem("the file is damaged", remedy, str(marker))) from None
        if is_newer:
            raise InputError(Problem("a later release wrote this store", "Upgrade indexcast", str(root)))

    @classmethod
    def default(cls) -> "Store":
        """The store at ``INDEXCAST_STORE``, or else in the user's data folder, or else a temporary one."""
        if chosen := os.environ.get("INDEXCAST_STORE"):
            return cls(Path(chosen).absolute())
        try:
            store = cls(platformdirs.user_data_path("indexcast") / "store")
            tempfile.TemporaryFile(dir=store.root).close()
        except OSError:
            store = cls(Path(tempfile.mkdtemp(prefix=_TEMPORARY)))
            atexit.register(shutil.rmtree, store.root, ignore_errors=True)
        return store

    @property
    def is_temporary(self) -> bool:
        return self.root.name.startswith(_TEMPORARY)

    @property
    def checkpoints(self) -> Path:
        return self.root / "checkpoints"

    def path(self, digest: str) -> Path:
        return Path(self._objects + digest)

    def content(self, digest: str) -> Bytes:
        """An object's bytes, checked against its name on first use."""
        if behind := self._behind.get(digest):
            behind[1].result()
        with suppress(FileNotFoundError):
            content = mapped(self._objects + digest)
            if digest in self._sound or (
                content.size <= HASHED_AT_ONCE and digest_of_parts([content.data]) == digest
            ):
                self._sound.add(digest)
                return content
        if self.repair and not self.is_sound(digest):
            repair, self.repair = self.repair, None
            repair()
        if not self.is_sound(digest):
            remedy = "Run `indexcast check` on the same data to rebuild it, or restore it from a backup"
            raise DamagedStoreError(
                Problem("missing or damaged in the store", remedy, str(self.path(digest)))
            )
        return mapped(self.path(digest))

    def is_sound(self, digest: str) -> bool:
        with suppress(FileNotFoundError):
            if digest not in self._sound and digest_of_file(self._objects + digest) == digest:
                self._sound.add(digest)
        return digest in self._sound

    def put(self, *parts: bytes | memoryview) -> str:
        return self.put_as(digest_of_parts(parts), parts)

    def put_as(self, digest: str, parts: Buffers) -> str:
        if not self.is_sound(digest):
            self.write_file(self.path(digest), *parts)
            self._sound.add(digest)
        return digest

    @contextmanager
    def writing_behind(self) -> Iterator[None]:
        """Within this, ``put_behind`` takes arrays. They are all in the store afterwards."""
        try:
            with ThreadPoolExecutor(1) as self._writer:
                yield
        finally:
            behind, self._writer, self._behind = self._behind, None, {}
        for _, write in behind.values():
            write.result()

    def put_behind(self, digest: str, array: NDArray[Any]) -> bool:
        """Take the array over if there is room, and serve it from memory while a thread writes it."""
        if not self._writer or sum(own.nbytes for own, _ in self._behind.values()) > _MOST_BEHIND:
            return False
        if not self.is_sound(digest):
            array.setflags(write=False)
            self._behind[digest] = (
                array,
                self._writer.submit(self.write_file, self.path(digest), *array_parts(array)),
            )
            self._sound.add(digest)
        return True

    def passing_array(self, digest: str) -> NDArray[Any]:
        return behind[0] if (behind := self._behind.get(digest)) else super().passing_array(digest)

    def put_array(self, array: NDArray[Any]) -> str:
        return self.put(*array_parts(array))

    def put_table(self, table: pl.DataFrame | pa.Table) -> str:
        return self.put(*arrow_parts(as_arrow(table.rechunk()) if isinstance(table, pl.DataFrame) else table))

    def put_document(self, document: Any) -> str:
        return self.put(_as_text(document))

    def put_file(self, path: Path) -> str:
        digest = digest_of_file(path)
        return digest if self.is_sound(digest) else self.put(path.read_bytes())

    def once(self, key: Any, build: Callable[[], Any], findings: Findings, *, checked: bool = False) -> Any:
        """The JSON document that ``build`` returns, kept under ``key``, which covers all it depends on.

        Work that adds a problem to ``findings`` is not kept, so that it is reported each time. Work
        that names a missing object is done again, and if ``checked``, also work that names a damaged one.
        """
        path = self._place_of(key)
        if not (text := self._kept(path, checked=checked)):
            known, text = len(findings.problems), _as_text(build())
            if len(findings.problems) == known:
                self._keep(path, text)
        return json.loads(text)

    def once_each(
        self, keys: Mapping[str, Any], build: Callable[[list[str]], Mapping[str, Any]], findings: Findings
    ) -> dict[str, Any]:
        """As ``once``, for named pieces of work. ``build`` does those not kept; one left out is None.

        Most often only the last has changed, so the others are also kept together.
        """
        names, known = list(keys), len(findings.problems)
        together = self._place_of(("together", [(name, keys[name]) for name in names[:-1]]))
        earlier = json.loads(self._kept(together) or b"{}")
        paths = {name: self._place_of(key) for name, key in keys.items() if name not in earlier}
        texts = {name: self._kept(path) for name, path in paths.items()}
        if lacking := [name for name, text in texts.items() if not text]:
            built = build(lacking)
            for name in lacking:
                texts[name] = _as_text(built.get(name))
                if len(findings.problems) == known:
                    self._keep(paths[name], texts[name])
        found = {name: earlier[name] if name in earlier else json.loads(texts[name]) for name in names}
        if len(texts) > 1 and len(findings.problems) == known:
            self._keep(together, _as_text({name: found[name] for name in names[:-1]}))
        return found

    def _place_of(self, key: Any) -> str:
        return f"{self.root}/built/{digest_of(_code_digest(), key)}"

    def _keep(self, path: str, text: bytes) -> None:
        self.write_file(Path(path), digest_of_parts([text]).encode(), b"\n", text)

    def _kept(self, path: str, *, checked: bool = False) -> bytes:
        """Empty if there is nothing that can be used."""
        is_usable = self.is_sound if checked or self.checks_everything else self._exists
        with suppress(OSError), io.FileIO(path) as file:
            digest, _, text = file.readall().partition(b"\n")
            is_intact = digest_of_parts([text]).encode() == digest
            if is_intact and all(map(is_usable, _DIGEST_IN_JSON.findall(text.decode()))):
                return text
        return b""

    def arrays_once(self, key: Any, build: Callable[[], Arrays]) -> Arrays:
        def stored() -> dict[str, str]:
            return {name: self.put_array(array) for name, array in build().items()}

        digests = self.once(key, stored, Findings(), checked=True)
        return {name: self.passing_array(digest) for name, digest in digests.items()}

    def arrow_once(self, key: Any, build: Callable[[], pl.DataFrame | pa.Table]) -> pa.Table:
        return self.arrow(self.once(key, lambda: self.put_table(build()), Findings(), checked=True))

    def _exists(self, digest: str) -> bool:
        return digest in self._sound or os.access(self._objects + digest, os.F_OK)

    def unpack(self, listing: Mapping[str, str]) -> Path:
        """A folder that holds kept files under their own names."""
        folder = self.root / "folders" / digest_of(sorted(listing.items()))
        for name, digest in listing.items():
            path = folder / name
            if path.exists() and digest_of_file(path) == digest:
                continue
            if not self.is_sound(digest):
                self.content(digest)
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                path.hardlink_to(self.path(digest))
            except OSError:
                self.write_file(path, self.content(digest).data)
        return folder

    def write_file(self, path: Path, *parts: bytes | memoryview) -> None:
        """Write a file whole or not at all. Two writers of one object write the same bytes."""
        if not path.parent.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
        scratch = self.root / f".partial-{os.urandom(8).hex()}"
        try:
            with scratch.open("xb") as file:
                file.writelines(parts)
            scratch.replace(path)
        except BaseException:
            scratch.unlink(missing_ok=True)
            raise


def _as_text(document: Any) -> bytes:
    return json.dumps(document, sort_keys=True).encode()


def _refuse_if_occupied(root: Path) -> None:
    """Pruning deletes files, so a store must not share its folder."""
    if root.is_dir():
        names = {path.name for path in root.iterdir() if not path.name.startswith(".")} - {"lost+found"}
        # Copies of a bucket may be fetched before the store is first opened.
        if all(re.match(r"v\d+-", path.name) for path in root.glob("mirrors/[!.]*")):
            names.discard("mirrors")
        if not names or "store.json" in names:  # another process may have just made it
            return
        cause = "this folder is not a store, and holds other files"
    elif root.exists():
        cause = "this is a file, not a store"
    else:
        return
    raise InputError(Problem(cause, "Set INDEXCAST_STORE to a new or empty folder", str(root)))


@functools.cache
def _code_digest() -> str:
    """Work is reused only by the code that did it, so that a mended reader reads again."""
    market = Path(__file__).parent
    sources = [*market.glob("*.py"), *market.glob("reading/*.py"), *market.parent.glob("kernels/*.py")]
    return digest_of(pl.__version__, *(path.read_bytes() for path in sorted(sources)))

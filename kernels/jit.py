"""How kernels are compiled and cached: the one place that holds Numba's options.

There is no ``fastmath``, which would let the compiler reorder sums, and no ``parallel``:
kernels are serial and release the GIL, and the executor supplies the parallelism.
"""

import functools
import hashlib
import inspect
import os
import pickle
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import filelock
import numba
import numpy as np
import platformdirs
from numba._dispatcher import compute_fingerprint
from numpy.typing import NDArray

P = ParamSpec("P")
R = TypeVar("R")
Columns = TypeVar("Columns", bound=tuple[Any, ...])

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_KERNEL_IMPORT = re.compile(r"^from indexcast\.kernels\.([\w.]+) import", re.MULTILINE)


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that only kernels and other helpers call."""
    return cast(Callable[P, R], numba.njit(**_OPTIONS)(function))


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that Python calls, with positional arguments, on its first use.

    Arrays, also those in named tuples, arrive contiguous and read-only, so that one compiled
    version serves memory maps, Ray's shared arrays and fresh ones alike. A kernel may write
    only to arguments whose names start with ``out``.
    """
    dispatcher = numba.njit(**_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        _cache_on_disk(dispatcher, Path(inspect.getfile(function)))
    writable = [name.startswith("out") for name in inspect.signature(function).parameters]

    # By the types as they were given. Freezing and matching them anew takes longer than many kernels run.
    compiled_for: dict[bytes, Callable[..., Any]] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if compiled := compiled_for.get(types := compute_fingerprint(arguments)):
            return compiled(*arguments)
        pairs = zip(arguments, writable, strict=True)
        taken = [value if is_output else _frozen(value) for value, is_output in pairs]
        result = dispatcher(*taken)
        if _is_contiguous(arguments) and not numba.config.DISABLE_JIT:
            compiled_for[types] = dispatcher.compile(tuple(map(numba.typeof, taken)))
        return result

    call.dispatcher = dispatcher  # type: ignore[attr-defined]
    return cast(Callable[P, R], call)


def borrowing(compiled: Callable[P, R]) -> Callable[P, R]:
    """Put this above ``@kernel`` or ``@helper`` for a function that neither makes nor returns an array.

    Numba counts references to an array, atomically, each time that it is passed to a helper. Over
    single words and tags that costs several times the work itself, so this compiles without counts.
    """
    dispatcher: Any = getattr(compiled, "dispatcher", compiled)
    if not hasattr(dispatcher, "targetoptions"):  # NUMBA_DISABLE_JIT
        return compiled
    dispatcher.targetoptions["_nrt"] = False
    if not hasattr(compiled, "dispatcher"):  # a helper
        dispatcher.targetoptions.update(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
        # Otherwise a helper is compiled anew for each constant that it is called with.
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda given, named: resolve(
            tuple(map(numba.types.unliteral, given)), named
        )
    return compiled


def sliced(columns: Columns, rows: Any) -> Columns:
    """Some rows of a named tuple of arrays."""
    return type(columns)(*(column[rows] for column in columns))


def _is_contiguous(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.flags.c_contiguous
    return not isinstance(value, tuple) or all(map(_is_contiguous, value))


def _frozen(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        flags = value.flags
        if flags.writeable or not flags.c_contiguous:
            value = value.view() if flags.c_contiguous else value.copy()
            value.setflags(write=False)
        return value
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return tuple.__new__(type(value), map(_frozen, value))
    return value


def _cache_on_disk(dispatcher: Any, source: Path) -> None:
    folder = _cache_folder(source)
    if folder is None:
        return
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = previous

    # Numba's cache has no lock. With ours, one process compiles and the others load its result.
    compile_unlocked = dispatcher.compile

    def compile_locked(signature: Any) -> Any:
        with filelock.FileLock(folder / f"{dispatcher.__name__}.lock"):
            try:
                return compile_unlocked(signature)
            except (EOFError, OSError, pickle.UnpicklingError):  # a torn cache file, or a full disk
                dispatcher._cache.disable()
                for path in folder.rglob(f"*.{dispatcher.__name__}-*"):
                    path.unlink(missing_ok=True)
                return compile_unlocked(signature)

    dispatcher.compile = compile_locked


@functools.cache
def _cache_folder(source: Path) -> Path | None:
    """A writable folder named after ``source`` and every kernel file that it imports.

    Numba notices edits to a kernel's own file only, and would keep an edited callee's old code.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(_with_imports(source, set())):
        digest.update(path.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_path("indexcast") / "kernels"
    folder = Path(root) / f"{source.stem}-{digest.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def _with_imports(source: Path, found: set[Path]) -> set[Path]:
    if source not in found:
        found.add(source)
        for module in _KERNEL_IMPORT.findall(source.read_text(encoding="utf-8")):
            _with_imports(Path(__file__).parent.joinpath(*module.split(".")).with_suffix(".py"), found)
    return found

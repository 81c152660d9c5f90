"""A mapper for work that is too small to hand out, or that is already inside a task."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

_RESULTS_KEPT = 512


class InPlace:
    """Runs each task where it stands. Keyed results, such as liquidity, are kept for later calls."""

    def __init__(self) -> None:
        self._kept: dict[object, Any] = {}

    def map(
        self,
        task: Callable[[Any, Any], Any],
        shards: Iterable[Any],
        *,
        shared: Any = None,
        keys: Sequence[str] | None = None,
        **_: Any,
    ) -> Iterator[Any]:
        for position, shard in enumerate(shards):
            if keys is None:
                yield task(shared, shard)
                continue
            key = task, keys[position]
            if key not in self._kept:
                if len(self._kept) == _RESULTS_KEPT:
                    self._kept.clear()
                self._kept[key] = task(shared, shard)
            yield self._kept[key]

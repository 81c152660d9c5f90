"""What a run records of each of its stages. The keys are described in docs/clusters.md."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from indexcast.hpc.pools import Finished


@dataclass
class Stage:
    seconds: float = 0.0
    task_seconds: float = 0.0
    tasks: int = 0
    reused: int = 0
    retries: int = 0
    crashed: int = 0
    unsaved: int = 0
    nodes: Counter[str] = field(default_factory=Counter)

    def add(self, finished: Finished) -> None:
        self.tasks += 1
        self.task_seconds += finished.seconds
        self.nodes[finished.node] += 1

    def record(self) -> dict[str, Any]:
        seconds = {"seconds": round(self.seconds, 4), "task_seconds": round(self.task_seconds, 4)}
        return vars(self) | seconds | {"nodes": dict(self.nodes)}

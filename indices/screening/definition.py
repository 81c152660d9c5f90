"""The keys that the US Benchmark and GBS definitions share."""

from typing import Self

from pydantic import model_validator

from indexcast.indices.definition import Definition
from indexcast.indices.screening.reviews import Schedule
from indexcast.indices.settings import Settings


class Buffered(Settings):
    """The first composition ends at ``top``. Later, ``buffer`` has the limits for newcomers and members."""

    top: float
    buffer: tuple[float, float]

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if not self.buffer[0] <= self.top <= self.buffer[1]:
            raise ValueError(f"the buffer {list(self.buffer)} should lie around top = {self.top}")
        return self


class BenchmarkDefinition(Definition):
    schedule: Schedule

    def review_rules(self) -> str:
        """All that the reviews depend on. Definitions with the same text share them."""
        raise NotImplementedError

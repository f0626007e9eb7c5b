"""Speed and memory. Each module here has a `run()` that yields its results."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Result:
    """One measurement, and the target that it is held to."""

    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        low = self.at_least is None or self.value >= self.at_least
        return low and (self.at_most is None or self.value <= self.at_most)

    def __str__(self) -> str:
        bounds = {"≥": self.at_least, "≤": self.at_most}
        target = ", ".join(f"{s} {v:g}" for s, v in bounds.items() if v is not None)
        verdict = f"{target:<12} {'met' if self.met else 'MISSED'}" if target else ""
        return f"{self.name:<60} {self.value:9.3g} {self.unit:<6} {verdict}"


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of several timings."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def megabytes(work: Callable[[], object]) -> float:
    """The most memory that Python and NumPy hold at once during the work."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()

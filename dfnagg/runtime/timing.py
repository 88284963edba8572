"""Wall time by phase, for the `seconds` key of reports."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from dfnagg.lazy import extended


class Stopwatch:
    """Adds up the time spent in named phases since it was made."""

    def __init__(self) -> None:
        self._start = time.perf_counter()
        self._phases: dict[str, float] = {}

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Count the time inside the `with` block towards this phase."""
        start = time.perf_counter()
        try:
            yield
        finally:
            self._phases[name] = self._phases.get(name, 0.0) + time.perf_counter() - start

    def seconds(self) -> dict[str, float]:
        """Each phase's time, and the `total` so far."""
        return {**self._phases, "total": time.perf_counter() - self._start}

    def stamp(self, report: Mapping[str, Any]) -> dict[str, Any]:
        """The report with these phases added to its `seconds`, and this watch's total."""
        inner = {name: spent for name, spent in report.get("seconds", {}).items() if name != "total"}
        return extended(report, seconds={**inner, **self.seconds()})

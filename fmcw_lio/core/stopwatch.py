"""Time spent in each stage."""

from __future__ import annotations

import time
from collections import defaultdict


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.start()

    def start(self) -> None:
        self._last = time.perf_counter()

    def lap(self, stage: str) -> None:
        """Book the time since the last lap or start."""
        now = time.perf_counter()
        self.seconds[stage] += now - self._last
        self._last = now

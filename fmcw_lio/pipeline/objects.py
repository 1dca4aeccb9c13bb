"""Takes a run's objects from the mapping thread, so late that it never has to wait for them."""

from __future__ import annotations

from collections import deque
from contextlib import suppress
from pathlib import Path

from fmcw_lio.core.estimate import Estimate
from fmcw_lio.core.maths.arrays import Flags
from fmcw_lio.io.objects import ObjectSpool, ObjectTable
from fmcw_lio.io.trajectory import Trajectory
from fmcw_lio.pipeline.mappers import BACKLOG


class ObjectRecord:
    def __init__(self, folder: Path) -> None:
        self._spool = ObjectSpool(folder)
        self._waiting: deque[Estimate] = deque()
        self._taken = 0

    def add(self, estimate: Estimate) -> None:
        self._waiting.append(estimate)
        if len(self._waiting) > BACKLOG:
            self._take()

    def table(self, first: int, lidar: Trajectory, kept: Flags) -> ObjectTable:
        """Of the estimates from the `first`-th on, for which these are the LiDAR's final poses."""
        while self._waiting:
            self._take()
        return ObjectTable(self._spool, first, lidar, kept)

    def _take(self) -> None:
        estimate = self._waiting.popleft()
        self._taken += 1
        objects = None
        with suppress(Exception):  # the mapper raises its thread's errors; the rest must be saved
            objects = estimate.objects()
        if objects is not None:
            self._spool.add(self._taken - 1, estimate.T_wl, objects)

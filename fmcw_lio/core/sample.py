"""The sample of one scan, in buffers that are allocated once."""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.arrays import Floats
from fmcw_lio.core.compensation import compensate, place
from fmcw_lio.core.doppler.model import DopplerModel
from fmcw_lio.core.dynamic import STATIC, keep_static, label
from fmcw_lio.core.sampling import draw, random_table
from fmcw_lio.core.scan import Scan
from fmcw_lio.core.sweep import Sweep

BUDGET = 6000  # points for the Doppler fit
MATCHED = 3000  # of which so many static ones go on to the map
_ROOM = 3 * BUDGET


class Sample:
    def __init__(self, min_range: float, max_range: float) -> None:
        self._limits = min_range, max_range
        self._chosen = np.zeros(_ROOM, np.int32)
        self._world = np.zeros((_ROOM, 3))
        self._spare = np.zeros((5, _ROOM), np.float32)
        self.random = random_table()
        self.raw = np.zeros((5, _ROOM), np.float32)  # rows of a Scan
        self.points = np.zeros((6, _ROOM), np.float32)  # rows of a CompensatedScan
        self.labels = np.zeros(_ROOM, np.uint8)
        self.count = self.usable = self.seed = 0
        self.span = 0.0, 0.0

    def draw(self, scan: Scan, seed: int) -> None:
        self.span, self.seed = (scan.start, scan.end), seed
        self.count, self.usable = draw(
            scan.columns, len(scan), *self._limits, BUDGET, self.random, seed, self._chosen, self.raw
        )
        self.labels[: self.count] = STATIC

    def compensate(self, sweep: Sweep, model: DopplerModel) -> None:
        compensate(self.raw, self.count, *self.span, sweep.knots, model, self.points)

    def label(self, velocity: Floats, published: bool) -> int:
        return label(self.points, self.count, velocity, published, self.labels)

    def thin(self, static_only: bool) -> None:
        """Keep the points that the map gets, drawn by range again."""
        count = keep_static(self.raw, self.count, self.labels) if static_only else self.count
        self.raw, self._spare = self._spare, self.raw
        self.count, _ = draw(
            self._spare, count, *self._limits, MATCHED, self.random, -self.seed, self._chosen, self.raw
        )

    def in_world(self, sweep: Sweep) -> Floats:
        world = self._world[: self.count]
        place(self.raw, *self.span, sweep.knots, world)
        return world

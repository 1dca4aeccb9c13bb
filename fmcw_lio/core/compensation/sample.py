"""The sample of one scan, in buffers that are allocated once."""

from __future__ import annotations

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.compensation.points import compensate, place
from fmcw_lio.core.compensation.sampling import draw, random_table, thin
from fmcw_lio.core.compensation.sweep import KNOTS, Sweep
from fmcw_lio.core.doppler.dynamic import STATIC, label
from fmcw_lio.core.doppler.model import DopplerModel
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.scan import Scan

BUDGET = 4000  # points for the Doppler fit
# So many static ones go on to the map, and more for each m/s: at speed a plane gets fewer scans.
MATCHED, MATCHED_PER_SPEED = 2000, 80
# At speed the first scans get more of both: the biases that they teach steer all that follows.
EARLY, EARLY_SCANS, FAST = 1.5, 150, 10.0  # times, scans, m/s
ROOM = 4 * BUDGET


class Sample:
    def __init__(self, config: Config) -> None:
        self._limits = config.lidar.min_range, config.lidar.max_range
        self._published = config.dynamic.method == "gate"
        self._chosen = np.zeros(ROOM, np.int32)
        self._world = np.zeros((ROOM, 3))
        self.random = random_table()
        self.raw = np.zeros((5, ROOM), np.float32)  # rows of a Scan
        self.points = np.zeros((6, ROOM), np.float32)  # rows of a CompensatedScan
        self.labels = np.zeros(ROOM, np.uint8)
        self.bounds = np.zeros(KNOTS, np.int64)  # the points are sorted by knot: each one's first
        self.usable = self.seed = self._matched = 0
        self.span, self.moving_share = (0.0, 0.0), 0.0

    @property
    def count(self) -> int:
        return int(self.bounds[-1])

    def draw(self, scan: Scan, seed: int, speed: float = 0.0) -> None:
        """`seed` is the scan's number since the start."""
        effort = EARLY if seed <= EARLY_SCANS and speed > FAST else 1.0
        self._matched = int(min(BUDGET, MATCHED + MATCHED_PER_SPEED * speed) * effort)
        self.span, self.seed = (scan.start, scan.end), seed
        self.moving_share = 0.0
        self.usable = draw(
            scan.columns,
            *self._limits,
            int(BUDGET * effort),
            self.random,
            seed,
            self._chosen,
            self.raw,
            self.span,
            self.bounds,
        )
        self.labels[: self.count] = STATIC

    def compensate(self, sweep: Sweep, model: DopplerModel) -> None:
        compensate(self.raw, self.count, *self.span, sweep.knots, model, self.points)

    def label(self, terms: Floats, velocity: Floats) -> None:
        """Mark what moves once the fitted `terms` are off the residuals."""
        moving = label(self.points, self.count, terms, velocity, self._published, self.labels)
        self.moving_share = moving / max(self.count, 1)

    def thin(self, static_only: bool) -> None:
        """Keep the points that the map gets."""
        if not static_only:
            self.labels[: self.count], self.moving_share = STATIC, 0.0
        thin(
            self.raw, self.bounds, self.labels, self._matched, self.random, -self.seed, self._chosen
        )

    def in_world(self, sweep: Sweep) -> Floats:
        world = self._world[: self.count]
        place(self.raw, self.bounds, *self.span, sweep.knots, world)
        return world

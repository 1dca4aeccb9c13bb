"""The way travelled, in a bounded number of poses."""

from __future__ import annotations

import math

from fmcw_lio.core.arrays import Floats

MOST_POSES = 500


class Route:
    """Keeps the whole way, more coarsely as it grows, and always the newest pose."""

    def __init__(self) -> None:
        self.poses: list[tuple[int, Floats]] = []  # replaced whole, so any thread may read it
        self._spacing = 0.1  # m

    def add(self, stamp_ns: int, T: Floats) -> None:
        poses = self.poses
        if len(poses) > 1 and math.dist(poses[-1][1][:3, 3], poses[-2][1][:3, 3]) < self._spacing:
            poses = poses[:-1]
        if len(poses) == MOST_POSES:
            poses, self._spacing = poses[::2], 2 * self._spacing
        self.poses = [*poses, (stamp_ns, T)]

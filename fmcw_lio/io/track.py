"""The few numbers that a run keeps of each estimate, to write its files at the end."""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.arrays import Floats, Floats32
from fmcw_lio.core.estimate import Estimate
from fmcw_lio.io.pipeline import Pipeline
from fmcw_lio.io.trajectory import Trajectory


class Track:
    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._stamps_ns: list[int] = []
        self._T_wl: list[Floats] = []
        self.seconds: list[float] = []
        self.lost_ns: list[int] = []
        self.weak_scans = 0
        self.last: Estimate

    def add(self, estimate: Estimate) -> None:
        self._stamps_ns.append(estimate.stamp_ns)
        self._T_wl.append(estimate.T_wl.copy())
        self.seconds.append(estimate.seconds)
        self.lost_ns += [estimate.stamp_ns] * estimate.lost
        self.weak_scans += estimate.weak_geometry
        self.last = estimate

    def in_hindsight(self) -> tuple[Trajectory, Floats32, Floats]:
        """The trajectory and the map by the final estimates of gravity and mounting, and T_ow."""
        odometry = self._pipeline.odometry
        assert odometry is not None
        T_ow, T_lb = odometry.hindsight()
        poses = T_ow @ np.array(self._T_wl) @ T_lb @ self._pipeline.T_b_base
        R, p = T_ow[:3, :3].astype(np.float32), T_ow[:3, 3].astype(np.float32)
        points = np.einsum("ij,nj->ni", R, odometry.map_points()) + p
        return Trajectory(np.array(self._stamps_ns, np.int64), poses), points, T_ow

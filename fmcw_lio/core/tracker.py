"""One scan's way through the filter, as in the paper's system overview."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core import geometry
from fmcw_lio.core.arrays import Floats
from fmcw_lio.core.doppler.convention import DopplerUse
from fmcw_lio.core.doppler.model import DopplerModel
from fmcw_lio.core.doppler.update import VelocityUpdate
from fmcw_lio.core.integration import INTEGRATORS
from fmcw_lio.core.maps.interface import LocalMap
from fmcw_lio.core.propagation import propagate
from fmcw_lio.core.sample import Sample
from fmcw_lio.core.scan import Scan
from fmcw_lio.core.standstill import hold_still
from fmcw_lio.core.state import CLOCK, DIMENSION, INSTANT, anchor, new_state
from fmcw_lio.core.stopwatch import Stopwatch
from fmcw_lio.core.sweep import P_WL, SLICES, V_L, Sweep, trace


class TimedScan(NamedTuple):
    scan: Scan
    stamp: float  # in the filter's seconds

    @property
    def start(self) -> float:
        return self.stamp + self.scan.start

    @property
    def end(self) -> float:
        return self.stamp + self.scan.end


class Outcome(NamedTuple):
    fit: geometry.Fit
    usable: int
    moving_share: float
    believed: bool  # whether the Doppler residuals meant something


class Tracker:
    def __init__(self, config: Config, local_map: LocalMap) -> None:
        imu, self._dynamic, self._map = config.imu, config.dynamic, local_map
        self.integrator = INTEGRATORS.index(imu.integrator)
        self.noise = np.array([imu.gyro_noise, imu.accel_noise, imu.gyro_walk, imu.accel_walk])
        self.sample = Sample(config.lidar.min_range, config.lidar.max_range)
        self.doppler = VelocityUpdate(config, len(self.sample.labels))
        self.sweep, self.watch = Sweep.empty(), Stopwatch()
        self._planes = np.zeros((len(self.sample.labels), 5))
        self.x, self.P = new_state(np.eye(4)), np.zeros((DIMENSION, DIMENSION))
        self._scans = 0

    def begin(self, x: Floats, P: Floats, use: DopplerUse, proven: bool = False) -> None:
        """Start from this state with an empty map."""
        self.x, self.P, self._scans = x.copy(), P.copy(), 0
        self.doppler.begin(use, proven)
        self._map.clear()

    def track(self, timed: TimedScan, imu: Floats) -> Outcome:
        x, P, sample, sweep, lap = self.x, self.P, self.sample, self.sweep, self.watch.lap
        elapsed = timed.end - x[CLOCK] - x[INSTANT]
        self.watch.start()

        propagate(x, P, imu, self.integrator, self.noise, timed.end - x[CLOCK])
        lap("propagation")

        model = self.compensate(timed, imu)
        lap("compensation")

        believed = self.doppler.apply(x, P, sample, sweep, model)
        self._trace(timed, imu)
        lap("velocity update")

        velocity, published = sweep.knots[-1, V_L : V_L + 3], self._dynamic.method == "gate"
        remove = believed and self._dynamic.enabled
        moving_share = sample.label(velocity, published) / sample.count if remove else 0.0
        sample.thin(static_only=remove)
        lap("dynamic removal")

        fit = geometry.update(
            x, P, sample, sweep, lambda: self._trace(timed, imu), self._map, self._planes
        )
        if hold_still(x, P, imu, self.noise, elapsed):
            self._trace(timed, imu)
        lap("geometric update")

        origin = sweep.knots[-1, P_WL : P_WL + 3]
        if self._scans == 0:
            anchor(x, P, sweep.pose_jacobians[SLICES // 2], origin)
        self._map.insert(sample.in_world(sweep), origin)
        self._scans += 1
        lap("local map")
        return Outcome(fit, sample.usable, moving_share, believed)

    def compensate(self, timed: TimedScan, imu: Floats) -> DopplerModel:
        """Draw the scan's sample, and carry it to the scan's end."""
        model = self.doppler.model(self.x, timed.scan.has_doppler)
        self._trace(timed, imu)
        self.sample.draw(timed.scan, self._scans + 1)
        self.sample.compensate(self.sweep, model)
        return model

    def _trace(self, timed: TimedScan, imu: Floats) -> None:
        trace(self.x, imu, self.integrator, timed.start, timed.end, *self.sweep)

"""The odometry that the command line, the ROS node and Python callers share."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.doppler.convention import DopplerUse
from fmcw_lio.core.doppler.update import Verdict
from fmcw_lio.core.estimate import Estimate, given_extrinsic
from fmcw_lio.core.filter import state
from fmcw_lio.core.inertial.imu import ImuBuffer
from fmcw_lio.core.local_map import make_local_map
from fmcw_lio.core.local_map.interface import LocalMap
from fmcw_lio.core.maths.arrays import Floats, Floats32
from fmcw_lio.core.maths.rotations import inverse, is_rigid, levelling, pose
from fmcw_lio.core.motion import Motion, motion_at
from fmcw_lio.core.scan import Scan
from fmcw_lio.core.supervisor import Step, Supervisor
from fmcw_lio.core.whole_scan import compensate_whole
from fmcw_lio.mapping.mapper import Mapper
from fmcw_lio.mapping.static_map import Tracking
from fmcw_lio.objects.tracker import Tracker

_SHIFT_THEN_TURN = np.r_[state.MAP_SHIFT : state.DIMENSION, state.MAP_TURN : state.MAP_SHIFT]
_DRIFT = np.add.outer(state.DIMENSION * _SHIFT_THEN_TURN, _SHIFT_THEN_TURN)  # flat indices of P
POSES_ONLY = {"map.export": False, "objects.enabled": False, "localization.map": ""}
_SMALL = {"map.capacity": 10_000}


class Odometry:
    """Doppler LiDAR-inertial odometry. Give it IMU samples and scans, each in time order.

    `T_bl` is the LiDAR's pose in the IMU's frame, by default that of `config.extrinsic`.
    `local_map` replaces the map that `config.map.type` names. `mapper` is for the command line
    and the node, whose static map goes to the disk. `wants_objects` lets the node skip them.
    """

    def __init__(
        self,
        config: Config | None = None,
        T_bl: Floats | None = None,
        local_map: LocalMap | None = None,
        *,
        mapper: Mapper | None = None,
        wants_objects: Callable[[], bool] = lambda: True,
    ) -> None:
        self._config = config = config or Config()
        T_bl = given_extrinsic(config.extrinsic) if T_bl is None else _rigid(T_bl)
        local_map = make_local_map(config.map) if local_map is None else local_map
        self._imu = ImuBuffer()
        self._supervisor = Supervisor(config, T_bl, local_map, self._imu)
        self.mapper = mapper or Mapper(config)
        self._tracker = Tracker() if config.objects.enabled else None
        self._wants_objects = wants_objects
        self._offset_ns = round(config.imu.time_offset * 1e9)
        self._last_imu_ns = self._last_scan_ns = -math.inf

    @staticmethod
    def compile(config: Config | None = None) -> None:
        """Compile or load the kernels now, so that the first scan need not wait for them."""
        Mapper.compile()
        odometry = Odometry((config or Config()).replace(_SMALL))
        try:
            _warm_up(odometry)[-1].cloud()
        finally:
            odometry.map_points()  # waits for the mapping thread
        odometry.close()

    def add_imu(
        self,
        stamp_ns: int,
        gyro: Sequence[float],
        accel: Sequence[float],
        saturated: tuple[bool, bool] = (False, False),
    ) -> None:
        """A rate in rad/s and a specific force in m/s², stamped by the IMU's own clock.

        `saturated` says whether the gyro's and the accelerometer's readings are clipped.
        """
        sample = (*gyro, *accel)
        if len(sample) != 6 or not math.isfinite(sum(sample)):
            raise ValueError(f"gyro and accel must each be three finite numbers: {gyro}, {accel}")
        if stamp_ns <= self._last_imu_ns:
            raise ValueError(f"IMU stamps must rise, but {stamp_ns} follows {self._last_imu_ns}")
        self._last_imu_ns = stamp_ns
        self._imu.append((self._imu.seconds(stamp_ns + self._offset_ns), *sample), saturated)

    def imu_needed_ns(self, scan: Scan) -> int:
        """The IMU stamp to reach before `add_scan`; short of it, the last sample is held."""
        x = self._supervisor.belief.x
        ahead = max(float(x[state.ACCEL_DELAY]), 0.0) - float(x[state.TIME_OFFSET])
        return scan.end_ns - self._offset_ns + round(ahead * 1e9)

    def add_scan(self, scan: Scan) -> list[Estimate]:
        """The scan's estimate. A start holds a few scans back, and then returns all of theirs."""
        if scan.end_ns <= self._last_scan_ns:
            raise ValueError(
                f"scans must be in order, but {scan.end_ns} follows {self._last_scan_ns}"
            )
        if not len(self._imu.samples):
            raise ValueError("a scan came before any IMU sample: call add_imu up to its end first")
        self._last_scan_ns = scan.end_ns
        return [self._report(step) for step in self._supervisor.add(scan)]

    def finish(self) -> list[Estimate]:
        """Start with the scans that are held, however few, and return their estimates."""
        return [self._report(step) for step in self._supervisor.start()]

    def restart(self, T_bl: Floats | None = None) -> None:
        """Start again from the last pose, as after an error or with another extrinsic."""
        self._supervisor.restart(None if T_bl is None else _rigid(T_bl))

    def predict(self) -> Motion | None:
        """The motion at the newest IMU sample, or None while starting."""
        return self._supervisor.predict()

    def map_points(self) -> Floats32:
        """The static map so far, (n, 3) in the world."""
        return self.mapper.snapshot().points()

    def hindsight(self) -> tuple[Floats, Floats]:
        """(T_ow, T_lb) by the latest gravity and extrinsic.

        The best IMU pose for an earlier estimate is `T_ow @ estimate.T_wl @ T_lb`, with z up.
        """
        x = self._supervisor.belief.x
        T_ow = pose(levelling(-state.part(x, state.GRAVITY)), np.zeros(3))
        return T_ow, inverse(state.extrinsic(x))

    @property
    def dropped(self) -> int:
        """Scans that got no estimate, because their readings led a start to an impossible state."""
        return self._supervisor.dropped

    @property
    def stage_seconds(self) -> dict[str, float]:
        """The time that each stage of the filter has taken in all."""
        return dict(self._supervisor.watch.seconds)

    def close(self) -> None:
        """Wait until the mapping thread has no work left."""
        self.mapper.close()

    def _report(self, step: Step) -> Estimate:
        scan = step.scan
        belief = step.belief
        outcome = step.outcome
        estimator = step.estimator
        doppler = estimator.doppler
        read = outcome.verdict is not Verdict.UNREAD
        sensor = doppler.sensor(read)
        motion = motion_at(belief, self._imu, self._config, scan.end_ns, outcome.noise.gyro)
        compensate = functools.partial(
            compensate_whole, self._config, scan, sensor, outcome.knots, estimator.map_frame.T_wm
        )
        gravity = state.part(belief.x, state.GRAVITY)
        seconds = time.perf_counter() - step.began
        tracker = self._tracker if self._wants_objects() else None
        track = tracker.add if tracker else None
        pending = self.mapper.add(
            compensate, Tracking(gravity, belief.P.take(_DRIFT), step.restarted), track
        )
        return Estimate(
            motion=motion,
            seconds=seconds,
            lost=step.lost,
            geometry=outcome.registration.strength,
            matches=outcome.registration.inliers,
            usable=outcome.usable,
            moving_share=outcome.moving_share,
            doppler=doppler.convention.use if scan.has_doppler else DopplerUse.ABSENT,
            doppler_residual=sensor.model.typical_noise if read else 0.0,
            doppler_unfit=step.health.doppler_unfit,
            moving_platform=step.health.moving_platform,
            imu_noise=(outcome.noise.gyro, outcome.noise.accel),
            _x=belief.x.copy(),
            _variances=estimator.variances(),
            _stated_offset=self._config.imu.time_offset,
            _cloud=pending.cloud,
            _objects=pending.objects,
        )


def _rigid(T_bl: Floats) -> Floats:
    T = np.asarray(T_bl, float)
    if is_rigid(T):
        U, _, Vt = np.linalg.svd(T[:3, :3])
        return pose(U @ Vt, T[:3, 3])
    raise ValueError(f"T_bl must be a 4x4 matrix of a rotation and a translation, not\n{T}")


def compile_filter(config: Config) -> None:
    """As `Odometry.compile`, but only the kernels that a pose needs."""
    _warm_up(Odometry(config.replace(_SMALL | POSES_ONLY)))


def _warm_up(odometry: Odometry) -> list[Estimate]:
    """Half a second in a made-up room. Returns the last scan's estimates."""
    rays = np.random.default_rng(0).normal(size=(2000, 3))
    walls = 2 * rays / np.abs(rays).max(1, keepdims=True)
    times = np.linspace(0, 0.09, len(rays))
    for k in range(5):
        for tick in range(10):
            odometry.add_imu((10 * k + tick) * 10**7, (0, 0, 0), (0, 0, state.STANDARD_GRAVITY))
        estimates = odometry.add_scan(Scan.from_points(k * 10**8, walls, times, 0 * times))
    odometry.predict()
    return estimates

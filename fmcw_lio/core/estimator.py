"""One scan's way through the filter, as in the paper's system overview."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.compensation.backward import (
    SLICES,
    propagate_backward,
    slice_transitions,
    without_noise,
)
from fmcw_lio.core.compensation.downsampling import Subset, downsample
from fmcw_lio.core.compensation.points import compensate
from fmcw_lio.core.compensation.sweep import Sweep, deskew_error
from fmcw_lio.core.compensation.voxel_filter import voxel_filter
from fmcw_lio.core.doppler.convention import Convention
from fmcw_lio.core.doppler.dynamic import find_static
from fmcw_lio.core.doppler.model import Sensor, read
from fmcw_lio.core.doppler.observation import coefficients_jacobian, lidar_velocity
from fmcw_lio.core.doppler.update import VelocityResult, VelocityUpdate, Verdict
from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.adaptation import AdaptiveProcessNoise
from fmcw_lio.core.filter.drift import MapFrame
from fmcw_lio.core.filter.gauge import Gauge
from fmcw_lio.core.filter.kalman import inflated
from fmcw_lio.core.filter.state import Belief, lidar_origin
from fmcw_lio.core.geometry.matches import pose_jacobians
from fmcw_lio.core.geometry.published import PublishedUpdate
from fmcw_lio.core.geometry.registration import Agreement, Registration
from fmcw_lio.core.geometry.update import GeometricUpdate
from fmcw_lio.core.inertial.imu import ImuBuffer
from fmcw_lio.core.inertial.integration import INTEGRATORS
from fmcw_lio.core.inertial.noise import ImuNoise, imu_noise, process_noise, random_walks
from fmcw_lio.core.inertial.propagation import propagate
from fmcw_lio.core.inertial.standstill import zero_velocity_update
from fmcw_lio.core.local_map.interface import LocalMap
from fmcw_lio.core.maths.arrays import Flags, Floats, Floats32
from fmcw_lio.core.maths.jit import brief_kernel
from fmcw_lio.core.scan import Scan
from fmcw_lio.core.stopwatch import Stopwatch

POINTS = 4000  # of a scan, for the filter
_AT_REST = np.zeros(3)


class Outcome(NamedTuple):
    """What one scan showed."""

    prior: Belief
    noise: ImuNoise
    knots: Floats  # the states during the scan, after its updates
    usable: int  # points in range
    verdict: Verdict
    moving_share: float
    registration: Registration
    misfit: bool


class Estimator:
    """The filter from one start on, with all that it learns. It begins with an empty local map."""

    def __init__(
        self, config: Config, local_map: LocalMap, belief: Belief, convention: Convention
    ) -> None:
        self._config = config
        self._map = local_map
        self._limits = (config.lidar.min_range, config.lidar.max_range)
        self._integrator = INTEGRATORS.index(config.imu.integrator)
        published = config.geometry.method == "point_to_plane"
        self.geometry = PublishedUpdate(local_map) if published else GeometricUpdate(local_map)
        self.doppler = VelocityUpdate(config, convention)
        self._walks = random_walks(config)
        self.adaptation = AdaptiveProcessNoise()
        self.gauge = Gauge()
        self.map_frame = MapFrame(belief)
        self.belief = self.gauge.defer_extrinsic(belief)
        self._agreement = Agreement()
        self._scans = 0
        local_map.clear()

    def process(self, scan: Scan, imu: ImuBuffer, watch: Stopwatch) -> Outcome:
        """Move `belief` on to the scan's end, and add the scan to the local map."""
        self._scans += 1
        watch.start()
        prior, noise = self.propagate(self.belief, scan.end_ns, imu)  # Eqs. (1) to (4)
        elapsed = prior.x[state.INSTANT] - self.belief.x[state.INSTANT]
        watch.lap("propagation")

        sensor = self.doppler.sensor(scan.has_doppler)
        sweep, usable = self.compensate(prior.x, scan, sensor, imu, noise)  # Eqs. (5) to (9)
        watch.lap("compensation")

        velocity = self.doppler.apply(prior, sweep, sensor)  # Eqs. (10) to (13)
        watch.lap("velocity update")

        static, moving_share = self._remove_dynamic(sweep, velocity)  # Eq. (17)
        watch.lap("dynamic removal")

        # Eq. (14), Eq. (15) and Eq. (16)
        belief, registration = self.geometry.apply(velocity.belief, sweep, static)
        self.doppler.judge_by_geometry(velocity, registration.nis, not registration.is_degenerate)
        if noise.quiet and self._config.calibration.standstill:
            belief = zero_velocity_update(belief, imu.samples, noise.gyro, elapsed)
        self.adaptation.adapt(prior, belief, elapsed)
        knots = sweep.knots_of(belief.x)
        watch.lap("geometric update")

        misfit = self._agreement.is_misfit(registration)
        if misfit:  # the map stays clean, and the next scan looks further for its place
            belief = inflated(belief, state.ATTITUDE, 0.02**2)
            belief = inflated(belief, state.POSITION, 0.1**2)
        elif usable and math.hypot(*state.part(belief.x, state.POSITION).tolist()) < 1e8:
            J = sweep.pose_jacobians[SLICES // 2]
            belief = self._extend_map(belief, registration.place(knots), J)
        self.belief = self.map_frame.correct(belief)
        watch.lap("local map")
        return Outcome(
            prior, noise, knots, usable, velocity.verdict, moving_share, registration, misfit
        )

    def propagate(self, belief: Belief, stamp_ns: int, imu: ImuBuffer) -> tuple[Belief, ImuNoise]:
        """The belief at a stamp of the LiDAR's clock, by the IMU alone."""
        goal = imu.seconds(stamp_ns) - belief.x[state.TIME_OFFSET]
        noise = imu_noise(self._config, imu, belief.x[state.INSTANT], goal)
        Q = process_noise(noise, belief.x, self._walks, self.adaptation.noise)
        return propagate(belief, imu.samples, self._integrator, Q, goal), noise

    def compensate(
        self,
        x: Floats,
        scan: Scan,
        sensor: Sensor,
        imu: ImuBuffer,
        noise: ImuNoise,
        budget: int | None = None,
    ) -> tuple[Sweep, int]:
        """Downsample the scan and carry it to its end. Also returns how many points are usable.

        A `budget` of points overrules the settings.
        """
        config = self._config
        span = (scan.start, scan.end)
        if config.geometry.downsampling == "voxel" and budget is None:
            raw, usable = voxel_filter(scan, self._limits, self._scans)
        else:
            wanted = (self._limits, budget or POINTS, self._scans)
            raw, usable = downsample(scan.packed, scan.ranges, span, *wanted)

        stamp = imu.seconds(scan.stamp_ns)
        during = (imu.samples, self._integrator, stamp + scan.start, stamp + scan.end)
        knots_of = functools.partial(propagate_backward, *during)
        knots = knots_of(x)
        linearised = _linearise(raw, sensor, knots, config.doppler.compensate, noise.quiet)
        error = deskew_error(x, noise, scan.end > scan.start)
        return Sweep(raw, *linearised, knots, knots_of, error, self._scans), usable

    def variances(self) -> Floats:
        """The diagonal of P, with the part that the gauge has deferred."""
        deferred = self.gauge.deferred
        return self.belief.P.diagonal() + (0 if deferred is None else deferred.diagonal())

    def _remove_dynamic(self, sweep: Sweep, velocity: VelocityResult) -> tuple[Flags, float]:
        """Which of the sweep's points are static, and the share that moves."""
        count = len(sweep.raw.ranges)
        if velocity.verdict is Verdict.UNREAD or not self._config.dynamic.enabled:
            return np.ones(count, np.bool_), 0.0
        published = self._config.dynamic.method == "gate"
        v_l = lidar_velocity(velocity.belief.x) if published else _AT_REST  # our gate needs none
        static, moving = find_static(sweep.points, velocity.explained, v_l, published)
        return static, moving / count

    def _extend_map(self, belief: Belief, points: Floats, J: Floats) -> Belief:
        """Insert the points, whose turn and shift is J δx, and account for it in the gauge."""
        self._map.insert(points, lidar_origin(belief.x))
        belief = self.gauge.add_scan(belief, J, self.map_frame.noise())
        if self.doppler.contradicted or self.adaptation.sum_of(state.VELOCITY):
            return belief  # only motion on which the sensors agree can calibrate them
        return self.gauge.release(belief, J)


@brief_kernel
def _linearise(
    raw: Subset, sensor: Sensor, knots: Floats, with_doppler: bool, quiet: bool
) -> tuple[Floats32, Floats, Floats]:
    """The compensated points, and the Jacobians of a `Sweep`."""
    readings = read(sensor, raw.columns, raw.ranges, knots[-1])
    points = compensate(raw.columns, raw.span, readings, knots, with_doppler)
    at = without_noise(knots) if quiet else knots
    transitions = slice_transitions(at)
    by_doppler = coefficients_jacobian(at, transitions, sensor.sign, sensor.relative)
    return points, pose_jacobians(at, transitions), by_doppler

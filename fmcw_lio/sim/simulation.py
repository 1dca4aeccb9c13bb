"""What the rig measures on its way through a scene, and the truth behind it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fmcw_lio.core.maths import rotations
from fmcw_lio.core.maths.arrays import Flags, Floats
from fmcw_lio.core.maths.records import Records
from fmcw_lio.core.scan import Scan
from fmcw_lio.sim import raycast
from fmcw_lio.sim.course import Course, Journey, Route
from fmcw_lio.sim.field import FieldLidar
from fmcw_lio.sim.rig import BEAMS, Rig
from fmcw_lio.sim.scenes import SCENES, Scene
from fmcw_lio.sim.trajectory import ACCELERATION, POSITION, RATE, VELOCITY
from fmcw_lio.sim.world import Gait, World

GRAVITY = 9.81  # m/s²
LONGEST = 3600.0  # s
_MOTION, _WORLD, _IMU, _LINES, _SCAN, _FIELD = range(1, 7)  # each has its own random stream


class Truth(NamedTuple):
    pose: Floats  # 4x4, in a world whose ground is z = 0
    velocity: Floats  # m/s, in the world


@dataclass(frozen=True)
class SimulatedScan:
    scan: Scan
    moving: Flags  # the point lies on a person or a vehicle that is not parked
    spurious: Flags  # the point is a false return
    world: Floats  # (n, 3): where each ray really met a surface
    movers: Records  # the people and vehicles that rays met, as at the scan's end


def simulate(
    scene: str,
    seed: int = 1,
    seconds: float = 10.0,
    rig: Rig | None = None,
    *,
    length: float | None = None,
    **course: Any,
) -> Simulation:
    """A recording of one of `SCENES`, for `seconds` or for about `length` metres.

    Further keywords change the scene's `Course`, as in `platform="wheeled", speed=7, bus=True`.
    """
    if scene not in SCENES:
        raise ValueError(f"there is no scene {scene!r}; the scenes are {', '.join(SCENES)}")
    chosen = replace(SCENES[scene].course, **course)
    seconds = seconds if length is None else chosen.seconds_for(length)
    if not 0.1 <= seconds <= LONGEST:
        raise ValueError(f"a simulation lasts from 0.1 to {LONGEST:g} s, not {seconds:g}")
    return Simulation(SCENES[scene], chosen, rig or Rig(), seed, seconds)


class Simulation:
    """Make it with `simulate`. Data is made as it is asked for, and is the same every time."""

    start_ns = 1_700_000_000 * 10**9

    def __init__(self, scene: Scene, course: Course, rig: Rig, seed: int, seconds: float) -> None:
        self.rig, self.seed, self.seconds = rig, seed, seconds
        self.scan_count = int(seconds * rig.scan_rate + 1e-9)
        self.T_bl = rotations.inverse(rig.T_pb) @ rig.T_pl  # the true extrinsic
        self.T_bl_reported = self.T_bl @ rig.T_error  # the one in /tf_static
        self._journey = Journey(course, scene.heading, seconds, self._random(_MOTION))
        self.length = self._journey.station(seconds)  # m along the route
        route = Route(scene.heading, self.length, scene.lap)
        self._world = world = World(route, self._journey, self._random(_WORLD))
        scene.build(world)
        world.people(course.crowd, scene.width)
        world.traffic(course.traffic, scene.lanes)
        if course.bus:
            world.lorry(5.0, 2.6, Gait(escort=1))
        if course.truck:
            world.lorry(10.0, 0.0, Gait(escort=1))
        world.finish()

    def truth(self, stamp_ns: int) -> Truth:
        """The IMU's pose and velocity at a stamp of the LiDAR's clock."""
        return self._truth(stamp_ns, self.rig.T_pb)

    def lidar_truth(self, stamp_ns: int) -> Truth:
        """The same for the LiDAR."""
        return self._truth(stamp_ns, self.rig.T_pl)

    def truth_rows(self, stamps_ns: ArrayLike) -> Floats:
        """The IMU's poses as rows of a TUM file: seconds, position, quaternion."""
        stamps_ns = np.asarray(stamps_ns)
        states = self._journey.trajectory.states((stamps_ns - self.start_ns) / 1e9, self.rig.T_pb)
        attitudes = [rotations.to_quaternion(R) for R in states[:, :POSITION].reshape(-1, 3, 3)]
        return np.column_stack([stamps_ns / 1e9, states[:, POSITION:VELOCITY], attitudes])

    def imu(self) -> Iterator[tuple[int, Floats, Floats]]:
        """Stamps in the IMU's clock, angular rates in rad/s and specific forces in m/s²."""
        rig, random = self.rig, self._random(_IMU)
        times = np.arange(round((self.seconds + 0.05) * rig.imu_rate) + 2) / rig.imu_rate
        states = self._journey.trajectory.states(times, rig.T_pb)
        force = states[:, ACCELERATION:] + (0, 0, GRAVITY)
        force = np.einsum("nij,ni->nj", states[:, :POSITION].reshape(-1, 3, 3), force)
        readings = np.hstack([states[:, RATE:ACCELERATION], force])
        stamps = times
        if rig.field_errors:
            stamps, readings = rig.field_errors.imu(times, readings, self._random(_FIELD, 0))
        readings *= 1 + rig.scale_error * random.normal(size=6)
        readings += (*rig.gyro_bias, *rig.accel_bias)

        white = np.repeat([rig.gyro_noise, rig.accel_noise], 3) * rig.imu_rate**0.5
        walk = np.repeat([rig.gyro_walk, rig.accel_walk], 3) / rig.imu_rate**0.5
        readings += white * random.normal(size=readings.shape)
        readings += walk * np.cumsum(random.normal(size=readings.shape), axis=0)
        shake = np.outer(self._journey.pace(times), np.repeat([0.02, 1], 3) * rig.vibration)
        for hertz in (23.3, 41.7, 67.1):
            if hertz < rig.imu_rate / 2:  # the IMU's own filter takes out the rest
                readings += shake * np.sin(2 * np.pi * (hertz * times[:, None] + random.random(6)))

        for time, reading in zip((stamps - rig.time_offset).tolist(), readings, strict=True):
            yield self.start_ns + round(time * 1e9), reading[:3], reading[3:]

    def scans(self, first: int = 0) -> Iterator[SimulatedScan]:
        """Each scan from the one numbered `first`, stamped at its start, with its labels."""
        rig = self.rig
        times, rays = rig.pattern()
        units, offsets = rays.reshape(-1, 3), np.repeat(times, BEAMS)
        _, line = np.unique(units[:, 2], return_inverse=True)
        bias = units @ rig.doppler_bias[:3] + rig.doppler_bias[3]
        bias += rig.line_bias * self._random(_LINES).normal(size=line.max() + 1)[line]
        field = rig.field_errors and FieldLidar(
            rig.field_errors, units, line, self._random(_FIELD, 1)
        )
        units = field.rays if field else units
        for index in range(first, self.scan_count):
            start, random = index / rig.scan_rate, self._random(_SCAN, index)
            solids = self._world.solids(start, 1 / rig.scan_rate)
            states = self._journey.trajectory.states(start + times, rig.T_pl)
            hits = raycast.cast(solids, states, times, rays, rig.max_range)
            met = np.flatnonzero(np.isfinite(hits[:, raycast.RANGE]))
            hits = hits.take(met, axis=0)
            ranges, doppler, spurious = self._measure(hits, random)
            if field:
                doppler = field.doppler(
                    met, hits[:, raycast.RANGE], doppler, start, rig.doppler_noise, random
                )
                ranges = field.ranges(met, ranges, hits[:, : raycast.RANGE])
            scan = Scan.from_points(
                self.start_ns + round(start * 1e9),
                units.take(met, axis=0) * ranges[:, None],
                offsets[met],
                doppler + bias[met] if rig.doppler else None,
            )
            owners = np.where(spurious, 0, hits[:, raycast.OWNER]).astype(np.int64)
            movers = self._world.movers(start + scan.end, owners)
            yield SimulatedScan(scan, owners > 0, spurious, hits[:, : raycast.RANGE], movers)

    def write_bag(self, folder: str | Path) -> Path:
        """Write `bag/` (ROS 2, MCAP) and the truth beside it, and return the bag's path."""
        from fmcw_lio.sim.bag import write_bag

        return write_bag(self, self.scans(), Path(folder))

    def _measure(self, hits: Floats, random: np.random.Generator) -> tuple[Floats, Floats, Flags]:
        """Noisy ranges and radial speeds, and which of them are false."""
        rig, count = self.rig, len(hits)
        ranges = hits[:, raycast.RANGE] + rig.range_noise * random.standard_normal(count)
        leafy = np.flatnonzero(hits[:, raycast.LEAFY])
        ranges[leafy] += random.exponential(10 * rig.range_noise, len(leafy))  # into the leaves
        doppler = hits[:, raycast.SPEED] + rig.doppler_noise * random.standard_normal(count)
        doppler += rig.doppler_bias[4] * ranges / 100
        spurious = random.random(count) < rig.false_returns
        ranges[spurious] *= random.uniform(0.1, 1.3, spurious.sum())
        doppler[spurious] = random.uniform(-40, 40, spurious.sum())
        return ranges, doppler, spurious

    def _truth(self, stamp_ns: int, T_px: Floats) -> Truth:
        (state,) = self._journey.trajectory.states((stamp_ns - self.start_ns) / 1e9, T_px)
        pose = rotations.pose(state[:POSITION].reshape(3, 3), state[POSITION:VELOCITY])
        return Truth(pose, state[VELOCITY:RATE])

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *stream])

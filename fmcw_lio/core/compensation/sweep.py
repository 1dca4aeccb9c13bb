"""The LiDAR's motion during one scan, by backward propagation, and how it depends on the state."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fmcw_lio.core.filter.state import (
    ATTITUDE,
    CLOCK,
    DIMENSION,
    GRAVITY,
    GYRO_BIAS,
    INSTANT,
    LEVER,
    MOUNTING,
    POSITION,
    R_BL,
    R_WB,
    VELOCITY,
)
from fmcw_lio.core.inertial.propagation import MOVING, advance, transition, unbiased
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import helper, kernel
from fmcw_lio.core.maths.matrices import add_block
from fmcw_lio.core.maths.spatial import (
    IDENTITY,
    Vec,
    add,
    apply,
    cross,
    dot,
    mat,
    product,
    put_mat,
    put_vec,
    scale,
    skew,
    sub,
    transpose,
    unapply,
    vec,
)

SLICES = 12  # of a scan's duration; the points of one slice share a Jacobian
KNOTS = 2 * SLICES + 1  # at the slices' edges and middles
R_WL, P_WL, V_L, KNOT_SIZE = 0, 9, 12, 16  # a knot: pose in the world, velocity in its own frame


class Sweep(NamedTuple):
    states: Floats  # (KNOTS, ...): the state at even steps from the scan's start to its end
    knots: Floats  # (KNOTS, KNOT_SIZE): the LiDAR then
    pose_jacobians: Floats  # (SLICES, 6, DIMENSION): world turn about the last knot, and shift
    velocity_jacobian: Floats  # (3, DIMENSION): the scan's mean, in the last knot's axes

    @classmethod
    def empty(cls) -> Sweep:
        shapes = (KNOTS, INSTANT + 1), (KNOTS, KNOT_SIZE), (SLICES, 6, DIMENSION), (3, DIMENSION)
        return cls(*map(np.zeros, shapes))

    @property
    def origin(self) -> Floats:
        """The LiDAR's position at the scan's end."""
        return self.knots[-1, P_WL : P_WL + 3]

    @property
    def velocity(self) -> Floats:
        """The LiDAR's velocity in its own frame at the scan's end."""
        return self.knots[-1, V_L : V_L + 3]

    @property
    def speed(self) -> float:
        return math.hypot(*self.velocity.tolist())


@helper
def lidar_velocity(x: Floats, rate: Vec) -> Vec:
    """The paper's h_v: the LiDAR's velocity in its own frame."""
    body = add(unapply(mat(x, R_WB), vec(x, VELOCITY)), cross(rate, vec(x, LEVER)))
    return unapply(mat(x, R_BL), body)


@helper
def lidar_jacobian(x: Floats, rate: Vec, pivot: Vec) -> Floats:
    """The LiDAR's world turn about `pivot`, its shift, and h_v (the paper's H_v), against δx."""
    R, R_lb, lever = mat(x, R_WB), transpose(mat(x, R_BL)), vec(x, LEVER)
    R_wl, arm = product(R, mat(x, R_BL)), sub(pivot, vec(x, POSITION))
    G = np.zeros((9, DIMENSION))
    for row, column, factor, block in (
        (0, ATTITUDE, 1.0, R),
        (0, MOUNTING, 1.0, R_wl),
        (3, ATTITUDE, -1.0, product(skew(arm), R)),
        (3, POSITION, 1.0, IDENTITY),
        (3, MOUNTING, -1.0, product(skew(sub(arm, apply(R, lever))), R_wl)),
        (3, LEVER, 1.0, R),
        (6, ATTITUDE, 1.0, product(R_lb, skew(unapply(R, vec(x, VELOCITY))))),
        (6, VELOCITY, 1.0, transpose(R_wl)),
        (6, GYRO_BIAS, 1.0, product(R_lb, skew(lever))),
        (6, MOUNTING, 1.0, skew(lidar_velocity(x, rate))),
        (6, LEVER, 1.0, product(R_lb, skew(rate))),
    ):
        add_block(G, row, column, factor, block)
    return G


@helper
def add_clock_column(F: Floats, x: Floats, rate: Vec, force: Vec) -> None:
    """A larger clock offset makes a LiDAR time mean an earlier state."""
    accel = add(apply(mat(x, R_WB), force), vec(x, GRAVITY))
    for k in range(3):
        F[ATTITUDE + k, CLOCK] = -rate[k]
        F[POSITION + k, CLOCK] = -x[VELOCITY + k]
        F[VELOCITY + k, CLOCK] = -accel[k]


@kernel
def trace(
    x: Floats, imu: Floats, integrator: int, start: float, end: float, states: Floats, knots: Floats
) -> None:
    """Fill a Sweep's states and knots, for a scan from `start` to `end` on the LiDAR's clock."""
    for k in range(KNOTS - 1, -1, -1):
        t, then, knot = start + k * (end - start) / (KNOTS - 1) - x[CLOCK], states[k], knots[k]
        for i in range(len(x)):
            then[i] = x[i] if k == KNOTS - 1 else states[k + 1, i]
        advance(then, imu, integrator, t)
        R = mat(then, R_WB)
        put_mat(knot, R_WL, product(R, mat(x, R_BL)))
        put_vec(knot, P_WL, add(vec(then, POSITION), apply(R, vec(x, LEVER))))
        put_vec(knot, V_L, lidar_velocity(then, unbiased(x, imu, t)[0]))


@kernel
def linearise(
    x: Floats,
    imu: Floats,
    states: Floats,
    knots: Floats,
    pose_jacobians: Floats,
    velocity_jacobian: Floats,
) -> None:
    """Fill the Jacobians of a Sweep that was traced from x."""
    last, reach = knots[KNOTS - 1], max(states[1, INSTANT] - states[0, INSTANT], 2e-3)
    velocity_jacobian.fill(0.0)
    for piece in range(SLICES):
        then = states[2 * piece + 1]
        t = then[INSTANT]
        rate, force = unbiased(x, imu, t)
        F = transition(x, then)
        add_clock_column(F, then, rate, force)
        J = _chain(lidar_jacobian(then, rate, vec(last, P_WL)), F)
        spin_up = sub(unbiased(x, imu, t + reach)[0], unbiased(x, imu, t - reach)[0])
        swing = unapply(mat(x, R_BL), cross(scale(0.5 / reach, spin_up), vec(x, LEVER)))
        to_end = product(transpose(mat(last, R_WL)), mat(knots[2 * piece + 1], R_WL))
        for j in range(DIMENSION):
            own = sub((J[6, j], J[7, j], J[8, j]), scale(1.0 * (j == CLOCK), swing))
            for i in range(3):
                velocity_jacobian[i, j] += dot(to_end[i], own) / SLICES
            for i in range(6):
                pose_jacobians[piece, i, j] = J[i, j]


@helper
def _chain(G: Floats, F: Floats) -> Floats:
    """G times the whole transition, of which F has the moving rows."""
    J = G.copy()
    for i in range(len(G)):
        for k in range(MOVING):
            J[i, k] = 0.0
        for k in range(MOVING):
            if G[i, k] != 0:
                for j in range(DIMENSION):
                    J[i, j] += G[i, k] * F[k, j]
    return J

"""A frame's pose and twist with their covariances, as other filters want them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fmcw_lio.core.compensation.sweep import add_clock_column
from fmcw_lio.core.filter import state
from fmcw_lio.core.inertial.propagation import advance, unbiased
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import kernel
from fmcw_lio.core.maths.matrices import add_block, add_scaled, identity, sandwich
from fmcw_lio.core.maths.rotations import hat
from fmcw_lio.core.maths.spatial import IDENTITY, mat, put_vec, skew, transpose, unapply, vec

# The filter knows its pose in the local map. That map drifts, by so much for each √m travelled.
POSITION_DRIFT, HEADING_DRIFT = 1e-3, 5e-5  # m, rad


@dataclass(frozen=True)
class Motion:
    """Six-vectors are linear and then angular, as in ROS."""

    stamp_ns: int  # on the LiDAR's clock
    pose: Floats  # 4x4, in the world
    twist: Floats  # in the frame's own axes
    pose_covariance: Floats  # in the world's axes
    twist_covariance: Floats

    def of(self, T_bx: Floats) -> Motion:
        """The motion of the frame x that is fixed to this one."""
        R, p = T_bx[:3, :3], T_bx[:3, 3]
        shift, carry = np.eye(6), np.zeros((6, 6))
        shift[:3, 3:] = -hat(self.pose[:3, :3] @ p)
        carry[:3, :3], carry[3:, 3:], carry[:3, 3:] = R.T, R.T, -R.T @ hat(p)
        return Motion(
            self.stamp_ns,
            self.pose @ T_bx,
            carry @ self.twist,
            shift @ self.pose_covariance @ shift.T,
            carry @ self.twist_covariance @ carry.T,
        )


@kernel
def describe(
    x: Floats,
    P: Floats,
    imu: Floats,
    integrator: int,
    stamp: float,
    rate_noise: float,
    travelled: float,
) -> tuple[Floats, Floats, Floats]:
    """The body's pose, twist and their joint covariance at a LiDAR time close to the state's."""
    x = x.copy()
    advance(x, imu, integrator, stamp - x[state.CLOCK])
    rate, force = unbiased(x, imu, x[state.INSTANT])
    R, position = mat(x, state.R_WB), vec(x, state.POSITION)
    velocity = unapply(R, vec(x, state.VELOCITY))
    T, twist = identity(4), np.empty(6)
    for k in range(3):
        put_vec(T[k], 0, R[k])
        T[k, 3], twist[k], twist[3 + k] = position[k], velocity[k], rate[k]

    at_stamp, G = identity(state.DIMENSION), np.zeros((12, state.DIMENSION))
    add_clock_column(at_stamp, x, rate, force)
    for row, column, factor, block in (
        (0, state.POSITION, 1.0, IDENTITY),
        (3, state.ATTITUDE, 1.0, R),
        (6, state.ATTITUDE, 1.0, skew(velocity)),
        (6, state.VELOCITY, 1.0, transpose(R)),
        (9, state.GYRO_BIAS, -1.0, IDENTITY),
    ):
        add_block(G, row, column, factor, block)
    covariance, swing = sandwich(G, sandwich(at_stamp, P)), np.zeros((3, 3))
    heading = HEADING_DRIFT**2 * travelled
    add_block(swing, 0, 0, 1.0, skew(position))
    add_scaled(covariance, heading / 3, sandwich(swing, identity(3)))
    for at, variance in ((0, POSITION_DRIFT**2 * travelled), (3, heading), (9, rate_noise**2)):
        add_block(covariance, at, at, variance, IDENTITY)
    return T, twist, covariance


def as_motion(stamp_ns: int, T: Floats, twist: Floats, covariance: Floats) -> Motion:
    return Motion(stamp_ns, T, twist, covariance[:6, :6], covariance[6:, 6:])

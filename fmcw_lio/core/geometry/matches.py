"""Point-to-plane matches: the residuals of Eq. (14), their Jacobians and their weights."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fmcw_lio.core.compensation.backward import KNOTS, SLICES
from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.state import lidar_pose
from fmcw_lio.core.inertial.propagation import chain
from fmcw_lio.core.maths.arrays import Floats, Floats32, f32
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.matrices import accumulate, put_block
from fmcw_lio.core.maths.vectors import (
    IDENTITY,
    ZERO,
    block,
    column,
    dot,
    mat,
    row,
    single_matrix,
    skew,
    vec,
)

BEARING_NOISE = 3e-4  # rad
TUKEY = 4.2  # standard deviations at which a match's weight reaches zero


class Matches(NamedTuple):
    """A column for each point. Turns are in the world's axes, about the LiDAR at the scan's end."""

    jacobians: (
        Floats32  # (6, n): the distance against turn and shift; the last three are the normal
    )
    arms: Floats32  # (4, n): from the LiDAR to the point, and a one
    residuals: Floats32
    weights: Floats32
    on_plane: Floats32  # 1 within two standard deviations of the plane, else 0
    candidates: int  # points that have a plane
    used: int  # and weight
    inliers: int  # and lie on it
    widening: float  # m that the pose's uncertainty adds to the gate, on average


@helper
def pose_jacobians(knots: Floats, transitions: Floats) -> Floats:
    """For each slice, the turn and the shift of its points against δx."""
    jacobians = np.zeros((SLICES, 6, state.DIMENSION))
    pivot = lidar_pose(knots[KNOTS - 1])[1]
    for k in range(SLICES):
        x = knots[2 * k + 1]
        R_wb = mat(x, state.R_WB)
        R_wl, p_wl = lidar_pose(x)
        G = np.zeros((6, state.DIMENSION))
        put_block(G, 0, state.ATTITUDE, R_wb)
        put_block(G, 0, state.EXTRINSIC, R_wl)
        put_block(G, 3, state.ATTITUDE, skew(vec(x, state.POSITION) - pivot) @ R_wb)
        put_block(G, 3, state.POSITION, IDENTITY)
        put_block(G, 3, state.EXTRINSIC, skew(p_wl - pivot) @ R_wl)
        put_block(G, 3, state.LEVER_ARM, R_wb)
        accumulate(jacobians[k], 1.0, chain(G, transitions[k]))
    return jacobians


@helper
def weigh(
    world: Floats, planes: Floats, x: Floats, deskew_error: tuple[float, float], covariance: Floats
) -> Matches:
    """With Tukey's weights, in a gate that the `covariance` of turn and shift widens.

    `deskew_error` is what the compensation may have left, in rad and m.
    """
    count = len(world)
    table = np.empty((13, count), np.float32)
    pivot = lidar_pose(x)[1]
    for i in range(count):  # the world's coordinates need double precision; what follows does not
        found = planes[i, 4] > 0
        normal = row(planes, i, 0) if found else ZERO
        table[3, i], table[4, i], table[5, i] = normal
        table[6, i], table[7, i], table[8, i] = row(world, i, 0) - pivot
        table[10, i] = -dot(normal, row(world, i, 0)) - planes[i, 3] if found else 0.0  # Eq. (14)
        table[11, i] = planes[i, 4] if found else 0.0

    normals = table[3:6]
    arms = table[6:9]
    for k in range(3):
        a, b = (k + 1) % 3, (k + 2) % 3
        for i in range(count):
            table[k, i] = arms[a, i] * normals[b, i] - arms[b, i] * normals[a, i]
    table[9].fill(1.0)

    turn_variance = f32(BEARING_NOISE**2 + deskew_error[0] ** 2)
    shift_variance = f32(deskew_error[1] ** 2)
    P_turn = single_matrix(block(covariance, 0, 0))
    P_shift = single_matrix(block(covariance, 3, 3))
    candidates = used = inliers = 0
    total = f32(0)
    for i in range(count):
        moment = column(table, i)
        normal = column(normals, i)
        squared = table[10, i] * table[10, i]
        found = table[11, i] > 0
        variance = table[11, i] if found else f32(1)
        variance += turn_variance * dot(moment, moment) + shift_variance
        predicted = dot(moment, P_turn @ moment) + dot(normal, P_shift @ normal)
        information = f32(1) / (variance + predicted)
        closeness = f32(found) * max(f32(1) - squared * information * f32(TUKEY**-2), f32(0))
        on_plane = found & (squared < f32(4) * variance)
        table[11, i] = closeness * closeness * information
        table[12, i] = on_plane
        candidates += found
        used += closeness > 0
        inliers += on_plane
        total += predicted
    widening = math.sqrt(abs(total) / max(candidates, 1))
    counts = (candidates, used, inliers)
    return Matches(table[:6], table[6:10], table[10], table[11], table[12], *counts, widening)

"""Point-to-plane matches, summed in information form and reduced to readings of six rigid motions.

A motion is read only from the matches whose planes face it. The rest hold it only by the noise in
their normals, and in a tunnel that false information would outvote the Doppler.
"""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.compensation.sweep import SLICES
from fmcw_lio.core.filter.state import DIMENSION
from fmcw_lio.core.maths.arrays import Floats, Floats32, Ints, f32
from fmcw_lio.core.maths.jit import helper, kernel
from fmcw_lio.core.maths.matrices import add_block, eigen, multiply, sandwich, weighted_dot
from fmcw_lio.core.maths.spatial import IDENTITY, apply, cross, dot, row_vec, single, skew, sub, vec

BEARING_NOISE = 3e-4  # rad
GATE = 4.2  # standard deviations at which a match's weight reaches zero
FACING = 0.3  # cosine between a normal and a displacement, from which the match sees it
FEWEST_FACING = 6  # matches
FEW_FACING = 7.0  # so few may share one false plane, which is worth an error of 1 m

# Rows of the table of matches. The first six are the distance's Jacobian against turn and shift.
TORQUE, NORMAL, MISS, ARM, ONE, WEIGHT, ON_PLANE, _SEEN, ROWS = 0, 3, 6, 7, 10, 11, 12, 13, 14


@kernel
def weigh(
    world: Floats,
    planes: Floats,
    pivot: Floats,
    blur: tuple[float, float],
    doubt: Floats,
    table: Floats32,
) -> tuple[int, int, int, float]:
    """Fill the table, with Tukey's weights in a gate that the pose's covariance `doubt` widens.

    `blur` is what the compensation may have left, in rad and m.
    Returns how many points have a plane, have weight and lie on it, and the mean widening in m.
    """
    turn_blur, shift_blur = BEARING_NOISE**2 + blur[0] ** 2, blur[1] ** 2
    turn_doubt = (row_vec(doubt, 0, 0), row_vec(doubt, 1, 0), row_vec(doubt, 2, 0))
    shift_doubt = (row_vec(doubt, 3, 3), row_vec(doubt, 4, 3), row_vec(doubt, 5, 3))
    candidates, used, matches, leeway, centre = 0, 0, 0, 0.0, vec(pivot, 0)
    for i in range(len(world)):
        found, point = planes[i, 4] > 0, row_vec(world, i, 0)
        n, arm = row_vec(planes, i, 0) if found else (0.0, 0.0, 0.0), sub(point, centre)
        distance, torque = dot(n, point) + planes[i, 3] if found else 0.0, cross(arm, n)
        variance = (planes[i, 4] if found else 1.0) + turn_blur * dot(torque, torque) + shift_blur
        allowed = dot(torque, apply(turn_doubt, torque)) + dot(n, apply(shift_doubt, n))
        sharpness = 1 / (variance + allowed)
        closeness = found * max(1 - distance * distance * sharpness / GATE**2, 0.0)
        on_plane = found & (distance * distance < 4 * variance)
        for k in range(3):
            table[TORQUE + k, i], table[NORMAL + k, i], table[ARM + k, i] = torque[k], n[k], arm[k]
        table[MISS, i], table[ONE, i] = -distance, 1.0
        table[WEIGHT, i], table[ON_PLANE, i] = closeness * closeness * sharpness, on_plane
        candidates, used, matches = candidates + found, used + (closeness > 0), matches + on_plane
        leeway += allowed
    return candidates, used, matches, math.sqrt(abs(leeway) / max(candidates, 1))


@helper
def _gram(table: Floats32, count: int, weights: int, first: int, size: int) -> Floats:
    """The weighted products of `size` rows with each other."""
    G = np.empty((size, size))
    for a in range(size):
        for b in range(a + 1):
            G[a, b] = G[b, a] = weighted_dot(table, 0, count, weights, first + a, first + b)
    return G


@kernel
def find_motions(table: Floats32, count: int, normals: Floats) -> Floats:
    """Six independent motions as rows, each moving the points by 1 m. Also sums the `normals`."""
    moments, facing = _gram(table, count, WEIGHT, ARM, 4), _gram(table, count, ON_PLANE, NORMAL, 3)
    weight, lever = moments[3, 3], skew(row_vec(moments, 3, 0))
    second = (row_vec(moments, 0, 0), row_vec(moments, 1, 0), row_vec(moments, 2, 0))
    spread = np.zeros((6, 6))  # the mean squared displacement, as a quadratic form
    for row, column, factor, block in (
        (0, 0, moments[0, 0] + moments[1, 1] + moments[2, 2], IDENTITY),
        (0, 0, -1.0, second),
        (0, 3, 1.0, lever),
        (3, 0, -1.0, lever),
        (3, 3, weight, IDENTITY),
    ):
        add_block(spread, row, column, factor / weight, block)
    sizes, whiten = eigen(spread)
    for a in range(6):
        for b in range(6):
            whiten[a, b] /= math.sqrt(max(sizes[a], 1e-6))
            normals[a % 3, b % 3] = facing[a % 3, b % 3]
    return multiply(eigen(sandwich(whiten, _gram(table, count, WEIGHT, TORQUE, 6)))[1], whiten)


@helper
def _column(table: Floats32, row: int, i: int) -> tuple[float, float, float]:
    return table[row, i], table[row + 1, i], table[row + 2, i]


@kernel
def read_motions(
    table: Floats32,
    bounds: Ints,
    motions: Floats,
    pose_jacobians: Floats,
    map_error: float,
    H: Floats,
    residual: Floats,
    R: Floats,
) -> int:
    """Fill an Observation of the motions, and return how many matches face the least seen one.

    `bounds` has each knot's first match, and `map_error` is a variance that all matches share.
    """
    count, fewest, least = bounds[-1], bounds[-1], f32(FACING * FACING)
    H.fill(0.0)
    for k in range(6):
        turn, shift = single(row_vec(motions, k, 0)), single(row_vec(motions, k, 3))
        information, facing = f32(0), f32(0)
        for i in range(count):
            moved = cross(turn, _column(table, ARM, i))
            moved = (moved[0] + shift[0], moved[1] + shift[1], moved[2] + shift[2])
            across, weight = dot(moved, _column(table, NORMAL, i)), table[WEIGHT, i]
            faces = f32((across * across > least * dot(moved, moved)) & (weight > 0))
            table[_SEEN, i] = faces * weight * across
            information, facing = information + faces * weight * across * across, facing + faces

        fewest, residual[k], R[k, k] = min(fewest, int(facing)), 0.0, 1.0
        if not (facing >= FEWEST_FACING and information > 0):
            continue
        residual[k] = weighted_dot(table, 0, count, _SEEN, ONE, MISS) / information
        R[k, k] = 1 / information + (FEW_FACING / facing) ** 8 + map_error
        for piece in range(SLICES):
            for a in range(6):
                pull = weighted_dot(table, bounds[2 * piece], bounds[2 * piece + 2], _SEEN, ONE, a)
                for j in range(DIMENSION):
                    H[k, j] += pull / information * pose_jacobians[piece, a, j]
    return int(fewest)

"""The matches reduced to an observation of six rigid motions, which handles degeneracy.

A motion is measured only by the matches whose planes face it. The rest hold it only by the noise
in their normals, and in a tunnel that false information would outvote the Doppler.
"""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.compensation.backward import SLICES
from fmcw_lio.core.filter.kalman import Observation
from fmcw_lio.core.filter.state import DIMENSION
from fmcw_lio.core.geometry.matches import Matches
from fmcw_lio.core.maths.arrays import Floats, Ints, f32
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.matrices import eigen, gram, multiply, put_block, sandwich, weighted_dot
from fmcw_lio.core.maths.vectors import (
    IDENTITY,
    block,
    column,
    cross,
    dot,
    row,
    single,
    skew,
    trace,
)

FACING = 0.3  # cosine between a normal and a displacement, from which the match sees it
FEW_FACING = 7  # so few may share one false plane, which is worth an error of 1 m


@helper
def principal_motions(matches: Matches) -> Floats:
    """Six turns and shifts as rows, which the matches tell apart. Each moves the points by 1 m."""
    moments = gram(matches.weights, matches.arms)
    second = block(moments, 0, 0) * (1 / moments[3, 3])
    centroid = row(moments, 3, 0) * (1 / moments[3, 3])
    displacement = np.zeros((6, 6))  # the points' mean squared one, as a quadratic form
    put_block(displacement, 0, 0, IDENTITY * trace(second) + second * -1.0)
    put_block(displacement, 0, 3, skew(centroid))
    put_block(displacement, 3, 0, skew(centroid).T)
    put_block(displacement, 3, 3, IDENTITY)
    sizes, whitening = eigen(displacement)
    for a in range(6):
        for b in range(6):
            whitening[a, b] /= math.sqrt(max(sizes[a, a], 1e-6))
    information = sandwich(whitening, gram(matches.weights, matches.jacobians))
    return multiply(eigen(information)[1], whitening)


@helper
def observe_motions(
    matches: Matches, motions: Floats, bounds: Ints, pose_jacobians: Floats, map_variance: float
) -> tuple[Observation, int]:
    """Also returns how many matches face the least seen motion.

    `bounds` has each knot's first match, and `map_variance` is of the error that all matches share.
    """
    jacobians, arms, residuals, weights = matches[:4]
    normals = jacobians[3:]
    H = np.zeros((6, DIMENSION))
    measured = np.zeros(6)
    R = np.zeros((6, 6))
    gains = np.empty(len(weights), np.float32)
    fewest = len(weights)
    for k in range(6):
        turn = single(row(motions, k, 0))
        shift = single(row(motions, k, 3))
        information = facing = f32(0)
        for i in range(len(weights)):
            displacement = cross(turn, column(arms, i)) + shift
            across = dot(displacement, column(normals, i))
            faces = across * across > f32(FACING**2) * dot(displacement, displacement)
            gains[i] = f32(faces) * weights[i] * across
            information += gains[i] * across
            facing += f32(gains[i] != 0)

        fewest = min(fewest, int(facing))
        R[k, k] = 1.0
        if facing < FEW_FACING - 1 or not information > 0:
            continue
        measured[k] = weighted_dot(gains, arms[3], residuals) / information
        R[k, k] = 1 / information + (FEW_FACING / facing) ** 8 + map_variance
        for piece in range(SLICES):
            for a in range(6):
                sensitivity = f32(0)
                for i in range(np.uint64(bounds[2 * piece]), np.uint64(bounds[2 * piece + 2])):
                    sensitivity += gains[i] * jacobians[a, i]
                for j in range(DIMENSION):
                    H[k, j] += sensitivity / information * pose_jacobians[piece, a, j]
    return Observation(H, measured, R), fewest


@helper
def normal_scatter(matches: Matches) -> Floats:
    """Σ n nᵀ of the points that lie on their planes."""
    return gram(matches.on_plane, matches.jacobians[3:])

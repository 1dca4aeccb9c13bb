"""The LiDAR geometric observation: an iterated point-to-plane update in information form."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fmcw_lio.core.arrays import Floats, Floats32
from fmcw_lio.core.compensation import locate
from fmcw_lio.core.jit import helper, kernel
from fmcw_lio.core.kalman import correct
from fmcw_lio.core.maps.interface import LocalMap
from fmcw_lio.core.matrices import (
    add_block,
    add_scaled,
    eigen,
    multiply,
    sandwich,
    transposed,
)
from fmcw_lio.core.sample import Sample
from fmcw_lio.core.scan import TIME
from fmcw_lio.core.spatial import IDENTITY, apply, cross, dot, mat, skew, sub, vec
from fmcw_lio.core.state import DIMENSION
from fmcw_lio.core.sweep import KNOTS, P_WL, SLICES, Sweep

FEWEST = 40  # matches for an update
ITERATIONS = 8
SETTLED = 0.004  # m that a step may move the points and be the last
BEARING_NOISE = 3e-4  # rad
MAP_ERROR = 1e-3  # m, common to all of a scan's matches, so that their number cannot reduce it
FALSE_STRENGTH = 5e-4  # what noisy normals alone give a direction in which nothing is seen
GATE = 3.0  # standard deviations


class Fit(NamedTuple):
    """How a scan sat on the map."""

    candidates: int  # points that found a plane
    matches: int  # and lay on it
    strength: float  # from 0 to 1: three times the mean cos² of the normals to the weakest motion
    normals: Floats  # Σ n nᵀ of the matches


NO_FIT = Fit(0, 0, 0.0, np.zeros((3, 3)))


def update(
    x: Floats,
    P: Floats,
    sample: Sample,
    sweep: Sweep,
    retrace: Callable[[], None],
    local_map: LocalMap,
    planes: Floats,
) -> Fit:
    """Fit the sample to the map. `retrace` fills the sweep anew from x."""
    x_prior, P_prior, planes = x.copy(), P.copy(), planes[: sample.count]
    normals, slack = np.empty((3, 3)), 1.0
    for _ in range(ITERATIONS):
        world = sample.in_world(sweep)
        local_map.match(world, planes)
        candidates, matches, strength, moved, leeway = _iterate(
            x, P, x_prior, P_prior, sample.raw, *sample.span, world, planes, *sweep[:2], slack, normals
        )
        retrace()
        if moved < SETTLED and leeway < 5 * SETTLED:
            break
        slack /= 4
    return Fit(candidates, matches, strength, normals)


@kernel
def _iterate(
    x: Floats,
    P: Floats,
    x_prior: Floats,
    P_prior: Floats,
    raw: Floats32,
    start: float,
    end: float,
    world: Floats,
    planes: Floats,
    knots: Floats,
    pose_jacobians: Floats,
    slack: float,
    normals: Floats,
) -> tuple[int, int, float, float, float]:
    """One step. Returns the figures of a Fit, how far the points moved, and the gate's leeway."""
    middle = pose_jacobians[SLICES // 2]
    doubt = np.zeros((6, 6))
    add_scaled(doubt, slack, sandwich(middle, P_prior))
    sums, spread = np.zeros((SLICES, 7, 8)), np.zeros((6, 6))
    candidates, used, matches, leeway = _accumulate(
        raw, start, end, world, planes, knots, doubt, sums, spread, normals
    )
    if used < FEWEST:
        return candidates, matches, 0.0, 0.0, 0.0
    information, gradient, strength = _normal_equations(sums, spread, pose_jacobians)
    dx = correct(x, P, x_prior, P_prior, information, gradient)
    motion = multiply(middle, dx.reshape(DIMENSION, 1))
    moved = math.sqrt(abs(sandwich(transposed(motion), spread)[0, 0]) / spread[3, 3])
    return candidates, matches, strength, moved, leeway


@helper
def _accumulate(
    raw: Floats32,
    start: float,
    end: float,
    world: Floats,
    planes: Floats,
    knots: Floats,
    doubt: Floats,
    sums: Floats,
    spread: Floats,
    normals: Floats,
) -> tuple[int, int, int, float]:
    """Sum w [J r]ᵀ [J r] in each slice, where J is a distance against the LiDAR's turn and shift.

    `spread` is what Σ w JᵀJ would be if every point were held in all three directions.
    """
    pivot = vec(knots[KNOTS - 1], P_WL)
    turn_doubt = (doubt[0, 0] + doubt[1, 1] + doubt[2, 2]) / 3
    shift_doubt = (vec(doubt[3], 3), vec(doubt[4], 3), vec(doubt[5], 3))
    moments, facing = np.zeros((4, 4)), np.zeros(9)
    candidates, used, matches, leeway = 0, 0, 0, 0.0
    for i in range(len(world)):
        if not planes[i, 4] > 0:
            continue
        candidates += 1
        point = (world[i, 0], world[i, 1], world[i, 2])
        n, arm = (planes[i, 0], planes[i, 1], planes[i, 2]), sub(point, pivot)
        distance, torque = dot(n, point) + planes[i, 3], cross(arm, n)
        variance = planes[i, 4] + BEARING_NOISE**2 * dot(torque, torque)
        allowed = turn_doubt * dot(torque, torque) + dot(n, apply(shift_doubt, n))
        closeness = 1 - distance * distance / (2 * GATE * GATE * (variance + allowed))
        if not closeness > 0:
            continue
        weight = closeness * closeness / (variance + allowed)  # Tukey's
        used, leeway = used + 1, leeway + allowed
        row = (torque[0], torque[1], torque[2], n[0], n[1], n[2], -distance, 0.0)
        piece, place = locate(raw[TIME, i], start, end)[0] // 2, (arm[0], arm[1], arm[2], 1.0)
        for a in range(6):
            for b in range(8):
                sums[piece, a, b] += weight * row[a] * row[b]
        for a in range(4):
            for b in range(4):
                moments[a, b] += weight * place[a] * place[b]
        if distance * distance < 4 * variance:
            matches += 1
            for a in range(3):
                for b in range(3):
                    facing[3 * a + b] += n[a] * n[b]

    normals.fill(0.0)
    add_block(normals, 0, 0, 1.0, mat(facing, 0))
    lever = skew(vec(moments[3], 0))
    add_block(spread, 0, 0, moments[0, 0] + moments[1, 1] + moments[2, 2], IDENTITY)
    add_block(spread, 0, 0, -1.0, (vec(moments[0], 0), vec(moments[1], 0), vec(moments[2], 0)))
    add_block(spread, 0, 3, 1.0, lever)
    add_block(spread, 3, 0, -1.0, lever)
    add_block(spread, 3, 3, moments[3, 3], IDENTITY)
    return candidates, used, matches, math.sqrt(leeway / max(used, 1))


@helper
def _normal_equations(
    sums: Floats, spread: Floats, pose_jacobians: Floats
) -> tuple[Floats, Floats, float]:
    """Hᵀ R⁻¹ H and Hᵀ R⁻¹ r, less what the map cannot tell, and the weakest motion's strength."""
    information = np.zeros((DIMENSION, DIMENSION + 1))  # the last column is the gradient
    total, coupling = np.zeros((6, 6)), np.zeros((6, DIMENSION + 1))
    for piece in range(SLICES):
        A, J = np.zeros((6, 6)), pose_jacobians[piece]
        for a in range(6):
            for b in range(6):
                A[a, b] = sums[piece, a, b]
        AJ = np.zeros((6, DIMENSION + 1))
        add_scaled(AJ, 1.0, multiply(A, J))
        for a in range(6):
            AJ[a, DIMENSION] = sums[piece, a, 6]
        add_scaled(information, 1.0, multiply(transposed(J), AJ))
        add_scaled(total, 1.0, A)
        add_scaled(coupling, 1.0, AJ)

    # Find six rigid motions of equal size, each with its own strength, and let the map be in error
    # by an unknown amount of each: a little where it is strong, and without limit where it is weak.
    sizes, whiten = eigen(spread)
    for a in range(6):
        for b in range(6):
            whiten[a, b] /= math.sqrt(max(sizes[a], 1e-9 * spread[3, 3]))
    strengths, motions = eigen(sandwich(whiten, total))
    pulls, weakest = multiply(multiply(motions, whiten), coupling), 1.0
    for k in range(6):
        strength = max(strengths[k], 1e-12)
        real = max(1 - FALSE_STRENGTH / strength, 0.0) ** 2
        kept = real / (1 + real * strength * spread[3, 3] * MAP_ERROR**2)
        weakest = min(weakest, 3 * strength)
        for a in range(DIMENSION):
            for b in range(DIMENSION + 1):
                information[a, b] -= (1 - kept) / strength * pulls[k, a] * pulls[k, b]

    square, gradient = np.empty((DIMENSION, DIMENSION)), np.empty((DIMENSION, 1))
    for a in range(DIMENSION):
        gradient[a, 0] = information[a, DIMENSION]
        for b in range(DIMENSION):
            square[a, b] = information[a, b]
    return square, gradient, weakest

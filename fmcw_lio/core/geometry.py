"""The LiDAR geometric observation: the iterated point-to-plane update.

The matches are summed in information form, and the sums reduced to readings of six rigid motions.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fmcw_lio.core.arrays import Floats, Floats32
from fmcw_lio.core.compensation import locate
from fmcw_lio.core.jit import kernel
from fmcw_lio.core.kalman import Filter, NoiseScale, Observation
from fmcw_lio.core.maps.interface import LocalMap
from fmcw_lio.core.matrices import add_block, eigen, multiply, sandwich
from fmcw_lio.core.sample import ROOM, Sample
from fmcw_lio.core.scan import TIME
from fmcw_lio.core.spatial import IDENTITY, apply, cross, dot, row_vec, skew, sub
from fmcw_lio.core.state import DIMENSION
from fmcw_lio.core.sweep import KNOTS, P_WL, SLICES, Sweep

FEWEST = 40  # matches for an update
ITERATIONS = 8
SETTLED = 0.005  # m that a step may move the points and be the last
BEARING_NOISE = 3e-4  # rad
MAP_ERROR = 1e-3  # m, common to all of a scan's matches, so that their number cannot reduce it
FALSE_STRENGTH = 5e-4  # what noisy normals alone give a direction in which nothing is seen
GATE = 4.2  # standard deviations at which a match's weight reaches zero


class Fit(NamedTuple):
    """How a scan sat on the map."""

    candidates: int  # points that found a plane
    matches: int  # and lay on it
    strength: float  # from 0 to 1: three times the mean cos² of the normals to the weakest motion
    normals: Floats  # Σ n nᵀ of the matches


class GeometricUpdate:
    def __init__(self, local_map: LocalMap) -> None:
        self._map, self._planes = local_map, np.zeros((ROOM, 5))
        self._sums, self._moments = np.zeros((SLICES, 6, 8)), np.zeros((4, 4))
        self._observation, self.scale = Observation.empty(6), NoiseScale()

    def apply(self, kalman: Filter, sample: Sample, sweep: Sweep, retrace: Callable[[], None]) -> Fit:
        """Fit the sample to the map. `retrace` fills the sweep anew from the state."""
        prior, planes = Filter(kalman.x, kalman.P), self._planes[: sample.count]
        observation, sums, moments = self._observation, self._sums, self._moments
        middle, normals, strength = sweep.pose_jacobians[SLICES // 2], np.empty((3, 3)), 0.0
        doubt = middle @ prior.P @ middle.T  # widens the gate, less with each iteration
        for iteration in range(ITERATIONS):
            world = sample.in_world(sweep)
            self._map.match(world, planes)
            candidates, used, matches, leeway = _accumulate(
                sample.raw, *sample.span, world, planes, sweep.knots, doubt, sums, moments, normals
            )
            if used < FEWEST:
                break
            map_error = MAP_ERROR**2 * self.scale.variance
            strength = _reduce(sums, moments, sweep.pose_jacobians, map_error, *observation)
            if iteration == 0:
                self.scale.adapt(kalman.surprise(observation), 6)
            moved = math.hypot(*kalman.update(observation, prior).tolist())
            retrace()
            if moved < SETTLED and leeway < 3 * SETTLED:
                break
            doubt /= 4
        return Fit(candidates, matches, strength, normals)


@kernel
def _accumulate(
    raw: Floats32,
    start: float,
    end: float,
    world: Floats,
    planes: Floats,
    knots: Floats,
    doubt: Floats,
    sums: Floats,
    moments: Floats,
    normals: Floats,
) -> tuple[int, int, int, float]:
    """Sum w Jᵀ [J r] in each slice, where J is a distance against the LiDAR's turn and shift.

    Also sums the `moments` of the weighted points, and the `normals`. Returns how many points had a
    plane, had weight and lay on it, and the leeway in m that the pose's `doubt` gave them.
    """
    sums.fill(0.0)
    moments.fill(0.0)
    normals.fill(0.0)
    pivot = row_vec(knots, KNOTS - 1, P_WL)
    turn_doubt = (row_vec(doubt, 0, 0), row_vec(doubt, 1, 0), row_vec(doubt, 2, 0))
    shift_doubt = (row_vec(doubt, 3, 3), row_vec(doubt, 4, 3), row_vec(doubt, 5, 3))
    candidates, used, matches, leeway = 0, 0, 0, 0.0
    for i in range(len(world)):
        if not planes[i, 4] > 0:
            continue
        candidates += 1
        point, n = row_vec(world, i, 0), row_vec(planes, i, 0)
        arm = sub(point, pivot)
        distance, torque = dot(n, point) + planes[i, 3], cross(arm, n)
        variance = planes[i, 4] + BEARING_NOISE**2 * dot(torque, torque)
        allowed = dot(torque, apply(turn_doubt, torque)) + dot(n, apply(shift_doubt, n))
        sharpness = 1 / (variance + allowed)
        closeness = 1 - distance * distance * sharpness / GATE**2
        if not closeness > 0:
            continue
        weight, on_plane = closeness * closeness * sharpness, distance * distance < 4 * variance
        used, matches, leeway = used + 1, matches + on_plane, leeway + allowed
        row = (torque[0], torque[1], torque[2], n[0], n[1], n[2], -distance, 0.0)
        piece, place = locate(raw[TIME, i], start, end)[0] >> 1, (arm[0], arm[1], arm[2], 1.0)
        for a in range(6):
            for b in range(8):
                sums[piece, a, b] += weight * row[a] * row[b]
        for a in range(4):
            for b in range(4):
                moments[a, b] += weight * place[a] * place[b]
        for a in range(3):
            for b in range(3):
                normals[a, b] += on_plane * n[a] * n[b]
    return candidates, used, matches, math.sqrt(abs(leeway) / max(used, 1))


@kernel
def _reduce(
    sums: Floats,
    moments: Floats,
    pose_jacobians: Floats,
    map_error: float,
    H: Floats,
    residual: Floats,
    R: Floats,
) -> float:
    """Fill an Observation of six motions that each move the points by 1 m.

    A motion's strength is the mean cos² between its displacements and the normals. One that is no
    stronger than noise would make it gets no weight. Returns three times the least strength.
    """
    total, coupling = np.zeros((6, 6)), np.zeros((6, DIMENSION + 1))
    for piece in range(SLICES):
        for a in range(6):
            coupling[a, DIMENSION] += sums[piece, a, 6]
            for b in range(6):
                total[a, b] += sums[piece, a, b]
                for i in range(DIMENSION):
                    coupling[a, i] += sums[piece, a, b] * pose_jacobians[piece, b, i]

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
            whiten[a, b] /= math.sqrt(max(sizes[a], 1e-9))
    informations, motions = eigen(sandwich(whiten, total))
    readings, weakest = multiply(multiply(motions, whiten), coupling), 1.0

    for k in range(6):
        information = max(informations[k], 1e-9 * weight)
        strength = information / weight
        real = max(1 - FALSE_STRENGTH / strength, 0.0)
        for i in range(DIMENSION):
            H[k, i] = (real > 0) * readings[k, i] / information
        residual[k] = (real > 0) * readings[k, DIMENSION] / information
        R[k, k] = 1 / (information * real * real + 1e-9) + map_error
        weakest = min(weakest, 3 * strength)
    return weakest

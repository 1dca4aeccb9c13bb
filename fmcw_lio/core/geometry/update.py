"""The geometric update: an iterated Kalman update on the six motions that the matches show."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from fmcw_lio.core.compensation.backward import SLICES
from fmcw_lio.core.compensation.downsampling import Subset, draw, thinned
from fmcw_lio.core.compensation.points import to_world
from fmcw_lio.core.compensation.sweep import Sweep
from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.adaptation import NoiseScale
from fmcw_lio.core.filter.kalman import Observation, iterate, nis
from fmcw_lio.core.filter.state import Belief
from fmcw_lio.core.geometry.matches import weigh
from fmcw_lio.core.geometry.motions import normal_scatter, observe_motions, principal_motions
from fmcw_lio.core.geometry.registration import FEWEST_MATCHES, Registration
from fmcw_lio.core.local_map.interface import LocalMap
from fmcw_lio.core.maths.arrays import Flags, Floats, Floats32, Ints, Ints32
from fmcw_lio.core.maths.jit import brief_kernel
from fmcw_lio.core.maths.matrices import accumulate, sandwich

POINTS = (2000, 3000)  # at rest, and from 10 m/s on: at speed a plane has fewer scans to form in
ITERATIONS = 8
CONVERGED = 0.005  # m that a step may move the points and be the last
MAP_ERROR = 1e-3  # m, common to all of a scan's matches, so that their number cannot reduce it
FRESH_SPEED, MOST_REPEATS = 20.0, 32  # m/s; slower, ever more scans meet the same planes' errors
_ANY_RANGE = (1e-6, math.inf)  # m, but not the zero of a point that is not static


class _Seen(NamedTuple):
    """What one iteration's matches show, as in `Matches` and `Registration`."""

    candidates: int
    used: int
    inliers: int
    facing: int  # the least seen motion
    widening: float
    nis: float
    normals: Floats


class GeometricUpdate:
    def __init__(self, local_map: LocalMap) -> None:
        self._map = local_map
        self.noise_scale = NoiseScale()

    def apply(self, prior: Belief, sweep: Sweep, static: Flags) -> tuple[Belief, Registration]:
        """Each iteration deskews the points anew."""
        speed = math.hypot(*state.part(prior.x, state.VELOCITY).tolist())
        budget = POINTS[0] + (POINTS[1] - POINTS[0]) * min(1.0, speed / 10)
        ranges = _static_ranges(sweep.raw.ranges, static)
        chosen, count = draw(ranges, _ANY_RANGE, int(budget), -sweep.seed)
        points, planes = _with_planes(sweep.raw, chosen)
        place = functools.partial(to_world, points.columns, points.span, points.bounds)
        map_variance = self._map_variance(speed, count / max(len(static), 1))
        fixed = (prior.P, points.bounds, sweep.pose_jacobians, sweep.error[:2], map_variance)

        belief = prior
        for iteration in range(ITERATIONS):
            knots = sweep.knots_of(belief.x)
            world = place(knots)
            self._map.match(world, planes)
            observation, seen = _observe(world, planes, knots, 0.25**iteration, *fixed)  # Eq. (14)
            if seen.used < FEWEST_MATCHES:
                return belief, Registration(place, seen.candidates, seen.inliers)
            if iteration == 0:
                first_nis = seen.nis
            belief, step = iterate(prior, observation, belief.x)  # Eqs. (15) and (16)
            if math.hypot(*step.tolist()) < CONVERGED and seen.widening < 3 * CONVERGED:
                break
        self.noise_scale.adapt(first_nis)
        strength = seen.facing / seen.used
        return belief, Registration(
            place, seen.candidates, seen.inliers, strength, seen.normals, first_nis
        )

    def _map_variance(self, speed: float, static_share: float) -> float:
        """Planes that were only glimpsed between movers are far less sure."""
        repeats = min(max(FRESH_SPEED / (speed + 1e-9), 1), MOST_REPEATS)
        error = MAP_ERROR / max(static_share, 0.01) ** 3
        return error**2 * repeats * self.noise_scale.factor


@brief_kernel
def _static_ranges(ranges: Floats32, static: Flags) -> Floats32:
    """With 0 for each point that is not static."""
    kept = np.empty(len(ranges), np.float32)
    for i in range(len(ranges)):
        kept[i] = ranges[i] * static[i]
    return kept


@brief_kernel
def _with_planes(raw: Subset, chosen: Ints32) -> tuple[Subset, Floats]:
    """The chosen points, and zeros for their planes, which NumPy would release the GIL to make."""
    return thinned(raw, chosen), np.zeros((len(chosen), 5))


@brief_kernel
def _observe(
    world: Floats,
    planes: Floats,
    knots: Floats,
    doubt: float,
    P: Floats,
    bounds: Ints,
    jacobians: Floats,
    deskew_error: tuple[float, float],
    map_variance: float,
) -> tuple[Observation, _Seen]:
    """`doubt` is the share of the prior's variance that still widens the gate."""
    gate = np.zeros((6, 6))
    accumulate(gate, doubt, sandwich(jacobians[SLICES // 2], P))
    matches = weigh(world, planes, knots[-1], deskew_error, gate)
    motions = principal_motions(matches)
    observation, facing = observe_motions(matches, motions, bounds, jacobians, map_variance)
    return observation, _Seen(
        matches.candidates,
        matches.used,
        matches.inliers,
        facing,
        matches.widening,
        nis(P, observation) / len(motions),
        normal_scatter(matches),
    )

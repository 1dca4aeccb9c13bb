"""A scan's Doppler as a measurement of velocity: RANSAC first, then a fit on the consensus."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.doppler.dynamic import find_static
from fmcw_lio.core.doppler.least_squares import WEIGHTINGS, VelocityFit, fit_velocity
from fmcw_lio.core.doppler.ransac import Consensus, find_consensus
from fmcw_lio.core.maths.arrays import Floats, Floats32

FEWEST_INLIERS = 6
LEAST_SHARE, CLEAR_SHARE = 0.08, 0.4  # of the votes: for a predicted velocity, and for any other


class Velocimeter:
    """Measures the LiDAR's velocity from compensated points, as `config.velocity` says."""

    def __init__(self, config: Config) -> None:
        method = self._method = config.velocity.method
        self._weighting = WEIGHTINGS.index(config.velocity.kernel if method == "robust" else method)
        self._published = config.dynamic.method == "gate"
        self._most_votes = 0.0  # of the last minute or so
        self._seed = 0

    def measure(self, points: Floats32, predicted: Floats, reach: float) -> VelocityFit | None:
        """None while movers hide the static world, which is sought within `reach` first."""
        consensus = self.consensus(points, predicted, reach)
        self._most_votes = max(0.998 * self._most_votes, consensus.votes)
        if consensus.share < LEAST_SHARE:
            consensus = self.consensus(points, predicted, math.inf)
            if consensus.share < CLEAR_SHARE or consensus.votes < self._most_votes / 2:
                return None  # something near has come to fill the view
        fit = self.fit(points, predicted, consensus)
        return fit if fit.inliers >= FEWEST_INLIERS else None

    def consensus(self, points: Floats32, predicted: Floats, reach: float) -> Consensus:
        """The paper's 11 iterations suit 30 % of outliers; with no prediction there may be more."""
        guided = 0 if self._method == "least_squares" else 11
        iterations = guided if reach < 1 else 100
        self._seed += 1
        by_voxel = self._method != "ransac"
        return find_consensus(points, predicted, reach, iterations, by_voxel, self._seed)

    def fit(self, points: Floats32, predicted: Floats, consensus: Consensus) -> VelocityFit:
        coefficients = -np.array([*consensus.change, 0.0, 0.0])
        for _ in range(5):  # once is the rule
            static, _ = find_static(points, coefficients, predicted, self._published)
            fit = fit_velocity(points, static, self._weighting, coefficients)
            coefficients = fit.coefficients
            if fit.converged:
                break
        return fit

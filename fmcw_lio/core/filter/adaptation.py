"""Covariance matching: noise that follows the innovations, for the errors that no model knows."""

from __future__ import annotations

import itertools
import math

import numpy as np

from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.state import DIMENSION, Belief, boxminus
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import brief_kernel

WINDOW = 1.0  # s over which corrections are summed
# The attitude is left out: it would follow any false plane, with no second sensor to object.
_ADAPTED = np.zeros(DIMENSION)
_ADAPTED[state.VELOCITY : state.ACCEL_BIAS] = _ADAPTED[state.DOPPLER_BIAS : state.GYRO_SCALE] = 1


class NoiseScale:
    """A factor on an observation's covariance that grows while its innovations are too large."""

    def __init__(self) -> None:
        self.factor = 1.0

    def adapt(self, nis_per_measurement: float) -> None:
        excess = min(nis_per_measurement, 6.0) - 1
        self.factor = min(max(self.factor * (1 + 0.1 * excess), 1.0), 1e5)


class AdaptiveProcessNoise:
    """Gives more process noise to a state that the updates keep correcting the same way.

    In a consistent filter the corrections are white, and the variance of each is what its update
    took off the covariance. So their running sum shows a state that moves more than its model says.
    """

    def __init__(self) -> None:
        self._sums = np.zeros(DIMENSION)
        self._variances = np.zeros(DIMENSION)  # of the sums
        self.noise = np.zeros(DIMENSION)  # the variance to add for each second

    def adapt(self, prior: Belief, posterior: Belief, elapsed: float) -> None:
        _adapt(self._sums, self._variances, self.noise, prior, posterior, elapsed)

    def sum_of(self, at: int) -> float:
        """The size of the recent corrections to one 3-vector, as far as it is significant."""
        noise = self.noise[at : at + 3].tolist()
        if not any(noise):
            return 0.0
        return math.hypot(*itertools.compress(self._sums[at : at + 3], noise))


@brief_kernel
def _adapt(
    sums: Floats, variances: Floats, noise: Floats, prior: Belief, posterior: Belief, elapsed: float
) -> None:
    """Update the three arrays. Noise is added for what a sum has beyond three sigma."""
    correction = boxminus(posterior.x, prior.x)
    decay = math.exp(-abs(elapsed) / WINDOW)
    for i in range(DIMENSION):
        sums[i] = decay * sums[i] + correction[i]
        variances[i] = decay**2 * variances[i] + max(prior.P[i, i] - posterior.P[i, i], 0.0)
        noise[i] = _ADAPTED[i] * max((sums[i] / 3) ** 2 - variances[i], 0.0) * 2 / WINDOW

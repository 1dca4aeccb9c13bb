"""The velocity update, and the judgement of whether a scan's Doppler is to be believed."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.compensation.sweep import Sweep
from fmcw_lio.core.doppler.convention import Convention, DopplerUse
from fmcw_lio.core.doppler.least_squares import COEFFICIENTS
from fmcw_lio.core.doppler.measurement import FEWEST_INLIERS, Velocimeter
from fmcw_lio.core.doppler.model import DopplerModel, Sensor, learn
from fmcw_lio.core.doppler.observation import lidar_velocity
from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.adaptation import NoiseScale
from fmcw_lio.core.filter.kalman import Observation, inflated, update
from fmcw_lio.core.filter.state import Belief
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import brief_kernel
from fmcw_lio.core.maths.matrices import accumulate, inverse, sandwich
from fmcw_lio.core.maths.vectors import norm, vec

OUTLIER = 6.0  # NIS for each coefficient
FLOOR, FLOOR_PER_SPEED = 1e-3, 1e-4  # m/s: the error that no number of points averages out
UNCALIBRATED_FLOOR = 0.03  # m/s, where the bias is not estimated or the motion not compensated
CORRELATION = 3.0  # points that count as one: neighbours on a scan line share their errors


class Verdict(enum.Enum):
    """What became of a scan's Doppler."""

    UNREAD = "there is none, or its convention is in doubt: the residuals mean nothing"
    OCCLUDED = "movers hide the static world: the prediction stands"
    ACCEPTED = "it agrees with the prediction"
    OUTLIER = "it contradicts the prediction, and is weighted down until it does not"
    OVERRULING = "it does so again, by more than movers could cause: the fault is the IMU's"


class VelocityResult(NamedTuple):
    belief: Belief
    verdict: Verdict
    explained: Floats = np.zeros(COEFFICIENTS)  # of the residuals, what is not due to moving points
    nis: float = 0.0  # for each coefficient


class VelocityUpdate:
    """Keeps what is learnt about the Doppler: its convention, its pattern and its noise."""

    def __init__(self, config: Config, convention: Convention) -> None:
        self._config = config
        exact = config.calibration.doppler and config.doppler.compensate
        self._floor = FLOOR if exact else UNCALIBRATED_FLOOR
        self.convention = convention
        self.model = DopplerModel.unlearnt()
        self.velocimeter = Velocimeter(config)
        self.noise_scale = NoiseScale()
        self.contradicted = False  # by the last scan
        self._vouched = self._refuted = False  # the prediction, by that scan's geometry

    def sensor(self, has_doppler: bool) -> Sensor:
        use = self.convention.use
        sign = -1.0 if self._config.doppler.flip != (use is DopplerUse.FLIPPED) else 1.0
        present = has_doppler and use is not DopplerUse.ABSENT
        return Sensor(self.model, sign if present else math.nan, use is not DopplerUse.COMPENSATED)

    def apply(self, prior: Belief, sweep: Sweep, sensor: Sensor) -> VelocityResult:
        """Measure the LiDAR's velocity, judge it, and update by it."""
        again = self.contradicted
        self.contradicted = False
        if math.isnan(sensor.sign) or sweep.points.shape[1] < FEWEST_INLIERS:
            return VelocityResult(prior, Verdict.UNREAD)
        H = sweep.doppler_jacobian
        predicted, HPH, spread = _expect(sweep.knots, prior.P, H)
        reach = 4 * spread + 2 * self.model.typical_noise
        fit = self.velocimeter.measure(sweep.points, predicted, reach)  # Eqs. (10) and (11)
        if fit is None:
            return VelocityResult(prior, Verdict.OCCLUDED)

        floor = math.hypot(self._floor, sweep.error.speed)
        factor = self.noise_scale.factor
        R, S, mean_nis = _compare(fit.coefficients, fit.covariance, predicted, HPH, floor, factor)
        observation = Observation(H, fit.coefficients, R)  # Eq. (12)
        verdict = self._judge(predicted, fit.coefficients, S, mean_nis, again)
        if verdict is Verdict.UNREAD:
            return VelocityResult(prior, verdict)
        if verdict is Verdict.OUTLIER:
            observation = observation._replace(R=R * mean_nis)
        if verdict is Verdict.OVERRULING:
            prior = inflated(prior, state.VELOCITY, math.hypot(*fit.coefficients[:3]) ** 2)
        belief, explained = update(prior, observation)  # Eq. (13)

        if verdict is Verdict.OUTLIER:
            explained = fit.coefficients
        with_pattern = self._config.calibration.doppler
        self.model = learn(sensor, sweep.raw, sweep.points, fit.used, explained, with_pattern)
        return VelocityResult(belief, verdict, explained, mean_nis)

    def judge_by_geometry(self, result: VelocityResult, geometric_nis: float, strong: bool) -> None:
        """The Doppler answers for the geometry's innovations too, as it made their prediction."""
        self._refuted = strong and geometric_nis > 1
        self._vouched = strong and geometric_nis < OUTLIER / 2
        if result.nis:
            self.noise_scale.adapt(max(result.nis, geometric_nis))

    def _judge(
        self, predicted: Floats, innovation: Floats, S: Floats, mean_nis: float, again: bool
    ) -> Verdict:
        self.contradicted = not mean_nis < OUTLIER
        if not self._refuted and self.convention.is_challenged(predicted, innovation, S):
            return Verdict.UNREAD
        if not self.contradicted:
            self.convention.confirm(predicted)
            return Verdict.ACCEPTED
        gross = math.hypot(*innovation[:3].tolist()) > 2 * self.model.typical_noise
        return Verdict.OVERRULING if again and gross and not self._vouched else Verdict.OUTLIER


@brief_kernel
def _expect(knots: Floats, P: Floats, H: Floats) -> tuple[Floats, Floats, float]:
    """The LiDAR's velocity, H P Hᵀ, and the root of its trace."""
    HPH = sandwich(H, P)
    variance = 0.0
    for k in range(COEFFICIENTS):
        variance += HPH[k, k]
    return lidar_velocity(knots[-1]), HPH, math.sqrt(abs(variance))


@brief_kernel
def _compare(
    innovation: Floats, fitted: Floats, velocity: Floats, HPH: Floats, floor: float, factor: float
) -> tuple[Floats, Floats, float]:
    """R from the `fitted` covariance, the innovation's covariance, and its NIS a coefficient."""
    R = np.zeros_like(fitted)
    accumulate(R, factor * CORRELATION, fitted)
    for k in range(COEFFICIENTS):
        R[k, k] += factor * (floor**2 + (FLOOR_PER_SPEED * norm(vec(velocity, 0))) ** 2)
    S = HPH.copy()
    accumulate(S, 1.0, R)
    return R, S, sandwich(innovation.reshape(1, -1), inverse(S))[0, 0] / COEFFICIENTS

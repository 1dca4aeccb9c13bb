"""The velocity update, and the judgement of whether a scan's Doppler is to be believed."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.arrays import Floats
from fmcw_lio.core.doppler.consensus import vote
from fmcw_lio.core.doppler.convention import Convention, DopplerUse
from fmcw_lio.core.doppler.fit import TERMS, WEIGHINGS, WORK_ROWS, fit, learn, shift_residuals
from fmcw_lio.core.doppler.model import FIRST_NOISE, LINES, DopplerModel, fresh_tables
from fmcw_lio.core.jit import helper, kernel
from fmcw_lio.core.kalman import observe, surprise
from fmcw_lio.core.matrices import add_scaled, multiply, sandwich
from fmcw_lio.core.sample import Sample
from fmcw_lio.core.state import DIMENSION, DOPPLER_BIAS, VELOCITY, boxminus
from fmcw_lio.core.sweep import V_L, Sweep

DRAWS = 11  # as in the paper: 99 % sure to succeed among 30 % of outliers
WIDE_DRAWS = 200  # for a search that no prediction guides
FEWEST = 6  # points for a fit
LEAST_SUPPORT, GOOD_SUPPORT = 0.08, 0.45  # shares of the occupied space
SURPRISING = 30.0  # squared Mahalanobis length of five terms
FLOOR, FLOOR_PER_SPEED = 1e-3, 1e-4  # m/s: the error that no number of points averages out
UNCALIBRATED_FLOOR = 0.03  # m/s, where the bias is not estimated
PATIENCE = 10  # scans for which a wider consensus may contradict the filter


@helper
def terms_jacobian(velocity_jacobian: Floats, sign: float) -> Floats:
    """The five fitted terms against δx."""
    H = np.zeros((TERMS, DIMENSION))
    add_scaled(H, -1.0, velocity_jacobian)
    for k in range(TERMS):
        H[k, DOPPLER_BIAS + k] = sign
    return H


@kernel
def _uncertainty(P: Floats, velocity_jacobian: Floats, sign: float) -> float:
    """Of the velocity that the Doppler is predicted to show, in m/s."""
    S = sandwich(terms_jacobian(velocity_jacobian, sign), P)
    return math.sqrt(S[0, 0] + S[1, 1] + S[2, 2] + S[3, 3])


@kernel
def _surprise(P: Floats, velocity_jacobian: Floats, sign: float, terms: Floats, R: Floats) -> float:
    return surprise(P, terms_jacobian(velocity_jacobian, sign), terms, R)


@kernel
def _update(
    x: Floats, P: Floats, velocity_jacobian: Floats, sign: float, terms: Floats, R: Floats
) -> Floats:
    """Returns the terms that the updated state accounts for."""
    H, before = terms_jacobian(velocity_jacobian, sign), x.copy()
    excess = surprise(P, H, terms, R) / SURPRISING
    if excess > 1:  # Huber's weight on the whole observation
        tempered = np.zeros((TERMS, TERMS))
        add_scaled(tempered, excess - 1, sandwich(H, P))
        add_scaled(tempered, excess, R)
        R = tempered
    observe(x, P, H, terms, R)
    return multiply(H, boxminus(x, before).reshape(DIMENSION, 1))


class VelocityUpdate:
    def __init__(self, config: Config, room: int) -> None:
        self._config = config
        method = config.velocity.method
        self._weighing = WEIGHINGS.index(config.velocity.kernel if method == "robust" else method)
        self._published = config.dynamic.method == "gate"
        self._work = np.zeros((WORK_ROWS, room), np.float32)
        self._change, self._R = np.zeros(3), np.zeros((TERMS, TERMS))
        self.begin(DopplerUse.RAW)

    def begin(self, use: DopplerUse, proven: bool = False) -> None:
        self.convention = Convention(use, proven)
        self._line_bias, self._noise = fresh_tables()
        self._line_readings = np.zeros(LINES if self._config.calibration.doppler else 0)
        self._widest, self._support, self._surprises, self._outvoted = 0.0, 0.0, 0, 0
        self.noise = FIRST_NOISE

    @property
    def overruled(self) -> bool:
        """More space agrees on another velocity than ever did on ours: we followed a mover."""
        return self._outvoted >= PATIENCE

    def model(self, x: Floats, has_doppler: bool) -> DopplerModel:
        config, use = self._config, self.convention.use
        sign = -1.0 if config.doppler.flip != (use is DopplerUse.FLIPPED) else 1.0
        return DopplerModel(
            sign if has_doppler and use is not DopplerUse.ABSENT else 0.0,
            float(use is not DopplerUse.COMPENSATED),
            config.doppler.compensate,
            config.lidar.min_range,
            config.lidar.max_range,
            tuple(x[DOPPLER_BIAS:DIMENSION].tolist()),
            self._line_bias,
            self._noise,
        )

    def apply(self, x: Floats, P: Floats, sample: Sample, sweep: Sweep, model: DopplerModel) -> bool:
        """Update the state, and the sample's residuals with it. False if those mean nothing."""
        if model.sign == 0 or sample.count < FEWEST:
            return False
        predicted, J = sweep.knots[-1, V_L : V_L + 3], sweep.velocity_jacobian
        if not model.own:
            self._fit(sample, predicted, np.zeros(3))
            self._learn(sample, model)
            return True

        reach = 4 * _uncertainty(P, J, model.sign) + 2 * self.noise
        agreed, cast = self._vote(sample, predicted, reach, DRAWS)
        support, before = agreed / cast, self._support
        self._support, self._widest = support, max(self._widest, agreed)
        start, terms, used = self._fit(sample, predicted, self._change)
        found = support >= LEAST_SUPPORT and used >= FEWEST
        expected = found and _surprise(P, J, model.sign, terms, self._R) < SURPRISING
        self._surprises = 0 if expected else self._surprises + 1
        if expected:
            self.convention.agreed(predicted, support >= GOOD_SUPPORT)

        if expected and support >= GOOD_SUPPORT:
            self._outvoted = 0
        else:
            shift_residuals(sample.points, sample.count, -start, self._work[:])
            start = np.zeros_like(start)
            rival, _ = self._vote(sample, predicted, math.inf, WIDE_DRAWS // 4)
            self._outvoted = self._outvoted + 1 if rival > 1.5 * self._widest + 5 else 0
            if not expected and rival / cast >= GOOD_SUPPORT:
                if self.convention.doubted(predicted, predicted + self._change):
                    return False
                if (before >= GOOD_SUPPORT and not found) or (found and self._surprises >= 3):
                    self._widen(P, float(self._change @ self._change))  # the IMU has misled us
                    start, terms, used = self._fit(sample, predicted, self._change)
                    found = used >= FEWEST
            elif found:
                start, terms, used = self._fit(sample, predicted, -terms[:3, 0])

        if found:
            self._learn(sample, model)
            start = start - _update(x, P, J, model.sign, terms, self._R)
        shift_residuals(sample.points, sample.count, -start, self._work)
        return True

    def _vote(self, sample: Sample, predicted: Floats, reach: float, draws: int) -> tuple[float, float]:
        by_space = self._config.velocity.method != "ransac"
        return vote(
            sample.points,
            sample.count,
            predicted,
            reach,
            draws,
            by_space,
            sample.random,
            sample.seed,
            self._change,
        )

    def _fit(self, sample: Sample, predicted: Floats, change: Floats) -> tuple[Floats, Floats, int]:
        start, terms = np.zeros((2, TERMS, 1))
        start[:3, 0] = -change
        shift_residuals(sample.points, sample.count, start, self._work)
        if self._config.velocity.method != "least_squares":
            sample.label(predicted, self._published)
        used = fit(
            sample.points, sample.count, sample.labels, self._weighing, 2, self._work, terms, self._R
        )
        floor = FLOOR if self._config.calibration.doppler else UNCALIBRATED_FLOOR
        self._R.flat[:: TERMS + 1] += floor**2 + FLOOR_PER_SPEED**2 * (predicted @ predicted)
        return start, start + terms, used

    def _learn(self, sample: Sample, model: DopplerModel) -> None:
        self.noise = learn(
            sample.raw, sample.points, sample.count, self._work, model, self._line_readings
        )

    @staticmethod
    def _widen(P: Floats, variance: float) -> None:
        for k in range(VELOCITY, VELOCITY + 3):
            P[k, k] += variance

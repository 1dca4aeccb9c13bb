"""The velocity update, and the judgement of whether a scan's Doppler is to be believed."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.compensation.sample import Sample
from fmcw_lio.core.compensation.sweep import Sweep
from fmcw_lio.core.doppler.convention import Convention, DopplerUse
from fmcw_lio.core.doppler.fit import TERMS
from fmcw_lio.core.doppler.model import FIRST_NOISE, LINES, DopplerModel, fresh_tables
from fmcw_lio.core.doppler.reader import Reader, Reading
from fmcw_lio.core.filter.kalman import Filter, NoiseScale, Observation
from fmcw_lio.core.filter.state import DIMENSION, DOPPLER_BIAS, VELOCITY
from fmcw_lio.core.maths.arrays import Floats

FEWEST = 6  # points for a fit
LEAST_SUPPORT, GOOD_SUPPORT = 0.08, 0.4  # shares of the occupied space
SURPRISING = 30.0  # squared Mahalanobis length of five terms
FLOOR, FLOOR_PER_SPEED = 1e-3, 1e-4  # m/s: the error that no number of points averages out
UNCALIBRATED_FLOOR = 0.03  # m/s, where the bias is not estimated or the motion not compensated
CORRELATION = 3.0  # points that count as one: neighbours on a scan line share their errors
PATIENCE = 8  # scans for which the Doppler may contradict the filter
_BIAS_JACOBIAN, _UNIT = np.eye(TERMS, DIMENSION, DOPPLER_BIAS), np.eye(TERMS)


def terms_jacobian(sweep: Sweep, sign: float, own: float) -> Floats:
    """The five fitted terms against δx."""
    H = sign * _BIAS_JACOBIAN
    H[:3] -= own * sweep.velocity_jacobian
    return H


def _velocity_part(terms: Floats, S: Floats) -> tuple[Floats, Floats]:
    """The change of velocity and its covariance, given the two terms that only bias can cause."""
    gain = np.linalg.solve(S[3:, 3:], S[3:, :3]).T
    return gain @ terms[3:] - terms[:3], S[:3, :3] - gain @ S[3:, :3]


class VelocityUpdate:
    def __init__(self, config: Config, sample: Sample) -> None:
        self._config, self.reader = config, Reader(config, sample)
        exact = config.calibration.doppler and config.doppler.compensate
        self._floor = FLOOR if exact else UNCALIBRATED_FLOOR
        self.begin(Convention(DopplerUse.RAW))

    def begin(self, convention: Convention) -> None:
        self.convention, self.noise, self._scale = convention, FIRST_NOISE, NoiseScale()
        self._line_bias, self._noises = fresh_tables()
        self._line_readings = np.zeros(LINES if self._config.calibration.doppler else 0)
        self._widest, self._outvoted, self._corrections, self._surprised = 0.0, 0, 0.0, False

    @property
    def overruled(self) -> bool:
        """We follow a mover, since more space agrees on another velocity than ever did on ours.

        Or the velocity needs one correction after another, as it does when the attitude is wrong.
        """
        return max(self._outvoted, self._corrections) >= PATIENCE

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
            self._noises,
        )

    def apply(
        self, kalman: Filter, sweep: Sweep, model: DopplerModel, blur: float
    ) -> Floats | None:
        """Returns the terms that the update accounts for, or None if the residuals mean nothing."""
        if model.sign == 0 or self.reader.count < FEWEST:
            return None
        predicted, H = sweep.velocity, terms_jacobian(sweep, model.sign, model.own)
        doubt = H @ kalman.P @ H.T
        reach = 4 * math.sqrt(abs(doubt.trace())) + 2 * self.noise
        consensus = self.reader.vote(predicted, reach)
        self._widest, clear = max(self._widest, consensus.votes), consensus.support >= GOOD_SUPPORT
        blind = consensus.support < LEAST_SUPPORT
        rival = consensus if clear else self.reader.vote(predicted, math.inf)
        self._outvoted = self._outvoted + 1 if blind and rival.votes > 1.5 * self._widest + 5 else 0

        reading = self.reader.fit(predicted, rival if blind else consensus)
        if reading.used < FEWEST or (blind and rival.support < GOOD_SUPPORT):
            return np.zeros(TERMS)
        observation = Observation(H, reading.terms, self._noise_of(reading, predicted, blur))
        surprise, change = kalman.surprise(observation), -reading.terms[:3]
        surprised_before, self._surprised = self._surprised, not surprise < SURPRISING
        if not self.convention.proven:
            beyond, covariance = _velocity_part(reading.terms, doubt + observation.R)
            if self.convention.doubted(predicted, model.own * predicted + beyond, covariance):
                return None
        if not self._surprised:
            self.convention.agreed(predicted, clear)
            self._corrections = max(self._corrections - 0.5, 0.0)
        elif blind and rival.votes < 0.5 * self._widest:  # something near has come to fill the view
            return np.zeros(TERMS)

        if not blind:
            self._scale.adapt(surprise, TERMS)
        self.noise = self.reader.learn(model, self._line_readings)
        if self._surprised:
            if not (surprised_before or blind):
                return reading.terms  # once may be the scan's fault
            kalman.widen(VELOCITY, float(change @ change))  # twice is the IMU's
            self._corrections += 1
        return kalman.update(observation)

    def _noise_of(self, reading: Reading, predicted: Floats, blur: float) -> Floats:
        floor = self._floor**2 + blur**2 + FLOOR_PER_SPEED**2 * float(predicted @ predicted)
        return CORRELATION * reading.covariance + self._scale.variance * floor * _UNIT

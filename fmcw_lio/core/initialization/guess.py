"""A guess at how the rig starts, and the filter's state and covariance that follow from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.doppler.convention import DopplerUse
from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.kalman import Filter
from fmcw_lio.core.filter.state import part, rotation
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.rotations import levelling

GYRO_BIAS_SIGMA, ACCEL_BIAS_SIGMA = 0.01, 0.1  # rad/s, m/s²
GRAVITY_SIGMA = 0.03  # m/s²: its size varies so much over the Earth
CLIMB_SIGMA = 0.3  # m/s
STATED_MOUNTING = (np.radians(1.5), 0.01)  # rad, m
UNKNOWN_MOUNTING = (np.radians(3.0), 0.15)
CLOCK_SIGMA = 0.015  # s
DOPPLER_BIAS_SIGMA = (0.005, 0.01, 0.03, 0.04, 0.05)  # m/s


@dataclass(frozen=True)
class Guess:
    """Vectors are in the body's axes at the first scan's start."""

    up: Floats
    tilt_sigma: float  # rad
    velocity: Floats
    velocity_sigma: float
    gyro_bias: Floats
    accel_bias: Floats
    use: DopplerUse


@dataclass(frozen=True)
class Origin:
    """What is known before a start: the pose to go on from, and the calibration."""

    x: Floats
    P: Floats

    @classmethod
    def stated(cls, config: Config, T_bl: Floats, mounting_known: bool) -> Origin:
        x, sigmas = state.new_state(T_bl), np.zeros(state.DIMENSION)
        x[state.DOPPLER_BIAS : state.DIMENSION] = config.doppler.bias
        if config.calibration.extrinsic:
            turn, shift = STATED_MOUNTING if mounting_known else UNKNOWN_MOUNTING
            part(sigmas, state.MOUNTING)[:], part(sigmas, state.LEVER)[:] = turn, shift
        if config.calibration.time_offset:
            sigmas[state.CLOCK] = CLOCK_SIGMA
        if config.calibration.doppler:
            sigmas[state.DOPPLER_BIAS :] = DOPPLER_BIAS_SIGMA
        return cls(x, np.diag(sigmas**2))

    def moved_to(self, x: Floats) -> Origin:
        """With the pose and gravity of x, but not its calibration, which may be at fault."""
        moved = self.x.copy()
        for at, size in ((state.R_WB, 9), (state.POSITION, 3), (state.GRAVITY, 3)):
            moved[at : at + size] = x[at : at + size]
        return Origin(moved, self.P)

    def start(self, guess: Guess, stamp: float) -> Filter:
        """The filter at a time on the LiDAR's clock."""
        x, P = self.x.copy(), self.P.copy()
        R, up = rotation(x, state.R_WB), -part(x, state.GRAVITY)
        up /= np.linalg.norm(up)
        R[:] = levelling(up).T @ levelling(R @ guess.up) @ R
        x[state.INSTANT] = stamp - x[state.CLOCK]
        part(x, state.GRAVITY)[:] = -state.STANDARD_GRAVITY * up
        part(x, state.VELOCITY)[:] = R @ guess.velocity
        for at, value, sigma in (
            (state.GYRO_BIAS, guess.gyro_bias, GYRO_BIAS_SIGMA),
            (state.ACCEL_BIAS, guess.accel_bias, ACCEL_BIAS_SIGMA),
        ):
            part(x, at)[:], P[at : at + 3, at : at + 3] = value, sigma**2 * np.eye(3)
        climb = min(guess.velocity_sigma, CLIMB_SIGMA)
        velocity = slice(state.VELOCITY, state.VELOCITY + 3)
        P[velocity, velocity] = _level_and_upright(guess.velocity_sigma, climb, up)
        across = state.STANDARD_GRAVITY * guess.tilt_sigma
        upright = np.hypot(GRAVITY_SIGMA, across * guess.tilt_sigma / 2)
        gravity = slice(state.GRAVITY, state.GRAVITY + 3)
        P[gravity, gravity] = _level_and_upright(across, upright, up)
        return Filter(x, P)


def _level_and_upright(level: float, upright: float, up: Floats) -> Floats:
    """The covariance that has these standard deviations across `up` and along it."""
    return level**2 * np.eye(3) + (upright**2 - level**2) * np.outer(up, up)

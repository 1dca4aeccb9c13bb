"""One scan as the updates see it: downsampled, compensated, and linearised."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from fmcw_lio.core.compensation.downsampling import Subset
from fmcw_lio.core.filter import state
from fmcw_lio.core.inertial.noise import ImuNoise
from fmcw_lio.core.maths.arrays import Floats, Floats32


class DeskewError(NamedTuple):
    """What the compensation leaves, as standard deviations."""

    turn: float  # rad
    shift: float  # m
    speed: float  # m/s


class Sweep(NamedTuple):
    raw: Subset
    points: Floats32  # the same, as the columns of a CompensatedScan
    pose_jacobians: Floats  # for each slice, the turn and the shift of its points against δx
    doppler_jacobian: Floats  # the five coefficients of the residuals against δx
    knots: Floats  # the states along which the points were compensated
    knots_of: Callable[[Floats], Floats]  # for another state at the scan's end
    error: DeskewError
    seed: int  # for random draws


def deskew_error(x: Floats, noise: ImuNoise, timed_points: bool) -> DeskewError:
    """From IMU readings that are missing, or point times."""
    spread = 0.03  # s: the standard deviation of the times in a scan
    speed = math.hypot(*state.part(x, state.VELOCITY).tolist())
    turn = spread * noise.unseen_rate + math.sqrt(spread) * noise.gyro
    shift = 0.0
    if not timed_points:
        turn += spread * math.hypot(*state.part(x, state.RATE).tolist())
        shift = spread * speed
    gained = spread * noise.unseen_force + math.sqrt(spread) * noise.accel
    return DeskewError(turn, shift, turn * speed + gained)

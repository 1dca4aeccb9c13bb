"""A clock error of up to a second, from when each sensor saw the same turns."""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.inertial.imu import ACCEL, GYRO, between, samples_until
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import brief_kernel
from fmcw_lio.frontend.alignment.matching import Pair

_SHIFTS = np.linspace(-1, 1, 101)  # s
_LEARNT = 0.07  # s; the filter learns less than this by itself
_TURN_NOISE = 0.003  # rad
_FEWEST_PAIRS = 20
_SLOW = 0.05  # s between samples
_GAP = 0.25  # s between two samples, across which the gyro tells nothing


@brief_kernel
def has_gap(imu: Floats, start: float, end: float) -> bool:
    """Whether samples are missing anywhere from `start` to `end`."""
    last = min(samples_until(imu, end), len(imu) - 1)
    gap = last < 0 or end - imu[last, 0] > _GAP / 2
    for i in range(max(samples_until(imu, start), 1), last + 1):
        gap |= imu[i, 0] - imu[i - 1, 0] > _GAP
    return bool(gap)


def find_clock_error(pairs: list[Pair], imu: Floats, R_lb: Floats, rival: Floats) -> float | None:
    """The shift of the IMU's times that makes the turns agree, if they clearly need one.

    A swaying rig can make wrong axes look like a delay, so the shift must also beat `rival`, which
    is another way than R_lb to take the gyro's axes into the LiDAR's.
    """
    pairs = _covered(pairs, imu)
    if len(pairs) < _FEWEST_PAIRS:
        return None
    imu = between(imu, pairs[0].start - 1.1, pairs[-1].end + 1.1)
    gyro = _shifted_turns(pairs, imu, _SHIFTS)
    cost = _costs(pairs, gyro @ R_lb.T)
    best = int(cost[1:-1].argmin()) + 1
    unshifted = np.abs(_SHIFTS) < _LEARNT / 2
    elsewhere = np.abs(_SHIFTS - _SHIFTS[best]) > 2 * _LEARNT
    period = (imu[-1, 0] - imu[0, 0]) / len(imu)
    clearly = 0.85 if period < _SLOW else 0.4  # a slow IMU turns vibration into a false rhythm
    bound = min(
        0.7 * cost[unshifted].min(),
        0.9 * _costs(pairs, 0 * gyro[:1])[0],  # else the LiDAR has not seen the turns at all
        clearly * cost[elsewhere].min(),
        0.9 * _costs(pairs, gyro[unshifted] @ rival.T).min(),
    )
    if abs(_SHIFTS[best]) < _LEARNT + period / 2 or cost[best] > bound:
        return None
    left, middle, right = cost[best - 1 : best + 2]
    vertex = (left - right) / (2 * (left - 2 * middle + right) + 1e-9)  # of the parabola
    return float(_SHIFTS[best] + np.clip(vertex, -1, 1) * (_SHIFTS[1] - _SHIFTS[0]))


def fits_better(pairs: list[Pair], imu: Floats, R_lb: Floats, shift: float) -> bool:
    """Whether the turns agree better with this shift of the IMU's times than with none."""
    pairs = _covered(pairs, imu)
    if len(pairs) < _FEWEST_PAIRS:
        return False
    shifted, unshifted = _costs(pairs, _shifted_turns(pairs, imu, np.array([shift, 0])) @ R_lb.T)
    return bool(shifted < 0.97 * unshifted)


def _covered(pairs: list[Pair], imu: Floats) -> list[Pair]:
    """Those around which the IMU has no gap."""
    return [
        pair
        for pair in pairs
        if imu[0, 0] < pair.start < imu[-1, 0] - 0.6
        and not has_gap(imu, pair.start - 1, min(pair.end + 1, imu[-1, 0]))
    ]


def _costs(pairs: list[Pair], turns: Floats) -> Floats:
    """Cauchy's loss for each row of turns in the LiDAR's axes, which is (rows, pairs, 3)."""
    lidar = np.array([pair.lidar.turn for pair in pairs])
    weights = np.array([pair.lidar.weight for pair in pairs]) / _TURN_NOISE
    residuals = (turns - lidar).swapaxes(0, 1) @ weights
    costs: Floats = np.log1p(residuals**2).sum(axis=(0, 2))
    return costs


def _shifted_turns(pairs: list[Pair], imu: Floats, shifts: Floats) -> Floats:
    """The gyro's turn during each pair, with each shift of its times: (shifts, pairs, 3)."""
    times = imu[:, 0]
    rates = imu[:, GYRO:ACCEL]
    steps = (rates[1:] + rates[:-1]) / 2 * np.diff(times)[:, None]
    edges = np.array([(pair.start, pair.end) for pair in pairs]).T[:, None] - shifts[:, None]
    turned = [np.interp(edges, times[1:], axis) for axis in steps.cumsum(axis=0).T]
    return np.stack([after - before for before, after in turned], axis=-1)

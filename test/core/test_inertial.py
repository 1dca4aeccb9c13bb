"""The IMU's noise, the zero-velocity update, and the adaptation of the process noise."""

import numpy as np
import pytest

from fmcw_lio import Config
from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.adaptation import AdaptiveProcessNoise
from fmcw_lio.core.filter.kalman import Observation, update
from fmcw_lio.core.filter.state import DIMENSION, Belief
from fmcw_lio.core.inertial.imu import CAPACITY, ImuBuffer
from fmcw_lio.core.inertial.noise import imu_noise
from fmcw_lio.core.inertial.propagation import advance
from fmcw_lio.core.inertial.standstill import zero_velocity_update

TIMES = np.arange(0, 2, 0.005)


def recorded(gyro=0.0, accel=0.0, density=1e-3):
    readings = np.random.default_rng(0).normal(0, density * 200**0.5, (len(TIMES), 6))
    readings[:, :3] += gyro
    readings[:, 3:] = 10 * readings[:, 3:] + accel + [0, 0, 9.8]
    imu = ImuBuffer()
    for row in np.column_stack([TIMES, readings]):
        imu.append(tuple(row))
    return imu


def tone(hertz, size):
    return size * np.sin(2 * np.pi * hertz * TIMES)[:, None]


@pytest.mark.parametrize(
    ("accel", "quiet"), [(0.0, True), (tone(25, 1), True), (tone(1.5, 0.3), False)]
)
def test_vibration_is_neither_noise_nor_motion(accel, quiet):
    noise = imu_noise(Config(), recorded(accel=accel), 1.4, 1.5)
    assert (noise.gyro, noise.accel) == pytest.approx((1e-3, 1e-2), rel=0.3)
    assert noise.quiet is quiet


def belief_at(speed):
    x = state.new_state(np.eye(4))
    x[state.INSTANT] = 1.5
    x[state.VELOCITY] = speed
    return Belief(x, 0.01**2 * np.eye(DIMENSION))


@pytest.mark.parametrize(
    ("speed", "rate", "speed_after", "bias_after"),
    [
        (0.004, 0.01, 0.0, 0.01),
        (0.02, 0.01, 0.02, 0.01),
        (0.004, 0.1, 0.004, 0.0),
        (1.0, 0.01, 1.0, 0.0),
    ],
    ids=["rest", "a creep", "a turn on the spot", "a steady drive"],
)
def test_the_zero_velocity_update_believes_only_what_is_plausible(
    speed, rate, speed_after, bias_after
):
    imu = recorded(gyro=[0, 0, rate], density=1e-4)
    x = zero_velocity_update(belief_at(speed), imu.samples, 1e-4, 0.1).x
    assert x[state.VELOCITY] == pytest.approx(speed_after, abs=1e-4)
    assert x[state.GYRO_BIAS + 2] == pytest.approx(bias_after, abs=5e-4)


@pytest.mark.parametrize("drift", [0.0, 0.02])
def test_only_a_state_that_drifts_gets_more_process_noise(drift):
    random = np.random.default_rng(1)
    adaptation = AdaptiveProcessNoise()
    belief = belief_at(0.0)
    H = np.eye(1, DIMENSION, state.VELOCITY)
    for k in range(100):
        prior = Belief(belief.x, belief.P + 0.1 * np.diag(adaptation.noise))
        residual = drift * k + random.normal(0, 0.01, 1) - H @ prior.x[:DIMENSION]
        belief, _ = update(prior, Observation(H, residual, np.array([[0.01**2]])))
        adaptation.adapt(prior, belief, 0.1)
    assert belief.x[state.VELOCITY] == pytest.approx(drift * 99, abs=0.03)
    assert adaptation.noise.any() == bool(drift)


def test_integration_runs_backward_after_400_days():
    imu = recorded().samples + np.eye(1, 7) * 400 * 86400
    x = state.new_state(np.eye(4))
    x[state.INSTANT] = imu[200, 0]
    assert advance(x, imu, 0, imu[100, 0])[state.INSTANT] == imu[100, 0]


def test_the_buffer_keeps_the_newest_samples_in_order_however_they_come():
    imu = ImuBuffer()
    rows = [(float(k), *[0.0] * 6) for k in range(CAPACITY + 5000)]
    imu.append(rows[0])
    for first in range(1, len(rows), 999):
        imu.extend(rows[first : first + 999])
    imu.extend([])
    assert len(imu.samples) >= CAPACITY // 2
    np.testing.assert_array_equal(imu.samples, rows[-len(imu.samples) :])

"""Motion compensation against simulated truth, and the velocity that is read from a scan."""

import math

import numpy as np
import pytest

from fmcw_lio import Config, Scan
from fmcw_lio.core.compensation.backward import propagate_backward
from fmcw_lio.core.doppler.measurement import Velocimeter
from fmcw_lio.core.doppler.model import DopplerModel, Sensor
from fmcw_lio.core.filter import state
from fmcw_lio.core.maths.rotations import inverse
from fmcw_lio.core.scan import DOPPLER, RESIDUAL, TIME
from fmcw_lio.core.whole_scan import compensate_whole
from fmcw_lio.sim import Rig, simulate


@pytest.fixture(scope="module")
def turning():
    """A scan taken while walking and spinning, with its knots from the true end state."""
    rig = Rig.perfect(rays=4000, lever=(0.3, -0.2, 0.1), lidar_angles=(5, -8, 30), imu_rate=400)
    simulation = simulate("room", seconds=0.3, rig=rig, flying=True, spin=3.0)
    made = list(simulation.scans())[1]
    scan, (T_wb, velocity) = made.scan, simulation.truth(made.scan.end_ns)
    imu = np.array([((ns - scan.stamp_ns) * 1e-9, *w, *f) for ns, w, f in simulation.imu()])
    x = state.new_state(simulation.T_bl)
    x[state.INSTANT] = scan.end
    state.rotation(x, state.R_WB)[:] = T_wb[:3, :3]
    state.part(x, state.POSITION)[:] = T_wb[:3, 3]
    state.part(x, state.VELOCITY)[:] = velocity
    knots = propagate_backward(imu, 2, scan.start, scan.end, x)
    return made, knots, simulation.lidar_truth(scan.end_ns)


def compensated(scan, knots, with_doppler=True):
    config = Config().replace({"doppler.compensate": with_doppler})
    return compensate_whole(
        config, scan, Sensor(DopplerModel.unlearnt(), 1.0, True), knots, np.eye(4)
    ).columns


def test_compensation_gives_what_the_lidar_would_see_at_the_scans_end(turning):
    made, knots, (T_wl, velocity) = turning
    points = made.world @ inverse(T_wl)[:3, :3].T + inverse(T_wl)[:3, 3]
    doppler = -(points / np.linalg.norm(points, axis=1, keepdims=True)) @ (
        T_wl[:3, :3].T @ velocity
    )
    out = compensated(made.scan, knots)
    assert np.abs(made.scan.columns[:3].T - points).max() > 0.5
    assert np.abs(made.scan.columns[DOPPLER] - doppler).max() > 0.2
    assert np.abs(out[:3].T - points).max() < 1e-3
    assert np.abs(out[DOPPLER] - doppler).max() < 3e-3
    assert compensated(made.scan, knots, False)[DOPPLER] == pytest.approx(
        made.scan.columns[DOPPLER], abs=1e-5
    )


def test_unusable_points_and_readings_are_marked(turning):
    made, knots, _ = turning
    columns = made.scan.columns[:, :5].copy()
    columns[0, 0], columns[:3, 1], columns[TIME, 2], columns[DOPPLER, 3] = np.nan, 0, np.inf, np.nan
    out = compensated(Scan(0, columns, made.scan.start, made.scan.end, True), knots)
    assert np.isfinite(out[: RESIDUAL + 1]).all()
    assert out[:3].any(axis=0).tolist() == [False, False, False, True, True]
    assert np.isfinite(out[-1]).tolist() == [False] * 4 + [True]


VELOCITY = np.array([6.0, -0.5, 0.2])


def read(settings, movers, seed=0):
    """The velocity from a wide static scene, of which a near bus at our speed hides a share."""
    random, count = np.random.default_rng(seed), 4000
    rays = np.c_[np.ones(count), random.uniform(-1.5, 1.5, count), random.uniform(-0.3, 0.3, count)]
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    bus = rays[:, 1] < np.quantile(rays[:, 1], movers)
    points = rays * np.where(bus, 2.5, random.uniform(5, 50, count))[:, None]
    doppler = np.where(bus, 0, -rays @ VELOCITY) + random.normal(0, 0.1, count)
    columns = np.vstack([points.T, doppler, doppler, np.full(count, 0.1)], dtype=np.float32)
    velocimeter = Velocimeter(Config().replace(settings))
    fit = velocimeter.measure(np.ascontiguousarray(columns), np.zeros(3), math.inf)
    return -fit.coefficients[:3] - VELOCITY, fit.covariance[:3, :3]


@pytest.mark.parametrize(
    ("settings", "movers"),
    [
        ({"velocity.method": "least_squares"}, 0),
        ({"velocity.method": "ransac"}, 0.3),
        ({"velocity.method": "weighted"}, 0.8),
        ({"velocity.method": "robust", "velocity.kernel": "huber"}, 0.8),
        ({"velocity.method": "robust", "velocity.kernel": "cauchy"}, 0.8),
    ],
)
def test_each_method_finds_the_velocity_with_an_honest_covariance(settings, movers):
    results = [read(settings, movers, seed) for seed in range(30)]
    assert max(np.sqrt(np.trace(covariance)) for _, covariance in results) < 1
    normalised = [error @ np.linalg.solve(covariance, error) / 3 for error, covariance in results]
    assert 0.4 < np.mean(normalised) < 2


def test_a_majority_of_points_misleads_the_published_vote():
    error, _ = read({"velocity.method": "ransac"}, 0.8)
    assert np.linalg.norm(error) > 3

"""Every Jacobian against finite differences."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fmcw_lio.core.compensation.backward import KNOTS, SLICES, propagate_backward, slice_transitions
from fmcw_lio.core.compensation.points import compensate, to_world
from fmcw_lio.core.doppler.model import DopplerModel, Sensor, read
from fmcw_lio.core.doppler.observation import H_v, coefficients_jacobian, h_v
from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.gauge import RENEWAL, Gauge, drift_of_new_map
from fmcw_lio.core.filter.state import DIMENSION, Belief, boxminus, boxplus
from fmcw_lio.core.geometry.matches import pose_jacobians, weigh
from fmcw_lio.core.geometry.motions import observe_motions, principal_motions
from fmcw_lio.core.inertial.propagation import advance, propagate, transition
from fmcw_lio.core.maths.rotations import hat, pose
from fmcw_lio.core.motion import Motion, describe

RK4 = 2
TIMES = np.arange(-0.3, 0.3, 0.001)[:, None]
IMU = np.hstack([TIMES, np.sin(5 * TIMES + np.arange(6)) * [1, 1, 1, 3, 3, 3] + [0, 0, 0, 0, 0, 9]])
VARIANCES = np.linspace(0.5, 1.5, DIMENSION)
VARIANCES[state.GYRO_SCALE : state.ACCEL_SCALE] = 0  # which would add a misalignment


@pytest.fixture(params=range(3))
def x(request):
    sizes = np.full(DIMENSION, 1e-3)
    sizes[:30] = np.repeat([2, 10, 5, 0.02, 0.1, 0.3, 2, 0.5, 0.01, 0.01], 3)
    sizes[state.TIME_OFFSET] = sizes[state.MAP_TURN :] = 0
    dx = sizes * np.random.default_rng(request.param).uniform(-1, 1, DIMENSION)
    return advanced(boxplus(state.new_state(np.eye(4)), dx), 0.0)


def differentiate(function, x, step=1e-6):
    steps = step * np.eye(DIMENSION)
    columns = [function(boxplus(x, d)) - function(boxplus(x, -d)) for d in steps]
    return np.stack(columns, -1) / (2 * step)


def advanced(x, goal):
    return advance(x, IMU, RK4, goal)


def knots_of(x):
    return propagate_backward(IMU, RK4, -0.1, 0.0, x)


def linearised(x):
    return knots_of(x), slice_transitions(knots_of(x))


def turn(R, R0):
    return Rotation.from_matrix(R @ R0.T).as_rotvec()


def test_boxminus_undoes_boxplus(x):
    dx = np.linspace(-0.9, 0.9, DIMENSION)
    assert boxminus(boxplus(x, dx), x) == pytest.approx(dx)


@pytest.mark.parametrize("h", [0.005, -0.005])
def test_transition(x, h):
    end = advanced(x, h)
    numeric = differentiate(lambda y: boxminus(advanced(y, h), end)[:9], x)
    error = np.abs(transition(x, end) - numeric)
    assert error[:, state.ACCEL_DELAY].max() < 3e-4  # of a force that is linear between samples
    assert (error < 1e-5 + 5e-3 * np.abs(numeric))[:, : state.ACCEL_DELAY].all()


def test_covariance_follows_the_transition_over_many_samples(x):
    end, P = propagate(Belief(x, np.eye(DIMENSION)), IMU, RK4, np.zeros(DIMENSION), 0.2)
    F = differentiate(lambda y: boxminus(advanced(y, 0.2), end), x)
    F[state.MAP_SHIFT :, state.MAP_TURN : state.MAP_SHIFT] = -hat(
        state.part(end - x, state.POSITION)
    )
    np.testing.assert_allclose(P, F @ F.T, rtol=5e-3, atol=3e-3)


def test_the_papers_velocity_jacobian(x):
    numeric = differentiate(lambda y: np.array(h_v(advanced(y, 0.0))), x)
    assert H_v(x) == pytest.approx(numeric, abs=2e-3)


@pytest.mark.parametrize("piece", [0, SLICES // 2, SLICES - 1])
def test_pose_of_a_slice(x, piece):
    T = state.lidar_transform(knots_of(x)[2 * piece + 1])
    arm = (state.lidar_transform(knots_of(x)[-1]) - T)[:3, 3]

    def motion(y):
        moved = state.lidar_transform(knots_of(y)[2 * piece + 1])
        phi = turn(moved[:3, :3], T[:3, :3])
        return np.r_[phi, moved[:3, 3] + np.cross(phi, arm)]

    found = pose_jacobians(*linearised(x))[piece]
    assert found == pytest.approx(differentiate(motion, x), abs=1e-2)


def scattered_points(count=6000):
    random = np.random.default_rng(1)
    raw = np.zeros((5, count), np.float32)
    raw[:3] = 60 * Rotation.random(count, random_state=1).apply([1, 0, 0]).T
    raw[:3] *= random.uniform(0.5, 1.5, count)
    raw[4] = -0.1 + (np.arange(count) % SLICES + 0.5) * 0.1 / SLICES
    return raw


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_doppler_terms(x, sign):
    raw = scattered_points()

    def residuals(y):
        sensor = Sensor(DopplerModel.unlearnt(), sign, True)
        readings = read(sensor, raw, np.linalg.norm(raw[:3], axis=0), y)
        return compensate(raw, (-0.1, 0.0), readings, knots_of(y), True).astype(float)

    raw[3] = -sign * residuals(x)[4]  # a static world
    points = residuals(x)[:3].T
    ranges = np.linalg.norm(points, axis=1, keepdims=True)
    design = np.hstack([points / ranges, np.ones_like(ranges), ranges / 100])
    numeric = np.linalg.lstsq(design, differentiate(lambda y: residuals(y)[4], x, 1e-3), rcond=None)
    found = coefficients_jacobian(*linearised(x), sign, True)
    assert found == pytest.approx(-numeric[0], rel=0.03, abs=0.15)


def test_point_to_plane_readings(x):
    """The six readings must undo any small error of the state, exactly as H says."""
    raw = scattered_points()
    count = raw.shape[1]
    normals = Rotation.random(count, random_state=2).apply([0, 0, 1])

    raw = raw[:, np.argsort(raw[4])].copy()
    bounds = np.searchsorted(raw[4], np.linspace(-0.1, 0, KNOTS))

    def in_world(y):
        return to_world(raw, (-0.1, 0.0), bounds, knots_of(y))

    planes = np.c_[normals, -np.sum(normals * in_world(x), 1), np.ones(count)]

    def matched(y):
        return weigh(in_world(y), planes, knots_of(x)[-1], (0.0, 0.0), np.zeros((6, 6)))

    motions = principal_motions(matched(x))
    jacobians = pose_jacobians(*linearised(x))

    def observe(y):
        return observe_motions(matched(y), motions, bounds, jacobians, 0.0)[0]

    numeric = differentiate(lambda y: observe(y).residual, x, 1e-4)
    np.testing.assert_allclose(observe(x).H, -numeric, rtol=3e-3, atol=0.1)


def pose_covariance(belief):
    return describe(belief, IMU, RK4, belief.x[state.TIME_OFFSET], 0.0)[2][:6, :6]


def test_published_covariance(x):
    P = np.diag(VARIANCES)
    T, _, covariance = describe(Belief(x, P), IMU, RK4, 0.0, 0.0)

    def published(y):
        moved, twist, _ = describe(Belief(y, P), IMU, RK4, 0.0, 0.0)
        drift = y[state.MAP_TURN : DIMENSION]
        return np.r_[
            moved[:3, 3] + drift[3:], turn(moved[:3, :3], T[:3, :3]) + drift[:3], twist[:3]
        ]

    G = differentiate(published, x)
    np.testing.assert_allclose(covariance[:9, :9], G @ P @ G.T, rtol=5e-3, atol=0.05)


def test_motion_of_another_frame():
    T_wb = pose(Rotation.from_rotvec([0.3, -1, 2]).as_matrix(), [1, 2, 3])
    T_bx = pose(Rotation.from_rotvec([1, 0.2, -0.5]).as_matrix(), [0.5, -1, 0.3])
    error, twist, h = np.array([1, -2, 3, 2, 1, -1.0]), np.array([1, 0, 2, 0.3, -0.2, 1]), 1e-7
    moved = Motion(0, T_wb, twist, np.outer(error, error), np.outer(twist, twist)).of(T_bx)

    wrong = pose(
        Rotation.from_rotvec(h * error[3:]).as_matrix() @ T_wb[:3, :3], T_wb[:3, 3] + h * error[:3]
    )
    shift = np.r_[((wrong @ T_bx) - moved.pose)[:3, 3] / h, error[3:]]
    assert moved.pose_covariance == pytest.approx(np.outer(shift, shift), abs=1e-4)

    later = T_wb @ pose(Rotation.from_rotvec(h * twist[3:]).as_matrix(), h * twist[:3]) @ T_bx
    step = np.linalg.inv(moved.pose) @ later
    assert moved.twist == pytest.approx(
        np.r_[step[:3, 3], turn(step[:3, :3], np.eye(3))] / h, abs=1e-5
    )
    assert moved.twist_covariance == pytest.approx(np.outer(moved.twist, moved.twist))


def test_the_map_takes_on_the_lidars_pose_error_but_not_the_calibrations(x):
    J = pose_jacobians(*linearised(x))[SLICES // 2]
    P = Gauge().add_scan(Belief(x, np.eye(DIMENSION)), J, (0.0, 0.0, 0.0)).P
    assert np.abs(J @ P @ J.T).max() < 1e-12
    assert np.diag(P)[state.EXTRINSIC : state.MAP_TURN] == pytest.approx(1)


@pytest.mark.parametrize("share", [0.1, 1.0])
def test_the_gauge_leaves_the_pose_covariance_in_the_world_as_it_is(x, share):
    before = Belief(x, np.diag(VARIANCES))
    J = pose_jacobians(*linearised(x))[SLICES // 2]
    gauge = Gauge()
    earlier = x.copy()
    earlier[[state.POSITION, state.INSTANT]] -= share * RENEWAL
    gauge.add_scan(Belief(earlier, before.P), J, (0.0, 0.0, 0.0))
    after = gauge.add_scan(before, J, (1.0, 0.0, 0.0))
    assert np.abs(after.P - before.P).max() > 0.1
    np.testing.assert_allclose(pose_covariance(after), pose_covariance(before), atol=1e-8)


def test_a_new_map_starts_with_the_last_poses_covariance(x):
    variances = VARIANCES.copy()
    variances[state.TIME_OFFSET] = 0
    last = Belief(x, np.diag(variances))
    P = np.zeros((DIMENSION, DIMENSION))
    position = state.part(x, state.POSITION)
    P[-6:, -6:] = drift_of_new_map(last, position, 0.1 * np.eye(3), 0.2 * np.eye(3))
    added = pose_covariance(Belief(x, P)) - pose_covariance(last)
    np.testing.assert_allclose(added, np.diag(np.repeat([0.2, 0.1], 3)), atol=1e-8)

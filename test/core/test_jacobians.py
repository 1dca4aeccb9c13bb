"""Every Jacobian against finite differences."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fmcw_lio.core.compensation.points import compensate, place
from fmcw_lio.core.compensation.sweep import (
    KNOTS,
    P_WL,
    R_WL,
    SLICES,
    V_L,
    Sweep,
    lidar_jacobian,
    lidar_velocity,
    linearise,
    trace,
)
from fmcw_lio.core.doppler.model import DopplerModel, fresh_tables
from fmcw_lio.core.doppler.update import terms_jacobian
from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.anchoring import anchored
from fmcw_lio.core.filter.kalman import Observation, carry
from fmcw_lio.core.filter.state import DIMENSION, boxminus, boxplus, rotation
from fmcw_lio.core.geometry import matches
from fmcw_lio.core.inertial.propagation import MOVING, advance, propagate, transition
from fmcw_lio.core.maths import spatial
from fmcw_lio.core.maths.rotations import pose
from fmcw_lio.core.motion import Motion, describe

RK4 = 2
TIMES = np.arange(-0.3, 0.3, 0.001)[:, None]
IMU = np.hstack([TIMES, np.sin(5 * TIMES + np.arange(6)) * [1, 1, 1, 3, 3, 3] + [0, 0, 0, 0, 0, 9]])


@pytest.fixture(params=range(3))
def x(request):
    random = np.random.default_rng(request.param)
    sizes = np.repeat([2, 10, 5, 0.02, 0.1, 0.3, 2, 0.5, 0.01, 0.01], 3)
    return plus(state.new_state(np.eye(4)), sizes * random.uniform(-1, 1, DIMENSION))


def plus(x, dx):
    moved = x.copy()
    boxplus(moved, dx)
    return moved


def differentiate(function, x, step=1e-6):
    steps = step * np.eye(DIMENSION)
    return np.stack([function(plus(x, d)) - function(plus(x, -d)) for d in steps], -1) / (2 * step)


def advanced(x, goal):
    moved = x.copy()
    advance(moved, IMU, RK4, goal)
    return moved


def swept(x):
    sweep = Sweep.empty()
    trace(x, IMU, RK4, -0.1, 0.0, sweep.states, sweep.knots)
    linearise(x, IMU, *sweep)
    return sweep


def turn(R, R0):
    return Rotation.from_matrix(R @ R0.T).as_rotvec()


def test_boxminus_undoes_boxplus(x):
    dx = np.linspace(-0.9, 0.9, DIMENSION)
    assert boxminus(plus(x, dx), x) == pytest.approx(dx)


@pytest.mark.parametrize("h", [0.005, -0.005])
def test_transition(x, h):
    end = advanced(x, h)
    numeric = differentiate(lambda y: boxminus(advanced(y, h), end)[:MOVING], x)
    assert transition(x, end) == pytest.approx(numeric, abs=2e-6)


def test_covariance_follows_the_transition_over_many_samples(x):
    end, P = x.copy(), np.eye(DIMENSION)
    propagate(end, P, IMU, RK4, np.zeros(4), 0.2)
    F = differentiate(lambda y: boxminus(advanced(y, 0.2), end), x)
    np.testing.assert_allclose(P, F @ F.T, atol=1e-4)


def test_tangent_space_reset(x):
    dx = np.linspace(-0.5, 0.5, DIMENSION)
    steps = 1e-6 * np.eye(DIMENSION)
    L = np.stack([boxminus(plus(x, dx + d), plus(x, dx)) for d in steps], -1) / 1e-6
    P = np.eye(DIMENSION) + 0.3
    expected = L @ P @ L.T
    carry(P, dx)
    np.testing.assert_allclose(P, expected, atol=1e-5)


def test_the_papers_velocity_jacobian(x):
    gyro = np.array([0.4, -1.0, 2.0])

    def rate(y):
        return tuple(gyro - state.part(y, state.GYRO_BIAS))

    numeric = differentiate(lambda y: np.array(lidar_velocity(y, rate(y))), x)
    assert lidar_jacobian(x, rate(x), spatial.ZERO)[6:] == pytest.approx(numeric, abs=1e-6)


@pytest.mark.parametrize("piece", [0, SLICES // 2, SLICES - 1])
def test_pose_of_a_slice(x, piece):
    sweep = swept(x)
    knot = sweep.knots[2 * piece + 1]

    def motion(y):
        moved = swept(y).knots[2 * piece + 1]
        phi = turn(rotation(moved, R_WL), rotation(knot, R_WL))
        arm = sweep.origin - state.part(knot, P_WL)
        return np.r_[phi, state.part(moved, P_WL) + np.cross(phi, arm)]

    assert sweep.pose_jacobians[piece] == pytest.approx(differentiate(motion, x), abs=2e-3)


def test_mean_velocity_of_a_sweep(x):
    sweep = swept(x)
    R_wl = sweep.knots[:, R_WL : R_WL + 9].reshape(KNOTS, 3, 3)
    to_end = R_wl[-1].T @ R_wl[1::2]

    def mean(y):
        return np.einsum("kij,kj->i", to_end, swept(y).knots[1::2, V_L : V_L + 3]) / SLICES

    assert sweep.velocity_jacobian == pytest.approx(differentiate(mean, x), abs=1e-2)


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
        bias = tuple(y[state.DOPPLER_BIAS : DIMENSION])
        model, out = DopplerModel(sign, 1.0, True, 0.5, 200.0, bias, *fresh_tables()), raw[[0] * 6]
        compensate(raw, raw.shape[1], -0.1, 0.0, swept(y).knots, model, out)
        return out.astype(float)

    points = residuals(x)[:3].T
    ranges = np.linalg.norm(points, axis=1, keepdims=True)
    design = np.hstack([points / ranges, np.ones_like(ranges), ranges / 100])
    terms = np.linalg.lstsq(design, differentiate(lambda y: residuals(y)[4], x, 1e-3), rcond=None)[
        0
    ]
    assert terms_jacobian(swept(x), sign, 1.0) == pytest.approx(-terms, rel=0.03, abs=0.12)


def test_point_to_plane_readings(x):
    """The six readings must undo any small error of the state, exactly as H says."""
    raw = scattered_points()
    count = raw.shape[1]
    normals = Rotation.random(count, random_state=2).apply([0, 0, 1])

    raw = raw[:, np.argsort(raw[4])].copy()
    bounds = np.searchsorted(raw[4], np.linspace(-0.1, 0, KNOTS))

    def in_world(y):
        world = np.zeros((count, 3))
        place(raw, bounds, -0.1, 0.0, swept(y).knots, world)
        return world

    planes = np.c_[normals, -np.sum(normals * in_world(x), 1), np.ones(count)]

    sweep, table = swept(x), np.zeros((matches.ROWS, count), np.float32)
    matches.weigh(in_world(x), planes, sweep.origin, (0.0, 0.0), np.zeros((6, 6)), table)
    motions = matches.find_motions(table, count, np.eye(3))

    def observe(y):
        observation = Observation.empty(6)
        matches.weigh(in_world(y), planes, sweep.origin, (0.0, 0.0), np.zeros((6, 6)), table)
        matches.read_motions(table, bounds, motions, sweep.pose_jacobians, 0.0, *observation)
        return observation

    numeric = differentiate(lambda y: observe(y).residual, x, 1e-4)
    np.testing.assert_allclose(observe(x).H, -numeric, rtol=2e-3, atol=0.03)


def test_published_covariance(x):
    x[state.INSTANT] = -x[state.CLOCK]
    P = np.diag(np.linspace(0.5, 1.5, DIMENSION))
    T, _, covariance = describe(x, P, IMU, RK4, 0.0, 0.0, 0.0)

    def published(y):
        moved, twist, _ = describe(y, P, IMU, RK4, 0.0, 0.0, 0.0)
        return np.r_[moved[:3, 3], turn(moved[:3, :3], T[:3, :3]), twist[:3]]

    G = differentiate(published, x)
    np.testing.assert_allclose(covariance[:9, :9], G @ P @ G.T, atol=1e-4)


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


def test_anchoring_leaves_the_lidar_pose_certain_and_the_calibration_not(x):
    sweep = swept(x)
    P, J = anchored(x, np.eye(DIMENSION), sweep), sweep.pose_jacobians[SLICES // 2]
    assert np.abs(J @ P @ J.T).max() < 1e-12
    assert np.diag(P)[state.MOUNTING :] == pytest.approx(1)

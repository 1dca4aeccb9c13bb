"""The geometric update as published: every match informs every direction."""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.compensation.sweep import Sweep
from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.adaptation import NoiseScale
from fmcw_lio.core.filter.kalman import Observation, iterate
from fmcw_lio.core.filter.state import Belief, boxminus, part, rotation
from fmcw_lio.core.geometry.registration import FEWEST_MATCHES, Registration
from fmcw_lio.core.local_map.interface import LocalMap
from fmcw_lio.core.maths.arrays import Flags, Floats


def to_world(x: Floats, points: Floats) -> Floats:
    """T_wb T_bl p, for (n, 3) compensated points."""
    in_body = points @ rotation(x, state.R_BL).T + part(x, state.LEVER_ARM)
    return in_body @ rotation(x, state.R_WB).T + part(x, state.POSITION)


def point_to_plane(x: Floats, points: Floats, planes: Floats) -> tuple[Floats, Floats]:
    """The residuals of Eq. (14), and their Jacobian H_g."""
    R_bl = rotation(x, state.R_BL)
    normals = planes[:, :3]
    normals_b = normals @ rotation(x, state.R_WB)
    H = np.zeros((len(points), state.DIMENSION))
    for at, columns in (
        (state.ATTITUDE, np.cross(points @ R_bl.T + part(x, state.LEVER_ARM), normals_b)),
        (state.POSITION, normals),
        (state.EXTRINSIC, np.cross(points, normals_b @ R_bl)),
        (state.LEVER_ARM, normals_b),
    ):
        H[:, at : at + 3] = columns
    return -np.sum(normals * to_world(x, points), axis=1) - planes[:, 3], H


def compress(residuals: Floats, H: Floats, variances: Floats) -> Observation:
    """A few measurements with the same Hᵀ R⁻¹ H and Hᵀ R⁻¹ r, which is all that Eq. (15) uses."""
    seen = np.flatnonzero(H.any(axis=0))
    whitened = np.column_stack([H[:, seen], residuals]) / np.sqrt(variances)[:, None]
    triangle = np.asarray(np.linalg.qr(whitened, mode="r"))[:-1]
    compressed = np.zeros((len(triangle), state.DIMENSION))
    compressed[:, seen] = triangle[:, :-1]
    return Observation(compressed, triangle[:, -1].copy(), np.eye(len(triangle)))


class PublishedUpdate:
    """With FAST-LIO2's gate, iterations and test of convergence, to which the paper refers."""

    def __init__(self, local_map: LocalMap) -> None:
        self._map = local_map
        self.noise_scale = NoiseScale()  # it stays at one

    def apply(self, prior: Belief, sweep: Sweep, static: Flags) -> tuple[Belief, Registration]:
        """The points are compensated only once."""
        points = sweep.points[:3, static].T.astype(float, order="C")

        def place(knots: Floats) -> Floats:
            return to_world(knots[-1], points)

        belief = prior
        planes = np.zeros((len(points), 5))
        gates = np.sqrt(np.linalg.norm(points, axis=1)) / 9
        for _ in range(4):
            x = belief.x
            self._map.match(to_world(x, points), planes)
            found = np.flatnonzero(planes[:, 4] > 0)
            variances = planes[found, 4]
            residuals, H = point_to_plane(x, points[found], planes[found])
            normals = planes[found[residuals**2 < 4 * variances], :3]
            used = np.abs(residuals) < gates[found]
            if used.sum() < FEWEST_MATCHES:
                return belief, Registration(place, len(found), len(normals))
            observation = compress(residuals[used], H[used], variances[used])
            belief, _ = iterate(prior, observation, x)  # Eqs. (15) and (16)
            if np.abs(boxminus(belief.x, x)).max() < 1e-3:
                break
        scatter = normals.T @ normals
        strength = float(np.linalg.eigvalsh(scatter)[0]) / max(len(normals), 1)
        return belief, Registration(place, len(found), len(normals), strength, scatter)

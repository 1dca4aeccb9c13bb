"""Choose among the possible starts: the Doppler proposes, and the geometry may overrule it.

A guess is tried by running the filter on the first scans.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.compensation.downsampling import Subset
from fmcw_lio.core.compensation.sweep import Sweep
from fmcw_lio.core.doppler.convention import Convention, DopplerUse
from fmcw_lio.core.doppler.dynamic import GATE
from fmcw_lio.core.doppler.measurement import FEWEST_INLIERS
from fmcw_lio.core.doppler.model import INLIER, Sensor, read
from fmcw_lio.core.doppler.ransac import VOTERS
from fmcw_lio.core.estimator import Estimator
from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.state import Belief
from fmcw_lio.core.inertial.imu import ImuBuffer
from fmcw_lio.core.inertial.integration import INTEGRATORS
from fmcw_lio.core.inertial.propagation import advance
from fmcw_lio.core.initialization.footprints import CHANCE, Overlap, correlate, footprint
from fmcw_lio.core.initialization.free_init import free_init
from fmcw_lio.core.initialization.origin import Origin
from fmcw_lio.core.initialization.prior import Guess, first_belief
from fmcw_lio.core.initialization.stationary import at_rest, looks_still, unaccelerated
from fmcw_lio.core.local_map.interface import LocalMap
from fmcw_lio.core.maths.arrays import Floats, Floats32
from fmcw_lio.core.maths.jit import brief_kernel
from fmcw_lio.core.scan import NOISE, RESIDUAL, TIME, Scan
from fmcw_lio.core.stopwatch import Stopwatch

SLOW = 0.5  # m/s; the geometry of a few scans cannot tell velocities apart that differ by less
FAST = 4.0  # m/s, from which the footprints tell a velocity from its opposite
FOOTPRINT_POINTS = 16_000  # of a scan


class Trial(NamedTuple):
    guess: Guess  # with the velocity that the filter ended on
    normals: Floats  # Σ n nᵀ of all the scans' inliers, in the world
    degenerate: bool  # the last scan's matches left a direction free


class Initializer:
    """Finds the start for a few scans. Its trials leave points in the local map."""

    def __init__(
        self, config: Config, local_map: LocalMap, origin: Origin, scans: list[Scan], imu: ImuBuffer
    ) -> None:
        self._config = config
        self._map = local_map
        self._origin = origin
        self._scans = scans
        self._imu = imu
        self._integrator = INTEGRATORS.index(config.imu.integrator)
        self._stamp = imu.seconds(scans[0].stamp_ns) + scans[0].start
        self._start = self._stamp - origin.belief.x[state.TIME_OFFSET]  # on the IMU's clock
        self._end = imu.seconds(scans[-1].end_ns) - origin.belief.x[state.TIME_OFFSET]

    def choose(self) -> tuple[Belief, Convention, bool]:
        """The first belief, the Doppler's convention, and whether the velocity was observed."""
        proven = self._origin.convention.proven
        guess = self._best_guess(self._origin.convention.use, proven)
        return self._belief(guess), Convention(guess.use, proven), guess.observed

    def _belief(self, guess: Guess) -> Belief:
        return first_belief(self._origin, guess, self._stamp)

    def _best_guess(self, use: DopplerUse, proven: bool) -> Guess:
        window = self._imu.samples, self._start, self._end
        method = self._config.init.method
        rest = at_rest(*window, use)
        if method == "stationary":
            return rest._replace(velocity_sigma=0.01)
        moving = unaccelerated(*window, self._integrator, use)
        still = method == "auto" and looks_still(*window)

        chosen = self._by_doppler(moving) if use.shows_motion else None
        if chosen is None:
            return self._by_geometry(moving, rest if still else None)
        speed = np.linalg.norm(chosen.velocity)
        if still and speed < 0.1:
            chosen = rest
        if proven:
            return chosen
        if speed < SLOW:
            return self._by_geometry(moving._replace(use=DopplerUse.COMPENSATED), chosen)
        if speed > FAST and not self._is_backwards(chosen):
            return chosen
        opposite = DopplerUse.FLIPPED if use is DopplerUse.RAW else DopplerUse.RAW
        flipped = self._by_doppler(moving._replace(use=opposite)) or chosen
        wins = speed > FAST or self._beats(self._try(flipped), self._try(chosen))
        return flipped if wins else chosen

    def _by_doppler(self, moving: Guess) -> Guess | None:
        """The widest consensus, unless another has the ground: a convoy may fill more space."""
        estimator = self._estimator(moving)
        rays = np.vstack([self._rays(estimator, scan) for scan in self._scans])
        if len(rays) < FEWEST_INLIERS:
            return None
        rays = rays[np.argsort(rays[:, 0], kind="stable")]
        lever_arm = state.part(self._origin.belief.x, state.LEVER_ARM)
        guesses = [
            free_init(rough, rays, self._imu.samples, self._start, lever_arm, self._integrator)
            for rough in (moving._replace(velocity=v) for v in self._velocities(estimator))
        ]
        if len(guesses) == 1:
            return guesses[0]
        level = [self._try(guess).normals[2, 2] for guess in guesses]
        return guesses[int(np.argmax(level)) if max(level) > 3 * level[0] + 10 else 0]

    def _by_geometry(self, moving: Guess, rest: Guess | None) -> Guess:
        """The start that the scans' shapes give, or `rest` unless they clearly rule it out."""
        overlap = self._overlap(moving, self._scans[:4])
        velocity = overlap.best()
        margin = 1.25 if rest else 1.0  # cars may be passing
        shifted = overlap.at(velocity) > margin * overlap.at(np.zeros(3))
        trial = self._try(moving._replace(velocity=shifted * self._R_wb(moving).T @ velocity))
        if rest and np.linalg.norm(trial.guess.velocity) < SLOW:
            return rest
        for _ in range(2):  # each round straightens the first scan, which the last one skewed
            trial = self._try(trial.guess)
        if rest and not shifted and not self._beats(trial, self._try(rest)):
            return rest
        if rest is None and trial.degenerate:
            return trial.guess._replace(observed=False)
        return trial.guess

    def _is_backwards(self, guess: Guess) -> bool:
        overlap = self._overlap(guess, [self._scans[0], self._scans[-1]])
        velocity = self._R_wb(guess) @ guess.velocity
        chance = CHANCE + 0.1 * overlap.at(velocity)
        return overlap.prominence(-velocity) > 2 * max(overlap.prominence(velocity), 0) + chance

    def _beats(self, one: Trial, other: Trial) -> bool:
        """Clearly more inliers lie on surfaces that face the difference of the two velocities."""
        difference = self._R_wb(other.guess) @ (one.guess.velocity - other.guess.velocity)
        gap = np.linalg.norm(difference)
        if not gap > SLOW:
            return False
        mine, theirs = (difference @ t.normals @ difference / gap**2 for t in (one, other))
        return bool(mine > 1.5 * theirs + 10 + 0.005 * other.normals.trace())

    def _R_wb(self, guess: Guess) -> Floats:
        return state.rotation(self._belief(guess).x, state.R_WB)

    def _estimator(self, guess: Guess) -> Estimator:
        convention = Convention(guess.use, proven=True)
        return Estimator(self._config, self._map, self._belief(guess), convention)

    def _sweep(self, estimator: Estimator, scan: Scan, budget: int | None = None) -> Sweep:
        """The scan compensated by the first belief alone."""
        belief, noise = estimator.propagate(estimator.belief, scan.end_ns, self._imu)
        sensor = estimator.doppler.sensor(scan.has_doppler)
        return estimator.compensate(belief.x, scan, sensor, self._imu, noise, budget)[0]

    def _try(self, guess: Guess) -> Trial:
        estimator = self._estimator(guess)
        outcomes = [estimator.process(scan, self._imu, Stopwatch()) for scan in self._scans]
        normals = np.sum([outcome.registration.normals for outcome in outcomes], axis=0)
        x = advance(estimator.belief.x, self._imu.samples, self._integrator, self._start)
        velocity = state.rotation(x, state.R_WB).T @ state.part(x, state.VELOCITY)
        ended = guess._replace(velocity=velocity) if np.isfinite(x).all() else guess
        return Trial(ended, normals, outcomes[-1].registration.is_degenerate)

    def _overlap(self, guess: Guess, scans: list[Scan]) -> Overlap:
        """Of the scans' points that no Doppler shows to be moving."""
        estimator = self._estimator(guess)
        footprints = []
        for scan in scans:
            sweep = self._sweep(estimator, scan, FOOTPRINT_POINTS)
            static = np.abs(sweep.points[RESIDUAL]) < GATE * sweep.points[NOISE]
            points = sweep.points[:3].compress(static, axis=1)
            R_wl = state.lidar_transform(sweep.knots[-1])[:3, :3]
            footprints.append(footprint(np.einsum("ij,jn->in", R_wl, points)))
        return correlate(footprints, [self._imu.seconds(scan.end_ns) for scan in scans])

    def _velocities(self, estimator: Estimator) -> list[Floats]:
        """Up to three body velocities, on each of which much of the first full scan agrees."""
        x = estimator.belief.x
        sweeps = (self._sweep(estimator, scan) for scan in self._scans)
        sweep = max(sweeps, key=lambda s: min(np.isfinite(s.points[NOISE]).sum(), VOTERS))
        points = sweep.points
        rays = points[:3] / np.maximum(np.linalg.norm(points[:3], axis=0), 1e-9)
        R_wl = state.rotation(sweep.knots[-1], state.R_WB) @ state.rotation(x, state.R_BL)
        velocities: list[Floats] = []
        widest = 0.0
        for _ in range(3):
            change, votes, _ = estimator.doppler.velocimeter.consensus(
                points, np.zeros(3), math.inf
            )
            if velocities and votes <= 0.2 * widest:
                break
            widest = max(widest, votes)
            velocities.append(state.rotation(x, state.R_WB).T @ R_wl @ change)
            agreeing = np.abs(points[RESIDUAL] + change @ rays) < INLIER * points[NOISE]
            points[NOISE, agreeing] = np.inf
        return velocities

    def _rays(self, estimator: Estimator, scan: Scan) -> Floats:
        """Free-Init's input from one scan."""
        x = self._origin.belief.x
        raw = self._sweep(estimator, scan).raw
        doppler = _read_doppler(estimator.doppler.sensor(scan.has_doppler), raw, x)
        rays = state.rotation(x, state.R_BL) @ raw.columns[:3] / raw.ranges
        stamp = self._imu.seconds(scan.stamp_ns) - x[state.TIME_OFFSET]
        rows = np.column_stack([raw.columns[TIME].astype(float) + stamp, rays.T, doppler])
        return rows[np.abs(doppler) < 1e3][:: 1 + len(rows) // 2000]


@brief_kernel
def _read_doppler(sensor: Sensor, raw: Subset, x: Floats) -> Floats32:
    return read(sensor, raw.columns, raw.ranges, x).doppler

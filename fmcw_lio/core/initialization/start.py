"""Choose among the possible starts: the Doppler proposes, and the geometry may overrule it.

A guess is tried by tracking the first scans with it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.compensation.points import compensated
from fmcw_lio.core.compensation.sweep import R_WL
from fmcw_lio.core.doppler.convention import Convention, DopplerUse
from fmcw_lio.core.doppler.dynamic import GATE
from fmcw_lio.core.doppler.update import FEWEST
from fmcw_lio.core.filter import state
from fmcw_lio.core.geometry.update import Fit
from fmcw_lio.core.inertial.propagation import advance
from fmcw_lio.core.initialization.footprints import CHANCE, Overlap, correlate, footprint
from fmcw_lio.core.initialization.free import free_init
from fmcw_lio.core.initialization.guess import Guess, Origin
from fmcw_lio.core.initialization.stationary import at_rest, looks_still, unaccelerated
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.scan import DOPPLER, NOISE, RESIDUAL, TIME
from fmcw_lio.core.tracker import TimedScan, Tracker

SLOW = 0.5  # m/s; the geometry of a few scans cannot tell velocities apart that differ by less
RIVAL = 0.2  # share of the widest consensus from which another is considered
FAST = 4.0  # m/s, from which the footprints tell a velocity from its opposite
FAR_BETTER = 1.25  # times they must overlap to overrule a rest, since cars may be passing


class Trial(NamedTuple):
    guess: Guess  # with the velocity that the tracking ended on
    fit: Fit

    def beats(self, other: Trial, R_wb: Floats) -> bool:
        """Clearly more matches lie on surfaces that face the difference of the two velocities."""
        difference = R_wb @ (self.guess.velocity - other.guess.velocity)
        gap = np.linalg.norm(difference)
        if not gap > SLOW:
            return False
        mine, theirs = (difference @ t.fit.normals @ difference / gap**2 for t in (self, other))
        return bool(mine > 1.5 * theirs + 10 + 0.01 * other.fit.matches)


class Starter:
    """Finds the start for one run of held scans."""

    def __init__(
        self, config: Config, tracker: Tracker, origin: Origin, scans: list[TimedScan], imu: Floats
    ) -> None:
        self._method, self._tracker, self._origin = config.init.method, tracker, origin
        self._scans, self._imu = scans, imu
        clock = origin.x[state.CLOCK]
        self._span = scans[0].start - clock, scans[-1].end - clock

    def choose(self, use: DopplerUse) -> Guess:
        """`use` says whether there is a Doppler: its convention is found out here."""
        rest = at_rest(self._imu, *self._span, use)
        if self._method == "stationary":
            return replace(rest, velocity_sigma=0.01)
        moving = unaccelerated(self._imu, *self._span, self._tracker.integrator, use)
        still = self._method == "auto" and looks_still(self._imu, *self._span)
        self._R_wb = state.rotation(self._origin.start(moving, 0.0).x, state.R_WB)

        guesses = list(self._consensuses(moving)) if use is DopplerUse.RAW else []
        if not guesses:
            return self._by_geometry(moving, rest if still else None)

        chosen = self._grounded(guesses)
        speed = np.linalg.norm(chosen.velocity)
        if speed < SLOW:
            chosen = rest if still and speed < 0.1 else chosen
            return self._by_geometry(replace(moving, use=DopplerUse.COMPENSATED), chosen)
        if speed > FAST and not self._is_backwards(chosen):
            return chosen
        flipped = self._grounded(list(self._consensuses(replace(moving, use=DopplerUse.FLIPPED))))
        wins = speed > FAST or self._try(flipped).beats(self._try(chosen), self._R_wb)
        return flipped if wins else chosen

    def _grounded(self, guesses: list[Guess]) -> Guess:
        """The widest consensus, unless another has the ground: a convoy may fill more space."""
        if len(guesses) == 1:
            return guesses[0]
        level = [self._try(guess).fit.normals[2, 2] for guess in guesses]
        return guesses[int(np.argmax(level)) if max(level) > 3 * level[0] + 10 else 0]

    def _is_backwards(self, guess: Guess) -> bool:
        overlap = self._overlap(guess, [self._scans[0], self._scans[-1]])
        velocity = self._R_wb @ guess.velocity
        chance = CHANCE + 0.1 * overlap.at(velocity)
        return overlap.prominence(-velocity) > 2 * max(overlap.prominence(velocity), 0) + chance

    def _begin(self, guess: Guess) -> None:
        self._tracker.begin(
            self._origin.start(guess, self._scans[0].start), Convention(guess.use, True)
        )

    def _try(self, guess: Guess) -> Trial:
        tracker = self._tracker
        self._begin(guess)
        fits = [tracker.track(scan, self._imu).fit for scan in self._scans]
        x = tracker.kalman.x.copy()
        advance(x, self._imu, tracker.integrator, self._span[0])
        velocity = state.rotation(x, state.R_WB).T @ state.part(x, state.VELOCITY)
        fit = fits[-1]._replace(normals=np.sum([fit.normals for fit in fits], axis=0))
        return Trial(replace(guess, velocity=velocity) if np.isfinite(x).all() else guess, fit)

    def _by_geometry(self, moving: Guess, rest: Guess | None) -> Guess:
        """The start that the scans' shapes give, or `rest` unless they clearly rule it out."""
        overlap = self._overlap(moving, self._scans[:4])
        velocity = overlap.best()
        shifted = overlap.at(velocity) > (FAR_BETTER if rest else 1) * overlap.at(np.zeros(3))
        trial = self._try(replace(moving, velocity=shifted * self._R_wb.T @ velocity))
        if rest and np.linalg.norm(trial.guess.velocity) < SLOW:
            return rest
        for _ in range(2):  # each round straightens the first scan, which the last one skewed
            trial = self._try(trial.guess)
        if rest and not shifted and not trial.beats(self._try(rest), self._R_wb):
            return rest
        return trial.guess

    def _overlap(self, guess: Guess, scans: list[TimedScan]) -> Overlap:
        self._begin(guess)
        return correlate([*map(self._footprint, scans)], [scan.end for scan in scans])

    def _footprint(self, timed: TimedScan) -> Floats:
        """Of all the scan's points that no Doppler shows to be moving."""
        tracker = self._tracker
        model = tracker.compensate(timed, self._imu)
        whole = compensated(timed.scan, tracker.sweep.knots, model)
        static = np.abs(whole.columns[RESIDUAL]) < GATE * whole.columns[NOISE]
        points = whole.columns[:3].compress(static, axis=1)
        return footprint(np.einsum("ij,jn->in", whole.T_wl[:3, :3], points))

    def _consensuses(self, moving: Guess) -> Iterator[Guess]:
        """A Free-Init guess for each velocity on which much of the first scan's space agrees."""
        tracker, sample = self._tracker, self._tracker.sample
        self._begin(moving)
        rays = np.vstack([self._rays(scan) for scan in self._scans])
        rays = rays[np.argsort(rays[:, 0], kind="stable")]
        tracker.compensate(self._scans[0], self._imu)
        if len(rays) < FEWEST:
            return
        last, points = tracker.sweep.knots[-1], sample.points[:, : sample.count]
        predicted, R_bl = tracker.sweep.velocity, self._R_wb.T @ state.rotation(last, R_WL)
        directions = points[:3] / np.maximum(np.linalg.norm(points[:3], axis=0), 1e-9)
        velocities: list[Floats] = []
        widest = 0.0
        for _ in range(3):
            change, agreed, _ = tracker.doppler.reader.vote(predicted, math.inf)
            if velocities and agreed <= RIVAL * widest:
                break
            widest = max(widest, agreed)
            velocities.append(R_bl @ change)
            points[NOISE, np.abs(points[RESIDUAL] + change @ directions) < 3 * points[NOISE]] = (
                np.inf
            )
        lever = state.part(self._origin.x, state.LEVER)
        for velocity in velocities:
            rough = replace(moving, velocity=velocity)
            yield free_init(rough, rays, self._imu, self._span[0], lever, tracker.integrator)

    def _rays(self, timed: TimedScan) -> Floats:
        """The velocimeter's input from one scan."""
        model, sample = self._tracker.compensate(timed, self._imu), self._tracker.sample
        raw = sample.raw[:, np.flatnonzero(np.isfinite(sample.points[NOISE, : sample.count]))]
        raw = raw[:, :: 1 + raw.shape[1] // 2000].astype(float)
        rays = (
            state.rotation(self._origin.x, state.R_BL) @ raw[:3] / np.linalg.norm(raw[:3], axis=0)
        )
        times = raw[TIME] + timed.stamp - self._origin.x[state.CLOCK]
        return np.column_stack([times, rays.T, model.sign * raw[DOPPLER]])

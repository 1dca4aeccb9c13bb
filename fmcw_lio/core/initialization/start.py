"""Choose among the possible starts: the Doppler proposes, and the geometry may overrule it.

A guess is tried by tracking the first scans with it. It beats another only if clearly more of its
matches lie on surfaces that face the difference between their velocities.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core import state
from fmcw_lio.core.arrays import Floats
from fmcw_lio.core.doppler.convention import Convention, DopplerUse
from fmcw_lio.core.doppler.update import FEWEST
from fmcw_lio.core.geometry import Fit
from fmcw_lio.core.initialization.free import free_init
from fmcw_lio.core.initialization.guess import Guess, Origin
from fmcw_lio.core.initialization.stationary import at_rest, looks_still, unaccelerated
from fmcw_lio.core.propagation import advance
from fmcw_lio.core.scan import DOPPLER, NOISE, RESIDUAL, TIME
from fmcw_lio.core.sweep import R_WL
from fmcw_lio.core.tracker import TimedScan, Tracker

SLOW = 0.5  # m/s; the geometry of a few scans cannot tell velocities apart that differ by less
SEARCHED_SPEEDS = (5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 35.0)  # m/s
CONVINCING_STRENGTH = 0.03


class Trial(NamedTuple):
    guess: Guess  # with the velocity that the tracking ended on
    fit: Fit

    def beats(self, other: Trial, R_wb: Floats, margin: float) -> bool:
        difference = R_wb @ (self.guess.velocity - other.guess.velocity)
        gap = np.linalg.norm(difference)
        if not gap > SLOW:
            return False
        mine, theirs = (difference @ t.fit.normals @ difference / gap**2 for t in (self, other))
        return bool(mine > margin * theirs + 10)


class Starter:
    """Finds the start for one run of held scans."""

    def __init__(
        self, config: Config, tracker: Tracker, origin: Origin, scans: list[TimedScan], imu: Floats
    ) -> None:
        self._method, self._tracker, self._origin = config.init.method, tracker, origin
        self._scans, self._imu = scans, imu
        clock = origin.x[state.CLOCK]
        self._span = scans[0].start - clock, scans[-1].end - clock

    def choose(self, use: DopplerUse, proven: bool) -> Guess:
        """`use` is how the Doppler is believed to read; it is questioned unless `proven`."""
        rest = at_rest(self._imu, *self._span, use)
        if self._method == "stationary":
            return replace(rest, velocity_sigma=0.01)
        moving = unaccelerated(self._imu, *self._span, self._tracker.integrator, use)
        still = self._method == "auto" and looks_still(self._imu, *self._span)
        self._R_wb = state.rotation(self._origin.start(moving, 0.0).x, state.R_WB)

        shows_motion = use in (DopplerUse.RAW, DopplerUse.FLIPPED)
        guesses = list(self._consensuses(moving)) if shows_motion else []
        if not guesses:
            found = self._search(moving).guess
            return rest if still and np.linalg.norm(found.velocity) < SLOW else found

        slow = np.linalg.norm(guesses[0].velocity) < SLOW
        if still and np.linalg.norm(guesses[0].velocity) < 0.1:
            guesses[0] = rest
        if not proven and not slow:
            guesses.append(next(self._consensuses(replace(moving, use=DopplerUse.FLIPPED))))
        best, chosen = self._try(guesses[0]), guesses[0]
        for guess in guesses[1:]:
            if (trial := self._try(guess)).beats(best, self._R_wb, 1.5):
                best, chosen = trial, guess
        if not proven and slow and not _convincing(best.fit):
            trial = self._search(replace(moving, use=DopplerUse.COMPENSATED))
            if trial.beats(best, self._R_wb, 2.0):
                return trial.guess
        return chosen

    def _begin(self, guess: Guess) -> None:
        self._tracker.begin(
            self._origin.start(guess, self._scans[0].start), Convention(guess.use, True)
        )

    def _try(self, guess: Guess, scans: int | None = None) -> Trial:
        tracker = self._tracker
        self._begin(guess)
        fits = [tracker.track(scan, self._imu).fit for scan in self._scans[:scans]]
        x = tracker.kalman.x.copy()
        advance(x, self._imu, tracker.integrator, self._span[0])
        velocity = state.rotation(x, state.R_WB).T @ state.part(x, state.VELOCITY)
        fit = fits[-1]._replace(normals=np.sum([fit.normals for fit in fits], axis=0))
        return Trial(replace(guess, velocity=velocity) if np.isfinite(x).all() else guess, fit)

    def _search(self, moving: Guess) -> Trial:
        """Find the velocity by geometry alone: from zero, then along the LiDAR's level axes."""
        best = self._try(self._try(moving, 3).guess, 3)
        if best.fit.candidates and not _convincing(best.fit):
            axes = state.rotation(self._origin.x, state.R_BL).T
            axes = axes - np.outer(axes @ moving.up, moving.up)
            level = [axis / size for axis in axes if (size := np.linalg.norm(axis)) > 0.7]
            for velocity in (
                s * k * axis for s in SEARCHED_SPEEDS for k in (1, -1) for axis in level
            ):
                trial = self._try(replace(moving, velocity=velocity), 3)
                if trial.beats(best, self._R_wb, 1.3):
                    best = trial
        for _ in range(2):  # each round straightens the first scan, which the last one skewed
            best = self._try(replace(best.guess, velocity_sigma=1.0))
        return best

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
            if velocities and agreed <= 0.5 * widest:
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


def _convincing(fit: Fit) -> bool:
    """The scan is held in every direction, and nearly all of it agrees."""
    return fit.strength > CONVINCING_STRENGTH and fit.matches > 0.85 * fit.candidates

"""When the estimate can no longer be trusted."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.geometry import FEWEST
from fmcw_lio.core.state import ACCEL_BIAS, GYRO_BIAS, VELOCITY, part
from fmcw_lio.core.tracker import Outcome, Tracker

LIMITS = ((VELOCITY, 150.0), (GYRO_BIAS, 0.3), (ACCEL_BIAS, 2.0))  # m/s, rad/s, m/s²
UNKNOWN_VELOCITY = 2.0  # m/s of standard deviation, after a scan's updates
LEAST_AGREEMENT = 0.45  # share of the points with a plane that must lie on it
PATIENCE = 5  # scans


class Health:
    def __init__(self) -> None:
        self._misfits = 0

    def is_lost(self, tracker: Tracker, outcome: Outcome) -> bool:
        x, P, fit = tracker.kalman.x, tracker.kalman.P, outcome.fit
        if fit.candidates >= 3 * FEWEST:
            misfit = fit.matches < LEAST_AGREEMENT * fit.candidates
            self._misfits = self._misfits + 1 if misfit else max(self._misfits - 1, 0)
        doubt = max(part(np.diagonal(P), VELOCITY).tolist())
        return (
            not math.isfinite(x.sum() + P.sum())
            or any(math.hypot(*part(x, at).tolist()) > limit for at, limit in LIMITS)
            or (outcome.usable > 0 and doubt > UNKNOWN_VELOCITY**2)
            or self._misfits >= PATIENCE
            or tracker.doppler.overruled
        )

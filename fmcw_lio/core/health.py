"""When the estimate can no longer be trusted."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.filter.state import ACCEL_BIAS, GYRO_BIAS, VELOCITY, part
from fmcw_lio.core.tracker import Outcome, Tracker

LIMITS = ((VELOCITY, 150.0), (GYRO_BIAS, 0.3), (ACCEL_BIAS, 2.0))  # m/s, rad/s, m/s²
UNKNOWN_VELOCITY = 2.0  # m/s of standard deviation, after a scan's updates
PATIENCE = 5  # scans that may miss the map


class Health:
    def __init__(self) -> None:
        self._misfits = 0

    def is_lost(self, tracker: Tracker, outcome: Outcome) -> bool:
        x, P, fit = tracker.kalman.x, tracker.kalman.P, outcome.fit
        self._misfits = self._misfits + 1 if fit.misfit else max(self._misfits - 1, 0)
        doubt = max(part(np.diagonal(P), VELOCITY).tolist())
        return (
            not math.isfinite(x.sum() + P.sum())
            or any(math.hypot(*part(x, at).tolist()) > limit for at, limit in LIMITS)
            or (outcome.usable > 0 and doubt > UNKNOWN_VELOCITY**2)
            or self._misfits >= PATIENCE
            or tracker.doppler.overruled
        )

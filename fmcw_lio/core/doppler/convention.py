"""Whether the Doppler field means what it should: found out when the rig changes its velocity."""

from __future__ import annotations

import enum
import math

from fmcw_lio.core.arrays import Floats

TELLING_SPEED = 0.15  # m/s, below which the conventions cannot be told apart
PROVING_CHANGE = 0.7  # m/s of change in velocity that the Doppler must follow
VERDICT = 4  # scans that must agree


class DopplerUse(enum.Enum):
    """How a scan's Doppler field is read."""

    RAW = "raw"
    FLIPPED = "flipped"  # its sign is turned round
    COMPENSATED = "compensated"  # it lacks the sensor's own motion, and only marks what moves
    ABSENT = "absent"


class Convention:
    def __init__(self, use: DopplerUse, proven: bool = False) -> None:
        self.use, self.proven = use, proven
        self._first: list[float] | None = None
        self._doubts: list[DopplerUse] = []

    def agreed(self, predicted: Floats, widely: bool) -> None:
        """The Doppler showed the predicted velocity."""
        self._doubts.clear()
        if widely and not self.proven and self.use is not DopplerUse.COMPENSATED:
            self._first = self._first or predicted.tolist()
            self.proven = math.dist(self._first, predicted) > PROVING_CHANGE

    def doubted(self, predicted: Floats, shown: Floats) -> bool:
        """The Doppler showed another velocity. True if another convention would explain that."""
        if self.proven:
            return False
        as_recorded = -shown if self.use is DopplerUse.FLIPPED else shown
        misses = {
            DopplerUse.RAW: math.dist(as_recorded, predicted),
            DopplerUse.FLIPPED: math.dist(as_recorded, -predicted),
            DopplerUse.COMPENSATED: math.hypot(*as_recorded),
        }
        best = min(misses, key=misses.__getitem__)
        if not misses[best] < 0.7 * misses[self.use]:
            return False
        if math.hypot(*predicted) > TELLING_SPEED:
            self._doubts.append(best)
            if self._doubts[-VERDICT:] == [best] * VERDICT:
                self.use, self._first, self._doubts = best, None, []
        return True

"""Whether the Doppler field means what it should: found out when the rig sets off."""

from __future__ import annotations

import enum
import math

from fmcw_lio.core.maths.arrays import Floats

TELLING_SPEED = 0.15  # m/s, below which the conventions cannot be told apart
NOTICEABLE = 4.0  # standard deviations
PROVING_SPEED = 0.7  # m/s; once the Doppler has shown so much as predicted, the matter is closed
VERDICT = 4  # scans that must agree


class DopplerUse(enum.Enum):
    """How a scan's Doppler field is read."""

    RAW = "raw"
    FLIPPED = "flipped"  # its sign is turned round
    COMPENSATED = "compensated"  # it lacks the sensor's own motion, and only marks what moves
    ABSENT = "absent"

    @property
    def shows_motion(self) -> bool:
        """Whether the field tells the LiDAR's own velocity."""
        return self in (DopplerUse.RAW, DopplerUse.FLIPPED)


_RATIOS = {DopplerUse.RAW: 1, DopplerUse.FLIPPED: -1, DopplerUse.COMPENSATED: 0}


class Convention:
    def __init__(self, use: DopplerUse, proven: bool = False) -> None:
        self.use, self.proven = use, proven
        self._doubts: list[DopplerUse] = []

    def agreed(self, predicted: Floats, widely: bool) -> None:
        """The Doppler showed the predicted velocity."""
        self._doubts.clear()
        if widely and not self.proven and self.use is not DopplerUse.COMPENSATED:
            self.proven = math.hypot(*predicted.tolist()) > PROVING_SPEED

    def doubted(self, predicted: Floats, shown: Floats, covariance: Floats) -> bool:
        """True if another convention explains the shown velocity better, given its `covariance`.

        Only the part along the prediction counts: a wrong convention leaks into the others.
        """
        speed = math.hypot(*predicted.tolist())
        if speed == 0:
            return False
        ratio = float(shown @ predicted) / speed**2 * (-1 if self.use is DopplerUse.FLIPPED else 1)
        best = min(_RATIOS, key=lambda use: abs(_RATIOS[use] - ratio))
        sigma = math.sqrt(abs(predicted @ covariance @ predicted)) / speed
        noticeable = abs(_RATIOS[self.use] - ratio) * speed > NOTICEABLE * sigma
        if best is self.use or abs(ratio) > 2 or not noticeable:
            return False
        if speed > TELLING_SPEED:
            self._doubts.append(best)
            if self._doubts[-VERDICT:] == [best] * VERDICT:
                self.use, self._doubts = best, []
        return True

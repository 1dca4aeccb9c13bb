"""Clouds that are not what a LiDAR measured: in another unit or frame, or of one line only."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.config.sensors import LidarConfig
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.scan import Scan
from fmcw_lio.frontend.alignment.matching import ScanMatcher
from fmcw_lio.frontend.problems import InputError

_WORLD_FRAMES = ("odom", "map", "world", "earth", "utm", "enu", "camera_init")
_FARTHEST = 200.0  # m, for the median of a scan
_NARROW = 0.99  # length of the mean ray, when all lie within about 10° of it
_ONE_LINE = math.radians(0.1)  # by which rays may leave their plane or cone
_FEWEST_POINTS = 100
_SAMPLE = 1000  # points
_VIEW_STEP = 1.0  # m
_VIEW_STEPS = 4
_TURN = 0.05  # rad within which the scene has stayed
_SHIFT = 0.5  # m, the same
_MOST_LOOKS = 240


def spread_sample(scan: Scan) -> Floats:
    """(n, 3) of a scan's points that are finite and not zero."""
    points = scan.every(len(scan) // _SAMPLE | 1)[:3].T.astype(float)
    sample: Floats = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    return sample


def range_refusal(points: Floats, frame: str, config: LidarConfig) -> InputError | None:
    """If most points lie farther than a LiDAR sees."""
    ranges = np.linalg.norm(points, axis=1)
    near, median, far = np.percentile(ranges, (5, 50, 95))
    if not max(config.max_range, _FARTHEST) < median < 1e8:
        return None
    if np.linalg.norm((points / ranges[:, None]).mean(axis=0)) > _NARROW:
        evidence = f"All their points lie in one direction, about {median:,.0f} m away"
        return world_frame_refusal(frame, evidence)
    found = (
        f"Read in {config.unit}, the clouds' points lie {near:,.0f} to {far:,.0f} m away, and most"
        f" beyond lidar.max_range ({config.max_range:g} m)."
    )
    if config.unit != "m":
        return InputError(f"{found} Correct lidar.unit.")
    if median > 6000 or far > 30_000:
        return InputError(f"{found} They are in millimetres: set lidar.unit=mm")
    return InputError(
        f"{found} If they are in millimetres, centimetres or inches, set lidar.unit to mm, cm or"
        " in. If they truly are so far, raise lidar.max_range."
    )


def is_one_line(points: Floats) -> bool:
    """Whether all rays lie in one plane or on one cone, as those of a single beam that turns."""
    if len(points) < _FEWEST_POINTS:
        return False
    rays = points / np.linalg.norm(points, axis=1, keepdims=True)
    return bool(np.linalg.eigvalsh(np.cov(rays.T))[0] < _ONE_LINE**2)


def is_world_frame(frame: str) -> bool:
    """By its name. Some drivers misname the LiDAR's frame so, which makes that no proof."""
    return frame.rpartition("/")[2].lower().startswith(_WORLD_FRAMES)


def world_frame_refusal(frame: str, evidence: str) -> InputError:
    return InputError(
        f"The clouds are not in the LiDAR's frame: their frame `{frame}` is fixed to the world."
        f" {evidence}. Name the driver's own topic with lidar.topic."
    )


class WorldFrameCheck:
    """In clouds that were moved into a fixed frame, the view travels but the scene does not.

    Traffic shifts the view of a rig at rest too, but seldom step by step ever farther out.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._last: Scan | None = None
        self._centre = np.zeros(3)  # of the view, in that scan
        self._steps = 0
        self._looks = 0

    @property
    def passed(self) -> bool:
        return self._looks >= _MOST_LOOKS and self._steps < _VIEW_STEPS

    def add(self, frame: str, scan: Scan) -> None:
        """Give it a scan now and then."""
        self._looks += 1
        points = spread_sample(scan)
        if len(points) < _FEWEST_POINTS:
            return
        centre = np.median(points, axis=0)
        if self._last and math.dist(centre, self._centre) < _VIEW_STEP:
            return
        outward = math.hypot(*centre) > math.hypot(*self._centre)
        if not (self._last and outward):
            self._steps = 0
        elif motion := ScanMatcher(self._config).match(self._last, scan, 0.1):
            still = math.hypot(*motion.turn) < _TURN and math.hypot(*motion.shift) < _SHIFT
            self._steps = self._steps + 1 if still else 0
        self._last = scan
        self._centre = centre
        if self._steps >= _VIEW_STEPS:
            raise world_frame_refusal(frame, "The view travels, but the scene stays where it was")

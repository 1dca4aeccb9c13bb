"""A moment in a made-up room, which calls every kernel so that all are compiled."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fmcw_lio.core.filter.state import STANDARD_GRAVITY
from fmcw_lio.core.scan import Scan

if TYPE_CHECKING:
    from fmcw_lio.core.odometry import Odometry


def rehearse(odometry: Odometry) -> None:
    rays = np.random.default_rng(0).normal(size=(2000, 3))
    walls = 2 * rays / np.abs(rays).max(1, keepdims=True)
    times = np.linspace(0, 0.09, len(rays))
    for k in range(5):
        for tick in range(10):
            odometry.add_imu((10 * k + tick) * 10**7, (0, 0, 0), (0, 0, STANDARD_GRAVITY))
        estimates = odometry.add_scan(Scan.from_points(k * 10**8, walls, times, 0 * times))
    for estimate in estimates:
        estimate.cloud()
    odometry.predict()
    odometry.map_points()
    odometry.close()

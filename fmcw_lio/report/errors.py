"""A trajectory beside its ground truth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fmcw_lio.core.maths.arrays import Floats, Ints
from fmcw_lio.core.maths.rotations import inverse
from fmcw_lio.io.evaluation import matched, rigid_fit
from fmcw_lio.io.trajectory import Trajectory


@dataclass(frozen=True)
class Errors:
    """Distances in metres at each stamp that both have."""

    stamps_ns: Ints
    truth: Floats  # (n, 3) in the estimate's world, starting from the same pose
    from_start: Floats  # with the first poses aligned
    after_fit: Floats  # with the whole paths aligned

    @classmethod
    def of(cls, estimate: Trajectory, truth: Trajectory) -> Errors:
        found, true = matched(estimate, truth)
        fit = rigid_fit(true.positions, found.positions)
        start = found.poses[0] @ inverse(true.poses[0]) if true.oriented else fit
        started, fitted = ((T @ true.poses)[:, :3, 3] for T in (start, fit))
        started += found.positions[0] - started[0]
        distances = (np.linalg.norm(path - found.positions, axis=1) for path in (started, fitted))
        return cls(found.stamps_ns, started, *distances)

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.after_fit**2)))

    @property
    def end_to_end(self) -> float:
        return float(self.from_start[-1])

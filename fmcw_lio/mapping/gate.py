"""The Doppler gate on all points of a scan."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmcw_lio.config.estimator import DynamicConfig
from fmcw_lio.core.doppler.dynamic import is_moving
from fmcw_lio.core.maths.arrays import Bytes, Flags, Floats, Floats32, f32
from fmcw_lio.core.maths.jit import kernel
from fmcw_lio.core.maths.vectors import column, dot, norm, row, single, vec
from fmcw_lio.core.scan import MOVING, NOISE, RESIDUAL, STATIC, UNUSABLE, CompensatedScan
from fmcw_lio.mapping.keys import FARTHEST

_SLOW = 3.0  # m/s; the gate gets all of an object's parts around a faster point, so it has no vote


class Gate(NamedTuple):
    enabled: bool
    published: bool
    voting_range: float  # m

    @classmethod
    def of(cls, config: DynamicConfig, voting_range: float = FARTHEST) -> Gate:
        return cls(config.enabled, config.method == "gate", voting_range)


def gate(scan: CompensatedScan, config: DynamicConfig) -> Bytes:
    """`UNUSABLE`, `STATIC` or `MOVING` for each point."""
    return apply_gate(Gate.of(config), scan.columns, scan.T_wl, scan.velocity)[0]


@kernel
def apply_gate(
    rule: Gate, columns: Floats32, T_wl: Floats, velocity: Floats
) -> tuple[Bytes, Flags, Floats32]:
    """The labels, the points that have a vote, and the (3, n) rays in the world's axes."""
    enabled, published, voting_range = rule
    count = columns.shape[1]
    labels = np.empty(count, np.uint8)
    voting = np.empty(count, np.bool_)
    rays = np.empty((3, count), np.float32)
    for k in range(3):
        axis = single(row(T_wl, k, 0))
        for i in range(count):
            rays[k, i] = dot(axis, column(columns, i))
    heading = single(vec(velocity, 0) * (1 / max(norm(vec(velocity, 0)), 1e-9)))
    for i in range(count):
        residual = columns[RESIDUAL, i]
        distance = norm(column(columns, i))
        usable = (distance > 0) & (distance < f32(FARTHEST))
        cosine = dot(heading, column(columns, i)) / distance
        moving = enabled & is_moving(residual, columns[NOISE, i], cosine, published)
        labels[i] = (MOVING if moving else STATIC) if usable else UNUSABLE
        slow = (not published) & (abs(residual) < f32(_SLOW))
        voting[i] = usable & (distance < f32(voting_range)) & ((not moving) | slow)
    return labels, voting, rays

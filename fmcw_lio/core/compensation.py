"""Motion compensation: each point's position and Doppler carried to the scan's end."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.arrays import Floats, Floats32
from fmcw_lio.core.doppler.model import DopplerModel, expected_bias, noise_at
from fmcw_lio.core.jit import helper, kernel
from fmcw_lio.core.scan import DOPPLER, NOISE, RESIDUAL, TIME, X, Y, Z
from fmcw_lio.core.spatial import (
    Vec,
    add,
    along,
    apply,
    dot,
    mat,
    norm,
    row_vec,
    scale,
    sub,
    unapply,
    vec,
)
from fmcw_lio.core.sweep import KNOTS, P_WL, R_WL, V_L

FASTEST = 1e3  # m/s; no reading is larger


@helper
def locate(t: float, start: float, end: float) -> tuple[int, float]:
    """The knot before a point's time, and the share of the way to the next."""
    place = (t - start) * ((KNOTS - 1) / max(end - start, 1e-9))
    place = min(place, KNOTS - 1.000001) if place > 0 else 0.0
    return int(place), place - int(place)


@helper
def _blend(knots: Floats, k: int, share: float, at: int) -> Vec:
    before, after = row_vec(knots, k, at), row_vec(knots, k + 1, at)
    return along(before, share, sub(after, before))


@helper
def _to_world(knots: Floats, k: int, share: float, point: Vec) -> Vec:
    R = (
        _blend(knots, k, share, R_WL),
        _blend(knots, k, share, R_WL + 3),
        _blend(knots, k, share, R_WL + 6),
    )
    return add(apply(R, point), _blend(knots, k, share, P_WL))


@helper
def point_of(columns: Floats32, i: int) -> Vec:
    return np.float64(columns[X, i]), np.float64(columns[Y, i]), np.float64(columns[Z, i])


@kernel
def place(raw: Floats32, start: float, end: float, knots: Floats, world: Floats) -> None:
    """Put the first `len(world)` raw points into the world, each with the pose of its instant."""
    for i in range(len(world)):
        k, share = locate(raw[TIME, i], start, end)
        world[i, 0], world[i, 1], world[i, 2] = _to_world(knots, k, share, point_of(raw, i))


@kernel
def compensate(
    raw: Floats32,
    count: int,
    start: float,
    end: float,
    knots: Floats,
    model: DopplerModel,
    out: Floats32,
) -> None:
    """Fill the rows of a CompensatedScan from `count` raw points.

    The paper's Doppler compensation leaves range times residual unchanged, and is computed so.
    """
    last = knots[KNOTS - 1]
    R, origin, velocity = mat(last, R_WL), vec(last, P_WL), scale(model.own, vec(last, V_L))
    for i in range(count):
        point = point_of(raw, i)
        range_then = norm(point)
        if not (model.min_range <= range_then <= model.max_range and math.isfinite(raw[TIME, i])):
            out[X, i] = out[Y, i] = out[Z, i] = out[DOPPLER, i] = out[RESIDUAL, i] = 0.0
            out[NOISE, i] = math.inf
            continue
        k, share = locate(raw[TIME, i], start, end)
        moved = unapply(R, sub(_to_world(knots, k, share, point), origin))
        out[X, i], out[Y, i], out[Z, i] = moved

        ray, inverse = scale(1 / range_then, point), 1 / max(norm(moved), 1e-3)
        static = -dot(moved, velocity) * inverse
        reading = model.sign * (raw[DOPPLER, i] - expected_bias(model, ray, range_then))
        residual, noise = reading - static, noise_at(model, range_then)
        if model.compensate:
            ratio = range_then * inverse
            residual = ratio * (reading + model.own * dot(ray, _blend(knots, k, share, V_L)))
            noise *= ratio
        if model.sign == 0 or not abs(residual) < FASTEST:
            residual, noise = 0.0, math.inf
        out[DOPPLER, i], out[RESIDUAL, i], out[NOISE, i] = static + residual, residual, noise

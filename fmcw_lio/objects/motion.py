"""The filter of one track: interacting multiple models (Blom and Bar-Shalom, 1988).

A thing goes on steadily, or changes its velocity at will, or drives along an arc. The Doppler of
a turning body is that of a faster or slower one, so only the last model has a rate of turn.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.records import Records
from fmcw_lio.core.maths.vectors import Vec, block, dot, norm, put_vec, vec
from fmcw_lio.objects.records import (
    CENTRE,
    MODELS,
    SIZE,
    STATES,
    STEADY,
    TURN,
    TURNING,
    VELOCITY,
)

BRISK = 12.0  # m/s; what is faster cannot change its velocity any faster

_SHARES = (0.85, 0.1, 0.05)  # of the time, for each model
_SWITCHING = 0.7  # 1/s: the rate at which a model is drawn afresh
# Random walks, for each root of a second.
_ACCELERATION = (0.08, 0.6, 0.3)  # m/s
_AGILITY = (0.008, 0.25, 0.02)  # more of it, as a share of the speed
_CLIMB = 0.1  # of all that, upward
_SLOPE = 0.003  # of the road
_TURNING = 0.25  # rad/s
_WOBBLE = 0.02  # m, of the centre and of the size
_FIRST_TURN = 0.2  # rad/s


@helper
def begin(track: Any, centre: Vec, size: Vec, spread: Vec) -> None:
    """A box that is known to a metre, with a velocity within `spread` of rest."""
    track.x.fill(0.0)
    track.P.fill(0.0)
    put_vec(track.x, CENTRE, centre)
    put_vec(track.x, SIZE, size)
    for axis in range(3):
        track.P[CENTRE + axis, CENTRE + axis] = 1.0
        track.P[SIZE + axis, SIZE + axis] = 1.0
        track.P[VELOCITY + axis, VELOCITY + axis] = spread[axis] ** 2
    for m in range(MODELS):
        track.weights[m] = _SHARES[m]
        for i in range(STATES):
            track.model_x[m, i] = track.x[i]
            for j in range(STATES):
                track.model_P[m, i, j] = track.P[i, j]
    track.model_P[TURNING, TURN, TURN] = _FIRST_TURN**2


@helper
def variance(track: Any, part: int, direction: Vec) -> float:
    """Of the centre or the velocity, along a direction."""
    return dot(direction, block(track.P, part, part) @ direction)


@helper
def face_variance(track: Any, axis: int, outward: Vec) -> float:
    """Of the place of one face of the box."""
    size = track.P[SIZE + axis]
    own = dot(outward, vec(size, CENTRE)) + float(size[SIZE + axis]) / 4
    return variance(track, CENTRE, outward) + own


@helper
def predict(tracks: Records, dt: float) -> None:
    fresh = 1 - math.exp(-_SWITCHING * dt)
    for track in tracks:
        for m in range(MODELS):
            kept = (1 - fresh) * track.weights[m]
            track.weights[m] = kept + fresh * _SHARES[m]
            _blend(track.model_x[m], track.model_P[m], track.x, track.P, kept / track.weights[m])
            _advance(track.model_x[m], track.model_P[m], m, dt)
        combine(track)
        track.yaw += track.x[TURN] * dt
        track.unseen += dt
        track.unmoved += dt


@helper
def _blend(x: Floats, P: Floats, other_x: Floats, other_P: Floats, share: float) -> None:
    """The moments of a mixture in which x and P have this share."""
    for i in range(STATES):
        for j in range(STATES):
            apart = (x[i] - other_x[i]) * (x[j] - other_x[j])
            P[i, j] = share * P[i, j] + (1 - share) * (other_P[i, j] + share * apart)
    for i in range(STATES):
        x[i] = share * x[i] + (1 - share) * other_x[i]


@helper
def _add_state(P: Floats, to: int, source: int, factor: float) -> None:
    """The covariance after x[to] += factor x[source]."""
    for k in range(STATES):
        P[to, k] += factor * P[source, k]
    for k in range(STATES):
        P[k, to] += factor * P[k, source]


@helper
def _advance(x: Floats, P: Floats, model: int, dt: float) -> None:
    vx, vy, vz = vec(x, VELOCITY)
    if model == TURNING:
        P[TURN, TURN] += _TURNING**2 * dt
    else:
        x[TURN] = 0.0
        _add_state(P, TURN, TURN, -1.0)
    cos = math.cos(x[TURN] * dt)
    sin = math.sin(x[TURN] * dt)
    put_vec(x, VELOCITY, Vec(cos * vx - sin * vy, sin * vx + cos * vy, vz))
    mean = (Vec(vx, vy, vz) + vec(x, VELOCITY)) * 0.5
    put_vec(x, CENTRE, vec(x, CENTRE) + mean * dt)

    speed = norm(mean)
    walk = _ACCELERATION[model] + _AGILITY[model] * min(speed, BRISK)
    climb = _CLIMB * (1 + 2 / (1 + speed))  # what is slow may take the stairs
    for axis in range(3):
        _add_state(P, CENTRE + axis, VELOCITY + axis, dt / 2)
        P[VELOCITY + axis, VELOCITY + axis] += dt * (walk * (climb if axis == 2 else 1.0)) ** 2
        _add_state(P, VELOCITY + axis, TURN, dt * (-mean.y, mean.x, 0.0)[axis])
        _add_state(P, CENTRE + axis, VELOCITY + axis, dt / 2)
        P[CENTRE + axis, CENTRE + axis] += dt * _WOBBLE**2
        P[SIZE + axis, SIZE + axis] += dt * _WOBBLE**2
    P[VELOCITY + 2, VELOCITY + 2] += dt * (_SLOPE * speed) ** 2


@helper
def combine(track: Any) -> None:
    """Bring the mixture up to date with its models."""
    total = 0.0
    for m in range(MODELS):
        total += track.weights[m]
        share = 1 - track.weights[m] / total if m > STEADY else 0.0
        _blend(track.x, track.P, track.model_x[m], track.model_P[m], share)


@helper
def correct(
    track: Any, part: int, direction: Vec, other: int, factor: float, value: float, sigma: float
) -> None:
    """Take in that `direction` · x[part] + `factor` x[other] is `value`. `combine` must follow."""
    gain = np.empty(STATES)
    total = 0.0
    for m in range(MODELS):
        x = track.model_x[m]
        P = track.model_P[m]
        for i in range(STATES):
            gain[i] = dot(direction, vec(P[i], part)) + factor * P[i, other]
        spread = dot(direction, vec(gain, part)) + factor * gain[other] + sigma**2
        innovation = value - dot(direction, vec(x, part)) - factor * x[other]
        for i in range(STATES):
            x[i] += gain[i] * innovation / spread
            for j in range(STATES):
                P[i, j] -= gain[i] * gain[j] / spread
        # Student's t, so that one wild measurement does not decide between the models.
        likelihood = (1 + innovation**2 / (8 * spread)) ** -4.5 / math.sqrt(spread)
        track.weights[m] = track.weights[m] * likelihood + 1e-100
        total += track.weights[m]
    for m in range(MODELS):
        track.weights[m] /= total


@helper
def resize(track: Any, axis: int, outward: Vec, growth: float) -> None:
    """Move one face of the box. This says nothing about the motion."""
    for m in range(MODELS):
        x = track.model_x[m]
        put_vec(x, CENTRE, vec(x, CENTRE) + outward * (growth / 2))
        x[SIZE + axis] = max(x[SIZE + axis] + growth, 0.0)


@helper
def loosen(track: Any, axis: int, outward: Vec, sigma: float) -> None:
    """Forget, by so much, where one face of the box is."""
    change = np.zeros(STATES)
    put_vec(change, CENTRE, outward * (sigma / 2))
    change[SIZE + axis] = sigma
    for m in range(MODELS):
        for i in range(STATES):
            for j in range(STATES):
                track.model_P[m, i, j] += change[i] * change[j]

"""A sample's Doppler read as a velocity: the consensus first, and then the fit on those in it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.compensation.sample import ROOM, Sample
from fmcw_lio.core.doppler.consensus import vote
from fmcw_lio.core.doppler.fit import TERMS, WEIGHINGS, WORK_ROWS, fit, learn
from fmcw_lio.core.doppler.model import DopplerModel
from fmcw_lio.core.maths.arrays import Floats

DRAWS = 11  # as in the paper: 99 % sure to succeed among 30 % of outliers
UNGUIDED_DRAWS = 100  # for a search that no prediction limits
ROUNDS = 5  # of labelling and fitting; one is the rule


class Consensus(NamedTuple):
    change: Floats  # from the predicted velocity
    votes: float
    support: float  # their share of all votes


class Reading(NamedTuple):
    terms: Floats
    covariance: Floats
    used: int  # points that had weight


class Reader:
    def __init__(self, config: Config, sample: Sample) -> None:
        self._method, self._sample = config.velocity.method, sample
        robust = self._method == "robust"
        self._weighing = WEIGHINGS.index(config.velocity.kernel if robust else self._method)
        self._work = np.zeros((WORK_ROWS, ROOM), np.float32)

    @property
    def count(self) -> int:
        return self._sample.count

    def vote(self, predicted: Floats, reach: float) -> Consensus:
        """The velocity within `reach` of the prediction that most of the space agrees on."""
        sample, change, by_space = self._sample, np.empty(3), self._method != "ransac"
        guided = 0 if self._method == "least_squares" else DRAWS
        draws = guided if reach < 1 else UNGUIDED_DRAWS
        luck = sample.random, sample.seed
        votes, cast = vote(
            sample.points, sample.count, predicted, reach, draws, by_space, *luck, change
        )
        return Consensus(change, votes, votes / cast)

    def fit(self, predicted: Floats, consensus: Consensus) -> Reading:
        sample, terms, covariance = self._sample, np.zeros(TERMS), np.empty((TERMS, TERMS))
        terms[:3] = -consensus.change
        points = sample.points, sample.count, sample.labels
        for _ in range(ROUNDS):
            sample.label(terms, predicted)
            used, settled = fit(*points, self._weighing, self._work, terms, covariance)
            if settled:
                break
        return Reading(terms, covariance, used)

    def learn(self, model: DopplerModel, line_readings: Floats) -> float:
        """Adapt the model to what the last fit left, and return the typical noise."""
        sample = self._sample
        return learn(sample.raw, sample.points, sample.count, self._work, model, line_readings)

"""Finds the parts of moving objects that the Doppler gate misses."""

from __future__ import annotations

from collections import deque

import numpy as np

from fmcw_lio.core.arrays import Bytes, Ints, Ints32
from fmcw_lio.core.jit import kernel
from fmcw_lio.core.mapping.free_space import FreeSpace
from fmcw_lio.core.mapping.keys import X_STEP, Y_STEP, KeyTable, slot_of
from fmcw_lio.core.mapping.voxels import ATTACHED, INTRUDING, OPEN, SETTLED, Visit

_MEMORIES, _BETWEEN_MEMORIES_NS = 3, 450_000_000
_CELL = ~(X_STEP | Y_STEP | 1)  # masks a voxel's key to that of its cell of 2 x 2 x 2 voxels
_AROUND = np.array(
    [x * X_STEP + y * Y_STEP + z for x in (-2, 0, 2) for y in (-2, 0, 2) for z in (-2, 0, 2)]
)
_SUPPORT, _SHARE = 4, 0.3  # a seed's moving voxels, and their share of the unsettled ones around it
_STEPS = 2  # cells from a seed


class ObjectFinder:
    """Seeds objects where Doppler or lately free space shows motion, and grows them."""

    def __init__(self) -> None:
        self._past: deque[FreeSpace] = deque(maxlen=_MEMORIES)
        self._cells = KeyTable()

    def mark(self, visit: Visit, space: FreeSpace) -> None:
        """Change the states of the visit's open voxels that belong to something moving."""
        unsettled = np.flatnonzero(visit.states != SETTLED)
        states = visit.states[unsettled]
        undecided = np.flatnonzero(states == OPEN)
        places = visit.places.take(unsettled[undecided], axis=1)
        for past in self._past:
            states[undecided[past.holds(places, visit.origin)]] = INTRUDING
        if not self._past or space.stamp_ns - self._past[-1].stamp_ns >= _BETWEEN_MEMORIES_NS:
            self._past.append(space)

        self._cells.clear()
        cells = self._cells.add(visit.keys[unsettled] & _CELL)
        work = np.zeros((4, self._cells.count), np.int32)
        _grow(self._cells.slots, self._cells.keys, cells, states, *work)
        visit.states[unsettled] = states


@kernel
def _grow(
    slots: Ints32,
    keys: Ints,
    cells: Ints32,
    states: Bytes,
    total: Ints32,
    moving: Ints32,
    depth: Ints32,
    queue: Ints32,
) -> None:
    """A breadth-first search. Settled voxels are in no cell, so it stops at them."""
    for k in range(len(cells)):
        total[cells[k]] += 1
        moving[cells[k]] += states[k] >= INTRUDING

    count = 0
    for cell in range(len(total)):
        if moving[cell] > 0:
            around = evidence = 0
            for step in _AROUND:
                other = slots[slot_of(slots, keys, keys[cell] + step)] - 1
                if other >= 0:
                    around += total[other]
                    evidence += moving[other]
            if evidence >= max(_SUPPORT, _SHARE * around):
                depth[cell], queue[count] = 1, cell
                count += 1

    done = 0
    while done < count and depth[queue[done]] <= _STEPS:
        cell = queue[done]
        done += 1
        for step in _AROUND:
            other = slots[slot_of(slots, keys, keys[cell] + step)] - 1
            if other >= 0 and depth[other] == 0:
                depth[other], queue[count] = depth[cell] + 1, other
                count += 1

    for k in range(len(cells)):
        if depth[cells[k]] > 0 and states[k] == OPEN:
            states[k] = ATTACHED
        elif depth[cells[k]] == 0 and states[k] == INTRUDING:
            states[k] = OPEN  # alone, it is a leaf or a wire that earlier rays went past

"""A hash from voxel keys to slots, of fixed size: it never rehashes, and evicts one slot at a time.

Slots are handed out in order, so voxels that were seen together lie together in memory.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fmcw_lio.core.maths.arrays import Ints, Ints32
from fmcw_lio.core.maths.jit import helper, prefetch
from fmcw_lio.core.maths.records import aligned_zeros

# Of a slot. Its owner has MARKS, and spares it by a positive STAMP, which the clock hand negates.
KEY, _NEXT, STAMP, MARKS = range(4)
_FILLED, _HAND = range(2)
_PATIENCE = 8  # slots that one eviction may spare


def new_table(capacity: int) -> tuple[Ints32, Ints, Ints]:
    """The chains' heads, the slots and the counters."""
    heads = np.full(1 << capacity.bit_length(), -1, np.int32)
    return heads, aligned_zeros(capacity, 4, np.int64), np.zeros(2, np.int64)


@helper
def _chain(heads: Ints32, key: int) -> int:
    mixed = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    return int(np.int64((mixed ^ mixed >> np.uint64(29)) >> np.uint64(20)) & (len(heads) - 1))


@helper
def find(heads: Ints32, slots: Ints, key: int) -> int:
    """The key's slot, or -1."""
    return _follow(slots, np.int64(heads[_chain(heads, key)]), key)


@helper
def find_all(heads: Ints32, slots: Ints, keys: Ints, found: Ints) -> None:
    """The same for many, step by step, so that the keys wait for memory together."""
    for j in range(len(keys)):
        found[j] = _chain(heads, keys[j])
    for j in range(len(keys)):
        found[j] = heads[np.uint64(found[j])]
        prefetch(slots, found[j] * slots.shape[1])
    for j in range(len(keys)):
        found[j] = _follow(slots, found[j], keys[j])


@helper
def _follow(slots: Ints, k: Any, key: int) -> int:
    while k >= 0 and slots[k, KEY] != key:
        k = slots[k, _NEXT]
    return int(k)


@helper
def claim(heads: Ints32, slots: Ints, counters: Ints, key: int) -> int:
    """A slot for a new key. In a full table a clock hand finds one that was not used lately."""
    k = counters[_FILLED]
    if k < len(slots):
        counters[_FILLED] += 1
    else:
        for _ in range(_PATIENCE):
            k = counters[_HAND] = (counters[_HAND] + 1) % len(slots)
            if slots[k, STAMP] <= 0:
                break
            slots[k, STAMP] *= -1
        _unlink(heads, slots, k)
    chain = _chain(heads, key)
    slots[k, KEY] = key
    slots[k, _NEXT] = heads[chain]
    heads[chain] = k
    return int(k)


@helper
def _unlink(heads: Ints32, slots: Ints, k: int) -> None:
    chain = _chain(heads, slots[k, KEY])
    before = np.int64(heads[chain])
    if before == k:
        heads[chain] = slots[k, _NEXT]
        return
    while slots[before, _NEXT] != k:
        before = slots[before, _NEXT]
    slots[before, _NEXT] = slots[k, _NEXT]

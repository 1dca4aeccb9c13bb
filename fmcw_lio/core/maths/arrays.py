"""Short names for array and number types."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Ints32 = NDArray[np.int32]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]

# Casts inside kernels, where a number of any width passes for a Python one.
f32 = cast(Callable[[Any], float], np.float32)
i32, u8, u16 = (cast(Callable[[Any], int], kind) for kind in (np.int32, np.uint8, np.uint16))
u64 = cast(Callable[[Any], int], np.uint64)  # as an index, it spares the test for a negative one

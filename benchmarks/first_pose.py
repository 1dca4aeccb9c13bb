"""The time from the start of `fmcw-lio run` to its first pose, with an empty and a full cache.

python -m benchmarks.first_pose [RECORDING] [--baseline CHECKOUT] [--warm-only]
"""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import options, print_table
from fmcw_lio.sim import simulate

ROOT = Path(__file__).parents[1]
WARM_STARTS = 7  # of each checkout, by turns
_POLL = 0.005  # s


class Start(NamedTuple):
    """In seconds from the command."""

    first_pose: float
    end: float


def start(checkout: Path, arguments: list[str], cache: Path | None) -> Start:
    """A pose has come when the trajectory on the disk has a line. No `cache` takes the user's."""
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "fmcw_lio", "run", *arguments, "--quiet", "--out", out]
        trajectory = Path(out, "trajectory.tum")
        began = time.monotonic()
        with subprocess.Popen(command, cwd=checkout, env=environment) as run:
            while run.poll() is None and not (trajectory.exists() and trajectory.stat().st_size):
                time.sleep(_POLL)
            first_pose = time.monotonic() - began
        if run.returncode:
            sys.exit(f"the run in {checkout} failed")
        return Start(first_pose, time.monotonic() - began)


def row(checkout: Path, cache: str, starts: list[Start]) -> dict[str, str]:
    first_pose, end = map(statistics.median, zip(*starts, strict=True))
    times = {"first pose, s": f"{first_pose:.2f}", "whole run, s": f"{end:.2f}"}
    return {"checkout": str(checkout), "cache": cache, "runs": str(len(starts)), **times}


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("recording", nargs="?", type=Path, help="default: 2 s of a street")
    parser.add_argument("--baseline", type=Path, help="also measure this other checkout")
    parser.add_argument("--warm-only", action="store_true", help="use the user's own cache")
    given = parser.parse_args()
    checkouts = [given.baseline.resolve(), ROOT] if given.baseline else [ROOT]
    cold = not (given.warm_only or given.quick)

    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        recording = given.recording or simulate("street", seconds=2).write_bag(Path(scratch, "bag"))
        arguments = [str(recording.resolve()), *(f"--set={pair}" for pair in given.set)]
        caches = [Path(scratch, f"cache{n}") if cold else None for n in range(len(checkouts))]
        pairs = list(zip(checkouts, caches, strict=True))
        for checkout, cache in pairs:
            first = start(checkout, arguments, cache)
            if cold:
                rows.append(row(checkout, "empty", [first]))
        turns = [
            [start(checkout, arguments, cache) for checkout, cache in pairs]
            for _ in range(1 if given.quick else WARM_STARTS)
        ]
    for index, checkout in enumerate(checkouts):
        rows.append(row(checkout, "full", [turn[index] for turn in turns]))
    print_table("The start of `fmcw-lio run`, as medians", rows)


if __name__ == "__main__":
    main()

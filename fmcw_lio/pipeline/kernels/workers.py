"""A process on each core that compiles kernels into the cache. numba itself uses only one."""

from __future__ import annotations

import contextlib
import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence

from fmcw_lio.config import Config
from fmcw_lio.core.maths.jit import cache_root
from fmcw_lio.pipeline.kernels.groups import Group
from fmcw_lio.pipeline.kernels.sharing import Sharing
from fmcw_lio.pipeline.kernels.shortcuts import take_shortcuts
from fmcw_lio.pipeline.signals import stop_signals

MOST_WORKERS = 6  # each takes 500 MB, and more would mostly compile the same helpers again

# Not multiprocessing: a fork is unsafe beside threads, and a spawn runs the user's script again.
_PROGRAM = f"""
import gc, sys
gc.disable()  # until the first pose can come
sys.path[:] = sys.argv[1:]
from {__name__} import work
work()
"""


def worker_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MOST_WORKERS) if cache_root() else 0


class Workers:
    """They compile one stage after the other, and end with this process, however that ends."""

    def __init__(self, config: Config, stages: Sequence[Sequence[Group]]) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []
        self._lock = threading.Lock()
        reading, writing = os.pipe()
        self._finished = open(reading, "rb", buffering=0)  # noqa: SIM115
        with open(writing, "wb") as finished, contextlib.suppress(OSError):  # then fewer will do
            for number in range(worker_count()):
                process = subprocess.Popen(
                    [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=finished,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                )
                self._processes.append(process)
                assert process.stdin
                pickle.dump((number, config, stages), process.stdin)

    def wait_for(self, stage: int) -> None:
        """Until one of them has found all of its kernels in the cache, or none is left."""
        while self._finished.read(1) not in (bytes([stage]), b""):
            pass

    def close(self) -> None:
        with self._lock:
            while self._processes:
                with self._processes.pop() as process:
                    process.kill()

    def __del__(self) -> None:
        self._finished.close()


def work() -> None:
    """A worker's life. It writes the number of each stage that is complete."""
    for stop in stop_signals():  # a terminal sends them to all, and the parent then ends us
        signal.signal(stop, signal.SIG_IGN)
    number, config, stages = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    take_shortcuts()
    root = cache_root()
    assert root
    sharing = Sharing(root / "locks")
    for stage, groups in enumerate(stages):
        first = number % max(len(groups), 1)
        for group in groups[first:] + groups[:first]:
            sharing.compile_unclaimed(group, config)
        for group in groups:
            group(config)
        os.write(sys.stdout.fileno(), bytes([stage]))
        gc.set_threshold(100_000, 1000)  # numba makes many objects that last
        gc.enable()
    os._exit(0)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # returns when the pipe's other end is closed
    os._exit(0)

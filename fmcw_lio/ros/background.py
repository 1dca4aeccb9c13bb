"""A thread for work that must not hold up the executor."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

Result = TypeVar("Result")


class Background:
    """Calls `work` after each `wake`, and again for as long as it returns True.

    `on_error` hears of what it raises.
    """

    def __init__(
        self, name: str, work: Callable[[], bool], on_error: Callable[[Exception], None]
    ) -> None:
        self._thread = ThreadPoolExecutor(1, name)
        self._work = work
        self._on_error = on_error
        self._due = False
        self._turn = threading.Lock()

    def wake(self) -> None:
        if not self._due:
            self._due = True
            with suppress(RuntimeError):  # it has been closed
                self.submit(self._run)

    def work_here(self) -> None:
        """For a turn that is shorter than waking a thread. If one is under way, this wakes."""
        if not self._turn.acquire(blocking=False):
            self.wake()
            return
        try:
            self._work_once()
        finally:
            self._turn.release()

    def submit(self, function: Callable[[], Result]) -> Future[Result]:
        """Run a function between two turns of the work."""
        return self._thread.submit(self._in_turn, function)

    def close(self) -> None:
        self._thread.shutdown()

    def _in_turn(self, function: Callable[[], Result]) -> Result:
        with self._turn:
            return function()

    def _run(self) -> None:
        self._due = False
        self._work_once()

    def _work_once(self) -> None:
        try:
            if self._work():
                self.wake()
        except Exception as error:
            self._on_error(error)

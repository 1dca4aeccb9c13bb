"""Loads the kernels from the cache, and has workers compile those that it lacks."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any

from numba.core import event

from fmcw_lio.config import Config
from fmcw_lio.pipeline.kernels.groups import FOR_POSES, Group
from fmcw_lio.pipeline.kernels.workers import Workers

_POLL = 0.1  # s


class Kernels:
    """Once it is made, the `first` groups can run. `loaded` tells when the `later` groups can too.

    With a full cache that is at once. The `unhurried` groups are compiled along with the others,
    but load on first use.
    """

    def __init__(
        self,
        config: Config,
        later: Sequence[Group],
        unhurried: Sequence[Group] = (),
        first: Sequence[Group] = FOR_POSES,
    ) -> None:
        self._config = config
        self._workers: Workers | None = None
        self._closed = False
        self.loaded: futures.Future[None] = futures.Future()
        has_poses = _load_if_cached(first, config)
        if has_poses and _load_if_cached(later, config):
            self.loaded.set_result(None)
            return
        stages = [[] if has_poses else first, [*later, *unhurried]]
        self._workers = workers = Workers(config, stages)
        try:
            workers.wait_for(stage=0)
            self._load(first)
        except BaseException:
            workers.close()
            raise
        threading.Thread(target=self._load_later, args=(workers, later), daemon=True).start()

    @property
    def compiled(self) -> bool:
        """Whether the cache lacked any."""
        return self._workers is not None

    @property
    def failed(self) -> bool:
        return self.loaded.done() and self.loaded.exception() is not None

    def wait(self, interrupted: Callable[[], object] = bool) -> None:
        """Until all is loaded. If `interrupted` says so first, it raises KeyboardInterrupt."""
        while not self.loaded.done():
            if interrupted():
                self.close()
            futures.wait([self.loaded], _POLL)
        self.loaded.result()

    def close(self) -> None:
        """End the workers. What they have compiled stays in the cache."""
        self._closed = True
        if self._workers:
            self._workers.close()
            futures.wait([self.loaded])

    def _load(self, groups: Sequence[Group]) -> None:
        """This compiles whatever the workers have left, so that their errors show here."""
        for group in groups:
            if self._closed:
                raise KeyboardInterrupt
            group(self._config)

    def _load_later(self, workers: Workers, groups: Sequence[Group]) -> None:
        try:
            workers.wait_for(stage=1)
            workers.close()
            self._load(groups)
        except BaseException as error:
            self.loaded.set_exception(error)
        else:
            self.loaded.set_result(None)


class _NotCachedError(Exception):
    pass


class _NoCompiling(event.Listener):  # type: ignore[misc]
    """Leaves alone the threads that were there before, such as other nodes'."""

    def __init__(self) -> None:
        self._others = set(threading.enumerate()) - {threading.current_thread()}

    def on_start(self, _: Any) -> None:
        if threading.current_thread() not in self._others:
            raise _NotCachedError

    def on_end(self, _: Any) -> None:
        pass


def _load_if_cached(groups: Sequence[Group], config: Config) -> bool:
    try:
        with event.install_listener("numba:compile", _NoCompiling()):
            for group in groups:
                group(config)
    except _NotCachedError:
        return False
    return True

"""The mapper of each world frame in a recording, and the back end that listens to it."""

from __future__ import annotations

from collections.abc import Callable

from fmcw_lio.config import Config
from fmcw_lio.config.slam import parse_initial_pose
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.io.map_tiles import open_prior_map
from fmcw_lio.mapping.mapper import Mapper
from fmcw_lio.mapping.store import MemoryStore, SubmapStore
from fmcw_lio.slam.backend import Backend
from fmcw_lio.slam.gnss.track import Fix

BACKLOG = 4  # scans; a recording gains nothing from more, which would leave the processor's cache


class Mappers:
    """It reads `localization.map` at once, and raises InputError if that cannot be used."""

    def __init__(self, config: Config, new_store: Callable[[], SubmapStore] = MemoryStore) -> None:
        self._config = config
        self._new_store = new_store
        name = config.localization.map
        self._prior_map = open_prior_map(name) if name else None
        self.backends: dict[SubmapStore, Backend] = {}
        self._newest: tuple[Mapper, Backend]

    def new(self, T_l_base: Floats) -> Mapper:
        store = self._new_store()
        backend = Backend(self._config, store, self._prior_map)
        start = parse_initial_pose(self._config.localization.initial_pose)
        if start and backend.localization and not self.backends:
            backend.localization.localizer.start_near(start, T_l_base)
        self.backends[store] = backend
        mapper = Mapper(self._config, store, listeners=backend.listeners, backlog=BACKLOG)
        self._newest = mapper, backend
        return mapper

    def hint(self, fix: Fix) -> None:
        """Let the search for a place start there, if the saved map lies on the Earth."""
        mapper, backend = self._newest
        if backend.localization and (hints := backend.localization.localizer.gnss):
            mapper.between_scans(lambda: hints.add(fix))

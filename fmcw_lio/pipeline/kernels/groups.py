"""The kernels in groups. Each function calls one group on made-up data, and so compiles it."""

from __future__ import annotations

from collections.abc import Callable

from fmcw_lio.config import Config
from fmcw_lio.frontend.alignment.check import AlignmentCheck
from fmcw_lio.frontend.clouds import CloudDecoder
from fmcw_lio.objects.tracker import Tracker
from fmcw_lio.odometry import Odometry, compile_filter

Group = Callable[[Config], None]


def frontend(_: Config) -> None:
    CloudDecoder.compile()
    AlignmentCheck.compile()


def verdicts(_: Config) -> None:
    """On the rig, after some seconds of motion."""
    AlignmentCheck.compile_verdicts()


def tracker(_: Config) -> None:
    """Its one kernel takes the longest, so a worker should begin with it."""
    Tracker.compile()


def matcher(_: Config) -> None:
    from fmcw_lio.slam.warm_up import compile_matcher

    compile_matcher()


def grid(_: Config) -> None:
    from fmcw_lio.mapping.grid.drawing import compile_grid

    compile_grid()


FOR_FIRST_POSE: list[Group] = [compile_filter, frontend]
FOR_POSES: list[Group] = [*FOR_FIRST_POSE, verdicts]


def for_mapper(config: Config) -> list[Group]:
    """The labels, the static map and the objects."""
    if config.objects.enabled:
        return [tracker, Odometry.compile]
    return [Odometry.compile] if config.map.export else []


def for_loops(config: Config) -> list[Group]:
    """And for localisation."""
    used = config.localization.map or (config.loops.enabled and config.map.export)
    return [matcher] if used else []


def for_node(config: Config) -> list[Group]:
    """It labels the scans for any listener, even without a map."""
    used: dict[Group, bool] = {matcher: config.has_map_frame, grid: config.map.export}
    return [*(for_mapper(config) or [Odometry.compile]), *filter(used.get, used)]


def for_all(config: Config) -> list[Group]:
    return list(dict.fromkeys([*for_node(config), *for_loops(config)]))

"""The main job: a recording goes in, a trajectory and a static map come out."""

from __future__ import annotations

import importlib
import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from fmcw_lio.config import Config
from fmcw_lio.core.estimate import Estimate
from fmcw_lio.frontend.messages import FixMessage
from fmcw_lio.frontend.problems import InputError, Warnings
from fmcw_lio.io.extension import extended
from fmcw_lio.io.map_source import MapSource
from fmcw_lio.io.recordings import Paths, Recording, open_recording
from fmcw_lio.io.results import Part, ResultFolder
from fmcw_lio.pipeline import localization
from fmcw_lio.pipeline.gnss import Gnss
from fmcw_lio.pipeline.kernels import groups
from fmcw_lio.pipeline.kernels.loading import Kernels
from fmcw_lio.pipeline.mappers import Mappers
from fmcw_lio.pipeline.objects import ObjectRecord
from fmcw_lio.pipeline.pipeline import Pipeline
from fmcw_lio.pipeline.record import RunRecord
from fmcw_lio.pipeline.signals import deferred_signals
from fmcw_lio.pipeline.summary import summarise

Observer = Callable[[Estimate], object]


def run(
    inputs: Paths,
    out: str | Path,
    config: Config | None = None,
    *,
    overwrite: bool = False,
    observers: Iterable[Observer] = (),
    warnings: Warnings | None = None,
) -> dict[str, Any]:
    """Process a recording into the folder `out`, and return the summary.

    Each observer is called with each Estimate. Input that is refused raises InputError.
    """
    config = config or Config()
    warnings = Warnings() if warnings is None else warnings
    folder = ResultFolder(Path(out), config, overwrite)
    with open_recording(inputs, config, warnings) as recording:
        return process(recording, folder, config, warnings, list(observers))[0]


def process(
    recording: Recording,
    folder: ResultFolder,
    config: Config,
    warnings: Warnings,
    observers: list[Observer],
) -> tuple[dict[str, Any], Part]:
    """The summary and the main part. A signal or an error, too, saves all poses and their map."""
    mappers = Mappers(config, folder.new_store)
    objects = ObjectRecord(folder.path) if config.objects.enabled else None
    later = [*groups.for_mapper(config), groups.verdicts]  # a recording can wait for any kernel
    kernels = Kernels(config, later, groups.for_loops(config), first=groups.FOR_FIRST_POSE)
    pipeline: Pipeline = Pipeline(
        config, warnings, new_mapper=lambda: mappers.new(pipeline.T_l_base), kernels=kernels.loaded
    )
    record = RunRecord(pipeline, mappers, lambda: Gnss(config, warnings), objects)

    def save(interruption: str | None) -> tuple[dict[str, Any], Part]:
        parts = record.in_hindsight()
        map_points = folder.write_parts(parts)
        if config.localization.extend and parts[0].localization and parts[0].corrections:
            try:
                whole = extended(parts[0].map, MapSource.find(config.localization.map))
                map_points = folder.write_map(whole, parts[0].T_ow)
                parts[0] = parts[0]._replace(map=whole)
            except (OSError, InputError) as error:
                warnings.add(
                    "map_incomplete", f"The old map could not be joined to the new: {error}"
                )
        for part in parts:
            if gaps := part.map.gaps():
                warnings.add("map_incomplete", gaps)
            if part.localization:
                localization.review(part, part.localization, warnings)
        summary = summarise(recording, pipeline, record, parts, map_points, warnings, interruption)
        folder.write_summary(summary)
        return summary, parts[0]

    with closing(kernels), closing(pipeline), deferred_signals() as signals:
        try:
            for estimate in _estimates(recording, pipeline, record, signals):
                record.add(estimate)
                folder.append(estimate.stamp_ns, estimate.pose @ pipeline.T_b_base)
                for observer in observers:
                    observer(estimate)
                if len(record) == 1:
                    _load_the_rest(kernels, config, signals)
        except BaseException as error:
            if record and not kernels.failed:
                save(str(error) or type(error).__name__)
            raise
        if record:
            return save(signals[0].name if signals else None)
    if signals:
        raise KeyboardInterrupt
    raise no_pose(pipeline, warnings)


def no_pose(pipeline: Pipeline, warnings: Warnings) -> InputError:
    """The refusal of a recording that has ended without an estimate."""
    cause = pipeline.waiting_for and f"it ended while waiting for {pipeline.waiting_for}"
    found = "; ".join(filter(None, [cause, *(problem.message for problem in warnings)]))
    return InputError(f"the recording gave no pose: {found or 'it is too short'}")


def _load_the_rest(kernels: Kernels, config: Config, signals: list[signal.Signals]) -> None:
    """After the first pose. On the mapping thread it would hold Python's lock against the scans."""
    kernels.wait(interrupted=lambda: signals)
    if groups.for_loops(config):
        for name in ("fft", "ndimage", "sparse.csgraph", "spatial"):
            importlib.import_module(f"scipy.{name}")


def _estimates(
    recording: Recording, pipeline: Pipeline, record: RunRecord, signals: list[signal.Signals]
) -> Iterator[Estimate]:
    for arrival_ns, message in recording.messages_and_fixes():
        if isinstance(message, FixMessage):
            record.add_fix(message)
        else:
            yield from pipeline.add(message, arrival_ns)
        if signals:
            break
    yield from pipeline.finish()

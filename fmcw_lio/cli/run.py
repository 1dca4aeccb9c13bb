"""`fmcw-lio run`."""

from __future__ import annotations

import gc
import signal
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fmcw_lio.cli import terminal
from fmcw_lio.cli.options import ConfigFile, Inputs, Overrides, Overwrite, Presets
from fmcw_lio.config import Config
from fmcw_lio.frontend.problems import InputError, Warnings

if TYPE_CHECKING:
    from fmcw_lio.core.maths.arrays import Floats
    from fmcw_lio.io.recordings import Recording
    from fmcw_lio.io.results import Part
    from fmcw_lio.io.trajectory import Trajectory
    from fmcw_lio.pipeline.run import Observer
    from fmcw_lio.report import Report

_START_OBJECTS = 500_000
_VERDICTS = {
    "ok": "Done",
    "lost": "Done, but not to be trusted",
    "not_localized": "Done, but no place was found in the map",
    "interrupted": "Interrupted",
}


def run(
    inputs: Inputs,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Folder for the result.")],
    presets: Presets = None,
    config_file: ConfigFile = None,
    overrides: Overrides = None,
    overwrite: Overwrite = False,
    saved_map: Annotated[
        Path | None,
        typer.Option("--map", metavar="PATH", help="Localise in an earlier result, or in a cloud."),
    ] = None,
    kitti: Annotated[bool, typer.Option("--kitti", help="Also write trajectory.kitti.")] = False,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Ground truth, for errors in the report.")
    ] = None,
    rerun: Annotated[bool, typer.Option("--rerun", help="Watch it live in Rerun.")] = False,
    rerun_save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a Rerun recording (.rrd) instead.")
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only problems.")] = False,
) -> None:
    """Turn a recording into a trajectory, a static map and a report.

    Topics, fields, units and the extrinsic are found by themselves. Ctrl-C keeps the result so far.

    \b
    fmcw-lio run my.bag --out result
    fmcw-lio run part_*.bag --out result --preset mcd --set map.type=ivox
    fmcw-lio run today.bag --out today --map result
    fmcw-lio run my.bag --out again --config result/config.yaml

    Exit status: 0 done, 2 input or settings refused, 3 done but not to be trusted.
    """
    from fmcw_lio.io.settings import load_config

    pairs = [*(overrides or ()), *["output.kitti=true"] * kitti]
    config = load_config(presets or (), config_file, pairs)
    if saved_map:
        config = config.replace({"localization.map": str(saved_map.expanduser().absolute())})
    with ExitStack() as streams:
        observers: list[Observer] = []
        if rerun or rerun_save:
            from fmcw_lio.report import RerunStream

            if rerun_save and rerun_save.exists() and not overwrite:
                raise InputError(f"{rerun_save} exists. Choose another file, or add --overwrite")
            observers.append(streams.enter_context(closing(RerunStream(rerun_save))).add)
        summary = execute(inputs, out, config, overwrite, truth, not quiet, observers)
    if summary["interrupted_by"]:
        raise typer.Exit(128 + signal.Signals[summary["interrupted_by"]])
    if summary["status"] != "ok":
        raise typer.Exit(terminal.LOST)


def execute(
    inputs: Sequence[Path],
    out: Path,
    config: Config,
    overwrite: bool = False,
    truth: Path | None = None,
    talk: bool = True,
    observers: Sequence[Observer] = (),
) -> dict[str, Any]:
    """A run with its warnings, progress bar, report and closing words. Returns the summary."""
    with ExitStack() as stack:
        started = stack.enter_context(_rare_collections())
        from fmcw_lio.io.recordings import open_recording
        from fmcw_lio.io.results import ResultFolder

        folder = ResultFolder(out, config, overwrite)
        warnings = Warnings(terminal.warn)
        recording = stack.enter_context(open_recording(inputs, config, warnings))
        from fmcw_lio.io.evaluation import load_truth
        from fmcw_lio.pipeline.run import process

        for choice in recording.choices if talk else ():
            terminal.note(choice)
        true = load_truth(truth, config) if truth else None
        report = _new_report() if config.output.report else None
        watchers = [started, *observers, *([report.add] if report else [])]
        with (
            terminal.explained_compilation(),
            terminal.progress_bar(recording.scan_count, talk) as bar,
        ):
            summary, part = process(recording, folder, config, warnings, [*watchers, bar])
        if report:
            if truth is None or truth.is_dir():  # a data set has the truth for each of its frames
                true = _data_set_truth(truth, recording, config, summary["frame"])
            shown = _shown_map(part, config.localization.extend)
            report.write(out, summary, part.trajectory, shown, part.T_ow, true, corrected=part)
    if talk:
        _say_closing_words(summary, f"{out}: {', '.join(folder.files())}")
        if config.output.report and not report:
            terminal.say(f"For report.html, {terminal.INSTALL_ALL}.")
    return summary


@contextmanager
def _rare_collections() -> Iterator[Observer]:
    """Until the first pose. What the start makes lasts, so no later collection need walk it."""
    usual = gc.get_threshold()

    def started(_: object) -> None:
        if gc.get_threshold() != usual:
            gc.freeze()
            gc.set_threshold(*usual)

    gc.set_threshold(_START_OBJECTS)
    try:
        yield started
    finally:
        gc.set_threshold(*usual)


def _new_report() -> Report | None:
    try:
        from fmcw_lio.report import Report

        return Report()
    except ImportError:
        return None


def _shown_map(part: Part, extended: bool) -> Floats:
    """Rows of x, y, z and intensity: of the run's own map, or of the saved one around its path."""
    import numpy as np

    from fmcw_lio.mapping.overview import Overview
    from fmcw_lio.mapping.submap import transformed
    from fmcw_lio.report.page import MOST_MAP_POINTS

    if part.localization and part.corrections and not extended:
        return part.localization.map.around(part.trajectory.positions, MOST_MAP_POINTS)
    cloud = Overview(2 * MOST_MAP_POINTS, part.map.resolution).cloud(part.map)
    return np.column_stack([transformed(part.T_ow, cloud.points), cloud.intensity])


def _data_set_truth(
    folder: Path | None, recording: Recording, config: Config, frame: str
) -> Trajectory | None:
    from fmcw_lio.io.evaluation import in_reported_frame, load_truth

    try:
        if folder:
            return load_truth(folder, config, frame)
        own = recording.source.truth(frame)
        return in_reported_frame(own, config) if own else None
    except InputError as error:
        terminal.note(f"The report has no errors against the ground truth: {error}")
        return None


def _say_closing_words(summary: dict[str, Any], files: str) -> None:
    rows = {
        "path": "{length:.1f} m in {duration:.1f} s, ending {start_to_end:.2f} m from its start",
        "speed": "{ms_per_scan[mean]:.1f} ms a scan, p99 {ms_per_scan[p99]:.1f} ms",
        "map": "{map_points:,} points",
    }
    rows = {label: text.format_map(summary) for label, text in rows.items()}
    if (objects := summary["objects"]) and objects["tracks"]:
        rows["objects"] = f"{objects['tracks']:,} tracked"
    if loops := summary["loops"]:
        largest = max(loop["correction"] for loop in loops)
        rows["loops"] = f"{len(loops)}, which corrected up to {largest:.2f} m"
    if (placed := summary["localization"]) and placed["placed_at"]:
        rows["place"] = "{matched:.0%} of the way matches the map, to {residual:.3f} m".format_map(
            placed
        )
    if gnss := summary["gnss"]:
        origin = "{latitude:.7f}, {longitude:.7f} ± {horizontal_sigma:.2f} m".format_map(
            gnss["origin"]
        )
        rows["GNSS"] = f"{gnss['fixes']} fixes put the origin at {origin}"
    rows["warnings"] = ", ".join(f"{w['code']} ({w['count']})" for w in summary["warnings"])
    rows["files"] = files
    if others := sum(part["poses"] for part in summary["other_parts"]):
        origins = "" if summary["localization"] else ", each with its own origin"
        rows["restarts"] = f"{others} more poses are in the numbered files{origins}"
    verdict = _VERDICTS[summary["status"]]
    terminal.say(f"{verdict}: {summary['poses']} poses from {summary['scans']} scans.")
    terminal.say_table({label: text or "none" for label, text in rows.items()}, "  ")

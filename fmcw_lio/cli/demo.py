"""`fmcw-lio demo`."""

from __future__ import annotations

import signal
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from fmcw_lio.cli import terminal
from fmcw_lio.cli.options import Overwrite
from fmcw_lio.cli.run import execute
from fmcw_lio.cli.simulate import record
from fmcw_lio.config import Config

if TYPE_CHECKING:
    from fmcw_lio.io.evaluation import Errors

RUNS = {"with_doppler": "with Doppler", "without_doppler": "without Doppler"}  # folder, title
LAP = "campus/result"
VISIT = "revisit/result"
_LAP_LENGTH = 345.0  # m: once around, and far enough again for a loop
_VISIT_SECONDS = 9.0  # of a second lap
_VISIT_SCANS = 30  # its last, so that the visit starts away from the map's origin


class _Result(NamedTuple):
    summary: dict[str, Any]
    errors: Errors


def demo(
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="Folder for the bags and results.")
    ] = Path("out/demo"),
    seconds: Annotated[
        float, typer.Option(min=3, max=600, help="Duration of the ride through the tunnel.")
    ] = 40.0,
    overwrite: Overwrite = False,
) -> None:
    """Show odometry, a map, loops, localisation and objects, on simulated data.

    It rides through a tunnel with and without Doppler, maps a campus, and localises in that map.

    \b
    fmcw-lio demo
    fmcw-lio view out/demo/campus/result
    """
    from fmcw_lio.io.results import REPORT, ResultFolder

    results = [out / name for name in (*RUNS, LAP, VISIT)]
    for result in results:
        ResultFolder(result, Config(), overwrite)  # refuses before anything is written
    tables = {
        "A simulated tunnel": _tunnel(out, seconds, overwrite),
        "A simulated campus": _campus(out / LAP, out / VISIT, overwrite),
    }
    for title, rows in tables.items():
        terminal.say(f"\n{title}")
        terminal.say_table(rows, "  ")
    terminal.say()
    for result in results:
        report = result / REPORT
        terminal.say(f"Open {report}" if report.exists() else f"The result is in {result}")


def _tunnel(out: Path, seconds: float, overwrite: bool) -> dict[str, str]:
    """What Doppler is worth to the odometry."""
    from fmcw_lio.sim import Rig, simulate

    terminal.note(
        f"Simulating {seconds:g} s in a tunnel whose smooth walls look the same all along."
    )
    ride = simulate("tunnel", 1, seconds, Rig(rays=20_000), platform="wheeled", speed=5, traffic=2)
    record(ride, out, overwrite)
    columns = []
    for name, title in RUNS.items():
        terminal.note(f"Running {title}.")
        summary, errors = _run(out / name, {"doppler.enabled": name == "with_doppler"}, overwrite)
        columns.append(
            {
                "": title,
                "RMSE": f"{errors.rmse:.3f} m",
                "end-to-end error": f"{errors.end_to_end:.3f} m",
                f"path (truly {errors.true.length:.1f} m)": f"{summary['length']:.1f} m",
                "time a scan": f"{summary['ms_per_scan']['mean']:.1f} ms",
            }
        )
    return {row: "".join(f"{column[row]:>18}" for column in columns) for row in columns[0]}


def _campus(first: Path, second: Path, overwrite: bool) -> dict[str, str]:
    """A lap makes a map, and another rig then finds its place in that."""
    from fmcw_lio.io.evaluation import Errors
    from fmcw_lio.io.results import ODOMETRY
    from fmcw_lio.io.truth import read_trajectory
    from fmcw_lio.sim import Rig, simulate

    course: dict[str, Any] = {"platform": "wheeled", "speed": 13, "flying": True, "traffic": 3}
    rigs = [Rig.field(seed, rays=8000, max_range=60.0) for seed in (1, 2)]
    terminal.note("Simulating a lap of a campus, among people and cars, with a cheap IMU.")
    lap = simulate("campus", rig=rigs[0], length=_LAP_LENGTH, **course)
    record(lap, first.parent, overwrite)
    terminal.note("Mapping it.")
    mapped = _run(first, {}, overwrite)

    terminal.note("Localising another rig in that map, with no guess.")
    again = simulate("campus", rig=rigs[1], seconds=_VISIT_SECONDS, **course)
    record(again, second.parent, overwrite, first=again.scan_count - _VISIT_SCANS)
    visit = _run(second, {"localization.map": str(first.absolute())}, overwrite)

    summary = mapped.summary
    odometry = Errors.of(read_trajectory(first / ODOMETRY), mapped.errors.true)
    in_map = replace(visit.errors, T_true_found=mapped.errors.T_true_found)
    delay = visit.summary["localization"]["placed_at"][0] - visit.errors.stamps_ns[0] / 1e9
    return {
        "odometry": f"{summary['length']:.0f} m, with an RMSE of {odometry.rmse:.3f} m",
        "loops": f"{len(summary['loops'])} closed, which leaves {mapped.errors.rmse:.3f} m",
        "map": f"{summary['map_points']:,} static points",
        "objects": f"{summary['objects']['tracks']} tracked",
        "localisation": f"placed after {delay:.1f} s, with an RMSE of {in_map.rmse:.3f} m",
    }


def _run(result: Path, settings: dict[str, Any], overwrite: bool) -> _Result:
    """Of the simulation that lies beside the result's folder."""
    from fmcw_lio.io.evaluation import Errors
    from fmcw_lio.io.results import TRAJECTORY
    from fmcw_lio.io.truth import read_trajectory
    from fmcw_lio.sim.bag import BAG, TRUTH

    truth = result.parent / TRUTH
    config = Config().replace(settings)
    summary = execute([result.parent / BAG], result, config, overwrite, truth, talk=False)
    if summary["interrupted_by"]:
        raise typer.Exit(128 + signal.Signals[summary["interrupted_by"]])
    return _Result(summary, Errors.of(read_trajectory(result / TRAJECTORY), read_trajectory(truth)))

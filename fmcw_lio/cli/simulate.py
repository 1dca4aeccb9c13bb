"""`fmcw-lio simulate`."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fmcw_lio.cli import terminal
from fmcw_lio.cli.options import Overwrite
from fmcw_lio.frontend.problems import InputError

if TYPE_CHECKING:
    from fmcw_lio.sim.simulation import SimulatedScan, Simulation

_SCENES = (
    "campus, street, crossing, tunnel, highway, town, warehouse, room, corridor, wall or plane."
)


def _rig(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="The rig")


def _course(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="The course (by default the scene's)")


def simulate(
    scene: Annotated[str, typer.Argument(metavar="SCENE", help=_SCENES)],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Folder to write.")],
    seconds: Annotated[float, typer.Option(help="Duration.")] = 20.0,
    length: Annotated[float | None, typer.Option(help="Metres, in place of --seconds.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the scenery, motion and noise.")] = 1,
    overwrite: Overwrite = False,
    rays: Annotated[int, _rig("Rays a scan.")] = 64_000,
    rough: Annotated[bool, _rig("More noise, and calibration errors.", "--rough")] = False,
    field: Annotated[
        bool, _rig("Rough, and errors that the filter does not model.", "--field")
    ] = False,
    spinning: Annotated[bool, _rig("Scan all around.", "--spinning")] = False,
    doppler: Annotated[bool, _rig("Measure radial speeds.")] = True,
    platform: Annotated[str | None, _course("handheld or wheeled.")] = None,
    speed: Annotated[float | None, _course("In m/s.")] = None,
    rest: Annotated[float | None, _course("Seconds at rest before setting off.")] = None,
    flying: Annotated[bool | None, _course("Start at full speed.")] = None,
    stop: Annotated[float | None, _course("Seconds of standstill halfway.")] = None,
    spin: Annotated[float | None, _course("Start spinning, in rad/s.")] = None,
    tremor: Annotated[float | None, _course("Of the hand, in rad; 0.002 is typical.")] = None,
    facing: Annotated[float | None, _course("Degrees to the left of the way.")] = None,
    crowd: Annotated[float | None, _course("People a metre; 12 fill most of the view.")] = None,
    traffic: Annotated[float | None, _course("Vehicles for each 100 m.")] = None,
    bus: Annotated[bool, _course("A bus alongside.", "--bus")] = False,
    truck: Annotated[bool, _course("A truck ahead at our speed.", "--truck")] = False,
) -> None:
    """Write a simulated recording as a ROS 2 bag, with its ground truth and labels.

    \b
    fmcw-lio simulate street --out street
    fmcw-lio simulate tunnel --out tunnel --platform wheeled --speed 7 --length 300 --rough
    fmcw-lio run street/bag --out result --truth street/truth.tum
    """
    from fmcw_lio import sim

    course = {
        "platform": platform,
        "speed": speed,
        "rest": rest,
        "flying": flying,
        "stop": stop,
        "spin": spin,
        "tremor": tremor,
        "facing": facing,
        "crowd": crowd,
        "traffic": traffic,
        "bus": bus,
        "truck": truck,
    }
    changes = {name: value for name, value in course.items() if value is not None}
    lidar: dict[str, Any] = {"rays": rays, "spinning": spinning, "doppler": doppler}
    try:
        imperfect = sim.Rig.field if field else sim.Rig.rough
        rig = imperfect(seed, **lidar) if rough or field else sim.Rig(**lidar)
        simulation = sim.simulate(scene, seed, seconds, rig, length=length, **changes)
    except ValueError as error:
        raise InputError(str(error)) from None
    bag = record(simulation, out, overwrite)
    terminal.say(f"Wrote {simulation.scan_count} scans to {bag}, with its truth beside it.")


def record(simulation: Simulation, out: Path, overwrite: bool, first: int = 0) -> Path:
    """Write the bag from the scan `first` on, behind a progress bar, and return its path."""
    from fmcw_lio.sim.bag import make_room, write_bag

    def scans() -> Iterator[SimulatedScan]:
        with terminal.progress_bar(simulation.scan_count - first) as advance:
            for scan in simulation.scans(first):
                yield scan
                advance()

    make_room(out, overwrite)
    return write_bag(simulation, scans(), out)

"""The `fmcw-lio` command. Each subcommand has a module, and imports what it needs when it runs."""

from __future__ import annotations

import functools
import gc
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from fmcw_lio import __version__
from fmcw_lio.cli import check, compile, config, demo, evaluate, export, play, run, simulate, view
from fmcw_lio.cli.terminal import FAILED, INSTALL_ALL, REFUSED, allow_any_encoding, complain
from fmcw_lio.config.schema import SettingsError
from fmcw_lio.frontend.problems import InputError

_OPTIONAL = ("evo", "laspy", "lazrs", "matplotlib", "open3d", "plotly", "pyproj", "rerun")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def main() -> None:
    # Our matrices are small: BLAS threads would only spin, on the core that the map needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    allow_any_encoding()
    sys.setswitchinterval(1e-3)  # s that a scan may have to wait for the mapping thread
    try:
        app(prog_name="fmcw-lio")
    finally:
        gc.freeze()  # else Python walks all of numba's objects several times as it ends


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"fmcw-lio {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Doppler LiDAR-inertial odometry and static mapping.

    \b
    fmcw-lio demo                       see it work on a simulated tunnel
    fmcw-lio check my.bag               what a recording holds, and any problems
    fmcw-lio run my.bag --out result    its trajectory, map and report
    """


def _with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    """Ends a user's mistake in a sentence and an exit status, not in a traceback."""

    @functools.wraps(command)
    def wrapped(**options: Any) -> None:
        try:
            command(**options)
        except (InputError, SettingsError) as error:
            complain(str(error))
            raise typer.Exit(REFUSED) from None
        except ModuleNotFoundError as error:
            if (package := str(error.name).partition(".")[0]) not in _OPTIONAL:
                raise
            complain(f"this needs {package}, which is optional: {INSTALL_ALL}")
            raise typer.Exit(REFUSED) from None
        except BrokenPipeError:
            raise  # the reader has gone, and Typer ends quietly
        except OSError as error:
            complain(str(error))
            raise typer.Exit(FAILED) from None

    return wrapped


_COMMANDS: dict[str, Callable[..., None]] = {
    "run": run.run,
    "check": check.check,
    "eval": evaluate.evaluate,
    "view": view.view,
    "export": export.export,
    "play": play.play,
    "demo": demo.demo,
    "simulate": simulate.simulate,
    "config": config.config,
    "compile": compile.compile_kernels,
}
for _name, _command in _COMMANDS.items():
    app.command(_name)(_with_exit_status(_command))

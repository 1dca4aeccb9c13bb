"""Time, memory and accuracy beside the peers that pip installs, each in a process of its own."""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.harness import metres, options, print_machine, print_table
from fmcw_lio.config import Config
from fmcw_lio.frontend.messages import CloudMessage
from fmcw_lio.frontend.problems import InputError, Warnings
from fmcw_lio.io.evaluation import Errors
from fmcw_lio.io.recordings import open_recording
from fmcw_lio.io.results import TRAJECTORY, read_summary
from fmcw_lio.io.truth import read_trajectory
from fmcw_lio.sim import Rig, simulate
from fmcw_lio.sim.bag import TRUTH

SCENES = ("campus", "street", "tunnel", "highway")
OURS = "fmcw_lio"
PAPER = "fmcw_lio, `paper`"

# A child's peak memory starts at its parent's, so a small parent stands in between.
METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run(command: list[str], out: Path) -> dict[str, Any]:
    """The summary of a command that takes its output folder last, with its time and memory."""
    began = time.perf_counter()
    metered = [sys.executable, "-c", METER, *command, str(out)]
    done = subprocess.run(metered, capture_output=True, text=True, check=True)
    if not (summary := read_summary(out)):
        print(f"{' '.join(command)} failed:\n{done.stderr[-1000:]}", file=sys.stderr)
    return {**summary, "wall": time.perf_counter() - began, "kilobytes": int(done.stdout)}


def row(summary: dict[str, Any], out: Path, truth: Path) -> dict[str, str]:
    names = "mean ms", "p99 ms", "CPU ms", "whole run, s", "peak MB", "poses", "RMSE, m"
    try:
        errors = Errors.of(read_trajectory(out / TRAJECTORY), read_trajectory(truth))
    except InputError:
        return dict.fromkeys(names, "failed")
    times = [f"{summary['ms_per_scan'][name]:.2f}" for name in ("mean", "p99")]
    times.append(f"{summary['cpu_ms_per_scan']:.2f}")
    costs = f"{summary['wall']:.1f}", f"{summary['kilobytes'] * 1024e-6:.0f}"
    return dict(zip(names, (*times, *costs, summary["poses"], metres(errors.rmse)), strict=True))


def bare_pass(bag: Path) -> float:
    """Mean milliseconds to look once at every byte of a cloud that has just been read."""
    seconds = []
    with open_recording([bag], Config(), Warnings()) as recording:
        for _, message in recording.messages():
            if isinstance(message, CloudMessage):
                began = time.perf_counter()
                message.data.max()
                seconds.append(time.perf_counter() - began)
    return 1e3 * float(np.mean(seconds))


def stages(summary: dict[str, Any], bag: Path) -> dict[str, float]:
    total = summary["ms_per_scan"]["mean"]
    named = summary["ms_per_stage"]
    rest = {"decoding and the rest": total - sum(named.values()), "in all": total}
    return {**named, **rest, "floor: one bare pass": bare_pass(bag)}


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=SCENES)
    parser.add_argument("--peers", nargs="*", choices=peers.PEERS, default=list(peers.PEERS))
    parser.add_argument("--peer-python", default=sys.executable, help="one that has the peers")
    parser.add_argument("--seconds", type=float, help="of each scene: 60, or 2 if quick")
    given = parser.parse_args()
    seconds = 2 if given.quick else 60
    rays = 8000 if given.quick else 64_000
    program = [sys.executable, "-m", "fmcw_lio"]
    settings = [f"--set={pair}" for pair in given.set]
    ours = [*program, "run", *settings]
    commands = {OURS: ours, PAPER: [*ours, "--preset=paper"]}
    commands |= {name: [given.peer_python, peers.__file__, name] for name in given.peers}

    for preset in ([], ["--preset=paper"]):
        subprocess.run([*program, "compile", *settings, *preset], check=True, stdout=sys.stderr)

    rows = []
    by_stage = {}
    with tempfile.TemporaryDirectory() as scratch:
        for scene in given.scenes:
            folder = Path(scratch, scene)
            bag = simulate(scene, 1, given.seconds or seconds, Rig(rays)).write_bag(folder)
            for index, (name, command) in enumerate(commands.items()):
                out = folder / str(index)
                flags = ["--out"] if name in (OURS, PAPER) else []
                summary = run([*command, str(bag), *flags], out)
                rows.append({"scene": scene, "": name, **row(summary, out, folder / TRUTH)})
                if name == OURS:
                    by_stage[scene] = stages(summary, bag)
            shutil.rmtree(folder)
    print_table("Each on the same simulated bag, one after the other", rows)
    print_table(
        "Our milliseconds a scan, by stage",
        (
            {"stage": stage} | {scene: f"{ms.get(stage, 0):.3f}" for scene, ms in by_stage.items()}
            for stage in by_stage[given.scenes[0]]
        ),
    )
    print_machine()


if __name__ == "__main__":
    main()

"""A start with kernels that the cache lacks, in real processes."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

from fmcw_lio import Config
from fmcw_lio.core.maths.jit import cache_root
from fmcw_lio.core.maths.quick_cache import KNOWN_NUMBA
from fmcw_lio.pipeline.kernels.groups import for_all
from fmcw_lio.pipeline.kernels.loading import Kernels
from fmcw_lio.pipeline.kernels.workers import worker_count
from fmcw_lio.sim import Rig, simulate

COMMAND = [sys.executable, "-m", "fmcw_lio"]


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    Kernels(Config(), for_all(Config())).wait()
    simulation = simulate("street", seconds=3, rig=Rig(rays=8000))
    return simulation.write_bag(tmp_path_factory.mktemp("street"))


def cache_without(folder, *modules):
    """The environment for a copy of this source's kernels, less those of some modules."""
    ours = [module for name, module in sys.modules.items() if name.startswith("fmcw_lio.")]
    kernels = [v for module in ours for v in vars(module).values() if isinstance(v, Dispatcher)]
    absent = shutil.ignore_patterns("*.tmp.*", *(f"{module}.*" for module in modules))
    for path in {Path(kernel.stats.cache_path) for kernel in kernels}:
        shutil.copytree(path, folder / "fmcw_lio" / path.relative_to(cache_root()), ignore=absent)
    return os.environ | {"NUMBA_CACHE_DIR": str(folder)}


def until(condition):
    deadline = time.monotonic() + 300
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def workers_of(process):
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    return children if len(children) == worker_count() else []


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_a_first_run_gives_the_same_bytes_as_a_later_one(bag, tmp_path):
    environment = cache_without(tmp_path / "cache", "backward", "free_space")
    for name in ("first", "later"):
        line = [*COMMAND, "run", bag, "--out", tmp_path / name, "--set", "output.report=false"]
        done = subprocess.run(line, env=environment, capture_output=True, text=True, check=True)
        assert ("Compiling" in done.stderr) == (name == "first")
    for file in ("trajectory.tum", "map.pcd", "objects.csv"):
        assert (tmp_path / "first" / file).read_bytes() == (tmp_path / "later" / file).read_bytes()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_the_first_pose_waits_for_no_tracker_and_no_worker_outlives_the_run(bag, tmp_path, stop):
    environment = cache_without(tmp_path / "cache", "grouping", "update")
    line = [*COMMAND, "run", bag, "--out", tmp_path / "out"]
    with subprocess.Popen(line, env=environment, stderr=subprocess.PIPE, text=True) as run:
        workers = until(lambda: workers_of(run))
        until(lambda: any(file.stat().st_size for file in tmp_path.glob("out/*.tum")))
        run.send_signal(stop)
        assert "Traceback" not in run.stderr.read()
    assert run.returncode in (128 + stop, -stop)
    until(lambda: not any(map(is_running, workers)))
    assert not list(tmp_path.glob("cache/*/*/update.update*")), "they would have gone on to it"


def test_nothing_imports_scipys_large_parts_before_the_first_pose(bag, tmp_path):
    code = f"""
import os, sys
from fmcw_lio.pipeline.run import run

def at_first_pose(_):
    os._exit(any(f"scipy.{{name}}" in sys.modules for name in ("spatial", "ndimage")))

run("{bag}", "{tmp_path}", observers=[at_first_pose])
sys.exit(2)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.skipif(not KNOWN_NUMBA, reason="this numba keeps its own cache")
def test_a_warm_start_loads_the_odometry_and_the_map_without_numbas_compiler(bag):
    code = """
import sys
from fmcw_lio import Odometry

Odometry.compile()
assert not {"numba.np.arraymath", "scipy.linalg"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_what_the_workers_compile_gives_the_same_bytes_as_plain_numba(bag, tmp_path):
    results = []
    for name, prelude in (("workers", ""), ("plain", "workers.worker_count = lambda: 0")):
        code = f"""
from fmcw_lio import Config
from fmcw_lio.pipeline.kernels import workers
from fmcw_lio.pipeline.run import run

{prelude}
run("{bag}", "{tmp_path / name}", Config().replace({{"loops.enabled": False}}))
"""
        environment = cache_without(tmp_path / f"{name}_cache", "backward", "free_space")
        subprocess.run([sys.executable, "-c", code], env=environment, check=True)
        results.append([(tmp_path / name / f).read_bytes() for f in ("odometry.tum", "map.pcd")])
    assert results[0] == results[1]


def test_the_benchmark_finds_the_first_pose_before_the_runs_end(bag):
    line = [sys.executable, "-m", "benchmarks.first_pose", bag, "--quick"]
    table = subprocess.check_output(line, cwd=Path(__file__).parents[2], text=True)
    first_pose, end = map(float, table.strip().splitlines()[-1].strip("| ").split(" | ")[-2:])
    assert 0 < first_pose < end

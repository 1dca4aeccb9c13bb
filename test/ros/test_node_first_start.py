"""The node with kernels that the cache lacks."""

import fcntl
import os
import shutil

from fmcw_lio.core.maths.jit import cache_root


def test_poses_come_while_the_maps_kernels_compile_and_the_map_follows(bench, drive, tmp_path):
    cache = tmp_path / "cache/fmcw_lio"
    absent = shutil.ignore_patterns("labelling.*", "maps", "*.tmp.*")
    shutil.copytree(cache_root(), cache, ignore=absent)
    (cache / "locks").mkdir(exist_ok=True)
    with open(cache / "locks/fmcw_lio.mapping.labelling._label", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # as a worker does that is slow
        node = bench.start_node(env=os.environ | {"NUMBA_CACHE_DIR": str(cache.parent)})
        bench.listen("cloud_static")
        player = bench.player()
        bench.follow(player, [*drive.links, *drive.between(0, 2.5)])
        bench.until(lambda: bench.heard["cloud_static"])
        assert not bench.call("save_map").success
    bench.until(lambda: "All kernels are compiled" in node.log)
    bench.listen("map")
    bench.follow(player, drive.between(2.5, 5))
    bench.until(lambda: any(cloud.width for cloud in bench.heard["map"]))
    assert drive.error(bench.heard["odometry"]) < 0.05
    assert node.interrupt() == 0

"""The cache of compiled kernels, on a small copy of the package with one kernel and its callee."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from fmcw_lio.core.maths import jit, quick_cache

CALLEE = """
from fmcw_lio.core.maths.jit import helper

@helper
def factor():
    return 2
"""
CALLER = """
from fmcw_lio.callee import factor
from fmcw_lio.core.maths.jit import kernel

@kernel
def scale(x):
    return factor() * x
"""
USER = """
import numba
settings = dict(vars(numba.config))
from fmcw_lio.caller import scale
assert vars(numba.config) == settings, "the user's own kernels must not notice"
print(scale(10), "loaded" if scale.stats.cache_hits else "compiled")
"""


def install(folder):
    maths = folder / "fmcw_lio/core/maths"
    maths.mkdir(parents=True)
    shutil.copy(jit.__file__, maths)
    shutil.copy(quick_cache.__file__, maths)
    (folder / "fmcw_lio/__init__.py").touch()
    (folder / "fmcw_lio/callee").mkdir()
    (folder / "fmcw_lio/callee/__init__.py").write_text(CALLEE)
    (folder / "fmcw_lio/caller.py").write_text(CALLER)
    return folder


def use(folder, cache, under=(), program=USER):
    changes = {"NUMBA_CACHE_DIR": str(cache), "TMPDIR": str(folder)}
    command = [*under, sys.executable, "-c", program]
    return subprocess.check_output(command, cwd=folder, env=os.environ | changes, text=True).strip()


def test_a_kernel_is_compiled_once_and_again_when_its_callee_changes(tmp_path):
    folder = install(tmp_path / "a")
    assert use(folder, tmp_path / "cache") == "20 compiled"
    assert use(folder, tmp_path / "cache") == "20 loaded"
    (folder / "fmcw_lio/callee/__init__.py").write_text(CALLEE.replace("2", "2 + 1"))
    assert use(folder, tmp_path / "cache") == "30 compiled"
    assert not list(folder.rglob("*.nbi"))


def test_a_new_kernel_is_compiled_on_top_of_one_from_the_cache(tmp_path):
    folder = install(tmp_path / "a")
    assert use(folder, tmp_path / "cache") == "20 compiled"
    program = USER + "print(numba.njit(lambda x: scale(x) + 1)(10))"
    assert use(folder, tmp_path / "cache", program=program).split() == ["20", "loaded", "21"]


@pytest.mark.skipif(numba.version_info.short < (0, 62), reason="numba has no hook for it yet")
def test_two_installs_share_their_kernels(tmp_path):
    assert use(install(tmp_path / "a"), tmp_path / "cache") == "20 compiled"
    assert use(install(tmp_path / "b"), tmp_path / "cache") == "20 loaded"


def test_a_cache_that_cannot_be_written_gives_way_to_a_temporary_one(tmp_path):
    folder = install(tmp_path)
    assert use(folder, Path(os.devnull)) == "20 compiled"
    assert use(folder, Path(os.devnull)) == "20 loaded"


@pytest.mark.skipif(os.getuid() == 0 and not shutil.which("setpriv"), reason="root writes anywhere")
def test_a_read_only_cache_still_gives_its_kernels(tmp_path):
    folder = install(tmp_path / "a")
    assert use(folder, tmp_path / "image") == "20 compiled"
    subprocess.run(["chmod", "-R", "a-w", tmp_path / "image"], check=True)
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] if os.getuid() == 0 else []
    try:
        assert use(folder, tmp_path / "image", unprivileged) == "20 loaded"
        assert list(folder.glob("fmcw_lio-*/**/*.nbc")), "by way of the temporary folder"
    finally:
        subprocess.run(["chmod", "-R", "u+w", tmp_path / "image"], check=True)


def test_other_users_of_an_image_can_read_its_cache_but_not_change_it(tmp_path):
    usual_umask = ["sh", "-c", 'umask 022 && exec "$@"', "sh"]
    use(install(tmp_path / "a"), tmp_path / "image", usual_umask)
    modes = {path.stat().st_mode & 0o777 for path in (tmp_path / "image").rglob("*")}
    assert modes == {0o755, 0o644}


def test_a_cache_serves_only_the_cpu_that_it_was_made_for(tmp_path, monkeypatch):
    folder = install(tmp_path / "a")
    assert use(folder, tmp_path / "cache") == "20 compiled"
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    monkeypatch.setenv("NUMBA_CPU_FEATURES", "")
    assert use(folder, tmp_path / "cache") == "20 compiled"
    shutil.copytree(tmp_path / "cache", tmp_path / "robot")
    assert use(folder, tmp_path / "robot") == "20 loaded"

"""The decorators that make a function a cached numba kernel.

numba's own cache lies beside the source, which an install may not allow, and misses a change in a
callee's file. Ours lies in the user's cache folder, under a digest of all that a module imports.
"""

from __future__ import annotations

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (fmcw_lio[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Lets sums be reordered into vector lanes, but unlike `fastmath=True` keeps NaN and infinity.
_FAST = {"contract", "reassoc", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk."""
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=_FAST)(function)
    if hasattr(compiled, "enable_caching") and (root := _cache_root()):
        settings: Any = numba.config
        checked = "-checked" if settings.BOUNDSCHECK else ""
        theirs = settings.CACHE_DIR
        settings.CACHE_DIR = str(root / (_digest(function.__module__) + checked))
        try:
            compiled.enable_caching()
        finally:
            settings.CACHE_DIR = theirs
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """A function for kernels to call. Python runs it as plain Python, so it compiles faster."""
    register = numba.extending.register_jitable(error_model="numpy", fastmath=_FAST)
    return cast(Function, register(function))


@functools.cache
def _cache_root() -> Path | None:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    spare = Path(tempfile.gettempdir(), f"fmcw_lio-{os.getuid()}")
    for folder in (Path(os.environ.get("NUMBA_CACHE_DIR") or home, "fmcw_lio"), spare):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            continue
        trusted = folder != spare or folder.stat().st_uid == os.getuid()
        if trusted and os.access(folder, os.W_OK):
            return folder
    return None


@functools.cache
def _digest(module: str) -> str:
    """A hash of a module's source and of the sources that it imports from this package."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_text(encoding="utf-8") if path.is_file() else ""
    imported = [
        name
        for package, members in _IMPORT.findall(source)
        for name in (package, *(f"{package}.{member}" for member in re.findall(r"\w+", members)))
        if not name.startswith("fmcw_lio.config")  # settings reach kernels as arguments
    ]
    return hashlib.sha256((source + "".join(map(_digest, imported))).encode()).hexdigest()[:16]

"""The decorators that make a function a cached numba kernel.

numba's own cache lies beside the source, which an install may not allow, and misses a change in a
callee's file. Ours lies in the user's cache folder, under a digest of all that a module imports.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.ir import FunctionType, VoidType

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(r"^from (fmcw_lio[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS = {
    "error_model": "numpy",
    # Lets sums be reordered into vector lanes, but unlike `fastmath=True` keeps NaN and infinity.
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "forceinline": True,  # or a fresh kernel and a cached one may call differently rounded copies
}


def kernel(function: Function, allocates: bool = True) -> Function:
    """Compile on first use, release the GIL, and cache on disk."""
    compiled = numba.njit(nogil=True, _nrt=allocates, **_OPTIONS)(function)
    if hasattr(compiled, "enable_caching") and (root := _cache_root()):
        checked = "-checked" if numba.config.BOUNDSCHECK else ""
        with _caching_in(root / (_digest(function.__module__) + checked)):
            compiled.enable_caching()
    return cast(Function, compiled)


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no arrays, and so is spared the atomic counting of their references."""
    return kernel(function, allocates=False)


def helper(function: Function) -> Function:
    """A function for kernels to call. Python runs it as plain Python, so it compiles faster."""
    return cast(Function, numba.extending.register_jitable(**_OPTIONS)(function))


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """In a kernel: start to load a flat index of an array. Out of bounds, it does nothing."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        pointer, word = numba.core.cgutils.voidptr_t, numba.core.cgutils.int32_t
        kind = FunctionType(VoidType(), [pointer, word, word, word])
        call = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        builder.call(call, [address, word(0), word(3), word(1)])

    return numba.void(array, numba.int64), generate


prefetch: Callable[[Any, int], None] = numba.extending.intrinsic(_prefetch)


@contextlib.contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    """With no subfolder for the source's place, so that installs of one version share kernels."""
    locator, theirs = numba.core.caching.UserProvidedCacheLocator, numba.config.CACHE_DIR
    numba.config.CACHE_DIR, locator.get_suitable_cache_subpath = str(folder), lambda *_: ""
    try:
        yield
    finally:
        numba.config.CACHE_DIR = theirs
        del locator.get_suitable_cache_subpath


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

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
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.ir import FunctionType, IntType, VoidType
from numba.core.caching import FunctionCache

from fmcw_lio.core.maths.quick_cache import KNOWN_NUMBA, QuickCache

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(r"^from (fmcw_lio[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
OPTIONS = {
    "error_model": "numpy",
    # Lets sums be reordered into vector lanes, but unlike `fastmath=True` keeps NaN and infinity.
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "no_cfunc_wrapper": True,  # no kernel is called from C
    "forceinline": True,  # or a fresh kernel and a cached one may call differently rounded copies
}


def kernel(function: Function, allocates: bool = True, releases_gil: bool = True) -> Function:
    """Compile on first use, and cache on disk."""
    compiled = numba.njit(nogil=releases_gil, _nrt=allocates, **OPTIONS)(function)
    with _cache_for(function.__module__) as cached:
        if cached and compiled is not function:  # which it is with NUMBA_DISABLE_JIT
            compiled._cache = (QuickCache if KNOWN_NUMBA else FunctionCache)(function)
    return cast(Function, compiled)


def lean_kernel(function: Function) -> Function:
    """A brief kernel that makes no arrays, and so is spared the counting of their references."""
    return kernel(function, allocates=False, releases_gil=False)


def yielding_kernel(function: Function) -> Function:
    """A lean kernel that lasts long enough for the mapping thread to start its next one."""
    return kernel(function, allocates=False)


def brief_kernel(function: Function) -> Function:
    """A kernel of microseconds. It keeps the GIL, which a busy thread would take for 5 ms."""
    return kernel(function, releases_gil=False)


def helper(function: Function) -> Function:
    """A function for kernels to call. Python runs it as plain Python, so it compiles faster."""
    return cast(Function, numba.extending.register_jitable(**OPTIONS)(function))


def large_helper(function: Function) -> Function:
    """A helper that is called, not inlined. Its sums keep their order, so copies round alike."""
    options = OPTIONS | {"forceinline": False, "fastmath": {"contract"}}
    return cast(Function, numba.extending.register_jitable(**options)(function))


def lean_helper(function: Function) -> Function:
    """A helper that neither makes nor returns arrays, for loops that would count references."""
    return cast(Function, numba.extending.register_jitable(_nrt=False, **OPTIONS)(function))


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """In a kernel: start to load a flat index of an array. Out of bounds, it does nothing."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        pointer = numba.core.cgutils.voidptr_t
        word = IntType(32)
        kind = FunctionType(VoidType(), [pointer, word, word, word])
        call = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        builder.call(call, [address, word(0), word(3), word(1)])  # to read, to keep, as data

    return numba.void(array, numba.int64), generate


prefetch: Callable[[Any, int], None] = numba.extending.intrinsic(_prefetch)


class CacheLocator:
    """For numba's `CACHE_LOCATOR_CLASSES`: installs of the same source share their kernels.

    numba before 0.62 has no such hook, and gives each install a subfolder of its own.
    """

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._folder: str = numba.config.CACHE_DIR
        self._source = Path(source)
        self._line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> CacheLocator:
        return cls(function, source)

    def ensure_cache_path(self) -> None:
        os.makedirs(self._folder, exist_ok=True)

    def get_cache_path(self) -> str:
        return self._folder

    def get_source_stamp(self) -> str:
        return hashlib.sha256(self._source.read_bytes()).hexdigest()

    def get_disambiguator(self) -> str:
        return str(self._line)


@contextlib.contextmanager
def _cache_for(module: str) -> Iterator[bool]:
    """Point numba at a module's folder of kernels for a moment. Yields whether there is one."""
    if (root := cache_root()) is None:
        yield False
        return
    checked = "-checked" if numba.config.BOUNDSCHECK else ""
    folder = root / f"{_digest(module)}-{numba.__version__}{checked}"
    _copy_from_read_only_cache(folder)
    ours = {
        "CACHE_DIR": str(folder),
        "CACHE_LOCATOR_CLASSES": f"{__name__}.{CacheLocator.__name__}",
    }
    theirs = {name: getattr(numba.config, name) for name in ours if hasattr(numba.config, name)}
    try:
        for name in theirs:
            setattr(numba.config, name, ours[name])
        yield True
    finally:
        for name, value in theirs.items():
            setattr(numba.config, name, value)


@functools.cache
def cache_root() -> Path | None:
    """The user's cache folder or, where that cannot be written, a temporary one."""
    spare = Path(tempfile.gettempdir(), f"fmcw_lio-{os.getuid()}")
    for folder, mode in ((_user_cache(), 0o755), (spare, 0o700)):  # an image has other users
        try:
            folder.mkdir(mode, parents=True, exist_ok=True)
        except OSError:
            continue
        trusted = folder != spare or folder.stat().st_uid == os.getuid()
        if trusted and os.access(folder, os.W_OK):
            return folder
    return None


def _user_cache() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home, "fmcw_lio")


def _copy_from_read_only_cache(folder: Path) -> None:
    """A robot's image may hold the kernels where numba cannot write beside them."""
    original = _user_cache() / folder.name
    if folder.exists() or not os.path.isdir(original):
        return
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        copy = Path(scratch, folder.name)
        copy.mkdir()
        for file in original.rglob("*.nb[ic]"):  # in subfolders before numba 0.62
            target = copy / file.relative_to(original)
            target.parent.mkdir(exist_ok=True)
            shutil.copyfile(file, target)
        copy.rename(folder)  # so that another process never sees half of it


@functools.cache
def _digest(module: str) -> str:
    """A hash of a module's source and of all that it imports from this package, however deep."""
    found = {module}
    waiting = [module]
    while waiting:
        imported = _imports(waiting.pop()) - found
        found |= imported
        waiting += imported
    return hashlib.sha256("".join(map(_source, sorted(found))).encode()).hexdigest()[:16]


@functools.cache
def _imports(module: str) -> frozenset[str]:
    """The modules that one imports from, and the imported names, which may be modules too."""
    names = set()
    for package, members in _IMPORT.findall(_source(module)):
        if not package.startswith("fmcw_lio.config"):  # settings reach kernels as arguments
            names.add(package)
            names.update(f"{package}.{member}" for member in re.findall(r"\w+", members))
    return frozenset(names)


@functools.cache
def _source(module: str) -> str:
    """The text of a module or a package, or nothing if the name is neither."""
    path = _ROOT.joinpath(*module.split("."))
    files = filter(Path.is_file, (path.with_suffix(".py"), path / "__init__.py"))
    return "".join(file.read_text(encoding="utf-8") for file in files)

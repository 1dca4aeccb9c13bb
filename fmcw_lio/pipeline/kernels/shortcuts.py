"""Work of numba's that a worker can leave out, since none of it changes a kernel's arithmetic."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from llvmlite.binding import ffi
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.cpu import CPUContext

from fmcw_lio.core.maths.quick_cache import KNOWN_NUMBA

_WRAPPER = "_ZN7cpython"  # how its name begins


def take_shortcuts() -> None:
    """It changes numba's classes, and so is only for a worker's process."""
    if KNOWN_NUMBA:
        CPUContext.create_cfunc_wrapper = lambda *_: None  # nothing is called from C
        ffi.lib._lock._cblist.clear()  # numba times each call of LLVM
        _skip_needless_passes()
        _skip_helpers_machine_code()


def _skip_needless_passes() -> None:
    """numba builds a pipeline of passes for each function of a module, even one with no body.

    A kernel's wrapper for Python needs none either: the passes over the whole module follow.
    """
    optimize = JITCodeLibrary._optimize_functions

    def optimize_definitions(library: Any, module: Any) -> None:
        module.data_layout = library.codegen._data_layout
        defined = [function for function in module.functions if not function.is_declaration]
        inner = [function for function in defined if not function.name.startswith(_WRAPPER)]
        optimize(library, SimpleNamespace(functions=inner))

    JITCodeLibrary._optimize_functions = optimize_definitions


def _skip_helpers_machine_code() -> None:
    """A kernel links its helpers' bitcode. Their own machine code would never run."""
    finalize = JITCodeLibrary._finalize_final_module
    set_environment = JITCPUCodegen.set_env

    def finalize_unless_helper(library: Any) -> None:
        names = [function.name for function in library.get_defined_functions()]
        mangled = [name for name in names if name.startswith("_ZN")]
        if mangled and not any(name.startswith(_WRAPPER) for name in mangled):
            library._finalized = True
        else:
            finalize(library)

    def set_environment_if_loaded(codegen: Any, name: str, environment: Any) -> None:
        if codegen._engine.get_global_value_address(name):
            set_environment(codegen, name, environment)

    JITCodeLibrary._finalize_final_module = finalize_unless_helper
    JITCPUCodegen.set_env = set_environment_if_loaded

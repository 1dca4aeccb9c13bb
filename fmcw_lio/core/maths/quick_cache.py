"""numba's cache, less the work that only compiling needs, which is most of a warm start.

It leans on numba's internals. So it serves the versions that it was tested with, and any later one
keeps its own cache.
"""

from __future__ import annotations

import functools
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys

KNOWN_NUMBA: bool = numba.version_info.short <= (0, 68)


class _Contents(CompileResultCacheImpl):  # type: ignore[misc]
    def reduce(self, result: Any) -> tuple[Any, ...]:
        """Each callee's environment would import its module, and numba's import SciPy."""
        *payload, environments = super().reduce(result)
        return *payload, tuple(each for each in environments if each.consts)

    def rebuild(self, context: Any, payload: tuple[Any, ...]) -> Any:
        """The machine code is enough to run a kernel. Its bitcode is parsed to compile a caller."""
        (name, kind, (machine_code, bitcode)), function, *rest = payload
        entry = f'define void @"{function.llvm_cpython_wrapper_name}"() {{ ret void }}'
        library = name, kind, (machine_code, llvm.parse_assembly(entry).as_bitcode())
        result = super().rebuild(context, (library, function, *rest))
        parse = functools.partial(llvm.parse_bitcode, bitcode)
        result.library._get_module_for_linking = functools.cache(parse)
        return result


class QuickCache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Contents

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import and register all that it can compile."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)

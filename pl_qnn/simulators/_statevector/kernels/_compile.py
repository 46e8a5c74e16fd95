"""How kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from numba import njit, types
from numba.core.ccallback import CFunc

from . import BLOCKS
from ._disk import guard
from ._pipelines import HelperCompiler, KernelCompiler


def _known(**options: Any) -> dict[str, Any]:
    """Those of Numba's private options that this version has. They only make things faster."""
    try:
        declared = import_module("numba.core.cpu").CPUTargetOptions
    except (ImportError, AttributeError):
        return {}
    return {name: value for name, value in options.items() if hasattr(declared, name)}


# Without its runtime Numba counts no references, which threads would contend for. The price is
# that kernels cannot allocate: callers hand them their working memory.
_OPTIONS = {"error_model": "numpy", **_known(_nrt=False, no_cfunc_wrapper=True)}

_HERE = Path(__file__).parent
_SOURCES = [
    *sorted(_HERE.glob("*.py")),
    *_HERE.parent.glob("_tables.py"),
    *_HERE.parent.glob("_blocks.py"),
]
_CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))

# Helpers are inlined. A call would copy some hundred words, which describe its arrays.
helper = njit(
    pipeline_class=HelperCompiler, **_OPTIONS, **_known(no_cpython_wrapper=True, forceinline=True)
)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    return _cached(njit(_named(function), pipeline_class=KernelCompiler, nogil=True, **_OPTIONS))


def c_function(function: Callable[[int], int]) -> Any:
    """Compile a function from one address to another, for C to call. It is cached on disk."""
    options = {name: value for name, value in _OPTIONS.items() if name != "no_cfunc_wrapper"}
    signature = (types.int64,), types.int64
    compiled = _cached(CFunc(_named(function), signature, {}, options, KernelCompiler))
    compiled.compile()
    return compiled


def _named(function: Callable[..., Any]) -> Callable[..., Any]:
    """Numba notices edits to a kernel's own file only, and names the cache after the kernel.

    So this name makes an edit to any helper count too, and keeps the layouts apart.
    """
    function.__qualname__ += f"_{BLOCKS.name}_{_CHECKSUM:08x}"
    return function


def _cached(compiled: Any) -> Any:
    try:
        compiled.enable_caching()
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return compiled
    if hasattr(compiled, "_cache"):
        guard(compiled._cache)
    return compiled

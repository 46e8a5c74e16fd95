"""How kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from numba import njit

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
    # Numba notices edits to a kernel's own file only. It names the cache after the kernel, so
    # this name makes an edit to any helper count too.
    function.__qualname__ += f"_{BLOCKS.real.__name__}_{_CHECKSUM:08x}"
    try:
        compiled = njit(function, pipeline_class=KernelCompiler, nogil=True, cache=True, **_OPTIONS)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return njit(function, pipeline_class=KernelCompiler, nogil=True, **_OPTIONS)
    if hasattr(compiled, "_cache"):
        guard(compiled._cache)
    return compiled

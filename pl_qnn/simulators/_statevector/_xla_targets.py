"""Registering the kernels with XLA's foreign function interface, if its layout is the known one."""

import re
from functools import cache
from pathlib import Path
from threading import Lock

import jax
import numpy as np

from pl_qnn._errors import NeedsPython
from pl_qnn.simulators._statevector._blocks import Blocks
from pl_qnn.simulators._statevector._loader import call_kernel
from pl_qnn.simulators._statevector._tables import Needed

# The fields that ``kernels/xla.py`` counts on, in XLA's C structures. "..." stands for any more.
_LAYOUT = {
    "Extension_Base": "struct_size type next",
    "Metadata_Extension": "extension_base metadata ...",
    "Metadata": "struct_size api_version traits ...",
    "Api_Version": "struct_size extension_start major_version minor_version",
    "CallFrame": "struct_size extension_start api ctx stage args rets ...",
    "Args": "struct_size extension_start size types args",
    "Rets": "struct_size extension_start size types rets ...",
    "Buffer": "struct_size extension_start dtype data rank dims ...",
}

_registering = Lock()
_registered: dict[str, object] = {}  # which keeps their machine code alive


def target_for(blocks: Blocks, sweep: str, matrices: Needed) -> str:
    """The name under which XLA knows the "forward" or the "backward" sweep."""
    if (version := _known_version()) is None:
        raise NeedsPython
    name = f"pl_qnn_{sweep}_{blocks.real.__name__}{'_with_matrices' if matrices else ''}"
    with _registering:
        if name not in _registered:
            handler = call_kernel(blocks, f"xla.{sweep}_handler", matrices, version)
            jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler.ctypes), platform="cpu")
            _registered[name] = handler
    return name


@cache
def _known_version() -> tuple[int, int] | None:
    """The version in the header that came with JAX, unless that has another layout."""
    try:
        header = Path(jax.ffi.include_dir(), "xla/ffi/api/c_api.h").read_text(encoding="utf-8")
    except OSError:
        return None
    return version_if_known(header) if np.intp().nbytes == 8 and np.little_endian else None


def version_if_known(header: str) -> tuple[int, int] | None:
    """The major and minor version in a header's text, if its structures are the expected ones."""
    header = re.sub(r"//.*", "", header)
    for name, expected in _LAYOUT.items():
        body = re.search(rf"struct XLA_FFI_{name} \{{(.*?)\}}", header, re.DOTALL)
        fields = re.findall(r"(\w+);", body[1]) if body else []
        known = expected.removesuffix(" ...").split()
        if (fields[: len(known)] if expected.endswith("...") else fields) != known:
            return None
    major, minor = (
        re.search(rf"#define XLA_FFI_API_{part} (\d+)", header) for part in ("MAJOR", "MINOR")
    )
    return (int(major[1]), int(minor[1])) if major and minor else None

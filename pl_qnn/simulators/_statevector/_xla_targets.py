"""Registering the kernels with XLA's foreign function interface, if its layout is the known one."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from pl_qnn._errors import NeedsPython
from pl_qnn.simulators._statevector._blocks import BASIC, Blocks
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
    "Api": "struct_size extension_start api_version internal_api XLA_FFI_Error_Create ...",
    "Error_Create_Args": "struct_size extension_start message errc",
}

_registering = Lock()
_registered: dict[str, object] = {}  # which keeps their machine code alive


def target_for(blocks: Blocks, handler: str, *options: Needed) -> str:
    """The name under which XLA knows a handler of ``kernels/xla.py``, such as ``"forward"``."""
    import jax

    if (version := _known_version()) is None:
        raise NeedsPython
    name = "_".join(["pl_qnn", handler, blocks.name, *map(str, options)])
    with _registering:
        if name not in _registered:
            function = call_kernel(blocks, f"xla.{handler}_handler", version, *options)
            jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(function.ctypes), platform="cpu")
            _registered[name] = function
    return name


@cache
def _known_version() -> tuple[int, int] | None:
    """The version in the header that came with JAX, unless that has another layout."""
    import jax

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
        fields = re.findall(r"(\w+)\)?;", body[1]) if body else []
        known = expected.removesuffix(" ...").split()
        if (fields[: len(known)] if expected.endswith("...") else fields) != known:
            return None
    major, minor = (
        re.search(rf"#define XLA_FFI_API_{part} (\d+)", header) for part in ("MAJOR", "MINOR")
    )
    return (int(major[1]), int(minor[1])) if major and minor else None


def checked_finite(arrays: Sequence[Any], message: str) -> list[Any]:
    """The arrays, which compiled code gets only if they are finite. Otherwise it fails."""
    import jax
    import jax.numpy as jnp

    is_finite = jnp.stack([jnp.isfinite(array).all() for array in arrays]).all(keepdims=True)
    text = np.frombuffer(message.encode() + b"\0", np.uint8)
    check = jax.ffi.ffi_call(target_for(BASIC, "check"), jax.ShapeDtypeStruct((4,), np.int64))
    zero = check(is_finite, text)[0]  # XLA would drop a call whose result nothing needs
    return [array + zero for array in arrays]

"""Importing and calling the kernels, with advice where the installed Numba cannot build them."""

import sys
from functools import cache
from importlib import import_module, metadata
from types import ModuleType
from typing import Any

from pl_qnn.simulators._statevector import kernels
from pl_qnn.simulators._statevector._blocks import Blocks


def call_kernel(blocks: Blocks, name: str, *arguments: Any) -> Any:
    """Call a kernel, such as ``"sweeps.forward"``. The first call imports Numba."""
    try:
        return _find(blocks, name)(*arguments)
    except (MemoryError, OSError):
        raise
    except Exception as error:  # compiled kernels raise nothing, so it comes from building one
        raise ImportError(_advice(error)) from error


@cache
def _find(blocks: Blocks, name: str) -> Any:
    module, function = name.split(".")
    return getattr(import_module(f"{_package_for(blocks)}.{module}"), function)


def _package_for(blocks: Blocks) -> str:
    """The name of a package that holds the kernels' files, and compiles them for this layout."""
    if blocks == kernels.BLOCKS:
        return kernels.__name__
    package = ModuleType(f"{kernels.__name__}_{blocks.name}")
    vars(package).update(__path__=kernels.__path__, BLOCKS=blocks)
    return sys.modules.setdefault(package.__name__, package).__name__


def _advice(error: Exception) -> str:
    try:
        installed = f"Numba {metadata.version('numba')}"
    except metadata.PackageNotFoundError:
        installed = "no Numba installed"
    reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
    return (
        f"The simulator qnn.batch cannot build its kernels with {installed} ({reason}). Install a "
        f'version that it was tested with, by pip install "{_tested_numba()}", or pass '
        'device="lightning.qubit".'
    )


def _tested_numba() -> str:
    """The requirement in the package's own metadata."""
    try:
        requirements = metadata.requires("pl_qnn") or []
    except metadata.PackageNotFoundError:
        requirements = []
    return next((each for each in requirements if each.startswith("numba")), "numba")

"""Importing and calling the kernels, with advice where the installed Numba cannot build them."""

from functools import cache
from importlib import import_module, metadata
from typing import Any

from pl_qnn.simulators._statevector._blocks import Blocks


def call_kernel(blocks: Blocks, name: str, *arguments: Any) -> Any:
    """Call a kernel, such as ``"sweeps.forward"``. The first call imports Numba."""
    try:
        return _find(blocks.kernels, name)(*arguments)
    except (MemoryError, OSError):
        raise
    except Exception as error:  # compiled kernels raise nothing, so it comes from building one
        raise ImportError(_advice(error)) from error


@cache
def _find(package: str, name: str) -> Any:
    module, function = name.split(".")
    return getattr(import_module(f"{package}.{module}"), function)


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

"""Keeping Dynamo, the tracer behind ``torch.compile``, out of this package's NumPy code."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def not_compiled(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Like ``torch.compiler.disable``, without importing PyTorch or its slow compiler.

    Dynamo would rewrite NumPy's functions as PyTorch's, which take no symbols.
    """
    disabled: list[Callable[_Arguments, _Result]] = []  # made on first use

    @wraps(function)
    def call(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        if "torch._dynamo" not in sys.modules:
            return function(*arguments, **options)
        if not disabled:
            disabled.append(sys.modules["torch"].compiler.disable(function))
        return disabled[0](*arguments, **options)

    return call

"""Checking that a user's function takes the arguments of its role."""

from collections.abc import Callable
from functools import partial
from inspect import Signature, signature
from typing import Any

import pennylane as qml
from pennylane.operation import Operator

ARGUMENTS = {
    "encoder": ["inputs"],
    "ansatz": ["weights"],
    "circuit": ["inputs", "weights"],
    "perceptron": ["weights"],
}


def check_function(name: str, value: Any) -> Callable[..., Any]:
    """Refuse what cannot play the role ``name``; return it as taking ``wires`` by keyword."""
    argument, blanks = ", ".join(ARGUMENTS[name]), [None] * len(ARGUMENTS[name])
    form = f"{name}({argument}, wires)"
    if isinstance(value, Operator | qml.QNode) or not callable(value):
        raise TypeError(
            f"{name} must be a quantum function or a template class, to be called as {form}; "
            f"got {value!r}. Set a template's options with functools.partial."
        )
    if "wires" in getattr(value, "keywords", {}):
        raise TypeError(
            f"{name} is given all its wires, so it must not set wires itself. To use only "
            f"some, write a function {form} that picks them."
        )
    found = signature(value, follow_wrapped=False)
    if _takes(found, *blanks, wires=None):
        return value
    if _takes(found, *blanks, None) and "wires" not in list(found.parameters)[: len(blanks)]:
        return partial(_call_by_position, value)
    raise TypeError(
        f"{name} must take the arguments ({argument}, wires); {function_name(value)} takes "
        f"({', '.join(found.parameters)}). Set any others with functools.partial."
    )


def _takes(found: Signature, *arguments: Any, **keywords: Any) -> bool:
    try:
        found.bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


def _call_by_position(function: Callable[..., Any], *arguments: Any, wires: Any) -> Any:
    return function(*arguments, wires)


def function_name(function: Any) -> str:
    """A short name for a ``repr``."""
    function = getattr(function, "func", function)
    return getattr(function, "__name__", type(function).__name__)

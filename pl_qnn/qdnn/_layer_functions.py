"""A layer's encoder, ansatz or circuit: checking it, and saving it as data or by its probes."""

from functools import partial
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.templates import DataReuploading, QDNNAnsatz, QDNNEncoder
from pl_qnn.tracing import ARGUMENTS, QuantumFunction, check_function, function_name, probe_function

ROLES = ("encoder", "ansatz", "circuit")

# All that a file may name. The rotations are there as options of BasicEntanglerLayers.
_TEMPLATES = {
    template.__name__: template
    for template in (
        DataReuploading,
        QDNNAnsatz,
        QDNNEncoder,
        qml.AmplitudeEmbedding,
        qml.AngleEmbedding,
        qml.BasicEntanglerLayers,
        qml.BasisEmbedding,
        qml.IQPEmbedding,
        qml.RandomLayers,
        qml.StronglyEntanglingLayers,
        qml.CNOT,
        qml.CZ,
        qml.RX,
        qml.RY,
        qml.RZ,
    )
}


def quantum_function(
    role: str, value: Any, n_wires: int, n_inputs: int, weight_shape: tuple[int, ...]
) -> QuantumFunction:
    """A user's function in its role, with the sizes of the arguments that it takes there."""
    takes_inputs, takes_weights = (name in ARGUMENTS[role] for name in ("inputs", "weights"))
    sizes = n_inputs if takes_inputs else None, weight_shape if takes_weights else None
    return QuantumFunction(role, check_function(role, value), n_wires, *sizes)


def check_fit(function: QuantumFunction, weights: np.ndarray) -> None:
    """Refuse a known template that does not take its arguments. Other functions fail when run."""
    template, n_wires = template_of(function.function), function.n_wires
    if template is None:
        return
    if template is qml.AmplitudeEmbedding:
        require_memory(
            COMPLEX_BYTES * 2**n_wires, f"A ket of {n_wires} qubits", "Use fewer qubits."
        )
    arguments = function.arguments(np.eye(1, function.n_inputs or 0)[0], weights)
    try:
        with qml.QueuingManager.stop_recording():
            function.function(*arguments, wires=range(n_wires))
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"The {function.role} {function_name(function.function)} fails on shape "
            f"{arguments[-1].shape} and {n_wires} qubits: {error}"
        ) from error


def template_of(function: Any) -> Any:
    """The class, if ``function`` is a known template with or without options; else ``None``."""
    if isinstance(function, partial) and not function.args:
        function = function.func
    return function if any(function is known for known in _TEMPLATES.values()) else None


def describe_function(function: Any) -> Any:
    """A known template as its name and options. Anything else is left for ``storage``."""
    template = template_of(function)
    if template is None:
        return function
    options = function.keywords if isinstance(function, partial) else {}
    return {
        "template": template.__name__,
        "options": {k: describe_function(v) for k, v in options.items()},
    }


def restore_function(description: Any) -> Any:
    """Undo :func:`describe_function`."""
    if not isinstance(description, dict):
        return description
    template = _TEMPLATES[description["template"]]
    options = {name: restore_function(value) for name, value in description["options"].items()}
    return partial(template, **options) if options else template


def count_repeats(description: Any) -> int:
    """How often a described template repeats its gates."""
    options = description["options"] if isinstance(description, dict) else {}
    return max(1, options.get("n_repeats", 1))


def with_fixed_seed(function: Any, rng: np.random.Generator) -> Any:
    """``RandomLayers`` without a seed would be another circuit on each call, and after loading."""
    if template_of(function) is not qml.RandomLayers:
        return function
    seed = getattr(function, "keywords", {}).get("seed", 0)
    if isinstance(seed, Integral):
        return function
    source = rng if seed is None else np.random.default_rng(seed)
    return partial(function, seed=int(source.integers(2**31)))


def needs_probe(function: Any) -> bool:
    """Whether a description of the function leaves open what it does."""
    if template_of(function) in (None, qml.RandomLayers):
        return function is not None
    options = getattr(function, "keywords", {}).values()
    return any(needs_probe(option) for option in options if callable(option))


def probe_role(role: str, function: Any, shape: tuple[int, ...], n_wires: int) -> list[Any]:
    """What an encoder or an ansatz does on each probe, for an argument of this shape."""
    return probe_function(quantum_function(role, function, n_wires, prod(shape), shape))

"""A layer's encoder, ansatz or circuit: checking it, and saving it as data or by its probes."""

from contextlib import suppress
from functools import partial
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn._checks import check_integer, warn
from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.qdnn._from_qiskit import as_function, is_qiskit_circuit
from pl_qnn.qdnn._gate_list import GateList
from pl_qnn.templates import DataReuploading, QDNNAnsatz, QDNNEncoder
from pl_qnn.tracing import ARGUMENTS, QuantumFunction, check_function, function_name, probe_function

ROLES = ("encoder", "ansatz", "circuit")
DEFAULTS = {"encoder": QDNNEncoder, "ansatz": QDNNAnsatz}
DEFAULT_DEPTH = 2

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


def choose_functions(encoder: Any, ansatz: Any, circuit: Any) -> dict[str, Any]:
    """The layer's functions by role, in the order in which they are applied."""
    given = {"encoder": encoder, "ansatz": ansatz, "circuit": circuit}
    given = {role: as_function(role, each) for role, each in given.items() if each is not None}
    if circuit is not None and len(given) > 1:
        raise ValueError(
            "circuit takes the place of encoder and ansatz, so give either it or those. To use an "
            "encoder or an ansatz, call it inside the circuit."
        )
    if isinstance(given.get("circuit"), GateList):
        raise TypeError(
            "A Qiskit circuit does not say which of its parameters are inputs, so it cannot be the "
            "circuit. Give its two parts as encoder and ansatz."
        )
    for role, function in given.items():
        if _is_from_qiskit(function):
            raise TypeError(
                f"Of Qiskit's objects, {role} takes only a QuantumCircuit; got "
                f"{function_name(function)}. Call the function, or append the gate to a circuit."
            )
        check_function(role, function)
    return DEFAULTS | given if circuit is None else given


def _is_from_qiskit(value: Any) -> bool:
    """Whether it is an object of Qiskit's, or one of its functions or classes."""
    modules = (getattr(each, "__module__", None) or "" for each in (value, *type(value).__mro__))
    return any(module.startswith("qiskit.") for module in modules)


def check_weight_shape(
    shape: Any, role: str, function: Any, depth: int, n_qubits: int
) -> tuple[int, ...]:
    """The shape of the weights: the one given, or else the one that the function asks for."""
    if isinstance(function, GateList) and shape is None:
        if depth != DEFAULT_DEPTH:
            warn(f"depth={depth} is ignored, because the {role} is a Qiskit circuit.")
        return (function.n_numbers,)
    try:
        by_depth = getattr(function, "func", function).shape(depth, n_qubits)
    except (AttributeError, TypeError) as error:
        by_depth = None
        if shape is None:
            raise ValueError(
                f"weight_shape must be given, because the {role} {function_name(function)} "
                "has no method shape(depth, n_qubits)."
            ) from error
    shape = by_depth if shape is None else shape
    sizes = shape if isinstance(shape, list | tuple) else [shape]
    shape = tuple(check_integer("Each size in weight_shape", size, minimum=0) for size in sizes)
    if depth != DEFAULT_DEPTH and not np.array_equal(shape, np.atleast_1d(by_depth)):
        warn(f"depth={depth} is ignored, because weight_shape={shape} is given.")
    return shape


def quantum_function(
    role: str, value: Any, n_wires: int, n_inputs: int, weight_shape: tuple[int, ...]
) -> QuantumFunction:
    """A user's function in its role, with the sizes of the arguments that it takes there."""
    takes_inputs, takes_weights = (name in ARGUMENTS[role] for name in ("inputs", "weights"))
    sizes = n_inputs if takes_inputs else None, weight_shape if takes_weights else None
    return QuantumFunction(role, check_function(role, value), n_wires, *sizes)


def check_fit(function: QuantumFunction, weights: np.ndarray) -> None:
    """Refuse a known template that does not take its arguments. Other functions fail when run."""
    if isinstance(function.function, GateList):
        _check_sizes(function.function, function)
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


def _check_sizes(circuit: GateList, function: QuantumFunction) -> None:
    subject = f"The {function.role} is a Qiskit circuit"
    if circuit.n_wires != function.n_wires:
        raise ValueError(
            f"{subject} on {circuit.n_wires} qubits, and the layer has n_qubits={function.n_wires}."
        )
    if circuit.n_numbers != (function.n_inputs or prod(function.weight_shape or ())):
        got = f"weight_shape={function.weight_shape}"
        got = f"{function.n_inputs} inputs" if function.n_inputs else got
        raise ValueError(f"{subject} with {circuit.n_numbers} parameters, and the layer has {got}.")


def template_of(function: Any) -> Any:
    """The class, if ``function`` is a known template with or without options; else ``None``."""
    if isinstance(function, partial) and not function.args:
        function = function.func
    return function if any(function is known for known in _TEMPLATES.values()) else None


def describe_function(function: Any) -> Any:
    """A known template as its name and options. Anything else is left for ``storage``."""
    template = template_of(function)
    if template is None:
        with suppress(ValueError):  # a bad circuit stays as it is, for an estimator's fit to refuse
            return as_function("function", function)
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
        return not (
            function is None or isinstance(function, GateList) or is_qiskit_circuit(function)
        )
    options = getattr(function, "keywords", {}).values()
    return any(needs_probe(option) for option in options if callable(option))


def probe_role(role: str, function: Any, shape: tuple[int, ...], n_wires: int) -> list[Any]:
    """What an encoder or an ansatz does on each probe, for an argument of this shape."""
    return probe_function(quantum_function(role, function, n_wires, prod(shape), shape))

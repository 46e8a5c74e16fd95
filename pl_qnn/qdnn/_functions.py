"""A layer's encoder and ansatz: which can be saved as data, and how they take a batch."""

from collections.abc import Callable, Sequence
from functools import partial
from inspect import Signature, signature
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qnn.circuits._effect import effect
from pl_qnn.simulators._batch import require_kets
from pl_qnn.storage._probes import attempt, probe_rows
from pl_qnn.templates import QDNNAnsatz, QDNNEncoder

# All that a file may name. The rotations are there as options of BasicEntanglerLayers.
_TEMPLATES = {
    template.__name__: template
    for template in (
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


def check_function(name: str, value: Any, argument: str) -> Callable[..., Any]:
    """Refuse what is no ``value(argument, wires)``; return it as taking ``wires`` by keyword."""
    form = f"{name}({argument}, wires)"
    if isinstance(value, Operator | qml.QNode) or not callable(value):
        raise TypeError(
            f"{name} must be a quantum function or a template class, to be called as {form}; "
            f"got {value!r}. Set a template's options with functools.partial."
        )
    if "wires" in getattr(value, "keywords", {}):
        raise TypeError(
            f"{name} is given all the layer's wires, so it must not set wires itself. To use only "
            f"some, write a function {form} that picks them."
        )
    found = signature(value, follow_wrapped=False)
    if _takes(found, None, wires=None):
        return value
    if _takes(found, None, None) and next(iter(found.parameters)) != "wires":
        return partial(_call_by_position, value)
    raise TypeError(
        f"{name} must take the arguments ({argument}, wires); {name_of(value)} takes "
        f"({', '.join(found.parameters)}). Set any others with functools.partial."
    )


def _takes(found: Signature, *arguments: Any, **keywords: Any) -> bool:
    try:
        found.bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


def _call_by_position(function: Callable[..., Any], argument: Any, wires: Any) -> Any:
    return function(argument, wires)


def check_fit(name: str, function: Any, argument: np.ndarray, n_wires: int) -> None:
    """Refuse a known template that does not take ``argument``. Other functions fail when run."""
    template = template_of(function)
    if template is None:
        return
    if template is qml.AmplitudeEmbedding:
        require_kets(n_wires, 1)
    try:
        with qml.QueuingManager.stop_recording():
            function(argument, wires=range(n_wires))
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"The {name} {name_of(function)} fails on shape {argument.shape} and {n_wires} "
            f"qubits: {error}"
        ) from error


def check_tensor(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    """A QNode's argument, with or without a batch axis, in the framework that it came in."""
    expected = f"{name} must have shape {shape}, or be a batch of such"
    if isinstance(value, list | tuple):
        shapes = [tuple(qml.math.shape(item)) for item in value]
        if len(set(shapes)) != 1:
            raise ValueError(f"{expected}; got a list of shapes {shapes}.")
        value = qml.math.stack(value)
    found = tuple(qml.math.shape(value))
    if shape not in (found, found[1:]):
        raise ValueError(f"{expected}; got {found}.")
    return value


def template_of(function: Any) -> Any:
    """The class, if ``function`` is a known template with or without options; else ``None``."""
    if isinstance(function, partial) and not function.args:
        function = function.func
    return function if any(function is known for known in _TEMPLATES.values()) else None


def name_of(function: Any) -> str:
    """A short name for a ``repr``."""
    function = getattr(function, "func", function)
    return getattr(function, "__name__", type(function).__name__)


def describe(function: Any) -> Any:
    """A known template as its name and options. Anything else is left for ``storage``."""
    template = template_of(function)
    if template is None:
        return function
    options = function.keywords if isinstance(function, partial) else {}
    return {"template": template.__name__, "options": {k: describe(v) for k, v in options.items()}}


def restore(description: Any) -> Any:
    """Undo :func:`describe`."""
    if not isinstance(description, dict):
        return description
    template = _TEMPLATES[description["template"]]
    options = {name: restore(value) for name, value in description["options"].items()}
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


def probe(role: str, function: Any, shape: tuple[int, ...], n_wires: int) -> list[Any]:
    """What a quantum function does on each probe."""
    call = check_function(role, function, "argument")
    rows = probe_rows(prod(shape))
    return [attempt(effect, call, n_wires, role == "encoder", row.reshape(shape)) for row in rows]


def apply_encoder(encoder: Callable[..., Any], inputs: Any, wires: Any) -> None:
    """Apply the encoder inside a QNode, to one vector or to a batch.

    A user's function is written for one vector: given a batch, ``inputs[0]`` would be a sample and
    ``max(inputs)`` would mix samples. So it sees one row at a time, and its gates are stacked.
    """
    if qml.math.ndim(inputs) < 2 or template_of(encoder):
        encoder(inputs, wires=wires)
        return
    record = qml.tape.make_qscript(encoder)
    rows = [record(row, wires=wires).operations for row in inputs]
    outlines = {tuple(map(_outline, operations)) for operations in rows}
    if len(outlines) > 1:
        raise ValueError(
            "The encoder applies other gates to different samples, so they do not fit one batch "
            "of a QNode. Call the QNode on one sample at a time, or call the layer itself."
        )
    with qml.QueuingManager.stop_recording():
        gates = [_stacked(versions) for versions in zip(*rows, strict=True)]
    for gate in gates:
        qml.apply(gate)
    if not any(gate.batch_size for gate in gates):  # the rows are alike, or there is one
        qml.RZ(np.zeros(len(rows)), wires[0])  # does nothing but keep the sample axis


def _outline(gate: Operator) -> str:
    settings = {name: value for name, value in gate.hyperparameters.items() if name != "base"}
    return repr((gate.name, gate.wires, settings))


def _stacked(versions: Sequence[Operator]) -> Operator:
    data = []
    for values in zip(*(gate.data for gate in versions), strict=True):
        stack = qml.math.stack(values)
        may_vary = qml.math.is_abstract(stack) or qml.math.requires_grad(stack)
        data.append(stack if may_vary or not qml.math.all(stack == stack[0]) else values[0])
    return qml.ops.functions.bind_new_parameters(versions[0], data) if data else versions[0]

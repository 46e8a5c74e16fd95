"""A user's gate with some of its parameters left open."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from copy import copy
from hashlib import sha256
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from autograd.tracer import isbox
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operation, Operator
from scipy.sparse import issparse

from pl_qnn.circuits._gate_table import PREPARATIONS, WITHOUT_SETTINGS
from pl_qnn.symbolic import Untraceable, is_symbol

_UNDECLARED_AXES = {qml.BasicEntanglerLayers: (2,), qml.StronglyEntanglingLayers: (3,)}
_NUMPY, _FRAMEWORKS = (np.ndarray, float, np.generic, int), ("autograd", "torch", "jax")
_PLAIN_SETTINGS = {str, int, bool, float, complex, type(None)}
_USUAL_ATTRIBUTES = {*vars(qml.RX(0.0, 0)), "_hyperparameters"}


class Parameter(NamedTuple):
    """An open parameter. It reads real numbers, and two per entry if it is complex."""

    shape: tuple[int, ...]  # without a batch axis
    is_complex: bool
    by_row: bool  # whether each sample has its own value
    trained: bool  # whether it depends on the weights

    @property
    def size(self) -> int:
        """How many real numbers it reads."""
        return prod(self.shape) * (1 + self.is_complex)

    def value(self, numbers: np.ndarray) -> Any:
        """The parameter from its numbers ``(size,)``, or a batch of it from ``(n, size)``."""
        if self.is_complex and numbers.dtype == object:  # symbols
            numbers = numbers[..., 0::2] + 1j * numbers[..., 1::2]
        elif self.is_complex:
            numbers = np.ascontiguousarray(numbers).view(complex)
        array = numbers.reshape(numbers.shape[:-1] + self.shape)
        return array if array.ndim else array.item()  # some providers take only Python's numbers

    def numbers(self, value: Any) -> np.ndarray:
        """Undo :meth:`value`, with a batch axis in any case."""
        array = np.ascontiguousarray(value, complex if self.is_complex else float)
        return array.view(float).reshape(-1 if self.size else 1, self.size)


class KetGates(Operation):
    """Gates that follow from a ket by a ``rule`` with branches, as those that prepare it do.

    Each sample has other gates, so they are made only when the circuit runs, and get no gradient.
    With ``undoes``, they take the ket to ``|0>`` at the end of a circuit.
    """

    num_params, ndim_params = 1, (1,)

    def __init__(
        self,
        rule: Callable[[np.ndarray], list[Operator]],
        wires: Sequence[int],
        undoes: bool = False,
    ) -> None:
        self.rule, self.undoes = rule, undoes
        self.kept: dict[Hashable, Any] = {}  # what a simulator has worked out for earlier kets
        with qml.QueuingManager.stop_recording():
            super().__init__(np.ones(1), wires=wires)


class Gate(NamedTuple):
    """An operation, and for each entry of ``op.data`` its open parameter, or None if fixed."""

    op: Operator
    parameters: tuple[Parameter | None, ...]

    @classmethod
    def fixed(cls, op: Operator) -> "Gate":
        """The operation with all the numbers that it holds."""
        return cls(op, (None,) * len(op.data))

    @property
    def open(self) -> list[Parameter]:
        """The parameters that are not fixed."""
        return [parameter for parameter in self.parameters if parameter]

    @property
    def values(self) -> list[Any]:
        """What ``op`` holds for the open parameters."""
        return [data for data, each in zip(self.op.data, self.parameters, strict=True) if each]

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for gates that differ only in the values of open parameters."""
        if type(self.op) in WITHOUT_SETTINGS and all(self.parameters):
            return self.parameters, type(self.op), self.op.wires.labels
        return self.parameters, structure_key(
            self.op, [*map(id, self.values)] if self.parameters else ()
        )

    def bind(self, values: Iterable[Any]) -> Any:
        """The operation with these values for its open parameters."""
        remaining, op = iter(values), self.op
        data = [
            next(remaining) if p else old for old, p in zip(op.data, self.parameters, strict=True)
        ]
        return rebind(op, data) if any(self.parameters) else op

    def operations(self, values: Sequence[Any]) -> list[Operator]:
        """What a device runs for these values."""
        return self.op.rule(*values) if type(self.op) is KetGates else [self.bind(values)]

    def holding(self, values: Iterable[Any]) -> "Gate":
        """The gate with these values, and its own copy of fixed arrays, which a user may change."""
        op = self.bind(values)
        pairs = list(zip(op.data, self.parameters, strict=True))
        if any(isinstance(data, np.ndarray) and data.ndim and not each for data, each in pairs):
            op = rebind(op, [data if each else np.array(data) for data, each in pairs])
        return Gate(op, self.parameters)


def count_axes(op: Operator) -> tuple[int, ...]:
    """How many axes each parameter has without a batch. Some templates do not declare that."""
    if type(op) in WITHOUT_SETTINGS:
        return op.ndim_params
    if isinstance(op, qml.ops.CompositeOp):
        found = sum(map(count_axes, op.operands), ())
    elif isinstance(op, qml.ops.SymbolicOp):  # whose own parameter, if it has one, is a number
        found = (0, *count_axes(op.base))[: 1 if type(op) is qml.ops.Evolution else None]
        found = found[len(found) - len(op.data) :]
    else:
        found = _UNDECLARED_AXES.get(type(op)) or op.ndim_params
    return found if len(found) == len(op.data) else tuple(map(qml.math.ndim, op.data))


def takes_complex(op: Operator) -> bool:
    """Whether the operation's parameter counts as complex even if it is real."""
    return type(op) is qml.QubitUnitary


def is_tensor(value: Any) -> bool:
    """Whether ``value`` belongs to PyTorch or JAX, or is being traced by autograd."""
    return not isinstance(value, _NUMPY) and qml.math.get_interface(value) in _FRAMEWORKS


@qml.QueuingManager.stop_recording()
def rebind(op: Operator, data: Sequence[Any]) -> Any:
    """An operation like ``op`` with other parameters."""
    if type(op) is qml.ControlledQubitUnitary:  # PennyLane's function drops the control values
        return type(op)(*data, op.wires, control_values=op.control_values)
    if isinstance(op, PREPARATIONS) and _is_array_like(data[0], op.data[0]):
        twin = copy(op)  # a new one would check the norm again, which is a branch for symbols
        twin.data = tuple(data)
        return twin
    if type(op) is qml.ops.Evolution:  # and looks for the Hamiltonian's numbers in these
        return type(op)(op.base, *data)
    return qml.ops.functions.bind_new_parameters(op, data)


def _is_array_like(new: Any, old: Any) -> bool:
    return isinstance(new, np.ndarray) and not is_tensor(new) and new.shape == np.shape(old)


def reusable(operations: Iterable[Operator]) -> Iterator[Any]:
    """The operations, or the parts or the matrix of any that :func:`rebind` cannot change."""
    for op in operations:
        if can_rebind(op):
            yield op
        elif op.has_decomposition and not (isinstance(op, qml.ops.Pow) and op.has_matrix):
            yield from reusable(op.decomposition())
        else:
            yield qml.QubitUnitary(op.matrix(), op.wires) if op.has_matrix else op


def can_rebind(op: Operator) -> bool:
    """Whether :func:`rebind` gives all that the operation would be with other parameters."""
    if type(op) in WITHOUT_SETTINGS:
        return True
    if not type(op).__module__.startswith("pennylane.") and vars(op).keys() - _USUAL_ATTRIBUTES:
        return False  # a user's class that keeps something of its own
    if isinstance(op, qml.ops.Pow) and not isinstance(op.z, int):
        return False
    if not op.hyperparameters or isinstance(op, qml.operation.StatePrepBase):
        return True
    try:
        key = structure_key(op, [*map(id, op.data)])
        twin = rebind(op, [data + int(np.ndim(data) == 0) for data in op.data]) if op.data else op
        return bool(structure_key(twin, [*map(id, twin.data)]) == key)
    except (Exception, Untraceable):
        return False


def structure_key(value: Any, left_out: Sequence[int] = ()) -> Any:
    """All that tells one operator from another, but for the data whose ``id`` is ``left_out``.

    PennyLane's own hash rounds numbers.
    """
    if type(value) in _PLAIN_SETTINGS:
        return value
    if is_symbol(value) or isbox(value):
        raise Untraceable("its argument decides a setting of a gate")
    if isinstance(value, Operator):
        data = [None if id(data) in left_out else structure_key(data) for data in value.data]
        parts = [*value.hyperparameters.values(), *getattr(value, "operands", ())]
        return (
            type(value),
            value.wires.labels,
            *data,
            *[structure_key(part, left_out) for part in parts],
        )
    if isinstance(value, MeasurementProcess):
        return type(value), value.wires.labels, structure_key(value.obs)
    if isinstance(value, qml.wires.Wires):
        return value.labels
    if issparse(value):
        return structure_key([*value.tocoo().coords, value.tocoo().data, value.shape])
    if hasattr(value, "__dlpack__") or hasattr(
        value, "aval"
    ):  # a tensor, which fails if it is traced
        value = np.asarray(value)
    if isinstance(value, np.ndarray) and not value.size:
        return value.shape
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, value.dtype.str, sha256(value.tobytes()).digest()
    if isinstance(value, list | tuple | dict | np.ndarray):
        items = value.items() if isinstance(value, dict) else getattr(value, "flat", value)
        return tuple([structure_key(item, left_out) for item in items])
    return value if isinstance(value, Hashable) else repr(value)

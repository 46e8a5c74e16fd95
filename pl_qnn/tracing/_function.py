"""Calling a user's quantum function, on numbers or on symbols, and checking what it applies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qnn._errors import BadRow
from pl_qnn.circuits import (
    Gate,
    Parameter,
    count_axes,
    reusable,
    takes_complex,
    with_outcomes_as_wires,
)

# What a function raises for a number that it does not take.
OUTSIDE_DOMAIN = (ValueError, LookupError, AssertionError)
_MEASUREMENTS = (qml.ops.MidMeasure, qml.ops.PauliMeasure)


@dataclass(frozen=True, eq=False)
class QuantumFunction:
    """A user's function of one row of inputs, of weights, or of both, and then of ``wires``."""

    role: str  # the name of the argument that it was given as, such as "encoder"
    function: Callable[..., Any]
    n_wires: int
    n_inputs: int | None = None
    weight_shape: tuple[int, ...] | None = None
    trained_inputs: np.ndarray | bool = False  # a mask of the inputs that depend on weights

    @property
    def is_template(self) -> bool:
        """Whether it is a class of PennyLane's or ours, which reads no variable of the user's."""
        is_class = isinstance(self.function, type)
        return is_class and self.function.__module__.startswith(("pennylane.", "pl_qnn."))

    @property
    def is_quick_to_call(self) -> bool:
        """Whether calling it for each row is no cause for a warning."""
        return self.function is qml.BasisEmbedding

    def arguments(self, row: Any, weights: Any) -> list[Any]:
        """Those of a row and of flat weights that the function takes, as copies."""
        found = [] if self.n_inputs is None else [row.copy()]
        shape = self.weight_shape
        return found if shape is None else [*found, weights.reshape(shape).copy()]

    @qml.QueuingManager.stop_recording()
    def operations(self, row: np.ndarray, weights: np.ndarray) -> list[Operator]:
        """The operations that the function applies, with a wire for each outcome that it reads."""
        operations = with_outcomes_as_wires(self.record(row, weights), self.n_wires, self.role)
        with np.errstate(all="ignore"):
            return list(reusable(operations))

    @qml.QueuingManager.stop_recording()
    def record(self, row: np.ndarray, weights: np.ndarray) -> list[Operator]:
        """The operations as the function has written them."""
        wires = qml.wires.Wires(range(self.n_wires))
        try:
            with qml.queuing.AnnotatedQueue() as queue, np.errstate(all="ignore"):
                returned = self.function(*self.arguments(row, weights), wires=wires)
        except IndexError as error:
            raise ValueError(f"{self._describe_arguments()}, and it failed: {error}") from error
        except ValueError as error:
            raise BadRow(f"The {self.role} failed: {error}") from error
        if not queue and isinstance(returned, np.ndarray):
            raise ValueError(f"The {self.role} must apply gates; it only returns numbers.")
        for item in queue.queue:
            self._require_operation(item)
            if not wires.contains_wires(item.wires):
                raise ValueError(
                    f"The {self.role} must act on wires 0 to {self.n_wires - 1}; "
                    f"its {item.name} acts on {list(item.wires)}."
                )
        return [op for op in queue.queue if not isinstance(op, qml.Snapshot)]

    def _require_operation(self, item: Any) -> None:
        may_measure = self.role != "perceptron"  # which must be unitary
        if isinstance(item, qml.ops.MidMeasure) and may_measure:
            return
        if not isinstance(item, Operator) or isinstance(item, _MEASUREMENTS):
            hint = " Only qml.measure may come between the gates." if may_measure else ""
            raise ValueError(
                f"The {self.role} must only apply gates; it measures {list(item.wires)}.{hint}"
            )
        if any(isinstance(data, qml.ops.MeasurementValue) for data in item.data):
            raise ValueError(
                f"The {self.role} must act on an outcome with qml.cond; its {item.name} takes one "
                "as a parameter."
            )

    def gates(self, row: np.ndarray, weights: np.ndarray) -> list[Gate]:
        """The gates for plain numbers. Any of their parameters may depend on those, so is open."""
        operations = self.operations(row, weights)
        self.require_unbatched(operations)
        trained = self.weight_shape is not None or bool(np.any(self.trained_inputs))
        kind = self.n_inputs is not None, trained
        return [
            Gate(op, tuple(_parameter(op, data, *kind) for data in op.data)) for op in operations
        ]

    def require_unbatched(self, operations: Sequence[Operator]) -> None:
        """Refuse a gate that was given many angles in place of one."""
        for op in operations:
            pairs = zip(op.data, count_axes(op), strict=False)
            if size := next((len(data) for data, n_axes in pairs if np.ndim(data) > n_axes), 0):
                raise ValueError(
                    f"{self._describe_arguments()}, and it must apply unbatched gates; its "
                    f"{op.name} has a batch of {size}."
                )

    def _describe_arguments(self) -> str:
        parts = [] if self.n_inputs is None else [f"one row of inputs of shape ({self.n_inputs},)"]
        if self.weight_shape is not None:
            parts.append(f"weights of shape {self.weight_shape}")
        return f"The {self.role} gets {', '.join(parts)} and {self.n_wires} wires"


def _parameter(op: Operator, data: Any, by_row: bool, trained: bool) -> Parameter | None:
    array = np.asarray(data)
    is_number = not array.ndim or isinstance(op, qml.BasisState)  # other integers are settings
    if array.dtype.kind not in ("fciub" if is_number else "fc"):
        return None
    return Parameter(array.shape, array.dtype.kind == "c" or takes_complex(op), by_row, trained)

"""The two ways to learn what a quantum function does with a vector."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qnn._errors import BadRow
from pl_qnn.qdnn._tracing._formula import Formula
from pl_qnn.qdnn._tracing._skeleton import Skeleton, take_apart
from pl_qnn.qdnn._tracing._symbols import Graph, Symbol, Untraceable

_STEP = 2.0**-13  # with the five-point rule, errors of rounding and of truncation are near 1e-12


@dataclass(frozen=True)
class Subject:
    """A user's ``function(argument, wires)``, as a function of a flat vector."""

    role: str  # "encoder" or "ansatz"
    function: Callable[..., Any]
    shape: tuple[int, ...]
    n_wires: int

    def record(self, vector: np.ndarray) -> list[Operator]:
        """The operations that the function applies."""
        wires = qml.wires.Wires(range(self.n_wires))
        try:
            with qml.queuing.AnnotatedQueue() as queue, np.errstate(all="ignore"):
                returned = self.function(vector.reshape(self.shape).copy(), wires=wires)
        except IndexError as error:
            raise ValueError(f"{self._describe_argument()}, and it failed: {error}") from error
        except ValueError as error:
            raise BadRow(f"The {self.role} failed: {error}") from error
        if not queue and isinstance(returned, np.ndarray):
            raise ValueError(f"The {self.role} must apply gates; it only returns numbers.")
        for item in queue.queue:
            if not isinstance(item, Operator) or isinstance(item, qml.ops.MidMeasure):
                raise ValueError(
                    f"The {self.role} must only apply gates; it measures {list(item.wires)}."
                )
            if not wires.contains_wires(item.wires):
                raise ValueError(
                    f"The {self.role} must act on wires 0 to {self.n_wires - 1}; "
                    f"its {item.name} acts on {list(item.wires)}."
                )
        return queue.queue

    def take_apart(
        self, operations: list[Operator], varies: Callable[[Operator], bool]
    ) -> tuple[Skeleton, list[Any]]:
        """The skeleton of recorded operations, and its numbers."""
        with qml.QueuingManager.stop_recording(), np.errstate(all="ignore"):
            return take_apart(operations, varies, may_prepare=self.role == "encoder")

    def require_unbatched(self, gates: Sequence[Operator]) -> None:
        """Refuse a gate that was given many angles in place of one."""
        for gate in gates:
            if gate.batch_size is not None:
                raise ValueError(
                    f"{self._describe_argument()}, and it must apply unbatched gates; its "
                    f"{gate.name} has a batch of {gate.batch_size}."
                )

    def _describe_argument(self) -> str:
        what = "one row of inputs" if self.role == "encoder" else "weights"
        return f"The {self.role} gets {what} of shape {self.shape} and {self.n_wires} wires"


@dataclass(frozen=True, eq=False)
class Trace:
    """A skeleton and a formula for its numbers, true wherever the comparisons are as recorded."""

    skeleton: Skeleton
    numbers: Formula
    comparisons: Formula | None


def trace(subject: Subject, vector: np.ndarray) -> Trace | None:
    """Run the function on symbols, if it takes them and treats them as it does numbers."""
    expected = subject.record(vector)  # a fault of the function itself is raised here
    graph = Graph(vector)
    try:
        operations = subject.record(graph.inputs())
        if len(operations) != len(expected) or not all(map(_agree, operations, expected)):
            return None
        skeleton, numbers = subject.take_apart(operations, _holds_symbols)
        outputs = [graph.locate(number) for number in numbers]
    except (Exception, Untraceable):
        return None
    comparisons = Formula(graph, graph.comparisons) if graph.comparisons else None
    return Trace(skeleton, Formula(graph, outputs), comparisons)


def call(subject: Subject, vector: np.ndarray) -> tuple[Skeleton, np.ndarray]:
    """Run the function on plain numbers. Any of its angles may then depend on them."""
    operations = subject.record(vector)
    subject.require_unbatched(operations)
    skeleton, numbers = subject.take_apart(operations, _holds_angles)
    subject.require_unbatched(
        skeleton.gates
    )  # a template may hide its batch until it is decomposed
    return skeleton, np.array(numbers, dtype=float)


def jacobian(subject: Subject, vector: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    """The derivatives ``(number, entry)`` of what :func:`call` gives, by finite differences."""

    def numbers_at(step: np.ndarray) -> np.ndarray:
        other, numbers = call(subject, vector + step)
        if other.key != skeleton.key:
            raise ValueError(
                f"The {subject.role} cannot be differentiated: its argument decides a matrix, or "
                "which gates there are. Only rotation angles and a first state may depend on it."
            )
        return numbers

    derivatives = []
    for step in _STEP * np.eye(len(vector)):
        near, far = (numbers_at(s * step) - numbers_at(-s * step) for s in (1, 2))
        derivatives.append((8 * near - far) / (12 * _STEP))
        if np.abs(far - 2 * near).max(initial=0) > _STEP:
            raise ValueError(
                f"The {subject.role} cannot be differentiated at {vector}: an angle jumps there."
            )
    return np.array(derivatives).T


def _holds_symbols(gate: Operator) -> bool:
    return any(np.asarray(array).dtype == object for array in gate.data)


def _holds_angles(gate: Operator) -> bool:
    return bool(gate.data) and all(np.ndim(array) == 0 for array in gate.data)


def _agree(symbolic: Operator, plain: Operator) -> bool:
    if (symbolic.name, symbolic.wires) != (plain.name, plain.wires) or plain.batch_size:
        return False
    for found, expected in zip(symbolic.data, plain.data, strict=True):
        values = [x.value if isinstance(x, Symbol) else x for x in np.ravel(found)]
        if not np.allclose(values, np.ravel(expected), rtol=1e-12, atol=1e-12, equal_nan=True):
            return False
    return True

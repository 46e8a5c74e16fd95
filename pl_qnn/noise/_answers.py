"""Noticing that a noise model has changed, since its functions may read the user's variables.

Circuits that hold their noise are kept from one call to the next. So each different question that
was put to the model is kept with its answer, and is asked again at the start of each call.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator

from pl_qnn.circuits import detached, is_tensor, nodes_in, rebind, structure_key, symbolic_gate
from pl_qnn.symbolic import Graph, Untraceable, is_symbol, symbols

Subject: TypeAlias = Operator | MeasurementProcess
_Answer = TypeVar("_Answer", bool, list[Operator])  # that of a condition, or of a noise function


class _Question(NamedTuple):
    ask: Callable[[Subject], Any]
    subject: Subject  # on plain numbers
    reads_angles: bool


class KeptAnswers:
    """What the conditions and the noise functions of one model have answered."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[_Question, Hashable]] = {}

    def ask(self, function: Callable[[Subject], _Answer], subject: Subject) -> _Answer:
        """``function(subject)``. The answer is kept for each kind of subject, and each branch."""
        data = getattr(subject, "data", ())
        graph = next((x.graph for x in data if is_symbol(x) and hasattr(x, "graph")), None)
        n_nodes, n_tests = (len(graph.values), len(graph.conditions)) if graph else (0, 0)
        answer = function(subject)
        branch = tuple(graph.values[test] for test in graph.conditions[n_tests:]) if graph else ()
        reads_angles = graph is not None and len(graph.values) > n_nodes
        key = function, _kind_of(subject), reads_angles, branch
        if key not in self._kept and (plain := _on_plain_numbers(subject, graph)) is not None:
            question = _Question(function, plain, reads_angles)
            self._kept[key] = question, _answer_to(question)
        return answer

    def are_unchanged(self) -> bool:
        """Whether every question still gets the same answer."""
        return all(_answer_to(question) == answer for question, answer in list(self._kept.values()))


def _kind_of(subject: Subject) -> tuple[object, ...]:
    observable = getattr(subject, "obs", None)
    return type(subject), getattr(observable or subject, "name", None), subject.wires.labels


@qml.QueuingManager.stop_recording()
def _on_plain_numbers(subject: Subject, graph: Graph | None) -> Subject | None:
    """The subject with the values that its symbols have now, or ``None`` if it cannot be kept."""
    if graph is not None:
        return detached(symbolic_gate(subject, graph)).op
    data = getattr(subject, "data", ())
    is_traced = any(is_tensor(x) or np.asarray(x).dtype == object for x in data)
    return None if is_traced else subject


@qml.QueuingManager.stop_recording()
def _answer_to(question: _Question) -> Hashable:
    """The answer in a form that can be compared.

    A function that reads angles is given symbols. Its thresholds and bounds then show in the
    arithmetic, even if they change nothing at this very angle.
    """
    ask, subject, reads_angles = question
    if reads_angles and not any(map(np.ndim, subject.data)):
        graph = Graph(np.empty(0), np.array(subject.data, dtype=float))
        try:
            with graph.recording():
                answer = ask(rebind(subject, list(symbols(graph, np.arange(len(subject.data))))))
                gates = [symbolic_gate(op, graph) for op in answer] if type(answer) is list else []
                nodes, keys = nodes_in(graph, gates)[1], [gate.key for gate in gates]
            return graph.outline, tuple(nodes), tuple(keys), answer is True
        except Untraceable:
            pass
    return structure_key(ask(subject))

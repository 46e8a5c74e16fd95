"""Sorting a batch into groups of rows to which a quantum function applies the same gates."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from pl_qnn._checks import all_finite, warn
from pl_qnn._dynamo import not_compiled
from pl_qnn._errors import BadRow, NotFinite
from pl_qnn.circuits import Circuit, derivative, nodes_in
from pl_qnn.symbolic import Expression, Graph, Numbers, Untraceable, symbols
from pl_qnn.tracing._function import OUTSIDE_DOMAIN, QuantumFunction
from pl_qnn.tracing._trace import Trace

_MAX_TRACES = 64
_NORM_TOLERANCE = 1e-3


class Group(NamedTuple):
    """Rows to which a function applies the same gates.

    ``pull_back(gradient, with_inputs)`` takes a gradient by ``numbers`` to the rows' inputs and the
    weights. It is NaN where it cannot be found. If the function branches, ``special_values()``
    gives masks of the inputs and weights at which it is not to be trusted. ``expression``
    computes ``numbers``, and is there only if that is all there is to do for any rows.
    """

    rows: np.ndarray | slice
    circuit: Circuit
    numbers: Numbers
    pull_back: Callable[[Numbers, bool], Numbers]
    special_values: Callable[[], Numbers] | None = None
    expression: Expression | None = None


class Tracer:
    """Remembers the traces of one function, and calls it for the rows that none of them fits."""

    _era: ClassVar[object] = object()  # a tracer checks its traces once in each era

    @classmethod
    def doubt_all_traces(cls) -> None:
        """Make each tracer check, on its next use, that its function still does what was traced."""
        cls._era = object()

    def __init__(self, function: QuantumFunction) -> None:
        self.function = function
        self._traces: tuple[Trace, ...] = ()  # replaced, never changed, for other threads' sake
        self._checked_in = self._era
        self._obstacle = ""  # why no further trace is tried
        self._warns = not function.is_quick_to_call

    def groups(self, inputs: np.ndarray, weights: np.ndarray) -> list[Group]:
        """Groups that hold each row once, in the order of their first rows. ``weights`` are flat.

        A function that takes no inputs is given one empty row, and one that takes no weights none.
        """
        if self._checked_in is not (era := self._era):
            if not self.function.is_template and not all(t.is_current() for t in self._traces):
                self._traces, self._obstacle = (), ""
            self._checked_in = era
        arguments, traces = Numbers(inputs, weights), self._traces
        if traces and not traces[0].branches:
            numbers = traces[0].numbers(arguments)
            if not traces[0].numbers.may_fail or all(map(all_finite, numbers)):
                return [self._traced(traces[0], arguments, slice(None), numbers)]
        return sorted(self._sort(arguments), key=lambda group: group.rows[0])  # type: ignore[index]

    def _sort(self, arguments: Numbers) -> Iterator[Group]:
        inputs, weights = arguments
        left, known, unfit = np.arange(len(inputs)), list(self._traces), []
        while len(left):
            is_new = not known
            trace = self._trace(inputs[left], weights, left[0]) if is_new else known.pop()
            if trace is None:
                break
            fits, unknown = trace.fits(Numbers(inputs[left], weights))
            unknown[0] |= is_new and not fits[0]
            unfit += left[unknown].tolist()
            rows, left = left[fits], left[~(fits | unknown)]
            by_row, shared = trace.numbers(Numbers(inputs[rows], weights))
            finite = np.isfinite(by_row).all(axis=1) & np.isfinite(shared).all()
            if not finite.all():
                unfit, rows, by_row = unfit + rows[~finite].tolist(), rows[finite], by_row[finite]
            if len(rows):
                yield self._traced(
                    trace, Numbers(inputs[rows], weights), rows, Numbers(by_row, shared)
                )
        if unfit or len(left):
            yield from self._called(arguments, sorted([*unfit, *left]))
            self._warn(self._obstacle if len(left) else "it meets NaN or infinity on the way")

    @not_compiled
    def _trace(self, inputs: np.ndarray, weights: np.ndarray, row: int) -> Trace | None:
        if len(self._traces) >= _MAX_TRACES:
            self._obstacle = f"it branches in more than {_MAX_TRACES} ways"
        if self._obstacle:
            return None
        try:
            trace = Trace(self.function, inputs, weights)
        except Untraceable as error:
            self._obstacle = str(error)
            return None
        except BadRow as error:
            raise self._in_row(error, row) from error.__cause__
        self._traces += (trace,)
        return trace

    def _warn(self, reason: str) -> None:
        if self._warns:
            self._warns = False
            advice = "NumPy's functions, such as np.sin, np.clip and np.where, keep it fast."
            if getattr(self.function.function, "__module__", None) == "pennylane_qiskit.converter":
                advice = "Give the Qiskit circuit itself, without qml.from_qiskit, to keep it fast."
            warn(
                f"The {self.function.role} cannot be traced, because {reason}. So it is called for "
                "each row or set of weights, and differentiated numerically, which is slow. "
                + advice
            )

    def _traced(
        self, trace: Trace, arguments: Numbers, rows: np.ndarray | slice, numbers: Numbers
    ) -> Group:
        pull_back = partial(trace.numbers.pull_back, arguments)
        special = partial(trace.special_values, arguments) if trace.branches else None
        expression = None if trace.branches or trace.circuit.kets else trace.numbers
        group = Group(rows, trace.circuit, numbers, pull_back, special, expression)
        self._require_unit_kets(group, arguments)
        return group

    def _called(self, arguments: Numbers, rows: list[int]) -> Iterator[Group]:
        inputs, weights = arguments
        members: dict[Circuit, dict[int, Numbers]] = defaultdict(dict)
        for row in rows:
            try:
                circuit, numbers = self._call(inputs[row], weights)
            except BadRow as error:
                raise self._in_row(error, row) from error.__cause__
            members[circuit][row] = numbers
        for circuit, found in members.items():
            indices, first = np.array(list(found)), next(iter(found.values()))
            numbers = first._replace(
                by_row=np.concatenate([each.by_row for each in found.values()])
            )
            own = Numbers(inputs[indices], weights)
            group = Group(indices, circuit, numbers, partial(self._differences, circuit, own))
            self._require_unit_kets(group, own)
            yield group

    def _call(self, row: np.ndarray, weights: np.ndarray) -> tuple[Circuit, Numbers]:
        gates = self.function.gates(row, weights)
        circuit = Circuit.of(gates, self.function.n_wires)
        numbers = circuit.numbers(value for gate in gates for value in gate.values)
        if not all(map(all_finite, numbers)):
            raise NotFinite(
                f"The {self.function.role} must give finite numbers to its gates; it gives NaN or "
                f"infinity for {_show(row if len(row) else weights)}."
            )
        return circuit, numbers

    def _in_row(self, error: BadRow, row: int) -> BadRow:
        error.row = None if self.function.n_inputs is None else int(row)
        return error

    def _differences(
        self, circuit: Circuit, arguments: Numbers, gradient: Numbers, with_inputs: bool
    ) -> Numbers:
        inputs, weights = arguments
        d_inputs, d_weights = np.zeros(inputs.shape), np.zeros(len(weights))
        for index, row in enumerate(inputs if with_inputs or len(weights) else []):
            seed = gradient.by_row[index] if circuit.n_by_row else gradient.shared
            point = np.concatenate([row, weights])
            if with_inputs:
                d_inputs[index] = self._slopes(circuit, point, len(row), range(len(row)), seed)
            if len(row) and len(weights):
                with suppress(Untraceable):
                    d_weights += self._by_weights(circuit, row, weights, seed)
                    continue
            d_weights += self._slopes(circuit, point, len(row), range(len(row), len(point)), seed)
        return Numbers(d_inputs, d_weights)

    def _slopes(
        self, circuit: Circuit, point: np.ndarray, n_inputs: int, entries: range, seed: np.ndarray
    ) -> list[float]:
        continuous = set()  # the other entries, such as bits, have no value to either side

        def numbers_at(entry: int, step: float) -> np.ndarray:
            moved = point.copy()
            moved[entry] += step
            with suppress(*OUTSIDE_DOMAIN):
                other, numbers = self._call(*np.split(moved, [n_inputs]))
                if step:
                    continuous.add(entry)
                if other.key == circuit.key:
                    return np.concatenate(numbers, axis=None)
            return np.full(len(seed), np.nan)

        slopes = {entry: seed @ derivative(partial(numbers_at, entry)) for entry in entries}
        return [slopes[entry] if entry in continuous else 0.0 for entry in entries]

    def _by_weights(
        self, circuit: Circuit, row: np.ndarray, weights: np.ndarray, seed: np.ndarray
    ) -> np.ndarray:
        """Often only the inputs stand in the way, and the function takes symbols as weights."""
        graph, arguments = Graph(row[:0], weights), Numbers(np.empty((1, 0)), weights)
        with graph.recording():
            operations = self.function.operations(row, symbols(graph, np.arange(len(weights))))
            gates = [g._replace(op=op) for g, op in zip(circuit.gates, operations, strict=True)]
            expression = Expression(graph, [], nodes_in(graph, gates)[0])
            found, expected = expression(arguments).shared, self._call(row, weights)[1].by_row[0]
            if not graph.conditions and np.allclose(found, expected, rtol=1e-12, atol=1e-12):
                return expression.pull_back(arguments, Numbers(None, seed), False).shared
        raise Untraceable

    def _require_unit_kets(self, group: Group, arguments: Numbers) -> None:
        """``qml.StatePrep`` checks no norm, and its results would be silently scaled."""
        for parameter, slot in group.circuit.kets:
            kets = np.atleast_2d(group.numbers.of(parameter.by_row)[..., slot])
            norms = np.linalg.norm(kets, axis=1)
            if (wrong := abs(norms - 1) > _NORM_TOLERANCE).any():
                row = np.argmax(wrong)
                given = arguments.by_row[row] if parameter.by_row else arguments.shared
                raise BadRow(
                    f"The {self.function.role} must prepare a ket of norm 1; it has norm "
                    f"{norms[row]:.4g} for {_show(given)}. Give the template normalize=True."
                )


def _show(vector: np.ndarray) -> str:
    return np.array2string(vector, threshold=16)

"""Running a quantum function on symbols, to learn at once what it does with many rows."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pl_qnn.circuits import Circuit, holds_same, nodes_in, symbolic_gate
from pl_qnn.storage import probe_numbers, probe_rows
from pl_qnn.symbolic import Expression, Graph, Numbers, Untraceable, symbols
from pl_qnn.tracing._function import OUTSIDE_DOMAIN, QuantumFunction

_SMALL_STEP = 1e-4  # beyond the tolerance of np.allclose, and harmless when squared


class Trace:
    """A ``circuit``, and an expression for its ``numbers`` from the inputs and the weights.

    It holds for the rows on which each of the function's conditions comes out as it did. Making one
    raises ``Untraceable`` unless it agrees with plain calls, on some of the rows and on probes.
    """

    def __init__(self, function: QuantumFunction, inputs: np.ndarray, weights: np.ndarray) -> None:
        expected = function.operations(inputs[0], weights)  # its own faults are raised here
        function.require_unbatched(expected)
        self._function, self._point = function, (inputs[0].copy(), weights.copy())
        graph, self.circuit, outputs = _record(function, *self._point)
        self._graph, self._record = graph, (graph.outline, self.circuit.key, outputs)
        self.numbers = Expression(graph, *outputs)
        self._conditions = Expression(graph, graph.conditions) if graph.conditions else None
        self._outcomes = np.array(graph.values)[graph.conditions]

        self._check(inputs[0], weights, expected)
        rows, others = probe_rows(inputs.shape[1]), probe_rows(len(weights))
        samples = (
            [(row, weights) for row in inputs[1:][[len(inputs) // 2 - 1, -1]]]
            if len(inputs) > 2
            else []
        )
        for row, shared in [*samples, *((rows[i], others[i]) for i in (1, 3, 6))]:
            if self.fits(Numbers(row[None], shared))[0][0]:
                self._check(row, shared, _if_possible(function, row, shared))

    def is_current(self) -> bool:
        """Whether the function still does the same. It may read a variable that has changed."""
        try:
            graph, circuit, outputs = _record(self._function, *self._point)
        except Untraceable:
            return False
        return (graph.outline, circuit.key, outputs) == self._record

    @property
    def branches(self) -> bool:
        """Whether there may be rows that the trace does not fit."""
        return self._conditions is not None

    def fits(self, arguments: Numbers) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the rows that the trace fits, and of those for which that cannot be told."""
        if self._conditions is None:
            return np.ones(len(arguments.by_row), bool), np.zeros(len(arguments.by_row), bool)
        outcomes = self._conditions(arguments).by_row
        agree = outcomes == self._outcomes
        first = outcomes[np.arange(len(agree)), np.argmin(agree, axis=1)]
        return agree.all(axis=1), np.isnan(first)

    def special_values(self, arguments: Numbers) -> Numbers:
        """Masks of the inputs and of the weights that have a special value.

        At a zero angle a function may leave out a gate. It is then smooth although its trace is
        not: the trace fits that very value, and none to either side of it.
        """
        inputs, weights = arguments
        rows, read = self._fits_only_here(lambda sign: Numbers(_beside(inputs, sign), weights))
        _, read_too = self._fits_only_here(lambda sign: Numbers(inputs, _beside(weights, sign)))
        n_inputs = self._graph.n_by_row
        return Numbers(np.outer(rows, read[:n_inputs]), read_too[n_inputs:])

    def _fits_only_here(self, moved: Callable[[int], Numbers]) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the rows that fit to neither side, and of the arguments that decide that."""
        assert self._conditions is not None
        graph = self._graph
        above, below = (self._conditions(moved(sign)).by_row != self._outcomes for sign in (1, -1))
        rows = above.any(axis=1) & below.any(axis=1)
        conditions = np.compress((above | below)[rows].any(axis=0), graph.conditions)
        n_arguments = graph.n_by_row + graph.n_shared
        read = graph.sources_of(conditions) if rows.any() else np.zeros(n_arguments, dtype=bool)
        return rows, read[:n_arguments]

    def _check(self, row: np.ndarray, weights: np.ndarray, expected: Sequence[Any] | None) -> None:
        by_row, shared = self.numbers(Numbers(row[None], weights))
        if expected is None or not (np.isfinite(by_row).all() and np.isfinite(shared).all()):
            return
        found = [self.circuit.values(i, by_row[0], shared) for i in range(len(self.circuit.gates))]
        if not holds_same(self.circuit.gates, found, expected):
            raise Untraceable("it treats symbols otherwise than numbers, or it is random")


def _record(
    function: QuantumFunction, row: np.ndarray, weights: np.ndarray
) -> tuple[Graph, Circuit, tuple[list[int], list[int]]]:
    """Call the function on symbols: its arithmetic, its gates, and the nodes that those read."""
    graph = Graph(row, weights, function.trained_inputs)
    nodes = np.split(np.arange(len(graph.values)), [len(row)])
    with graph.recording():
        operations = function.operations(*(symbols(graph, each) for each in nodes))
        gates = [symbolic_gate(op, graph) for op in operations]
        circuit, outputs = Circuit.of(gates, function.n_wires), nodes_in(graph, gates)
    return graph, circuit, outputs


def slopes_by_limits(
    values: np.ndarray,
    slopes: np.ndarray,
    special: np.ndarray | bool,
    slopes_at: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """``slopes``, with the limit from both sides where they are NaN or the value is ``special``."""
    unknown = np.isnan(slopes) | special
    if unknown.any():
        with suppress(*OUTSIDE_DOMAIN):
            above, below = (slopes_at(_beside(values, sign * unknown)) for sign in (1, -1))
            return np.where(unknown, (above + below) / 2, slopes)
    return slopes


def _beside(values: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
    """The values, moved away from zero by this many small steps, whose lengths all differ."""
    return values + steps * np.copysign(_SMALL_STEP * (1 + probe_numbers(values.shape[-1])), values)


def _if_possible(function: QuantumFunction, row: np.ndarray, weights: np.ndarray) -> Any:
    try:
        return function.operations(row, weights)
    except Exception:  # a probe may lie outside the function's domain
        return None

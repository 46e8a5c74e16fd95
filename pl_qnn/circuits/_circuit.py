"""The one circuit type."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, TypeVar

import numpy as np
from pennylane.measurements import MeasurementProcess, ProbabilityMP
from pennylane.operation import Operator

from pl_qnn._memory import COMPLEX_BYTES
from pl_qnn.circuits._cache import Cache
from pl_qnn.circuits._gate import Gate, Parameter, takes_complex
from pl_qnn.circuits._gate_table import MAX_MATRIX_WIRES, PREPARATIONS
from pl_qnn.circuits._measurement_settings import Setting, measurement_settings
from pl_qnn.symbolic import BY_ROW, TRAINED, Graph, Numbers, entries_of, is_symbol, node_of

_Result = TypeVar("_Result")


_BYTES_PER_OPERATION = 3000  # with its lowered twin and its rows in a simulator's tables
_COPIES_OF_AN_ARRAY = 6

recent_circuits: Cache = Cache()


class Circuit:
    """A user's own gates on wires ``0 .. n_wires - 1``, without their numbers, and a readout.

    The open parameters read :class:`Numbers` in order: those that differ by row read the columns of
    ``by_row``, and the others read ``shared``. ``slots`` says which, for each gate.

    The ``readout`` is several ``expval``, or one ``probs``. A ``state`` may follow the ``expval``.
    If that names wires, any ket will do that has the right reduced state on those.
    A row of results holds all their values in turn, and each amplitude as two real numbers.
    """

    def __init__(
        self, gates: Iterable[Gate], n_wires: int, readout: Sequence[MeasurementProcess] = ()
    ) -> None:
        self.gates, self.n_wires, self.readout = list(gates), n_wires, readout
        self.slots: list[list[tuple[Parameter, slice]]] = []
        self.n_by_row = self.n_shared = 0
        for gate in self.gates:
            self.slots.append([])
            for parameter in gate.open:
                if parameter.by_row:
                    start, self.n_by_row = self.n_by_row, self.n_by_row + parameter.size
                else:
                    start, self.n_shared = self.n_shared, self.n_shared + parameter.size
                self.slots[-1].append((parameter, slice(start, start + parameter.size)))
        self._derived: dict[Hashable, Any] = {}

    @staticmethod
    def of(gates: Sequence[Gate], n_wires: int) -> "Circuit":
        """The same object for the same structure. It keeps one sample's numbers, as a copy."""
        key = tuple([gate.key for gate in gates]), n_wires
        return recent_circuits.get(key, lambda: Circuit(map(detached, gates), n_wires))

    @staticmethod
    def joined(parts: tuple["Circuit", ...]) -> "Circuit":
        """The gates of all these circuits in turn, with the readout of the last."""

        def join() -> Circuit:
            gates = [gate for part in parts for gate in part.gates]
            return Circuit(gates, max(part.n_wires for part in parts), parts[-1].readout)

        return recent_circuits.get(parts, join)

    def derived(self, name: Hashable, make: Callable[["Circuit"], _Result]) -> _Result:
        """``make(self)``, which is called once for each name and kept as long as the circuit."""
        if name not in self._derived:
            self._derived.setdefault(name, make(self))
        return self._derived[name]

    @property
    def n_bytes(self) -> int:
        """Roughly the memory of the circuit, and of all that may be derived from it."""
        total = 0
        for op in [*(gate.op for gate in self.gates), *self.observables]:
            n_entries = sum(getattr(data, "size", 1) for data in op.data)
            n_parts = 1 if op.has_matrix else len(op.wires)
            if not (op.has_matrix or isinstance(op, PREPARATIONS)):  # a template, a gate per number
                n_parts += n_entries
            if op.has_matrix and len(op.wires) <= MAX_MATRIX_WIRES:
                n_entries += 4 ** len(op.wires)
            total += (
                n_parts * _BYTES_PER_OPERATION + n_entries * _COPIES_OF_AN_ARRAY * COMPLEX_BYTES
            )
        return total + _BYTES_PER_OPERATION

    @cached_property
    def observables(self) -> list[Operator]:
        """Those whose expectations the readout takes."""
        return [each.obs for each in self.readout if each.obs is not None]

    @cached_property
    def probability_wires(self) -> list[int]:
        """The wires whose probabilities the readout takes, if it does."""
        return [wire for each in self.readout if type(each) is ProbabilityMP for wire in each.wires]

    @cached_property
    def settings(self) -> list[Setting]:
        """The bases in which shots measure the observables. Each takes a circuit of its own."""
        return measurement_settings(self.observables)

    @cached_property
    def trained_columns(self) -> np.ndarray:
        """A mask of the numbers of a row that depend on the weights."""
        mask = np.zeros(self.n_by_row, dtype=bool)
        for parameter, slot in chain(*self.slots):
            if parameter.by_row:
                mask[slot] = parameter.trained
        return mask

    @cached_property
    def key(self) -> Hashable:
        """Equal for circuits with the same gates, even if the cache has forgotten one of them."""
        return tuple(gate.key for gate in self.gates)

    @cached_property
    def kets(self) -> list[tuple[Parameter, slice]]:
        """The slots that hold the amplitudes of a state."""
        pairs = zip(self.gates, self.slots, strict=True)
        return [
            slot for gate, slots in pairs if isinstance(gate.op, PREPARATIONS) for slot in slots
        ]

    def values(self, index: int, row: np.ndarray, shared: np.ndarray) -> list[Any]:
        """The open parameters of one gate."""
        return [p.value((row if p.by_row else shared)[slot]) for p, slot in self.slots[index]]

    def bind(self, row: np.ndarray, shared: np.ndarray) -> list[Operator]:
        """The operations for one row."""
        bound = (g.operations(self.values(i, row, shared)) for i, g in enumerate(self.gates))
        return [op for operations in bound for op in operations]

    def numbers(self, values: Iterable[Any], n_rows: int = 1) -> Numbers:
        """The numbers for a value of each open parameter, or a batch of it if it is by row."""
        shared, by_row = [np.empty((1, 0))], [np.empty((n_rows, 0))]
        for (parameter, _), value in zip(chain(*self.slots), values, strict=True):
            (by_row if parameter.by_row else shared).append(parameter.numbers(value))
        return Numbers(np.concatenate(by_row, axis=1), np.concatenate(shared, axis=1)[0])

    def numbers_in_jax(self, values: Iterable[Any], n_rows: int) -> Numbers:
        """:meth:`numbers` for JAX's arrays."""
        import jax.numpy as jnp

        shared, by_row = [jnp.empty(0)], [jnp.empty((n_rows, 0))]
        for (parameter, _), value in zip(chain(*self.slots), values, strict=True):
            parts = (
                jnp.stack([jnp.real(value), jnp.imag(value)], -1) if parameter.is_complex else value
            )
            shape = (n_rows, parameter.size) if parameter.by_row else (parameter.size,)
            (by_row if parameter.by_row else shared).append(
                jnp.asarray(parts, float).reshape(shape)
            )
        return Numbers(jnp.concatenate(by_row, axis=1), jnp.concatenate(shared))


def symbolic_gate(op: Operator, graph: Graph) -> Gate:
    """The operation, with each parameter open that holds a symbol."""
    parameters: list[Parameter | None] = []
    for data in op.data:
        entries = entries_of(data) if _holds_objects(data) else []
        parts = [part for z in entries if is_symbol(z) for part in (z.real, z.imag)]
        kind = 0
        for part in filter(is_symbol, parts):
            kind |= graph.kinds[part.node]
        is_complex = takes_complex(op) or any(isinstance(entry, complex) for entry in entries)
        found = Parameter(np.shape(data), is_complex, bool(kind & BY_ROW), bool(kind & TRAINED))
        parameters.append(found if entries else None)
    return Gate(op, tuple(parameters))


def nodes_of(graph: Graph, parameter: Parameter, value: Any) -> list[int]:
    """The nodes of the numbers that a parameter reads."""
    entries = entries_of(value)
    if parameter.is_complex:
        entries = [part for entry in entries for part in (entry.real, entry.imag)]
    return [node_of(graph, entry) for entry in entries]


def nodes_in(graph: Graph, gates: Sequence[Gate]) -> tuple[list[int], list[int]]:
    """The nodes of a row's numbers and of the shared ones, for gates that hold symbols."""
    by_row: list[int] = []
    shared: list[int] = []
    for gate in gates:
        for parameter, value in zip(gate.open, gate.values, strict=True):
            (by_row if parameter.by_row else shared).extend(nodes_of(graph, parameter, value))
    return by_row, shared


def _holds_objects(data: Any) -> bool:
    return np.asarray(data).dtype == object and not hasattr(data, "tocsr")


def detached(gate: Gate) -> Gate:
    """The gate without its symbols, or its hold on the caller's arrays."""
    values = []
    for parameter, value in zip(gate.open, gate.values, strict=True):
        if _holds_objects(value):
            value = [
                _recorded(entry.real) + 1j * _recorded(entry.imag) for entry in entries_of(value)
            ]
            value = value if parameter.is_complex else np.real(value)
        values.append(parameter.value(parameter.numbers(value)[0].copy()))
    return gate.holding(values)


def _recorded(number: Any) -> float:
    return number.graph.values[number.node] if is_symbol(number) else number


def holds_same(
    gates: Sequence[Gate], values: Sequence[Any], operations: Sequence[Operator]
) -> bool:
    """Whether the gates, each with its values for the open parameters, are these operations."""
    if [len(gate.op.data) for gate in gates] != [len(op.data) for op in operations]:
        return False
    for gate, own, op in zip(gates, values, operations, strict=True):
        twin = gate._replace(op=op)
        if twin.key != gate.key:
            return False
        for ours, theirs in zip(own, twin.values, strict=True):
            if np.shape(ours) != np.shape(theirs):
                return False
            if not np.all(abs(ours - theirs) <= 1e-12 * (1 + abs(ours))):
                return False
    return True

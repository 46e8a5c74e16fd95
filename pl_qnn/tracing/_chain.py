"""Several quantum functions and fixed circuits, one after another, as one function."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator

from pl_qnn._errors import NeedsPython
from pl_qnn.circuits import Circuit, Gate, deferred
from pl_qnn.symbolic import Numbers
from pl_qnn.tracing._function import OUTSIDE_DOMAIN
from pl_qnn.tracing._tracer import Group

ALL_ROWS, NOTHING = slice(None), slice(0, 0)
_BYTES_PER_PIECE = 50_000
_ONE_EMPTY_ROW = np.empty((1, 0))

# Like ``Tracer.groups``: from rows of inputs, and flat weights, to groups of rows.
Grouping: TypeAlias = Callable[[np.ndarray, np.ndarray], list[Group]]


class Piece(NamedTuple):
    """A link of a chain, and which of the chain's arguments it reads."""

    groups: Grouping
    inputs: slice | None = None  # columns; None if it is the same for all rows
    weights: slice = NOTHING

    def share_of(self, arguments: Numbers) -> tuple[np.ndarray, np.ndarray]:
        """The inputs and the weights that it reads."""
        inputs = _ONE_EMPTY_ROW if self.inputs is None else arguments.by_row[:, self.inputs]
        return inputs, arguments.shared[self.weights]


def as_grouping(circuit: Circuit) -> Grouping:
    """A circuit that needs no tracing: its numbers are the arguments themselves."""

    def groups(inputs: np.ndarray, weights: np.ndarray) -> list[Group]:
        return [Group(ALL_ROWS, circuit, Numbers(inputs, weights), lambda gradient, _: gradient)]

    return groups


def fixed_piece(operations: Iterable[Operator], n_wires: int) -> Piece:
    """Gates that hold all their numbers."""
    return Piece(as_grouping(Circuit(map(Gate.fixed, operations), n_wires)))


class Chain:
    """Pieces, and then a readout. Of the pieces that read inputs, only one may be traced.

    ``trained_inputs`` marks the inputs that depend on a model's weights.
    """

    def __init__(
        self,
        pieces: Sequence[Piece],
        n_wires: int,
        readout: Sequence[MeasurementProcess],
        trained_inputs: np.ndarray | bool = False,
    ) -> None:
        self.pieces, self.readout = pieces, Circuit([], n_wires, readout)
        self.trained_inputs, self._trains_inputs = trained_inputs, bool(np.any(trained_inputs))
        self._latest: tuple[tuple[Circuit, ...], Circuit] = (), self.readout

    @property
    def n_bytes(self) -> int:
        """Roughly the memory that it takes in the cache."""
        return _BYTES_PER_PIECE * len(self.pieces) + self.readout.n_bytes

    def groups(self, arguments: Numbers) -> list[Group]:
        """Groups that hold each row once, each with the whole circuit for its rows."""
        found = [piece.groups(*piece.share_of(arguments)) for piece in self.pieces]
        traced = next((index for index, groups in enumerate(found) if len(groups) > 1), None)
        return [self._joined(parts, arguments, traced) for parts in product(*found)]

    def in_jax(self, example: Numbers, arguments: Numbers) -> tuple[Circuit, Numbers]:
        """The one circuit of all rows, and its numbers for JAX's arrays.

        Those hold no values yet, so the functions are traced on one row of an ``example``.
        """
        import jax.numpy as jnp

        by_row, shared = [jnp.empty((len(arguments.by_row), 0))], [jnp.empty(0)]
        for piece in self.pieces:
            try:
                (group,) = piece.groups(*piece.share_of(example))
            except OUTSIDE_DOMAIN as error:
                raise NeedsPython from error
            if group.expression is None:
                raise NeedsPython
            own = group.expression.in_jax(Numbers(*piece.share_of(arguments)))
            by_row += [own.by_row] if group.circuit.n_by_row else []
            shared.append(own.shared)
        return self.groups(example)[0].circuit, Numbers(jnp.hstack(by_row), jnp.hstack(shared))

    def _joined(self, parts: tuple[Group, ...], arguments: Numbers, traced: int | None) -> Group:
        """One group from one of each piece. The piece ``traced``, if any, has chosen its rows."""
        rows = ALL_ROWS if traced is None else parts[traced].rows
        own = Numbers(arguments.by_row[rows], arguments.shared)
        by_row = [
            part.numbers.by_row if index == traced else part.numbers.by_row[rows]
            for index, part in enumerate(parts)
            if part.circuit.n_by_row
        ]
        shared = [part.numbers.shared for part in parts if part.circuit.n_shared]
        numbers = Numbers(_side_by_side(by_row, own.by_row), _side_by_side(shared, own.shared))
        circuits, (latest, circuit) = tuple([part.circuit for part in parts]), self._latest
        if circuits != latest:  # a circuit in use is kept, even if it is too large for the cache
            circuit = deferred(Circuit.joined((*circuits, self.readout)))
            self._latest = circuits, circuit
        branches = any(part.special_values for part in parts)
        special = partial(self._special_values, parts, own) if branches else None
        return Group(rows, circuit, numbers, partial(self._pull_back, parts, own), special)

    def _pull_back(
        self, parts: Sequence[Group], arguments: Numbers, gradient: Numbers, with_inputs: bool
    ) -> Numbers:
        with_inputs = with_inputs or self._trains_inputs
        d_inputs = np.zeros(arguments.by_row.shape) if with_inputs else None
        d_weights, column, entry = np.zeros(len(arguments.shared)), 0, 0
        for piece, part in zip(self.pieces, parts, strict=True):
            columns = slice(column, column := column + part.circuit.n_by_row)
            entries = slice(entry, entry := entry + part.circuit.n_shared)
            has_rows = piece.inputs is not None and gradient.by_row is not None
            if piece.weights != NOTHING or (with_inputs and has_rows):
                d_rows = gradient.by_row[:, columns] if has_rows else None
                own = part.pull_back(
                    Numbers(d_rows, gradient.shared[entries]), with_inputs and has_rows
                )
                d_weights[piece.weights] += own.shared
                if d_inputs is not None and has_rows:
                    d_inputs[:, piece.inputs] += own.by_row
        return Numbers(d_inputs, d_weights)

    def _special_values(self, parts: Sequence[Group], arguments: Numbers) -> Numbers:
        masks = Numbers(*(np.zeros(array.shape, dtype=bool) for array in arguments))
        for piece, part in zip(self.pieces, parts, strict=True):
            if part.special_values:
                own = part.special_values()
                masks.shared[piece.weights] |= own.shared
                if piece.inputs is not None:
                    masks.by_row[:, piece.inputs] |= own.by_row
        return masks


def _side_by_side(arrays: list[np.ndarray], like: np.ndarray) -> np.ndarray:
    """The arrays, joined along their last axis. ``like`` gives the other axes."""
    return arrays[0] if len(arrays) == 1 else np.concatenate([like[..., :0], *arrays], axis=-1)

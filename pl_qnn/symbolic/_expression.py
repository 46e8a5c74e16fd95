"""Replaying recorded arithmetic on a whole batch, forwards and backwards."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.scipy import special
from scipy import sparse

from pl_qnn._checks import all_finite
from pl_qnn._errors import NeedsPython
from pl_qnn._memory import chunks
from pl_qnn.symbolic._graph import BY_ROW, FUNCTIONS, STEPS, TRAINED, Graph

_ARITHMETIC = {"add", "subtract", "multiply", "negative"}  # finite results need finite operands
_MAX_MATRIX_ENTRIES = 2**16  # of the matrix that stands for affine stages under JAX
_SMOOTH = _ARITHMETIC | {"square", "sin", "cos", "arctan", "tanh", "deg2rad", "radians"}


class Numbers(NamedTuple):
    """Real numbers for a batch, or a gradient by them, whose ``by_row`` is None if unwanted."""

    by_row: Any  # (n, k): each row has its own
    shared: np.ndarray  # (m,): the same for all rows

    def of(self, by_row: bool) -> np.ndarray:
        """The numbers of one of the two kinds."""
        return self.by_row if by_row else self.shared

    def zeros(self) -> "Numbers":
        """A gradient of zero by these numbers."""
        return Numbers(np.zeros(self.by_row.shape), np.zeros(self.shared.shape))


class _Places:
    """Rows of a table, to read from and to add to. A row may be named several times."""

    def __init__(self, rows: np.ndarray, kind: int = 0) -> None:
        self.rows, self.by_row, self.varies = rows, bool(kind & BY_ROW), bool(kind)

    @cached_property
    def _sums(self) -> tuple[np.ndarray, Any]:
        distinct, inverse = np.unique(self.rows, return_inverse=True)
        entries = np.ones(len(inverse)), (inverse, np.arange(len(inverse)))
        return distinct, sparse.csr_array(entries) if len(distinct) < len(inverse) else None

    def add(self, table: np.ndarray, parts: np.ndarray) -> None:
        distinct, sums = self._sums
        if sums is None:
            table[self.rows] += parts
        elif table.ndim == 1:
            table += np.bincount(self.rows, parts, len(table))
        else:
            table[distinct] += sums @ parts


class _Stage(NamedTuple):
    """Calls of one function that do not depend on each other, so that one NumPy call does all."""

    function: str
    results: np.ndarray
    operands: list[_Places]
    by_row: bool

    def read(self, table: np.ndarray, common: np.ndarray) -> list[np.ndarray]:
        column = common if table is common else common[:, None]
        return [(table if each.by_row else column)[each.rows] for each in self.operands]

    @property
    def is_affine(self) -> bool:
        """Whether its results are a constant plus multiples of its varying operands."""
        varies = [each.varies for each in self.operands]
        if self.function == "multiply":
            return not all(varies)
        is_scaled = self.function == "divide" and not varies[1]
        return is_scaled or not any(varies) or self.function in _ARITHMETIC

    def is_smooth(self, common: np.ndarray) -> bool:
        """Whether it has a value and a slope for all operands that may come."""
        last = self.operands[-1]
        if self.function == "divide" and not last.varies:
            return bool(common[last.rows].all())
        if self.function == "power" and not last.varies:
            return bool(np.isin(common[last.rows], (2, 3, 4)).all())
        return self.function in _SMOOTH

    def forward(self, table: np.ndarray, common: np.ndarray) -> None:
        operands = self.read(table, common)
        results = FUNCTIONS[self.function](*operands)
        if self.function not in _ARITHMETIC:
            # A trace is only true of finite numbers: on symbols, np.nan_to_num does nothing. So no
            # function may hide NaN or infinity, except `where` in the choice that it leaves.
            n_checked = 1 if self.function == "where" else None
            for places, operand in zip(self.operands[:n_checked], operands, strict=False):
                if places.varies and not all_finite(operand):
                    results = np.where(np.isfinite(operand), results, np.nan)
        table[self.results] = results

    def backward(self, table: Any, common: Any, d_table: Any, d_common: Any) -> None:
        if self.function in STEPS:
            return
        seed = d_table[self.results]
        operands = self.read(table, common)
        for index, places in enumerate(self.operands):
            if places.varies and (index or self.function != "where"):
                part = _times_slope(seed, self.function, operands, index)
                if not all_finite(part):
                    part = np.where(seed == 0, 0, part)
                if places.by_row:
                    places.add(d_table, part)
                else:
                    places.add(d_common, part.reshape(len(part), -1).sum(axis=1))


def _times_slope(seed: np.ndarray, name: str, operands: list[np.ndarray], index: int) -> np.ndarray:
    """The seed times a function's slope by one operand. Autograd is slow for the common ones."""
    if name == "multiply":
        return seed * operands[1 - index]
    if name in _ARITHMETIC:
        return -seed if name == "negative" or (name == "subtract" and index) else seed
    if name in ("sin", "cos"):
        return seed * (np.cos(*operands) if name == "sin" else -np.sin(*operands))
    function = getattr(anp, name, None) or getattr(special, name)
    operands = [np.broadcast_to(each, seed.shape) for each in operands]
    return make_vjp(function, index)(*operands)[0](seed)


class Expression:
    """Some nodes of a graph, as a function from :class:`Numbers` to :class:`Numbers`.

    What all rows share is computed once, in a vector ``common``. The rest fills a ``table`` with a
    column per sample. A last step ``offset + scale * base``, with shared offsets and scales, is
    done in place. Most angles need no more than that, and so no table.
    """

    def __init__(self, graph: Graph, by_row: Sequence[int], shared: Sequence[int] = ()) -> None:
        bases, zero, one = np.array(by_row, dtype=np.intp), graph.constant(0), graph.constant(1)
        offsets, scales = np.full(len(bases), zero), np.full(len(bases), one)
        for index in np.flatnonzero(bases >= graph.n_by_row):
            offsets[index], node = _split_off(graph, "add", graph.for_each_row(bases[index]), zero)
            scales[index], bases[index] = _split_off(graph, "multiply", node, one)
        outputs = np.concatenate([bases, offsets, scales, shared]).astype(np.intp)

        kinds, needed = np.array(graph.kinds), graph.sources_of(outputs)
        needed[: graph.n_by_row + graph.n_shared] = True
        in_table = needed & (kinds & BY_ROW > 0)
        rows = np.where(in_table, in_table.cumsum(), (needed & ~in_table).cumsum()) - 1
        self._n_rows, self._n_sample = int(in_table.sum()), graph.n_by_row
        self._common = np.array(graph.values, dtype=float)[needed & ~in_table]
        self._shared_stages, self._row_stages = _stages(graph, needed, rows)

        self._bases, self._shared = _Places(rows[bases]), _Places(rows[outputs[3 * len(bases) :]])
        self._offsets = _Places(rows[offsets], kinds[offsets].max(initial=0))
        self._scales = _Places(rows[scales], kinds[scales].max(initial=0))
        self._is_affine = (offsets != zero).any() or (scales != one).any()
        self._keeps_sample = not self._is_affine and np.array_equal(bases, range(graph.n_by_row))
        self._keeps_shared = np.array_equal(
            np.subtract(shared, graph.n_by_row), range(graph.n_shared)
        )
        self._is_identity = self._keeps_sample and self._keeps_shared
        self.trains_rows = bool((kinds[: graph.n_by_row] & TRAINED).any())
        self.may_fail = not np.isfinite(self._common).all() or any(
            stage.function not in _ARITHMETIC for stage in self._shared_stages + self._row_stages
        )

    def __call__(self, numbers: Numbers) -> Numbers:
        """The outputs. Unless ``may_fail``, they are finite. They may be the very arrays given."""
        if self._is_identity:
            return numbers
        with np.errstate(all="ignore"):  # the caller looks for NaN, and can say more
            common, by_row = self._fill_common(numbers.shared), numbers.by_row
            if self._row_stages:
                by_row = np.empty((len(by_row), len(self._bases.rows)))
                for chunk in chunks(len(by_row), 32 * self._n_rows):
                    table = self._fill_table(numbers.by_row[chunk], common)
                    by_row[chunk] = table[self._bases.rows].T
            elif not self._keeps_sample:
                by_row = by_row.take(self._bases.rows, axis=1)
            if self._is_affine:
                by_row *= common[self._scales.rows]
                by_row += common[self._offsets.rows]
        return Numbers(by_row, common[self._shared.rows])

    def pull_back(self, numbers: Numbers, gradient: Numbers, with_rows: bool) -> Numbers:
        """The gradient by ``numbers``, given that by the outputs."""
        if self._is_identity:
            return gradient
        with np.errstate(all="ignore"):
            common, d_by_row = self._fill_common(numbers.shared), gradient.by_row
            d_common = np.bincount(self._shared.rows, gradient.shared, len(common)).astype(float)
            if d_by_row is not None and not self._keeps_sample:
                d_by_row = np.empty(numbers.by_row.shape) if with_rows else None
                for chunk in chunks(
                    len(numbers.by_row), 64 * (self._n_rows + len(self._bases.rows))
                ):
                    rows, seed = numbers.by_row[chunk], gradient.by_row[chunk]
                    d_rows = self._pull_back_rows(rows, seed, common, d_common, with_rows)
                    if d_by_row is not None:
                        d_by_row[chunk] = d_rows
            for stage in reversed(self._shared_stages):
                stage.backward(common, common, d_common, d_common)
        return Numbers(d_by_row, d_common[: len(numbers.shared)])

    def in_jax(self, numbers: Numbers) -> Numbers:
        """The outputs for JAX's arrays, in its own operations.

        Compiled code cannot look for NaN and then call the user's function, as a tracer does. So
        this is only for arithmetic that never needs that.
        """
        from pl_qnn.symbolic._jax_values import Affine, Growing

        if self._is_identity:
            return numbers
        stages, n_shared = self._shared_stages + self._row_stages, len(numbers.shared)
        if not (all_finite(self._common) and all(s.is_smooth(self._common) for s in stages)):
            raise NeedsPython
        table = Growing(numbers.by_row, np.empty(0), self._n_rows)
        is_small = n_shared * len(self._common) <= _MAX_MATRIX_ENTRIES
        common: Affine | Growing
        if is_small and self._shared_stages and all(s.is_affine for s in self._shared_stages):
            common, stages = Affine(numbers.shared, self._fill_common), self._row_stages
        else:
            common = Growing(numbers.shared, self._common[n_shared:], len(self._common))
        for stage in stages:
            operands = [(table if p.by_row else common).read(p.rows) for p in stage.operands]
            values: Any = table if stage.by_row else common
            values.append(stage.results, stage.function, operands)
        by_row = table.read(self._bases.rows)
        if self._is_affine:
            by_row = by_row * common.read(self._scales.rows) + common.read(self._offsets.rows)
        return Numbers(by_row, common.read(self._shared.rows))

    def _pull_back_rows(
        self, rows: np.ndarray, seed: np.ndarray, common: Any, d_common: Any, with_rows: bool
    ) -> np.ndarray | None:
        table = self._fill_table(rows, common) if self._row_stages else rows.T
        if self._offsets.varies:
            self._offsets.add(d_common, np.einsum("nk->k", seed))
        if self._scales.varies:
            bases = table.T.take(self._bases.rows, axis=1)
            self._scales.add(d_common, np.einsum("nk,nk->k", seed, bases))
        if not (with_rows or self._row_stages):
            return None
        d_table = np.zeros(table.shape)
        self._bases.add(d_table, (seed * common[self._scales.rows] if self._is_affine else seed).T)
        for stage in reversed(self._row_stages):
            stage.backward(table, common, d_table, d_common)
        return d_table[: self._n_sample].T

    def _fill_common(self, shared: np.ndarray) -> np.ndarray:
        common = self._common.copy()
        common[: len(shared)] = shared
        for stage in self._shared_stages:
            stage.forward(common, common)
        return common

    def _fill_table(self, by_row: np.ndarray, common: np.ndarray) -> np.ndarray:
        table = np.empty((self._n_rows, len(by_row)))
        table[: self._n_sample] = by_row.T
        for stage in self._row_stages:
            stage.forward(table, common)
        return table


def _split_off(graph: Graph, function: str, node: int, neutral: int) -> tuple[int, int]:
    """The shared operand and the other one, if the node is such a call; else none and the node."""
    call = graph.calls.get(node)
    if call and call.function == function:
        for one, other in (call.operands, call.operands[::-1]):
            if graph.kinds[other] & BY_ROW and not graph.kinds[one] & BY_ROW:
                return one, other
    return neutral, node


def _stages(
    graph: Graph, needed: np.ndarray, rows: np.ndarray
) -> tuple[list[_Stage], list[_Stage]]:
    """The calls that fill ``common``, and those that fill the table, each in a valid order."""
    depths: dict[int, int] = {}
    groups = defaultdict(list)
    for node, (function, operands) in graph.calls.items():
        if needed[node]:
            depths[node] = 1 + max(depths.get(operand, 0) for operand in operands)
            kinds = tuple(graph.kinds[operand] for operand in operands)
            groups[depths[node], function, kinds, graph.kinds[node] & BY_ROW].append(node)
    shared_stages: list[_Stage] = []
    row_stages: list[_Stage] = []
    for (_, function, kinds, by_row), nodes in sorted(groups.items()):
        places = rows[[graph.calls[node].operands for node in nodes]].T
        stage = _Stage(function, rows[nodes], list(map(_Places, places, kinds)), bool(by_row))
        (row_stages if by_row else shared_stages).append(stage)
    return shared_stages, row_stages

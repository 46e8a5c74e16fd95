"""Sorting a batch into groups of samples that share a skeleton."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pl_qnn._errors import NotFinite
from pl_qnn.qdnn._tracing._skeleton import Skeleton
from pl_qnn.qdnn._tracing._traces import Subject, Trace, call, jacobian, trace

_TRACES_KEPT = 64
_NORM_TOLERANCE = 1e-3


class Group(NamedTuple):
    """Samples for which a function applies the same gates."""

    rows: Any  # their indices, or a slice
    skeleton: Skeleton
    numbers: np.ndarray  # (sample, number)
    pull_back: Callable[[np.ndarray], np.ndarray]  # the numbers' gradient -> the vectors'


class Tracer:
    """Remembers the traces of one function. Results never depend on what it remembers."""

    def __init__(
        self, role: str, function: Callable[..., Any], shape: tuple[int, ...], n_wires: int
    ) -> None:
        self._subject = Subject(role, function, shape, n_wires)
        self._traces: tuple[Trace, ...] = ()  # replaced, never changed, for other threads' sake

    def groups(self, vectors: np.ndarray) -> list[Group]:
        """Groups that hold each row of ``vectors`` once, in the order of their first rows."""
        traces = self._traces
        if traces and traces[0].comparisons is None:
            return [self._traced(traces[0], vectors, slice(None))]
        return sorted(self._branches(vectors), key=lambda group: np.min(group.rows))

    def _branches(self, vectors: np.ndarray) -> Iterator[Group]:
        left, known, untraced = np.arange(len(vectors)), list(self._traces), []
        while len(left):
            is_new = not known
            found = trace(self._subject, vectors[left[0]]) if is_new else known.pop()
            if found is None:
                untraced.append(left[0])
                left = left[1:]
                continue
            fits = np.ones(len(left), bool)
            if found.comparisons is not None:
                fits = found.comparisons.as_recorded(vectors[left])
            if is_new:
                self._traces = (*self._traces, found)[-_TRACES_KEPT:]
                fits[0] = True
            if fits.any():
                yield self._traced(found, vectors, left[fits])
            left = left[~fits]
        yield from self._called(vectors, untraced)

    def _traced(self, found: Trace, vectors: np.ndarray, rows: np.ndarray | slice) -> Group:
        vectors = vectors[rows]
        numbers = found.numbers(vectors)
        if found.numbers.has_domain:
            self._require_finite(vectors, numbers, rows)
        _require_unit_kets(found.skeleton, vectors, numbers)
        return Group(rows, found.skeleton, numbers, partial(found.numbers.pull_back, vectors))

    def _called(self, vectors: np.ndarray, untraced: list[int]) -> Iterator[Group]:
        skeletons: dict[str, Skeleton] = {}
        members: dict[str, dict[int, np.ndarray]] = defaultdict(dict)
        for row in untraced:
            skeleton, numbers = call(self._subject, vectors[row])
            skeletons[skeleton.key], members[skeleton.key][row] = skeleton, numbers
        for key, skeleton in skeletons.items():
            rows, numbers = np.array(list(members[key])), np.array(list(members[key].values()))
            self._require_finite(vectors[rows], numbers, rows)
            _require_unit_kets(skeleton, vectors[rows], numbers)
            yield Group(
                rows, skeleton, numbers, partial(self._differences, skeleton, vectors[rows])
            )

    def _differences(
        self, skeleton: Skeleton, vectors: np.ndarray, cotangent: np.ndarray
    ) -> np.ndarray:
        pairs = zip(cotangent, vectors, strict=True)
        return np.array([row @ jacobian(self._subject, vector, skeleton) for row, vector in pairs])

    def _require_finite(self, vectors: np.ndarray, numbers: np.ndarray, rows: Any) -> None:
        finite = np.isfinite(numbers).all(axis=1)
        if not finite.all():
            raise NotFinite(
                f"The {self._subject.role} must give finite numbers to its gates; it gives NaN or "
                f"infinity for {_show(vectors[np.argmin(finite)])}.",
                int(np.argmin(finite)) if self._subject.role == "encoder" else None,
            ).among(rows)


def _require_unit_kets(skeleton: Skeleton, vectors: np.ndarray, numbers: np.ndarray) -> None:
    """``qml.StatePrep`` checks no norm, and its results would be silently scaled."""
    if skeleton.ket_wires:
        norms = np.linalg.norm(numbers[:, len(skeleton.slots) :], axis=1)
        if (wrong := abs(norms - 1) > _NORM_TOLERANCE).any():
            row = np.argmax(wrong)
            raise ValueError(
                f"The encoder must prepare a ket of norm 1; it has norm {norms[row]:.4g} for "
                f"{_show(vectors[row])}. Give the template normalize=True."
            )


def _show(vector: np.ndarray) -> str:
    return np.array2string(vector, threshold=16)

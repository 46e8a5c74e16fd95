"""Running traced functions: each group of rows as a task, and the way back to the arguments."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from pl_qnn._checks import all_finite
from pl_qnn._errors import on_rows
from pl_qnn.simulators import Executor, Run, Task
from pl_qnn.symbolic import Numbers
from pl_qnn.tracing import ALL_ROWS, Chain, Group, slopes_by_limits


class TracedTask(NamedTuple):
    """Like a ``Task``, for a chain of functions in place of a circuit."""

    chain: Chain
    arguments: Numbers
    rows: np.ndarray | slice = ALL_ROWS
    shots: np.ndarray | None = None


def run_traced(traced: Sequence[TracedTask], executor: Executor) -> Run:
    """The results of each task, and the gradients by its arguments."""
    run = _Pass(traced, executor)
    return Run(run.results, run.pull_back)


class _Pass:
    """A forward pass of all tasks' groups, as one run of the executor."""

    def __init__(self, traced: Sequence[TracedTask], executor: Executor) -> None:
        self._traced, self._executor = traced, executor
        self._groups: list[list[Group]] = []
        tasks: list[Task] = []
        for task in traced:
            self._groups.append(on_rows(task.rows, task.chain.groups, task.arguments))
            tasks += [_task_of(task, group) for group in self._groups[-1]]
        self._run = executor.run(tasks)
        self.results = self._run.results
        if len(tasks) > len(traced):
            remaining = iter(self.results)
            self.results = [_gathered(own, [next(remaining) for _ in own]) for own in self._groups]

    def pull_back(self, cotangents: Sequence[np.ndarray], with_inputs: bool) -> list[Numbers]:
        """The gradient by each task's arguments."""
        gradients = self._by_traces(cotangents, with_inputs)
        for index, gradient in enumerate(gradients):
            groups, cotangent = self._groups[index], cotangents[index]
            if _needs_limits(groups, gradient) and all_finite(cotangent):
                task = self._traced[index]
                slopes_at = partial(self._slopes_at, task, cotangent)
                gradients[index] = _with_limits(task, groups, gradient, with_inputs, slopes_at)
        return gradients

    def _by_traces(self, cotangents: Sequence[np.ndarray], with_inputs: bool) -> list[Numbers]:
        """The gradients as the traces give them, which may be NaN or wrong at special values."""
        pairs = zip(self._groups, cotangents, strict=True)
        seeds = [cotangent[group.rows] for own, cotangent in pairs for group in own]
        remaining, gradients = iter(self._run.pull_back(seeds, with_inputs)), []
        for own in self._groups:
            parts = [group.pull_back(next(remaining), with_inputs) for group in own]
            gradients.append(parts[0] if len(parts) == 1 else _combined(own, parts))
        return gradients

    def _slopes_at(
        self, task: TracedTask, cotangent: np.ndarray, arguments: Numbers, with_inputs: bool
    ) -> Numbers:
        moved = _Pass([task._replace(arguments=arguments)], self._executor)
        return moved._by_traces([cotangent], with_inputs)[0]


def _task_of(task: TracedTask, group: Group) -> Task:
    rows = group.rows if isinstance(task.rows, slice) else task.rows[group.rows]
    return Task(
        group.circuit, group.numbers, rows, None if task.shots is None else task.shots[group.rows]
    )


def _gathered(groups: Sequence[Group], parts: Sequence[np.ndarray]) -> np.ndarray:
    """One array with the rows of all groups in their places."""
    if len(parts) == 1:
        return parts[0]
    whole = np.empty((sum(map(len, parts)), *parts[0].shape[1:]), parts[0].dtype)
    for group, part in zip(groups, parts, strict=True):
        whole[group.rows] = part
    return whole


def _combined(groups: Sequence[Group], parts: Sequence[Numbers]) -> Numbers:
    """One gradient from those of the groups."""
    by_row = None if parts[0].by_row is None else _gathered(groups, [p.by_row for p in parts])
    return Numbers(by_row, reduce(np.add, [part.shared for part in parts]))


def _needs_limits(groups: Sequence[Group], gradient: Numbers) -> bool:
    is_finite = all_finite(gradient.shared) and (
        gradient.by_row is None or all_finite(gradient.by_row)
    )
    return not is_finite or any(group.special_values for group in groups)


def _with_limits(
    task: TracedTask,
    groups: Sequence[Group],
    gradient: Numbers,
    with_inputs: bool,
    slopes_at: Callable[[Numbers, bool], Numbers],
) -> Numbers:
    """The gradient, with its limit from both sides where a trace says nothing of the slope."""
    (inputs, weights), (d_inputs, d_weights) = task.arguments, gradient
    special = Numbers(False, np.zeros(len(weights), dtype=bool))
    if any(group.special_values for group in groups):
        special = special._replace(by_row=np.zeros(inputs.shape, dtype=bool))
        wanted = with_inputs or task.chain.trained_inputs
        for group in groups:
            if group.special_values:
                own = group.special_values()
                special.by_row[group.rows] = own.by_row & wanted
                special.shared[:] |= own.shared

    def by_inputs(moved: np.ndarray) -> np.ndarray:
        return slopes_at(Numbers(moved, weights), with_inputs).by_row

    def by_weights(moved: np.ndarray) -> np.ndarray:
        return slopes_at(Numbers(inputs, moved), False).shared

    if d_inputs is not None:
        d_inputs = slopes_by_limits(inputs, d_inputs, special.by_row, by_inputs)
    return Numbers(d_inputs, slopes_by_limits(weights, d_weights, special.shared, by_weights))

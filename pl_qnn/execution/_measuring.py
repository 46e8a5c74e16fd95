"""Gradients from results alone: the one loop over shifts, around any executor that measures."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import tee

import numpy as np

from pl_qnn._memory import CHUNK_BYTES
from pl_qnn.backends import Runner
from pl_qnn.circuits import Circuit, Lowering, Shift, ShiftRule
from pl_qnn.simulators import Demand, Executor, Run, Task
from pl_qnn.symbolic import Numbers

_BYTES_PER_ARRAY = 200


class MeasuringExecutor(Executor):
    """An executor that gives only results, as a device does. The shift rule gives its gradient."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.forward = runner.backend.gradient == "finite-diff"

    @abstractmethod
    def results(self, tasks: Iterable[Task]) -> Iterator[np.ndarray]:
        """The results of each task. Tasks are taken as they are needed."""

    @abstractmethod
    def shiftable(self, circuit: Circuit) -> Lowering:
        """The circuit in the gates that are to be shifted."""

    def slopes_at_once(self, task: Task, cotangent: np.ndarray, rule: ShiftRule) -> Numbers | None:
        """The rule's gradient by all angles, if the executor knows a faster way to it."""
        return None

    def count_shots(self, task: Task) -> int:
        """The shots that a task takes, in all its settings."""
        n_rows, shots = len(task.numbers.by_row), self.runner.shots or 0
        per_setting = n_rows * shots if task.shots is None else int(task.shots.sum())
        return per_setting and per_setting * max(1, len(task.circuit.settings))

    def run(self, tasks: Sequence[Task]) -> Run:
        for task in tasks:
            if cost := self.cost(task.circuit, self.demand_of(task)):
                cost.require(gradients=False)
        self.runner.require_shots(sum(map(self.count_shots, tasks)))  # all are sent, or none
        results = list(self.results(tasks))
        return Run(results, _ShiftGradient(self, tasks, results))

    def demand_of(self, task: Task) -> Demand:
        """What this executor's runner wants of a task."""
        runner = self.runner
        return Demand(len(task.numbers.by_row), runner.noise is not None, runner.shots is not None)

    def skips_gradient(self, counted: Sequence[tuple[Task, int]]) -> bool:
        """Given each task with its number of shifts, whether those are only to be counted."""
        return False


class _ShiftGradient:
    """The pull-back of measured tasks. What one call has measured, a later one uses again."""

    def __init__(
        self, executor: MeasuringExecutor, tasks: Sequence[Task], unshifted: list[np.ndarray]
    ) -> None:
        self._executor, self._tasks, self._unshifted = executor, tasks, unshifted
        self._kept: dict[tuple[ShiftRule, ...], list[np.ndarray]] = {}

    def __call__(self, cotangents: Sequence[np.ndarray], with_inputs: bool) -> list[Numbers]:
        executor, tasks, rules, gradients = self._executor, [], [], []
        rule = ShiftRule(with_inputs, executor.runner.finite_step, executor.forward)
        lowerings = [executor.shiftable(task.circuit) for task in self._tasks]
        for task, lowering, cotangent in zip(self._tasks, lowerings, cotangents, strict=True):
            tasks.append(
                task._replace(circuit=lowering.circuit, numbers=lowering.angles(task.numbers))
            )
            slopes = executor.slopes_at_once(tasks[-1], cotangent, rule)
            rules.append(rule._replace(with_angles=slopes is None))
            gradients.append(_completed(slopes, tasks[-1].numbers))
        unshifted = [_weigh(*pair) for pair in zip(self._unshifted, cotangents, strict=True)]
        for (index, shift), results in self._measure(tasks, tuple(rules)):
            shift.add_to(gradients[index], _weigh(results, cotangents[index]), unshifted[index])
        return [
            lowering.pull_back(task.numbers, gradient, None, with_inputs)
            for task, lowering, gradient in zip(self._tasks, lowerings, gradients, strict=True)
        ]

    def _measure(
        self, tasks: list[Task], rules: tuple[ShiftRule, ...]
    ) -> Iterator[tuple[tuple[int, Shift], np.ndarray]]:
        """Each shift with the number of its task, and its results."""
        executor, runner, pairs = (
            self._executor,
            self._executor.runner,
            [*zip(tasks, rules, strict=True)],
        )
        listed = (
            (index, shift)
            for index, (task, rule) in enumerate(pairs)
            for shift in rule.shifts(task.circuit, task.numbers)
        )
        if rules in self._kept:
            yield from zip(listed, self._kept[rules], strict=True)
            return
        if runner.dry or runner.backend.shot_budget is not None:
            counted = [
                (task, rule.count_shifts(task.circuit, task.numbers)) for task, rule in pairs
            ]
            if executor.skips_gradient(counted):
                return
            # Half a gradient is of no use, so the whole must fit the budget.
            runner.require_shots(sum(count * executor.count_shots(task) for task, count in counted))
        sent, answered = tee(listed)
        shifted = (tasks[i]._replace(numbers=s.applied_to(tasks[i].numbers)) for i, s in sent)
        kept, n_bytes = [], 0
        for results, shift in zip(executor.results(shifted), answered, strict=True):
            if (n_bytes := n_bytes + results.nbytes + _BYTES_PER_ARRAY) <= CHUNK_BYTES:
                kept.append(results)
            yield shift, results
        if n_bytes <= CHUNK_BYTES:
            self._kept[rules] = kept


def _weigh(results: np.ndarray, cotangent: np.ndarray) -> np.ndarray:
    return np.einsum("nk,nk->n", results, cotangent)


def _completed(gradient: Numbers | None, numbers: Numbers) -> Numbers:
    """The gradient with zeros for whatever it lacks."""
    if gradient is None:
        return numbers.zeros()
    return (
        gradient
        if gradient.by_row is not None
        else gradient._replace(by_row=numbers.zeros().by_row)
    )

"""What it means to run a circuit: the one interface of simulators, devices and their wrappers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pennylane as qml

from pl_qnn._errors import NeedsPython, on_rows
from pl_qnn._memory import require_memory
from pl_qnn.circuits import Circuit, Gate, keep_nothing
from pl_qnn.symbolic import Numbers

# From the gradient by the results, and whether that by the inputs is wanted, to the gradient by a
# circuit's numbers. Without the inputs, its ``by_row`` is right only for the numbers that depend on
# weights, and may be None if there are none.
CircuitPullBack: TypeAlias = Callable[[np.ndarray, bool], Numbers]


class Task(NamedTuple):
    """A circuit, and the numbers to run it on."""

    circuit: Circuit
    numbers: Numbers
    rows: np.ndarray | slice = slice(None)  # their places in the caller's batch, for errors
    shots: np.ndarray | None = None  # for each row, if it gets only a share of the call's shots


class Outcome(NamedTuple):
    """One circuit's results, with a row per sample, and the way back."""

    results: np.ndarray
    pull_back: CircuitPullBack


class Run(NamedTuple):
    """The results of several tasks, and one way back for all, so that a device needs few jobs."""

    results: list[np.ndarray]
    pull_back: Callable[[Sequence[np.ndarray], bool], list[Numbers]]


def one_by_one(runs: Sequence[Run]) -> Run:
    """Runs of one task each, as one run."""

    def pull_back(cotangents: Sequence[np.ndarray], with_inputs: bool) -> list[Numbers]:
        pairs = zip(runs, cotangents, strict=True)
        return [run.pull_back([cotangent], with_inputs)[0] for run, cotangent in pairs]

    return Run([run.results[0] for run in runs], pull_back)


class Demand(NamedTuple):
    """What a circuit is wanted for."""

    n_rows: int
    noisy: bool = False  # whether a noise model has rewritten it
    sampled: bool = False  # whether its results come from shots


class Cost(NamedTuple):
    """What a circuit takes on one executor. ``what`` and ``advice`` word a refusal for memory."""

    work: float  # roughly, in updates of an amplitude
    n_bytes: int
    n_bytes_with_gradients: int
    what: str
    advice: str = ""

    def require(self, gradients: bool) -> None:
        """Refuse it if it does not fit in memory."""
        n_bytes = self.n_bytes_with_gradients if gradients else self.n_bytes
        require_memory(n_bytes, self.what, self.advice)


class Executor(ABC):
    """A thing that runs circuits."""

    @abstractmethod
    def cost(self, circuit: Circuit, demand: Demand) -> Cost | None:
        """What the circuit would take, or ``None`` if this is no way to run it. It runs nothing."""

    @abstractmethod
    def run(self, tasks: Sequence[Task]) -> Run:
        """The results. Nothing is spent on gradients until the pull-back is called."""

    def in_jax(self, circuit: Circuit, numbers: Numbers) -> Any:
        """The exact results for JAX's arrays, in a form that it can compile and differentiate."""
        raise NeedsPython


class Simulator(Executor):
    """An executor that computes one circuit at a time, exactly.

    It needs only ``cost`` and ``simulate``. The other methods are for one that knows a faster way.
    """

    stays_whole = staticmethod(keep_nothing)  # the gates that are not broken up to be shifted

    @abstractmethod
    def simulate(self, circuit: Circuit, numbers: Numbers) -> Outcome:
        """The exact results of one circuit."""

    def run(self, tasks: Sequence[Task]) -> Run:
        outcomes = [on_rows(task.rows, self.simulate, task.circuit, task.numbers) for task in tasks]

        def pull_back(cotangents: Sequence[np.ndarray], with_inputs: bool) -> list[Numbers]:
            pairs = zip(outcomes, cotangents, strict=True)
            return [outcome.pull_back(cotangent, with_inputs) for outcome, cotangent in pairs]

        return Run([outcome.results for outcome in outcomes], pull_back)

    def estimate(
        self, circuit: Circuit, numbers: Numbers, shots: np.ndarray | int, rng: np.random.Generator
    ) -> np.ndarray:
        """The results from this many shots, per row and per setting."""
        if not circuit.observables:
            return draw_frequencies(self.simulate(circuit, numbers).results, shots, rng)
        estimates = np.zeros((len(numbers.by_row), len(circuit.observables)))
        for in_basis, values in circuit.derived("in each setting", _in_each_setting):
            estimates += self.estimate(in_basis, numbers, shots, rng) @ values
        return estimates

    def estimate_slopes(
        self,
        circuit: Circuit,
        numbers: Numbers,
        cotangent: np.ndarray,
        with_inputs: bool,
        shots: int,
        rng: np.random.Generator,
    ) -> Numbers | None:
        """The shift rule's gradient by all angles at once, or ``None`` to shift one by one."""
        return None

    def chunks(self, circuit: Circuit, n_rows: int, sampled: bool) -> Iterable[slice]:
        """Slices of a batch whose results are small enough to hold at once."""
        return [slice(0, n_rows)]

    def state_wires(self, circuit: Circuit) -> Sequence[int]:
        """The wires of the ket that ends the results. They include those that the readout names."""
        return range(circuit.n_wires)


def _in_each_setting(circuit: Circuit) -> list[tuple[Circuit, np.ndarray]]:
    """For each setting, the circuit that gives its probabilities, and each outcome's values."""
    found = []
    for setting in circuit.settings:
        with qml.QueuingManager.stop_recording():
            readout = [qml.probs(wires=setting.wires)]
        gates = [*circuit.gates, *map(Gate.fixed, setting.gates)]
        found.append((Circuit(gates, circuit.n_wires, readout), setting.table()))
    return found


def draw_frequencies(
    probabilities: np.ndarray, shots: np.ndarray | int, rng: np.random.Generator
) -> np.ndarray:
    """The share of the shots that each outcome gets. The last axis holds the outcomes."""
    chances = probabilities.clip(0, None)
    counts = rng.multinomial(shots, chances / chances.sum(axis=-1, keepdims=True))
    return counts / np.expand_dims(shots, -1)

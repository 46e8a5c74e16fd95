"""The one place that turns a device, shots and options into an executor."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from pl_qnn._memory import TooLargeError
from pl_qnn.backends import Backend, Runner
from pl_qnn.circuits import Circuit
from pl_qnn.execution._device_gradient import DeviceGradient
from pl_qnn.execution._noisy import Noisy
from pl_qnn.execution._on_device import OnDevice
from pl_qnn.execution._sampled import Sampled
from pl_qnn.simulators import Cost, Demand, Executor, Run, Task, cheapest, one_by_one, simulators
from pl_qnn.symbolic import Numbers

_DIFFERENTIATING_DEVICES = ("default.qubit", "default.mixed", "lightning.", "qnn.batch")
_PLAIN_MAKERS = ("builtins", "pennylane", "pennylane_lightning", "pl_qnn")  # builtins: a name

# The state-vector simulator takes as much time and memory for one sample as for four. Once that has
# left the cache, its lead over Lightning on one or two samples fades (benchmarks/batch_device.py).
_LIGHTNING_FROM_WIRES = 18
_LIGHTNING_SLOWNESS = 3  # halves; the work on a wide circuit is an integer that overflows a float


def simulates(runner: Runner, *, unitary: bool) -> bool:
    """Whether our own simulators do the work. A model that discards qubits is not ``unitary``.

    A device object gets real circuits, even one of "qnn.batch": its owner may be tracking them.
    """
    backend = runner.backend
    if runner.dry or backend.mitigation:
        return False
    is_by_name = unitary and backend.device == "qnn.batch" and backend.noise_model is None
    return backend.device is None or is_by_name


def sweeps(runner: Runner, *, unitary: bool) -> bool:
    """Whether they also find the gradient by a backward sweep, which is cheap to repeat."""
    is_shifted = runner.backend.gradient in ("parameter-shift", "finite-diff")
    return runner.shots is None and not is_shifted and simulates(runner, unitary=unitary)


def executor_for(runner: Runner, *, unitary: bool) -> Executor:
    """What runs a model's circuits for this runner."""
    executor: Executor
    backend = runner.backend
    single, noisy = backend.precision == "single", backend.noise_model is not None
    with_lightning = backend.device is None and not single
    if sweeps(runner, unitary=unitary):
        executor = _sweeping(single, noisy, with_lightning)
    elif simulates(runner, unitary=unitary):
        sampled = [Sampled(each, runner) for each in simulators(single)]
        rivals = [_Lightning(runner)] if with_lightning else []
        executor = _Cheapest([*sampled, *rivals], noisy, runner.shots is not None)
    else:
        executor = _on_the_device(runner, unitary)
    if noisy and runner.noise is not None and not runner.places_noise:
        executor = Noisy(executor, runner, runner.noise)
    # A network takes its slopes from its own exact path, which needs no circuits.
    if unitary and (simulator := runner_for_slopes(runner, unitary=True)):
        return _SimulatedSlopes(executor, executor_for(simulator, unitary=True))
    return executor


@cache
def _sweeping(single: bool, noisy: bool, with_lightning: bool) -> Executor:
    """The executor of exact runs. It needs nothing of a runner, so all steps share it."""
    rivals = [_Lightning()] if with_lightning else []
    return _Cheapest([*simulators(single), *rivals], noisy, sampled=False)


def runner_for_slopes(runner: Runner, *, unitary: bool) -> Runner | None:
    """The exact runner that gives the slopes of what this one measures, if there is to be one."""
    backend = runner.backend
    if backend.gradient != "simulator" or sweeps(runner, unitary=unitary):
        return None
    return Runner(Backend(None, noise_model=backend.noise_model), None, None)


def require_room(executor: Executor, circuit: Circuit, n_rows: int, gradients: bool) -> None:
    """Refuse, before any work, a circuit that the device or the memory cannot hold."""
    if cost := executor.cost(circuit, Demand(n_rows)):
        cost.require(gradients)
    if gradients and isinstance(executor, _SimulatedSlopes):
        require_room(executor.simulator, circuit, n_rows, gradients)


def device_for_qnode(circuit: Circuit | None) -> str:
    """The simulator on which one row of this circuit is likely to be fastest."""
    if circuit is not None and circuit.n_wires >= _LIGHTNING_FROM_WIRES:
        with suppress(TooLargeError):
            rivals = [*simulators(), _Lightning()]
            if cheapest(rivals, circuit, Demand(1)) is rivals[-1]:
                return "lightning.qubit"
    return "qnn.batch"


def _on_the_device(runner: Runner, unitary: bool) -> Executor:
    """A QNode that the device differentiates goes around the runner's jobs, retries and counting.

    So unless it is asked for, it is for the plain simulators only, and not for a subclass, which
    might fail as hardware does.
    """
    backend = runner.backend
    if not unitary or runner.dry or backend.mitigation or backend.noise_model is not None:
        return OnDevice(runner)
    is_plain = (
        type(backend.device).__module__.partition(".")[0] in _PLAIN_MAKERS
        and runner.name.startswith(_DIFFERENTIATING_DEVICES)
        and backend.max_circuits is None
        and backend.journal is None
    )
    is_open = runner.shots is None and backend.gradient == "auto"
    differentiates = backend.gradient == "adjoint" or (is_open and is_plain)
    return DeviceGradient(runner) if differentiates else OnDevice(runner)


class _SimulatedSlopes(Executor):
    """Results from a device, and the way back from a simulator (Wright et al., Nature 601, 549)."""

    def __init__(self, device: Executor, simulator: Executor) -> None:
        self._device, self.simulator = device, simulator

    def cost(self, circuit: Circuit, demand: Demand) -> Cost | None:
        return self._device.cost(circuit, demand)

    def run(self, tasks: Sequence[Task]) -> Run:
        def pull_back(cotangents: Sequence[np.ndarray], with_inputs: bool) -> list[Numbers]:
            return self.simulator.run(tasks).pull_back(cotangents, with_inputs)

        return Run(self._device.run(tasks).results, pull_back)


class _Lightning(Executor):
    """Lightning, as a rival of our own simulators where no device is named."""

    def __init__(self, runner: Runner | None = None) -> None:
        self._runner = runner

    def cost(self, circuit: Circuit, demand: Demand) -> Cost | None:
        if demand.noisy or circuit.probability_wires or circuit.n_wires < _LIGHTNING_FROM_WIRES:
            return None
        cost = self._executor().cost(circuit, demand)
        return cost and cost._replace(work=_LIGHTNING_SLOWNESS * cost.work // 2)

    def run(self, tasks: Sequence[Task]) -> Run:
        return self._executor().run(tasks)

    def _executor(self) -> Executor:
        return _on_the_device(self._runner or Runner(None, None, None), unitary=True)


class _Cheapest(Executor):
    """Gives each circuit to the simulator on which it costs least."""

    def __init__(self, executors: list[Executor], noisy: bool, sampled: bool) -> None:
        self._executors, self._noisy, self._sampled = executors, noisy, sampled

    def cost(self, circuit: Circuit, demand: Demand) -> Cost | None:
        demand = Demand(demand.n_rows, self._noisy, self._sampled)
        return cheapest(self._executors, circuit, demand).cost(circuit, demand)

    def run(self, tasks: Sequence[Task]) -> Run:
        chosen = list(map(self._choose, tasks))
        if len(set(chosen)) == 1:
            return chosen[0].run(tasks)
        return one_by_one([each.run([task]) for each, task in zip(chosen, tasks, strict=True)])

    def in_jax(self, circuit: Circuit, numbers: Numbers) -> Any:
        return self._choose(Task(circuit, numbers)).in_jax(circuit, numbers)

    def _choose(self, task: Task) -> Executor:
        demand = Demand(len(task.numbers.by_row), self._noisy, self._sampled)
        return cheapest(self._executors, task.circuit, demand)

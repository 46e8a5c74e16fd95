"""The simulator for noise as an executor."""

from functools import partial

import numpy as np

from pl_qnn.circuits import Circuit, KetGates, Parameter, lower
from pl_qnn.simulators._executor import Cost, Demand, Outcome, Simulator
from pl_qnn.simulators._pauli_transfer._ket_steps import FirstKets, KetGatesStep, Matrices
from pl_qnn.simulators._pauli_transfer._pauli_program import PauliProgram, cost_of_states
from pl_qnn.simulators._pauli_transfer._steps import (
    MatrixPerRow,
    NoisyStep,
    fixed_steps,
    read_expectations,
    read_probabilities,
    steps_of,
)
from pl_qnn.symbolic import Numbers


class PauliTransfer(Simulator):
    """Density matrices in the Pauli basis. It runs circuits that a noise model has rewritten."""

    def cost(self, circuit: Circuit, demand: Demand) -> Cost | None:
        size = 4**circuit.n_wires
        work = demand.n_rows * size * (1 + len(circuit.gates))
        return cost_of_states(size, work) if demand.noisy else None

    def simulate(self, circuit: Circuit, numbers: Numbers) -> Outcome:
        return circuit.derived("Pauli steps", _Steps).simulate(numbers)


class _Steps:
    """A circuit as steps. Those that follow from kets can differ from one run to the next."""

    def __init__(self, circuit: Circuit) -> None:
        self._lowering = lowering = lower(circuit)
        gates, slots = lowering.circuit.gates, lowering.circuit.slots
        self._outputs = circuit.readout[0].wires.labels
        if circuit.observables:
            ending: list[NoisyStep] = [read_expectations(circuit.observables)]
            self._outputs = ending[0].wires[:1]
        else:
            ending = read_probabilities(self._outputs)
        self._steps: list[NoisyStep | KetGatesStep] = []
        self._kets: list[tuple[KetGatesStep, Parameter, slice]] = []
        for index, (gate, own) in enumerate(zip(gates, slots, strict=True)):
            if type(gate.op) is not KetGates:
                self._steps += steps_of(gate, own)
                continue
            step = KetGatesStep(gate.op)
            if gate.op.undoes:  # only readout noise follows
                ending = fixed_steps(later.op for later in gates[index + 1 :]) + ending
                step = KetGatesStep(gate.op, ending, self._outputs)
            self._steps.append(step)
            self._kets.append((step, *own[0]))
            if gate.op.undoes:
                ending, self._outputs = [], self._outputs[:1]
                break
        self._steps += ending
        self._programs: dict[tuple[MatrixPerRow, ...], PauliProgram] = {}

    def simulate(self, numbers: Numbers) -> Outcome:
        lowering, n_rows = self._lowering, len(numbers.by_row)
        angles, kets = lowering.angles(numbers), lowering.kets(numbers)
        supplied: list[tuple[MatrixPerRow, Matrices]] = []
        if kets is not None:
            first = FirstKets(np.broadcast_to(kets, (n_rows, kets.shape[1])), lowering.ket_wires)
            supplied.append((MatrixPerRow(first.wires), first.matrices))
        for step, parameter, slot in self._kets:
            own = parameter.value(angles.of(parameter.by_row)[..., slot])
            supplied.append(step.step(np.broadcast_to(own, (n_rows, *parameter.shape))))
        program = self._program(tuple(step for step, _ in supplied))
        pairs = zip(supplied, program.supplied, strict=True)
        results, back = program.vjp(*angles, [partial(get, ends) for (_, get), ends in pairs])

        def pull_back(cotangent: np.ndarray, with_inputs: bool) -> Numbers:
            with_kets = lowering.wants_ket(with_inputs)
            found = back(cotangent, with_inputs or lowering.trains_rows, with_kets)
            d_kets = first.gradient(program.supplied[0], found.supplied[0]) if with_kets else None
            d_angles = Numbers(found.by_row, found.shared)
            return lowering.pull_back(numbers, d_angles, d_kets, with_inputs)

        return Outcome(results, pull_back)

    def _program(self, supplied: tuple[MatrixPerRow, ...]) -> PauliProgram:
        """The program in which these stand for the first kets, if any, and for each ket's gates."""
        if supplied not in self._programs:
            remaining = iter(supplied)
            steps: list[NoisyStep] = [next(remaining)] if self._lowering.ket else []
            steps += [next(remaining) if isinstance(s, KetGatesStep) else s for s in self._steps]
            self._programs[supplied] = PauliProgram(steps, self._outputs)
        return self._programs[supplied]

"""The state-vector simulator as an executor."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pennylane.measurements import StateMP

from pl_qnn._checks import warn_of_double
from pl_qnn._memory import COMPLEX_BYTES
from pl_qnn.circuits import Circuit, Lowering, lower
from pl_qnn.simulators._executor import CircuitPullBack, Cost, Demand, Outcome, Simulator
from pl_qnn.simulators._statevector._blocks import BASIC
from pl_qnn.simulators._statevector._gate_tables import is_native
from pl_qnn.simulators._statevector._limits import bytes_per_thread, refusal_words
from pl_qnn.simulators._statevector._probabilities import (
    probabilities_from_kets,
    probabilities_in_jax,
)
from pl_qnn.simulators._statevector._program import Program
from pl_qnn.symbolic import Numbers

_MAX_SINGLE_WIRES = 16
_KETS_TO_MEASURE = 8  # copies of a final state that measuring it and its gradient make, roughly


class StateVector(Simulator):
    """Kets of all wires. It is the default, and by far the fastest on small circuits."""

    def __init__(self, *, single: bool = False) -> None:
        self._single = single

    def cost(self, circuit: Circuit, demand: Demand) -> Cost | None:
        if demand.noisy:
            return None
        n_bytes = bytes_per_thread(circuit.n_wires)
        if circuit.probability_wires:
            n_bytes += _KETS_TO_MEASURE * COMPLEX_BYTES * 2**circuit.n_wires
        work = max(demand.n_rows, BASIC.lanes) * 2**circuit.n_wires * (1 + len(circuit.gates))
        return Cost(work, n_bytes, n_bytes, *refusal_words(circuit.n_wires))

    def simulate(self, circuit: Circuit, numbers: Numbers) -> Outcome:
        if circuit.probability_wires:
            return probabilities_from_kets(self, circuit, numbers)
        lowering, program, with_state = self._compiled(circuit)
        run = program.run(*lowering.angles(numbers), lowering.kets(numbers), with_state=with_state)
        n_observables = len(circuit.observables)

        def pull_back(cotangent: np.ndarray, with_inputs: bool) -> Numbers:
            d_states = cotangent[:, n_observables:].copy().view(complex) if with_state else None
            d_by_row, d_shared, d_kets = run.pull_back(
                cotangent[:, :n_observables],
                d_states,
                with_rows=with_inputs or lowering.trains_rows,
                initial=lowering.wants_ket(with_inputs),
            )
            return lowering.pull_back(numbers, Numbers(d_by_row, d_shared), d_kets, with_inputs)

        way_back = partial(_at_unit_scale, pull_back) if self._single else pull_back
        if run.states is None:
            return Outcome(run.expectations, way_back)
        return Outcome(np.hstack([run.expectations, run.states.view(float)]), way_back)

    def in_jax(self, circuit: Circuit, numbers: Numbers) -> Any:
        from pl_qnn.simulators._statevector._in_jax import run_in_jax

        if circuit.probability_wires:
            return probabilities_in_jax(self, circuit, numbers)
        lowering, program, with_state = self._compiled(circuit)
        state = circuit.readout[-1] if with_state else None
        return run_in_jax(program.simulator, *lowering.in_jax(numbers), state)

    def estimate(
        self, circuit: Circuit, numbers: Numbers, shots: np.ndarray | int, rng: np.random.Generator
    ) -> np.ndarray:
        """One run of the circuit serves all settings."""
        if circuit.probability_wires:
            return super().estimate(circuit, numbers, shots, rng)
        lowering, program, _ = self._compiled(circuit)
        arguments = *lowering.angles(numbers), lowering.kets(numbers)
        return program.sampled_expectations(*arguments, shots=int(shots), rng=rng)

    def estimate_slopes(
        self,
        circuit: Circuit,
        numbers: Numbers,
        cotangent: np.ndarray,
        with_inputs: bool,
        shots: int,
        rng: np.random.Generator,
    ) -> Numbers | None:
        """The kernels shift all angles in one go, but no matrices, and only for observables."""
        if circuit.probability_wires:
            return None
        lowering, program, _ = self._compiled(circuit)
        with_rows = with_inputs or lowering.trains_rows
        parameters = (each for gate in lowering.circuit.gates for each in gate.open)
        if any(each.shape and (with_rows or not each.by_row) for each in parameters):
            return None
        arguments = *lowering.angles(numbers), lowering.kets(numbers)
        d_angles = program.sampled_pull_back(
            *arguments, cotangent=cotangent, shots=shots, rng=rng, with_rows=with_rows
        )
        return lowering.pull_back(numbers, Numbers(*d_angles), None, with_inputs)

    def chunks(self, circuit: Circuit, n_rows: int, sampled: bool) -> Iterable[slice]:
        _, program, with_state = self._compiled(circuit)
        if not with_state:
            return super().chunks(circuit, n_rows, sampled)
        # Which shots a seed gives depends on the chunks, so those must not depend on the threads.
        return program.simulator.chunks(n_rows, 0, _KETS_TO_MEASURE, threaded=not sampled)

    def _compiled(self, circuit: Circuit) -> "_Compiled":
        single = self._single and circuit.n_wires <= _MAX_SINGLE_WIRES
        if self._single and not single:
            warn_of_double(f"its sums lose too many digits beyond {_MAX_SINGLE_WIRES} qubits")
        return circuit.derived(("program", single), partial(_compile, single=single))


def _at_unit_scale(pull_back: CircuitPullBack, cotangent: np.ndarray, with_inputs: bool) -> Numbers:
    """The gradient from a cotangent of size 1, since single precision has a narrow range."""
    _, exponent = np.frexp(abs(cotangent).max(initial=0))
    by_row, shared = pull_back(np.ldexp(cotangent, -exponent), with_inputs)
    return Numbers(None if by_row is None else by_row * 2.0**exponent, shared * 2.0**exponent)


class _Compiled(NamedTuple):
    lowering: Lowering
    program: Program
    with_state: bool  # whether the readout ends in the state


def _compile(circuit: Circuit, single: bool) -> _Compiled:
    with_state = any(type(each) is StateMP for each in circuit.readout)
    lowering = lower(circuit, phases=with_state)
    for op in lowering.operations:
        if not is_native(op, "fixed"):
            raise ValueError(
                f"The default simulator cannot run {op.name}. Name a device that can, such "
                'as device="default.mixed" for a channel.'
            )
    places = lowering.ket_positions if lowering.ket else None
    gates = lowering.operations, lowering.roles
    return _Compiled(
        lowering, Program(*gates, circuit.observables, circuit.n_wires, places, single), with_state
    )

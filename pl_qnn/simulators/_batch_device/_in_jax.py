"""A tape's exact results in a form that JAX compiles as a whole."""

from collections.abc import Sequence
from typing import Any

import pennylane as qml
from pennylane import measurements as kinds
from pennylane.devices.qubit import measure

from pl_qnn._errors import NeedsPython
from pl_qnn.simulators._batch_device._results import TapeProgram

# PennyLane computes these from a ket with products and sums alone.
_POLYNOMIALS = (kinds.ProbabilityMP, kinds.VarianceMP, kinds.StateMP, kinds.PurityMP)


@qml.QueuingManager.stop_recording()
def results_in_jax(program: TapeProgram, values: Sequence[Any], single: bool) -> list[Any]:
    """The result of each measurement, with a first axis that counts the rows."""
    for each in (program.measurements[index] for index in program.others):
        if not isinstance(each, _POLYNOMIALS) or isinstance(each.obs, qml.SparseHamiltonian):
            raise NeedsPython
    circuit, n_rows = program.circuit, program.count_rows(values)
    simulator, measurements, n_wires = program.place(n_rows, single)
    found = simulator.in_jax(circuit, circuit.numbers_in_jax(values, n_rows))
    results = {index: found[:, column] for column, index in enumerate(program.native)}
    for index in program.others:
        parts = found[:, len(program.native) :].reshape(n_rows, *[2] * n_wires, 2)
        result = measure(measurements[index], parts[..., 0] + 1j * parts[..., 1], True)
        results[index] = result.reshape(n_rows, *measurements[index].shape(None, n_wires))
    return [results[index] for index in sorted(results)]

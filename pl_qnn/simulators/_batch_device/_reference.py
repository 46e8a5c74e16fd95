"""The same results from ``default.qubit``, in a framework's own operations.

The adjoint sweep gives first derivatives in reverse mode. All others are taken through this.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.ops.qubit.attributes import supports_broadcasting

from pl_qnn.circuits import PREPARATIONS, Circuit
from pl_qnn.simulators._batch_device._exponentials import with_exact_exponentials


@qml.QueuingManager.stop_recording()
def reference(
    circuit: Circuit,
    measurements: Sequence[Any],
    framework: str,
    values: Sequence[Any],
    by_row: Sequence[bool],
) -> list[Any]:
    """The result of each measurement, with a first axis that counts the rows."""
    device = qml.device("default.qubit", wires=circuit.n_wires, seed=0)
    measurements = [_dense(each) for each in measurements]
    shapes = [each.shape(None, circuit.n_wires) for each in measurements]
    n_rows = next((len(value) for value, flag in zip(values, by_row, strict=True) if flag), 1)

    if framework == "torch":  # which does not compute with NumPy's arrays
        values = [
            qml.math.asarray(value, like="torch")
            if isinstance(value, np.ndarray | np.generic)
            else value
            for value in values
        ]

    def run(*values: Any) -> tuple[Any, ...]:
        remaining = iter(values)
        operations, ket = [], None
        wires: list[int] = []
        for gate in circuit.gates:
            if not (gate.open and isinstance(gate.op, PREPARATIONS)):
                operations.append(with_exact_exponentials(gate.bind(remaining)))
                continue
            # Each is on wires of its own. As one plain ket, they are neither decomposed nor scaled.
            factor, wires = next(remaining), [*wires, *gate.op.wires]
            ket = factor if ket is None else ket[..., :, None] * factor[..., None, :]
            if ket is not factor:
                ket = qml.math.reshape(ket, (*ket.shape[:-2], -1))
        if wires:
            operations.insert(0, qml.StatePrep(ket, wires))
        tape = qml.tape.QuantumScript(operations, measurements)
        (results,) = qml.execute([tape], device, diff_method="backprop", interface=framework)
        return results if len(measurements) > 1 else (results,)

    owners = [gate.op for gate in circuit.gates for _ in gate.open]
    if all(op in supports_broadcasting for op, flag in zip(owners, by_row, strict=True) if flag):
        results = run(*values)
    elif framework == "jax":
        import jax

        results = jax.vmap(run, [0 if flag else None for flag in by_row])(*values)
    else:
        pairs = list(zip(values, by_row, strict=True))
        rows = [run(*(v[row] if flag else v for v, flag in pairs)) for row in range(n_rows)]
        results = tuple(map(qml.math.stack, zip(*rows, strict=True)))
    return [qml.math.reshape(r, (n_rows, *shape)) for r, shape in zip(results, shapes, strict=True)]


def _dense(measurement: MeasurementProcess) -> Any:
    observable = measurement.obs
    if observable is None or observable.name != "SparseHamiltonian":
        return measurement
    return type(measurement)(qml.Hermitian(np.asarray(observable.matrix()), observable.wires))

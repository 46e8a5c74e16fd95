"""A circuit between the noise model and the provider's compiler, and how its noise is amplified."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pennylane as qml

from pl_qnn.backends._devices import Traits
from pl_qnn.backends._final_measurements import FinalMeasurement
from pl_qnn.circuits import elementary


class UncompiledCircuit(NamedTuple):
    """Gates, and one way to measure after them."""

    gates: Sequence[Any]
    measurement: FinalMeasurement
    shots: int | None
    noisy: Sequence[list[Any]] | None = None  # under a noise model: each gate amid its noise

    def tape(self) -> Any:
        """The circuit as it is."""
        return self._tape_of(self.gates if self.noisy is None else _flat(self.noisy))

    def tapes(self, scales: Sequence[int], traits: Traits) -> list[Any]:
        r"""The circuit with its noise multiplied by each of ``scales``, which are odd.

        To *fold* a gate :math:`G` is to replace it by :math:`G (G^\dagger G)^k`. That does the same
        with :math:`2k + 1` times the noise (Giurgica-Tiron et al., arXiv:2005.10921).
        """
        if len(scales) == 1:
            return [self.tape()]
        repeats: list[list[Any]]
        if self.noisy is not None:
            pairs = list(zip(self.gates, self.noisy, strict=True))
            repeats = [_there_and_back(gate, ops) if len(ops) > 1 else [] for gate, ops in pairs]
        else:  # the noise is the device's own, and it strikes the gates that the device runs
            pairs = list(_elementary_pairs(self.gates, traits.optimises))
            repeats = [
                _there_and_back(gate, ops) if _has_inverse(gate) else [] for gate, ops in pairs
            ]
        steps = list(zip(pairs, repeats, strict=True))
        return [
            self._tape_of(_flat([ops + repeat * (scale // 2) for (_, ops), repeat in steps]))
            for scale in scales
        ]

    def _tape_of(self, operations: Sequence[Any]) -> Any:
        measurement = self.measurement
        operations = [*operations, *measurement.noise, *measurement.rotations]
        return qml.tape.QuantumScript(operations, measurement.measurements, shots=self.shots)


def _flat(lists: Sequence[list[Any]]) -> list[Any]:
    return [op for ops in lists for op in ops]


def _elementary_pairs(gates: Sequence[Any], fenced: bool) -> Iterator[tuple[Any, list[Any]]]:
    """Rotations and CNOTs. With ``fenced``, a barrier keeps a compiler from merging them."""
    yield from ((gate, [gate]) for gate in gates if gate.name == "Identity")  # they claim wires
    for gate in elementary(gates):
        yield gate, [gate, qml.Barrier(gate.wires)] if fenced else [gate]


def _has_inverse(gate: Any) -> bool:
    return gate.has_matrix and not isinstance(gate, qml.operation.StatePrepBase)


@qml.QueuingManager.stop_recording()
def _there_and_back(gate: Any, operations: list[Any]) -> list[Any]:
    """The inverse and the gate again, each amid the gate's noise; without an inverse, the noise."""
    if not _has_inverse(gate):
        return [op for op in operations if op is not gate] * 2
    inverse = qml.adjoint(gate, lazy=False)
    return [inverse if op is gate else op for op in operations] + operations

"""Reading a Qiskit circuit into plain data. Qiskit is imported only by those who bring one."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from pl_qnn.qdnn._gate_list import FUNCTIONS, GATES, Condition, Formula, GateList, Step

_WITHOUT_EFFECT = ("barrier", "delay", "id", "global_phase")


class QiskitCircuit(Protocol):
    """Stands for ``qiskit.QuantumCircuit`` in annotations."""

    @property
    def num_parameters(self) -> int:
        """The number of its open parameters."""


def is_qiskit_circuit(value: object) -> bool:
    """Whether it is a ``QuantumCircuit``."""
    return isinstance(value, getattr(sys.modules.get("qiskit"), "QuantumCircuit", ()))


def as_function(role: str, value: Any) -> Any:
    """A Qiskit circuit as a :class:`GateList`. Anything else stays as it is."""
    if not is_qiskit_circuit(value):
        return value
    reader = _Reader(role, value.parameters)
    steps = list(reader.steps(value, range(value.num_qubits), range(value.num_clbits), []))
    return GateList(value.name, value.num_qubits, value.num_parameters, steps)


class _Reader:
    """Takes gates apart until PennyLane has them, and writes their angles as formulas."""

    def __init__(self, role: str, parameters: Sequence[Any]) -> None:
        from qiskit.circuit.library import get_standard_gate_name_mapping

        self._role = role
        self._positions = {parameter.name: index for index, parameter in enumerate(parameters)}
        # By class, since a gate of the user's may have any name.
        self._standard = {
            name: gate.base_class for name, gate in get_standard_gate_name_mapping().items()
        }

    def steps(
        self, circuit: Any, wires: Sequence[int], bits: Sequence[int], when: list[Condition]
    ) -> Iterator[Step]:
        """The steps of a circuit that lies on these wires and bits of the outermost one."""
        from qiskit.circuit import ControlFlowOp, IfElseOp
        from qiskit.circuit.library import UnitaryGate

        places = dict(zip([*circuit.qubits, *circuit.clbits], [*wires, *bits], strict=True))
        for instruction in circuit.data:
            op = instruction.operation
            own_wires = [places[qubit] for qubit in instruction.qubits]
            own_bits = [places[bit] for bit in instruction.clbits]
            is_standard = self._standard.get(op.name) is getattr(op, "base_class", type(op))
            if op.name == "barrier" or (is_standard and op.name in _WITHOUT_EFFECT):
                continue
            if is_standard and op.name in GATES:
                yield Step(op.name, own_wires, [self._formula(p) for p in op.params], when)
            elif is_standard and op.name in ("measure", "reset"):
                if when:
                    raise self._refusal(f"holds {op.name!r} under a condition")
                yield Step(op.name, own_wires, own_bits, [])
            elif isinstance(op, UnitaryGate):  # Qiskit's first qubit is the least significant
                yield Step("unitary", own_wires[::-1], [np.array(op.to_matrix())], when)
            elif isinstance(op, IfElseOp):
                tested, value = self._test(op.condition, places)
                for block, is_equal in zip(op.blocks, (True, False), strict=False):
                    condition = Condition(tested, value, is_equal)
                    yield from self.steps(block, own_wires, own_bits, [*when, condition])
            elif isinstance(op, ControlFlowOp):
                raise self._refusal(f"holds {op.name!r}, and of control flow only if_test is taken")
            else:
                yield from self.steps(self._parts(op), own_wires, own_bits, when)

    def _parts(self, op: Any) -> Any:
        """A circuit of simpler gates that does what the operation does."""
        from qiskit import QuantumCircuit, transpile
        from qiskit.exceptions import QiskitError

        try:
            if getattr(op, "definition", None) is not None:
                return op.definition
            alone = QuantumCircuit(op.num_qubits, op.num_clbits)
            alone.append(op, alone.qubits, alone.clbits)
            options = {"optimization_level": 0, "qubits_initially_zero": False}
            parts = transpile(alone, basis_gates=["u", "cx"], **options)
        except QiskitError as error:
            raise self._refusal(f"holds {op.name!r}, which Qiskit cannot take apart") from error
        if any(each.operation == op for each in parts.data):
            raise self._refusal(f"holds {op.name!r}, which is no gate")
        return parts

    def _test(self, condition: Any, places: Mapping[Any, int]) -> tuple[list[int], int]:
        """The bits that an ``if_test`` reads, the least significant first, and their value."""
        from qiskit.circuit import Clbit

        if not isinstance(condition, tuple):
            raise self._refusal("tests an expression; give if_test (bit or register, value)")
        tested, value = condition
        bits = [tested] if isinstance(tested, Clbit) else tested
        return [places[bit] for bit in bits], int(value)

    def _formula(self, angle: Any) -> Formula:
        from qiskit.circuit import Parameter

        if isinstance(angle, Parameter):
            return ["number", self._positions[angle.name]]
        return self._term(angle.sympify()) if getattr(angle, "parameters", None) else float(angle)

    def _term(self, term: Any) -> Formula:
        """A SymPy expression as a formula."""
        if term.is_Symbol:
            return ["number", self._positions[term.name]]
        if term.is_number and term.is_real:
            return float(term)
        if (name := type(term).__name__) not in FUNCTIONS:
            raise self._refusal(f"has {term} in an angle, which is no real function")
        return [name, *map(self._term, term.args)]

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"The {self._role} is a Qiskit circuit that {reason}. Write it as a PennyLane function."
        )

"""A Qiskit circuit as plain data, which is a quantum function and needs no Qiskit."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias

import pennylane as qml

from pl_qnn.storage import Described, register

# A constant, ["number", position], or the name of one of FUNCTIONS followed by its operands.
Formula: TypeAlias = float | list[Any]

# These names, Qiskit's for gates and SymPy's for functions, belong to the file format.
GATES: dict[str, Callable[..., Any]] = {
    **{"h": qml.Hadamard, "x": qml.X, "y": qml.Y, "z": qml.Z, "s": qml.S, "t": qml.T, "sx": qml.SX},
    **{"rx": qml.RX, "ry": qml.RY, "rz": qml.RZ, "p": qml.PhaseShift, "u": qml.U3},
    **{"cx": qml.CNOT, "cy": qml.CY, "cz": qml.CZ, "ch": qml.CH, "swap": qml.SWAP},
    **{"crx": qml.CRX, "cry": qml.CRY, "crz": qml.CRZ, "cp": qml.ControlledPhaseShift},
    **{"rxx": qml.IsingXX, "ryy": qml.IsingYY, "rzz": qml.IsingZZ},
    **{"ecr": qml.ECR, "iswap": qml.ISWAP, "ccx": qml.Toffoli, "cswap": qml.CSWAP},
    "unitary": qml.QubitUnitary,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: reduce(operator.add, terms),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Pow": operator.pow,
    "Abs": abs,
    "conjugate": lambda number: number,  # all numbers are real
    **{name: getattr(qml.math, name) for name in ("sin", "cos", "tan", "exp", "log", "sign")},
    **{f"a{name}": getattr(qml.math, f"arc{name}") for name in ("sin", "cos", "tan")},
}


class Condition(NamedTuple):
    """Whether some classical bits, the least significant first, hold a value or hold another."""

    bits: list[int]
    value: int
    is_equal: bool


class Step(NamedTuple):
    """One of ``GATES`` with its parameters, a "measure" with its classical bit, or a "reset"."""

    name: str
    wires: list[int]
    arguments: list[Any]
    conditions: list[Condition]


@register("GateList")
class GateList(Described):
    """Gates on ``n_wires`` wires, whose angles are formulas of ``n_numbers`` numbers."""

    def __init__(self, name: str, n_wires: int, n_numbers: int, steps: Sequence[Any]) -> None:
        self.__name__, self.n_wires, self.n_numbers = name, n_wires, n_numbers
        self.steps = [
            Step(gate, wires, arguments, [Condition(*each) for each in conditions])
            for gate, wires, arguments, conditions in steps
        ]
        if unknown := {step.name for step in self.steps} - {*GATES, "measure", "reset"}:
            raise ValueError(f"unknown gate {min(unknown)!r}")

    def __call__(self, numbers: Any, wires: Sequence[int]) -> None:
        numbers = qml.math.reshape(numbers, (self.n_numbers,))
        entries = [numbers[position] for position in range(self.n_numbers)]
        outcomes: dict[int, Any] = {}
        for name, places, arguments, conditions in self.steps:
            own = [wires[place] for place in places]
            if name in ("measure", "reset"):
                outcome = qml.measure(own, reset=name == "reset")
                outcomes |= dict.fromkeys(arguments, outcome)
                continue
            gate = partial(GATES[name], *(_value(each, entries) for each in arguments), wires=own)
            if conditions:
                gate = qml.cond(_is_met(conditions, outcomes), gate)
            gate()

    def __repr__(self) -> str:
        return f"<Qiskit circuit {self.__name__}>"

    def _describe(self) -> dict[str, Any]:
        steps = [[*rest, [list(each) for each in when]] for *rest, when in self.steps]
        sizes = {"n_wires": self.n_wires, "n_numbers": self.n_numbers}
        return {"name": self.__name__, **sizes, "steps": steps}


def _value(formula: Formula, numbers: Sequence[Any]) -> Any:
    if not isinstance(formula, list):
        return formula
    name, *operands = formula
    if name == "number":
        return numbers[operands[0]]
    return FUNCTIONS[name](*(_value(operand, numbers) for operand in operands))


def _is_met(conditions: Sequence[Condition], outcomes: Mapping[int, Any]) -> Any:
    """A condition for ``qml.cond``. A bit that no measurement has written is 0."""
    tests = []
    for bits, value, is_equal in conditions:
        held = sum(outcomes.get(bit, 0) * 2**place for place, bit in enumerate(bits))
        tests.append(held == value if is_equal else held != value)
    return reduce(operator.and_, tests)

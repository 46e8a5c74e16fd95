"""The list of simulators, and the one place that chooses among executors by their cost."""

from collections.abc import Sequence
from functools import cache, partial
from typing import TypeVar

from pl_qnn._memory import fits_in_memory
from pl_qnn.circuits import Circuit
from pl_qnn.simulators._executor import Cost, Demand, Executor, Simulator
from pl_qnn.simulators._light_cones import LightCones
from pl_qnn.simulators._pauli_transfer import PauliTransfer
from pl_qnn.simulators._statevector import StateVector

_Executor = TypeVar("_Executor", bound=Executor)


@cache
def simulators(single: bool = False) -> tuple[Simulator, ...]:
    """All simulators. A new one is a folder and an entry here."""
    return (
        StateVector(single=single),
        PauliTransfer(),
        LightCones(StateVector(single=single), base=2),
        LightCones(PauliTransfer(), base=4),
    )


def cheapest(executors: Sequence[_Executor], circuit: Circuit, demand: Demand) -> _Executor:
    """The executor with the least work among those that fit in memory. If none fits, it raises.

    One that has room for gradients comes first in any case. The costs are kept with the circuit, so
    ``executors`` must be ``simulators()`` or stand for them, with at most one more at the end.
    """
    demand = Demand(1 << (demand.n_rows - 1).bit_length(), *demand[1:])
    costs = circuit.derived((len(executors), demand), partial(_ranked, executors, demand=demand))
    for cost, index in costs:
        if fits_in_memory(cost.n_bytes_with_gradients):
            return executors[index]
    for cost, index in costs:
        if fits_in_memory(cost.n_bytes):
            return executors[index]
    smallest, index = min(costs, key=lambda pair: pair[0].n_bytes)
    advice = " ".join(cost.advice for cost, _ in costs if cost.advice)
    smallest._replace(advice=advice).require(gradients=False)
    return executors[index]


def _ranked(
    executors: Sequence[Executor], circuit: Circuit, demand: Demand
) -> list[tuple[Cost, int]]:
    """The costs of the executors that take the circuit, each with its position, the least first."""
    costs = ((executor.cost(circuit, demand), index) for index, executor in enumerate(executors))
    return sorted((cost, index) for cost, index in costs if cost is not None)
